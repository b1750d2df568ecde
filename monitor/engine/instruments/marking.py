"""From the marks of the last close and the market since, to the marks of now and the moves of the factors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from connectors.schema.events import Event, Split
from filters.arrays import Flags, Integers, Vector
from filters.pricing import options
from monitor.engine.instruments.marks import Marks, MarkState
from monitor.engine.instruments.prices import Prices
from monitor.engine.instruments.universe import Universe
from monitor.interval import Quotes

_LARGEST_QUOTE = 1e12
_LARGEST_JUMP = 5.0
"""Times a future's price, or times 1 if that is more. Oil's fall to -37.63 in April 2020 was three times its price."""
_LARGEST_RATIO = 2.8
"""Between two prices of a future that are both above 1, as for a share."""
_LARGEST_YIELD_JUMP = 2.0
"""In points, or half the yield if that is more."""
_LARGEST_VOLATILITY_RATIO = 4.0
_LARGEST_TIME_VALUE_JUMP = 0.02
"""Of the underlying's price. Below it, an implied volatility may jump for no more than a tick or a late quote."""
_NEAR_THE_MONEY = 0.3
"""How far from a half an option's delta may be, for it to say how volatility has moved."""
_UNEXPLAINED = "suspect price for {}: neither its underlying nor a likely change of volatility explains its move"


@dataclass(frozen=True)
class Market:
    """What has been seen from the last close to `time`. Vectors are over the measured factors and any pulse."""

    time: int
    prices: Vector
    returns: Vector
    quotes: Quotes | None
    events: Sequence[Event] = ()
    live: bool = False
    """Whether the interval is still open, so that quotes may yet come."""


@dataclass(frozen=True)
class Marked:
    marks: Marks
    prices: Prices
    returns: Vector
    """(K,) of the factors: in logs, or differences of price."""
    ticks: Integers
    """(K,) the quotes behind each factor that is not measured; 0 where they give it no return."""
    times: Integers
    """(K,) of the last of those."""


def mark(before: Marks, market: Market) -> Marked:
    universe = before.universe
    if universe.plain:
        unquoted = np.zeros(len(market.prices), np.int64)
        marks = Marks(
            universe, replace(before.state, time=market.time, factor_prices=market.prices, prices=market.prices)
        )
        return Marked(marks, Prices.of_shares(market.prices, market.returns), market.returns, unquoted, unquoted)
    with np.errstate(all="ignore"):
        return _Marking(before, market).result()


class _Marking:
    """Shares first, then futures, then the options on both."""

    def __init__(self, before: Marks, market: Market) -> None:
        self._before, self._market, self._universe = before, market, before.universe
        universe, factors = before.universe, before.universe.factors
        measured = [factors.index[name] for name in factors.measured]
        self._levels, self._returns = before.state.factor_prices.copy(), np.zeros(len(factors.names))
        self._levels[measured], self._returns[measured] = (
            market.prices[: len(measured)],
            market.returns[: len(measured)],
        )
        self._ticks, self._times = np.zeros((2, len(factors.names)), np.int64)
        self._doubts: dict[str, str] = {}
        self._quotes, self._counts, self._quoted_at = _last_quotes(universe, market, self._doubts)
        if market.live:
            unquoted = {
                symbol
                for symbol in before.state.doubts
                if symbol in universe.index and not self._counts[universe.index[symbol]]
            }
            self._doubts |= {symbol: before.state.doubts[symbol] for symbol in unquoted}
        self._ratios = np.ones(len(universe.symbols))
        for event in market.events:
            if isinstance(event, Split) and event.symbol in universe.index and event.timestamp <= market.time:
                self._ratios[universe.index[event.symbol]] *= event.ratio
        self._base = before.state.prices / self._ratios
        self._prices = self._base.copy()

    def result(self) -> Marked:
        universe, before = self._universe, self._before
        own_returns = self._mark_shares()
        self._mark_futures()
        splits = before.state.splits.copy()
        splits[universe.options] *= np.where(
            np.isnan(self._base[universe.options]), 1, self._ratios[universe.underlying]
        )
        state = replace(
            before.state,
            time=self._market.time,
            factor_prices=self._levels,
            prices=self._prices,
            splits=splits,
            doubts=self._doubts,
        )
        marks = Marks(universe, self._mark_options(state) if len(universe.options) else state)

        rate_returns = (self._returns[universe.rate_factors] * universe.rate_signs).sum(axis=1)
        # What is quoted for the first time has made nothing before that.
        base = np.where(np.isnan(self._base), self._prices, self._base)
        prices = Prices.of_instruments(universe, self._prices, base, own_returns, marks.scale, rate_returns)
        return Marked(marks, prices, self._returns, self._ticks, self._times)

    def _mark_shares(self) -> Vector:
        """Gives their log returns. One with a proxy follows that while it has no quote of its own."""
        universe, quotes = self._universe, self._quotes
        measured, proxied = ~universe.quoted & ~universe.cash, universe.quoted & ~universe.derivative
        returns = np.where(universe.derivative, 0.0, universe.beta * self._returns[universe.factor])
        self._refuse(proxied & (quotes <= 0), "{} is quoted at a price that is not positive")
        own = np.log(quotes / self._base)
        self._doubt(
            proxied & (np.abs(own) > np.log(1.9)), "suspect price for {}: it has about halved or doubled, or more"
        )
        returns = np.where(proxied & np.isfinite(own), own, returns)
        self._prices[proxied] = np.where(np.isnan(quotes), self._base * np.exp(returns), quotes)[proxied]
        self._prices[measured], self._prices[universe.cash] = self._levels[universe.factor[measured]], 1.0
        self._base[~universe.derivative] = (self._prices / np.exp(returns))[~universe.derivative]
        return returns

    def _mark_futures(self) -> None:
        """A place on a curve has the move of the contract that held it at the last close, so a roll is no return."""
        universe, before, base, quotes = self._universe, self._before, self._base, self._quotes
        futures, in_differences = universe.margined, before.in_differences
        self._refuse(
            futures & ~in_differences & (quotes <= 0), '{} is quoted at or below zero, and has `moves` = "returns"'
        )
        # A yield or a spread passes through zero; a price that drops to exactly that is a feed's word for none.
        self._refuse(futures & (quotes == 0) & (np.abs(base) > 1), "{} is quoted at zero")
        fresh, ratio = futures & ~np.isnan(quotes), quotes / base
        jumped = np.abs(quotes - base) > _LARGEST_JUMP * np.maximum(np.abs(base), 1)
        jumped |= (np.minimum(quotes, base) > 1) & (np.maximum(ratio, 1 / ratio) > _LARGEST_RATIO)
        jumped |= universe.yields & (np.abs(quotes - base) > np.maximum(np.abs(base) / 2, _LARGEST_YIELD_JUMP))
        jumped |= (np.abs(100 * ratio - 1) < 0.2) & (np.abs(base) > np.where(universe.yields, 0.5, 10))
        jumped &= fresh
        self._doubt(jumped, "suspect price for {}: it has moved by far more than prices do")
        if not self._market.live:
            self._doubt(futures & ~fresh & ~np.isnan(base), "stale price for {}")
        self._prices[fresh] = quotes[fresh]

        moves = np.where(in_differences, quotes - base, np.log(ratio))
        places = np.ones(len(base), np.int64)
        for curve, contracts in universe.curves.items():
            places[contracts] = len(universe.factors.curves[curve])
        holders = np.flatnonzero(fresh & ~jumped & (before.places >= 0) & (before.places < places))
        factors = before.factor[holders]
        self._levels[factors], self._times[factors] = quotes[holders], self._quoted_at[holders]
        self._returns[factors] = np.nan_to_num(moves[holders])
        self._ticks[factors] = self._counts[holders] * ~np.isnan(moves[holders])

    def _mark_options(self, state: MarkState) -> MarkState:
        """To their own quotes; without one, by the model, at a volatility that has followed its factor."""
        universe, before, at = self._universe, self._before, self._universe.options
        now, contracts = Marks(universe, state), universe.contracts
        ceiling = np.full(len(self._prices), np.inf)
        ceiling[at] = 1.5 * np.maximum(now.spot, contracts.strike)
        self._refuse(
            np.isfinite(ceiling) & ((self._quotes < 0) | (self._quotes > ceiling)),
            "{} is quoted at a price that no such option has",
        )
        quotes = self._quotes[at]
        implied = options.implied_volatilities(contracts, now.spot, quotes, now.years)
        self._imply_factors(now, np.where(self._doubt_options(now, implied), np.nan, implied))

        factor, known = universe.volatility, before.state.implied[at]
        followed = before.state.volatilities[at] * np.exp(before.volatility_beta * self._returns[factor])
        volatilities, flags = state.volatilities.copy(), state.implied.copy()
        volatilities[at] = np.where(np.isnan(implied), np.where(known, followed, self._levels[factor] / 100), implied)
        flags[at] = known | ~np.isnan(implied)
        modelled = options.prices(contracts, now.spot, volatilities[at], now.years)
        at_last_close = (state.time <= before.state.time) & ~np.isnan(self._base[at]) & (not self._market.live)
        settled = (universe.expiry[at] <= before.state.time) | (np.isnan(quotes) & (np.isnan(modelled) | at_last_close))
        self._prices[at] = np.where(settled, self._base[at], np.where(np.isnan(quotes), modelled, quotes))
        return replace(state, volatilities=volatilities, implied=flags)

    def _doubt_options(self, now: Marks, implied: Vector) -> Flags:
        """(n,) Those that have moved by more than their underlying, to a price that no near volatility gives.

        The return from such a price is as false as the move to it.
        """
        universe, before, at = self._universe, self._before, self._universe.options
        beyond = np.abs(self._quotes[at] - self._base[at]) - np.abs(now.spot - before.spot)
        near = np.abs(np.log(implied / before.state.volatilities[at])) < np.log(_LARGEST_VOLATILITY_RATIO)
        doubted = [symbol for symbol, doubt in before.state.doubts.items() if doubt == _UNEXPLAINED.format(symbol)]
        near &= ~np.isin(at, [universe.index.get(symbol, -1) for symbol in doubted]) if doubted else True
        flags = np.zeros(len(self._prices), bool)
        flags[at] = (beyond > _LARGEST_TIME_VALUE_JUMP * np.abs(now.spot)) & ~near
        self._doubt(flags, _UNEXPLAINED)
        return flags[at]

    def _imply_factors(self, now: Marks, implied: Vector) -> None:
        """A volatility factor without a symbol is the median of its options near the money, and moves as they do."""
        universe, before, at = self._universe, self._before, self._universe.options
        names = universe.factors.names
        factors = [
            factor
            for factor in np.unique(universe.volatility).tolist()
            if names[factor] not in universe.factors.measured
        ]
        if not factors:
            return
        deltas = np.abs(options.greeks(universe.contracts, now.spot, implied, now.years).delta)
        earlier = np.where(before.state.implied[at], before.state.volatilities[at], np.nan)
        moves = np.log(implied / earlier) / before.volatility_beta
        for factor in factors:
            quoted = (universe.volatility == factor) & ~np.isnan(implied)
            near = quoted & (np.abs(deltas - 0.5) < _NEAR_THE_MONEY)
            if (used := near if near.any() else quoted).any():
                self._levels[factor], self._times[factor] = (
                    100 * np.median(implied[used]),
                    self._quoted_at[at[used]].max(),
                )
            if (used := used & np.isfinite(moves)).any():
                self._returns[factor], self._ticks[factor] = np.median(moves[used]), self._counts[at[used]].max()

    def _refuse(self, flags: Flags, reason: str) -> None:
        self._doubt(flags, reason)
        self._quotes[flags] = np.nan

    def _doubt(self, flags: Flags, reason: str) -> None:
        for place in np.flatnonzero(flags & (self._universe.expiry > self._before.state.time)).tolist():
            self._doubts.setdefault(symbol := self._universe.symbols[place], reason.format(symbol))


def _last_quotes(universe: Universe, market: Market, doubts: dict[str, str]) -> tuple[Vector, Integers, Integers]:
    """(N,) each instrument's last price, NaN if it has none to use; how many it had; and the last one's time."""
    prices, (counts, times) = np.full(len(universe.symbols), np.nan), np.zeros((2, len(universe.symbols)), np.int64)
    if (quotes := market.quotes) is None:
        return prices, counts, times
    places = np.array([universe.index.get(symbol, -1) for symbol in quotes.symbols], np.int64)
    rows = np.flatnonzero((places >= 0) & universe.quoted[places] & (quotes.times <= market.time))
    np.add.at(counts, places[rows], quotes.counts[rows])
    rows = rows[::-1][np.unique(places[rows][::-1], return_index=True)[1]]
    prices[places[rows]], times[places[rows]] = quotes.prices[rows], quotes.times[rows]
    for flags, fault in (
        (quotes.crossed, "has a crossed quote"),
        (np.abs(quotes.prices) > _LARGEST_QUOTE, "is quoted at no real price"),
    ):
        for row in rows[flags[rows]].tolist():
            prices[places[row]], doubts[quotes.symbols[row]] = np.nan, f"{quotes.symbols[row]} {fault}"
    return prices, counts, times

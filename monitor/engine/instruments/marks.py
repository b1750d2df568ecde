"""What each instrument is worth at one time, and how it moves with the risk factors.

A position's *size* is its value in the book's currency if it is a share or cash, and its units if it is a derivative.
Arrays are (N,) over the instruments, (n,) over the options, or (K,) over the factors.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from connectors.times import DAY
from filters.arrays import Flags, Integers, Matrix, Vector
from filters.pricing import options
from filters.risk.linear import gathered
from filters.state import saved
from monitor.engine.forecasting.reindex import Reindex
from monitor.engine.instruments.universe import Universe

YEAR = 365 * DAY
_MONTH = 30 / 365
_LEAST_VOLATILITY, _LARGEST_VOLATILITY = 0.01, 10.0


@saved("mark-state")
@dataclass(frozen=True)
class MarkState:
    time: int
    factor_prices: Vector
    prices: Vector
    """In each instrument's own currency; NaN where there has been none."""
    volatilities: Vector
    """A year; NaN but for options."""
    implied: Flags
    """Whether the volatility has ever come from the option's own quotes."""
    splits: Vector
    """The shares that one of an option's underlying has become since it was first marked."""
    doubts: dict[str, str] = field(default_factory=dict)
    """By symbol, what was wrong with its last quote."""

    @classmethod
    def unknown(cls, universe: Universe) -> "MarkState":
        size = len(universe.symbols)
        nothing, factors = np.full(size, np.nan), np.full(len(universe.factors.names), np.nan)
        return cls(0, factors, nothing, nothing, np.zeros(size, bool), np.ones(size))

    def reindexed(self, instruments: Reindex, factors: Reindex | None = None) -> "MarkState":
        return MarkState(
            self.time,
            factors(self.factor_prices, np.nan) if factors else self.factor_prices,
            instruments(self.prices, np.nan),
            instruments(self.volatilities, np.nan),
            instruments(self.implied),
            instruments(self.splits, 1.0),
            self.doubts,
        )


@dataclass(frozen=True)
class Marks:
    universe: Universe
    state: MarkState

    @cached_property
    def scale(self) -> Vector:
        """The book's money for one point of each price; NaN for want of an exchange rate."""
        universe = self.universe
        return universe.multiplier * (self.state.factor_prices[universe.rate_factors] ** universe.rate_signs).prod(
            axis=1
        )

    @property
    def unit_sizes(self) -> Vector:
        return np.where(self.universe.derivative, 1.0, self.state.prices * self.scale)

    @property
    def frozen(self) -> Flags:
        """The contracts that can have no P&L, because they have had no price or have expired."""
        return self.universe.derivative & (np.isnan(self.state.prices) | (self.universe.expiry <= self.state.time))

    @cached_property
    def places(self) -> Integers:
        """Each future's place on its curve, from 0; -1 once it has expired."""
        places, expiry = np.zeros(len(self.universe.symbols), np.int64), self.universe.expiry
        for contracts in self.universe.curves.values():
            places[contracts] = np.maximum(
                np.arange(len(contracts)) - np.count_nonzero(expiry[contracts] <= self.state.time), -1
            )
        return places

    @cached_property
    def factor(self) -> Integers:
        """The factor that each price moves with; for an option, its underlying's."""
        universe, factor = self.universe, self.universe.factor.copy()
        for curve, contracts in universe.curves.items():
            factor[contracts] = np.take(universe.factors.curves[curve], self.places[contracts].clip(0), mode="clip")
        factor[universe.options] = factor[universe.underlying]
        return factor

    @cached_property
    def in_differences(self) -> Flags:
        return np.isin(self.factor, self.universe.factors.differences) & ~self.universe.cash

    @cached_property
    def spot(self) -> Vector:
        """(n,) in the shares that each option was written on."""
        return self.state.prices[self.universe.underlying] * self.state.splits[self.universe.options]

    @cached_property
    def years(self) -> Vector:
        """(n,) to expiry."""
        return np.maximum(self.universe.expiry[self.universe.options] - self.state.time, 0) / YEAR

    @cached_property
    def volatility_beta(self) -> Vector:
        """(n,) Implied volatility beyond a month moves less, by the root of time. A symbol's is taken as it is."""
        damped = np.sqrt(_MONTH / np.maximum(self.years, _MONTH))
        return np.where(self.state.implied[self.universe.options], damped, 1.0)

    @cached_property
    def greeks(self) -> options.Greeks:
        """(n,) of one option's price."""
        universe = self.universe
        greeks = options.greeks(universe.contracts, self.spot, self.state.volatilities[universe.options], self.years)
        # A future's price does not grow with the rate, as a share's forward does.
        return greeks._replace(
            rho=greeks.rho - universe.margined[universe.underlying] * self.years * self.spot * greeks.delta
        )

    @cached_property
    def exposure(self) -> Vector:
        """Of one of size: a future's notional, an option's delta in money, and what a point of a yield is worth."""
        universe, at = self.universe, self.universe.options
        points = np.where(universe.multiplier < 0, -1.0, self.state.prices)
        if len(at):
            points[at] = self.greeks.delta * self.spot
        return np.nan_to_num(np.where(universe.derivative, points * self.scale, 1.0))

    def exposures(self, sizes: Matrix) -> Matrix:
        """(P, N) money."""
        return sizes if self.universe.plain else sizes * self.exposure

    def factor_exposures(self, sizes: Matrix) -> Matrix:
        """(P, K) the P&L for a small move of each factor, over that move."""
        return sizes if self.universe.plain else gathered(sizes, *self.loadings, len(self.state.factor_prices))

    def are_linear(self, sizes: Matrix) -> Flags:
        """(P,) whether each portfolio is without options."""
        return np.count_nonzero(sizes.take(self.universe.options, axis=1), axis=1) == 0

    def factors_held(self, held: Flags) -> Flags:
        """(P, K) those that the (P, N) instruments move with."""
        if self.universe.plain:
            return held
        return (
            gathered(held.astype(float), self.loadings[0], self._linked.astype(float), len(self.state.factor_prices))
            > 0
        )

    @cached_property
    def loadings(self) -> tuple[Integers, Matrix]:
        """(N, 2 + steps) factors, and the exposure of one of size to each: of price, volatility and rates."""
        universe, at, scale = self.universe, self.universe.options, self.scale
        own = np.where(self.in_differences, scale, self.exposure) * universe.beta
        volatility, vega = np.zeros_like(self.factor), np.zeros(len(own))
        if len(at):
            own[at] = (
                np.where(self.in_differences[at], self.greeks.delta * scale[at], self.exposure[at])
                * universe.beta[universe.underlying]
            )
            volatility[at] = universe.volatility
            vega[at] = self.greeks.vega * self.state.volatilities[at] * self.volatility_beta * scale[at]
        value = np.where(universe.derivative, self.state.prices * scale * ~universe.margined, 1.0)
        factors = np.column_stack([self.factor, volatility, universe.rate_factors])
        return factors, np.nan_to_num(np.column_stack([own, vega, value[:, None] * universe.rate_signs]))

    @cached_property
    def faults(self) -> dict[int, str]:
        """By instrument, why it cannot be valued, beyond what is wrong with its factors."""
        universe, state, at = self.universe, self.state, self.universe.options
        if universe.plain:
            return {}
        curves = np.zeros(len(universe.symbols), np.int64)
        for curve, contracts in universe.curves.items():
            curves[contracts] = len(universe.factors.curves[curve])
        unimplied, sunk, fraction = np.zeros((3, len(curves)), bool)
        unimplied[at], sunk[at] = ~(state.volatilities[at] < _LARGEST_VOLATILITY), self.spot <= 0
        fraction[at] = (state.volatilities[at] < _LEAST_VOLATILITY) & ~state.implied[at]
        checks = {
            "{} is further out than its curve has `places`": (curves > 0) & (self.places >= curves),
            "no volatility for {}": unimplied,
            "the volatility of {} is under 1% a year: quote its symbol in per cent, 20 and not 0.2": fraction,
            "the underlying of {} is not above zero, where the model gives it no time value": sunk,
            "no exchange rate for {}": universe.derivative & np.isnan(self.scale),
        }
        faults = {
            place: text.format(universe.symbols[place])
            for text, flags in checks.items()
            for place in np.flatnonzero(flags).tolist()
        }
        faults |= {universe.index[symbol]: doubt for symbol, doubt in state.doubts.items() if symbol in universe.index}
        faults |= {
            place: f"{universe.symbols[place]} has expired"
            for place in np.flatnonzero(universe.expiry <= state.time).tolist()
        }
        inherited = zip(at.tolist(), universe.underlying.tolist(), strict=True)
        return {option: faults[underlying] for option, underlying in inherited if underlying in faults} | faults

    @cached_property
    def _linked(self) -> Flags:
        universe = self.universe
        return np.column_stack([~universe.cash, universe.derivative & ~universe.margined, universe.rate_signs != 0])

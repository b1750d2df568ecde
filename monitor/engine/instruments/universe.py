"""Everything that a book's portfolios can hold, as columns. Events may add to it."""

from collections import ChainMap
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from connectors.schema.instruments import Instrument
from filters.arrays import Flags, Integers
from filters.pricing.options import Contracts
from monitor.config.factors import Factors, volatility_factor
from monitor.config.instruments import MAX_INSTRUMENTS

# In quantities of a yield, one unit is the money gained when it falls by a basis point.
_YIELD_MULTIPLIER = -100.0


class Universe:
    """Arrays are (N,) over `symbols`, and (n,) over the options where they say so."""

    def __init__(self, factors: Factors, rate: float, declared: Mapping[str, Instrument]) -> None:
        """`declared` are the instruments that came as events. The configuration's go first."""
        self.factors, self._rate = factors, rate
        self.declared = {symbol: one for symbol, one in declared.items() if symbol not in factors.tradable}
        self.instruments = factors.tradable | self.declared
        self.symbols = tuple(self.instruments)
        self.index = {symbol: place for place, symbol in enumerate(self.symbols)}
        each = self.instruments.values()
        self.multiplier = np.array([_YIELD_MULTIPLIER if one.kind == "yield" else one.multiplier for one in each])
        self.expiry: Integers = np.array([one.expires_at for one in each], np.int64)
        self.beta = np.array([one.beta * (one.kind != "cash") for one in each], float)
        self.cash = self._flags(one.kind == "cash" for one in each)
        self.yields = self._flags(one.kind == "yield" for one in each)
        self.quoted = self._flags(one.is_quoted for one in each)
        self.derivative = self._flags(one.is_derivative for one in each)
        self.margined = self._flags(one.kind in ("future", "yield") for one in each)
        """Nothing is paid for it, so its price bears no exchange rate; only its gains do."""
        self.options: Integers = np.flatnonzero(self.derivative & ~self.margined)
        self.factor: Integers = np.array(
            [factors.index.get(one.proxy or name, 0) for name, one in self.instruments.items()], np.int64
        )
        """That of a share, or of a future without a curve."""

        legs = [factors.legs(one.currency or self._underlying(one).currency) for one in each]
        steps = max(map(len, legs))
        padded = np.array([[*own, *[(0, 0)] * (steps - len(own))] for own in legs], np.int64).reshape(
            len(legs), steps, 2
        )
        self.rate_factors, self.rate_signs = padded[:, :, 0], padded[:, :, 1].astype(float)
        """(N, steps) the exchange rates that lead to the book's currency; a sign of 0 where fewer do."""
        self.plain = (
            self.symbols == factors.names == factors.measured and not steps and bool((self.multiplier == 1).all())
        )
        """Whether each symbol is just its own factor."""

    def changed(self, added: Mapping[str, Instrument], dropped: Iterable[str] = ()) -> "Universe":
        gone = set(dropped)
        kept = {symbol: one for symbol, one in self.declared.items() if symbol not in gone}
        return Universe(self.factors, self._rate, kept | dict(added))

    def refusal(self, symbol: str, new: Instrument, others: dict[str, Instrument]) -> str | None:
        """Why an event cannot declare this, beside `others` that have just been declared."""
        known = ChainMap(others, self.instruments)
        if symbol in known:
            return None if known[symbol] == new else f"{symbol} is known with other terms, which stand"
        if len(others) + len(self.symbols) >= MAX_INSTRUMENTS:
            return f"a book holds at most {MAX_INSTRUMENTS:,} instruments"
        if symbol in self.factors.index:
            return f"{symbol} is a risk factor, which only the configuration can make an instrument"
        try:
            self.factors.check(symbol, new, known)
        except ValueError as error:
            return str(error)
        return None

    def currency(self, symbol: str) -> str | None:
        """That of its prices; None in a book that names none."""
        one = self.instruments[symbol]
        return one.currency or self._underlying(one).currency or self.factors.currency

    @cached_property
    def curves(self) -> dict[str, Integers]:
        """The contracts of each, in order of expiry."""
        curves = np.array([one.curve or "" for one in self.instruments.values()])
        order = np.argsort(self.expiry, kind="stable")
        return {curve: order[curves[order] == curve] for curve in self.factors.curves}

    @cached_property
    def underlying(self) -> Integers:
        """(n,)"""
        return np.array([self.index[one.underlying or ""] for one in self._options], np.int64)

    @cached_property
    def volatility(self) -> Integers:
        """(n,) the factor that each option's volatility moves with."""
        return np.array(
            [self.factors.index[volatility_factor(one, self.instruments)] for one in self._options], np.int64
        )

    @cached_property
    def contracts(self) -> Contracts:
        """(n,)"""
        options = self._options
        return Contracts(
            call=self._flags(one.right == "call" for one in options),
            american=self._flags(one.style == "american" for one in options),
            strike=np.array([one.strike for one in options], float),
            rate=np.full(len(options), self._rate),
            carry=np.array(list(map(self._carry, options)), float),
        )

    @cached_property
    def groups(self) -> dict[tuple[str, str], Integers]:
        """The instruments that have each value of each tag. An option has its underlying's too."""
        members: dict[tuple[str, str], list[int]] = {}
        for place, one in enumerate(self.instruments.values()):
            for pair in (self._underlying(one).tags | one.tags).items():
                members.setdefault(pair, []).append(place)
        return {pair: np.array(members[pair]) for pair in sorted(members)}

    @property
    def _options(self) -> list[Instrument]:
        return [self.instruments[self.symbols[place]] for place in self.options.tolist()]

    def _underlying(self, one: Instrument) -> Instrument:
        return self.instruments[one.underlying] if one.underlying else one

    def _carry(self, option: Instrument) -> float:
        underlying = self._underlying(option)
        dividends = underlying.dividend_yield if option.dividend_yield is None else option.dividend_yield
        return 0.0 if underlying.kind == "future" else self._rate - (dividends or 0.0)

    @staticmethod
    def _flags(values: Iterable[bool]) -> Flags:
        return np.fromiter(values, bool)

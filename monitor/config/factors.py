"""A book's risk factors, which are what its models see. In a book without instruments they are its symbols."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from connectors.schema.instruments import Instrument
from monitor.config.instruments import InstrumentSettings

_USUAL_PLACES = 6
SHARE = Instrument()


class Leg(NamedTuple):
    """One step of a conversion: times an exchange rate to the power of `sign`."""

    factor: int
    sign: int


class Factors:
    """Raises ValueError where the instruments do not fit together."""

    def __init__(self, symbols: Sequence[str], book: InstrumentSettings) -> None:
        self._book, self.currency, instruments = book, book.currency, book.instruments
        underlyings = [one.underlying for one in instruments.values() if one.underlying]
        self.tradable = {symbol: instruments.get(symbol, SHARE) for symbol in (*symbols, *instruments, *underlyings)}
        counts = Counter(one.curve for one in instruments.values() if one.curve)
        if unknown := book.curves.keys() - counts.keys():
            raise ValueError(f"no future among the `instruments` is of the curve {min(unknown)}")
        sized = {one.curve for one in instruments.values() if one.curve and one.multiplier != 1}
        for symbol, one in instruments.items():
            if one.curve in sized and "multiplier" not in one.model_fields_set:
                raise ValueError(f"{symbol} has no `multiplier`, and other contracts of the curve {one.curve} have")
        self._places = {curve: min(count, _USUAL_PLACES) for curve, count in counts.items()}
        self._places |= {curve: keys.places for curve, keys in book.curves.items()}

        # By name: whether it is measured from ticks, and whether it moves in differences.
        found: dict[str, tuple[bool, bool]] = {}
        for group in (symbols, book.fx, self.tradable):
            for symbol in group:
                for name, *traits in self._brought_by(symbol, self.tradable.get(symbol, SHARE)):
                    if found.setdefault(name, (traits[0], traits[1])) != tuple(traits):
                        raise ValueError(f"{symbol} has other `moves` or another `kind` than {name} has elsewhere")
        listed = {symbol: place for place, symbol in enumerate(symbols)}
        found = {name: found[name] for name in sorted(found, key=lambda name: listed.get(name, len(listed)))}
        self.names = tuple(found)
        self.index = {name: place for place, name in enumerate(found)}
        self.measured = tuple(name for name, (measured, _) in found.items() if measured)
        self.differences = tuple(place for place, (_, differences) in enumerate(found.values()) if differences)
        self.curves = {curve: [self.index[name] for name in self._places_of(curve)] for curve in self._places}
        self._legs = self._conversions()
        for symbol, one in instruments.items():
            self.check(symbol, one, self.tradable)
        for name, scenario in book.scenarios.items():
            grid = [(scenario.underlying, step) for step in (0.0, *scenario.spot) if scenario.underlying]
            for shocked, shock in (*scenario.shocks.items(), *grid):
                if self.named(shocked)[0] not in self.differences and not -1 < shock <= 100:
                    raise ValueError(f"scenario {name} moves {shocked} by {shock:g}; write a fall of 10% as -0.1")

    @property
    def quoted(self) -> tuple[str, ...]:
        """The symbols that the book reads beside the `measured` ones."""
        return tuple(symbol for symbol, one in self.tradable.items() if one.is_quoted)

    def named(self, name: str) -> list[int]:
        """The factor of this name, or all the places of a curve."""
        if name not in self.index and name not in self.curves:
            raise ValueError(f"{name} is no risk factor or curve of the book, which has {', '.join(self.names[:12])}")
        return self.curves.get(name) or [self.index[name]]

    def legs(self, currency: str | None) -> tuple[Leg, ...]:
        """From a currency to the book's."""
        return self._legs[currency] if currency else ()

    def check(self, symbol: str, one: Instrument, known: Mapping[str, Instrument]) -> None:
        """That an instrument rests on these factors and on `known` instruments alone."""
        if one.currency and one.currency not in self._legs:
            remedy = (
                f"`fx` has no rates that lead to {self._book.currency}"
                if self._book.currency
                else "the book has no `currency`"
            )
            raise ValueError(f"{symbol} is in {one.currency}, and {remedy}")
        if one.underlying and (one.underlying not in known or known[one.underlying].kind not in ("share", "future")):
            raise ValueError(
                f"the `underlying` of {symbol} is {one.underlying}, which is no share or future of the book"
            )
        for name, measured, differences in self._brought_by(symbol, one, known):
            if name not in self.index or (name in self.measured) != measured:
                raise ValueError(f"{symbol} needs the risk factor {name}, which only the configuration can add")
            if (self.index[name] in self.differences) != differences:
                raise ValueError(f"{symbol} has other `moves` than {name}")

    def _brought_by(
        self, symbol: str, one: Instrument, known: Mapping[str, Instrument] | None = None
    ) -> Iterator[tuple[str, bool, bool]]:
        if one.kind == "share":
            yield one.proxy or symbol, True, False
        elif one.kind == "option":
            yield volatility_factor(one, known or self.tradable), bool(one.volatility), False
        elif one.kind != "cash":
            for name in self._places_of(one.curve) if one.curve else [symbol]:
                yield name, False, one.moves == "differences"

    def _places_of(self, curve: str) -> list[str]:
        return [f"{curve}:{place + 1}" for place in range(self._places.get(curve, 1))]

    def _conversions(self) -> dict[str, tuple[Leg, ...]]:
        """By the fewest rates, outwards from the book's currency."""
        home, pairs = self._book.currency, {self.index[symbol]: _currencies(symbol) for symbol in self._book.fx}
        if pairs and not home:
            raise ValueError("`fx` needs the `currency` that the book reports in")
        legs: dict[str, tuple[Leg, ...]] = {home: ()} if home else {}
        for _ in pairs:
            for known, onward in list(legs.items()):
                for factor, (base, quote) in pairs.items():
                    if known in (base, quote):
                        other, sign = (base, 1) if known == quote else (quote, -1)
                        legs.setdefault(other, (Leg(factor, sign), *onward))
        return legs


def volatility_factor(option: Instrument, known: Mapping[str, Instrument]) -> str:
    """Without a symbol for it, all the options on one share or one curve have a factor made of their own quotes."""
    underlying = known.get(option.underlying or "", SHARE)
    return option.volatility or f"{underlying.curve or option.underlying}:volatility"


def _currencies(symbol: str) -> tuple[str, str]:
    found = re.fullmatch(r"([A-Z]{3})([A-Z]{3})(?:=X)?|([A-Z]{3,5})[/_.-]([A-Z]{3,5})", symbol.upper())
    if not found:
        raise ValueError(f"`fx` holds {symbol}, which is not two currencies like EURUSD or EUR/USD")
    return found[1] or found[3], found[2] or found[4]

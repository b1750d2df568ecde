"""Series measured from the ticks beside the returns. A signal is named `kind:subject`, like `price:VIX`."""

from collections.abc import Collection, Sequence

import numpy as np

from connectors.errors import InputError
from connectors.events import Event
from connectors.ticks import Ticks
from filters.state import Tree

KINDS = ("price",)


class Signals:
    def __init__(self, names: Collection[str], symbols: tuple[str, ...]) -> None:
        subjects: dict[str, list[str]] = {kind: [] for kind in KINDS}
        for name in sorted(names):
            kind, _, subject = name.partition(":")
            if kind not in KINDS or not subject:
                raise InputError(f"unknown signal {name!r}: write one of {', '.join(KINDS)}, a colon and a name")
            subjects[kind].append(subject)
        self.symbols = tuple(dict.fromkeys([*symbols, *subjects["price"]]))
        """The book's, then those that only signals need."""
        self._priced = {f"price:{symbol}": self.symbols.index(symbol) for symbol in subjects["price"]}
        self._values: dict[str, float] = {}

    def observe(self, ticks: Ticks, trading: bool) -> None:
        """Take in ticks in order of time. An index is often published after hours, so prices count at any time."""
        for name, symbol in self._priced.items():
            prices = ticks.price
            if ticks.bid is not None and ticks.ask is not None:
                prices = np.where(np.isnan(prices), (ticks.bid + ticks.ask) / 2, prices)
            rows = np.flatnonzero((ticks.symbol == symbol) & (prices > 0))
            if len(rows):
                self._values[name] = float(np.median(prices[rows[ticks.time[rows] == ticks.time[rows[-1]]]]))

    def close(self, events: Sequence[Event]) -> dict[str, float]:
        """The signals of the interval. One that had no tick is left out, so that it shows as stale."""
        values, self._values = self._values, {}
        return values

    def save(self) -> Tree:
        return {}

    def restore(self, tree: Tree) -> None:
        pass

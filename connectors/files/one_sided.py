"""Quotes that give only the side that has changed."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from connectors.schema.ticks import Ticks


def first_one_sided(ticks: Ticks) -> Iterator[tuple[int, int]]:
    """Each symbol that has such a quote, with the time of its first. The ticks are in order of time."""
    if ticks.bid is not None and ticks.ask is not None:
        rows = np.flatnonzero(np.isnan(ticks.price) & np.isnan(ticks.bid + ticks.ask))
        symbols, firsts = np.unique(ticks.symbol[rows], return_index=True)
        yield from zip(symbols.tolist(), ticks.time[rows[firsts]].tolist(), strict=True)


class QuoteSides:
    """Gives a quote of one side the symbol's last quote of the other. Until there is one, it is left out."""

    def __init__(self, symbols: int) -> None:
        self.left_out = Counter[int]()
        """By symbol."""
        self._last = np.full((2, symbols), np.nan)

    def are_known(self, symbols: list[int]) -> bool:
        """Whether each has had both sides, so that no more of its quotes will be left out."""
        return not np.isnan(self._last[:, symbols]).any()

    def complete(self, ticks: Ticks) -> Ticks:
        if ticks.bid is None or ticks.ask is None:
            return ticks
        quoted, sides = np.isnan(ticks.price), np.array([ticks.bid, ticks.ask])
        partial = dict(first_one_sided(ticks))
        for symbol in partial:
            rows = np.flatnonzero(quoted & (ticks.symbol == symbol))
            for column, last in zip(sides, self._last[:, symbol], strict=True):
                known = np.append(last, column[rows])
                column[rows] = known[np.maximum.accumulate(np.where(np.isnan(known), 0, np.arange(len(known))))][1:]
        # Of a symbol's several values, the last that is assigned stays.
        self._last[:, ticks.symbol[quoted]] = sides[:, quoted]
        if not partial:
            return ticks
        lacking = quoted & np.isnan(sides).any(axis=0)
        self.left_out.update(ticks.symbol[lacking].tolist())
        return replace(ticks, bid=sides[0], ask=sides[1]).take(~lacking)

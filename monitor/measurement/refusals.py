"""Rejected quotes that may have left a symbol's last price out of date."""

import numpy as np
from numpy.typing import NDArray

from connectors.times import SECOND
from filters.arrays import Integers
from filters.cleaning.tracks import SPARSE, Tracks
from monitor.measurement.calendar import Calendar

_LASTING = 5 * SECOND
"""Sound markets are crossed for moments."""


class RefusedQuotes:
    def __init__(self, symbols: tuple[str, ...], calendar: Calendar) -> None:
        self._symbols, self._calendar = symbols, calendar
        self._latest: dict[int, dict[int, int]] = {}
        """By the end of a span and by symbol, the time of the last."""

    def note(self, times: Integers, symbols: NDArray[np.int32]) -> None:
        for time, symbol in zip(times.tolist(), symbols.tolist(), strict=True):
            if (span := self._calendar.span_at(time)).start < time:
                latest = self._latest.setdefault(span.end, {})
                latest[symbol] = max(latest.get(symbol, time), time)

    def doubts(self, tracks: Tracks, until: int) -> dict[str, str]:
        """Of the spans that end by then. A symbol that trades does not rest on its quotes."""
        return {
            self._symbols[symbol]: "its latest quotes were rejected, so its price may be out of date"
            for end, latest in sorted(self._latest.items())
            if end <= until
            for symbol, time in sorted(latest.items())
            if time >= max(tracks["time"][symbol] + _LASTING, tracks["trade_time"][symbol] + SPARSE)
        }

    def forget(self, until: int) -> None:
        self._latest = {end: latest for end, latest in self._latest.items() if end > until}

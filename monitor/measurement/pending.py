"""Ticks that wait until those before them have surely come."""

import numpy as np

from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME


class PendingTicks:
    """Adding costs next to nothing; the batches are put in order of time when some are taken."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._ordered = Ticks.empty(names)
        self._taken = 0
        self._batches: list[Ticks] = []
        self._waiting = self._new = 0
        self.earliest = END_OF_TIME
        self.latest = -END_OF_TIME
        """Of all that were ever added."""

    def __len__(self) -> int:
        return self._waiting

    @property
    def worth_ordering(self) -> bool:
        """Whether half came since the last `take`, so that ordering them all costs each tick a constant amount."""
        return 2 * self._new >= self._waiting

    def add(self, ticks: Ticks) -> None:
        if len(ticks):
            self._batches.append(ticks)
            self._waiting, self._new = self._waiting + len(ticks), self._new + len(ticks)
            self.earliest = min(self.earliest, int(ticks.time.min()))
            self.latest = max(self.latest, int(ticks.time.max()))

    def peek(self, until: int) -> Ticks:
        """Those stamped up to a time, in order of time."""
        if self._batches:
            ticks = Ticks.concatenate([self._ordered.take(slice(self._taken, None)), *self._batches])
            if (ticks.time[1:] < ticks.time[:-1]).any():
                ticks = ticks.take(np.argsort(ticks.time, kind="stable"))
            self._ordered, self._taken, self._batches = ticks, 0, []
        return self._ordered.take(slice(self._taken, self._ordered.time.searchsorted(until, "right")))

    def take(self, until: int) -> Ticks:
        ticks = self.peek(until)
        count = len(ticks)
        self._taken, self._waiting, self._new = self._taken + count, self._waiting - count, 0
        times = self._ordered.time
        self.earliest = int(times[self._taken]) if self._taken < len(times) else END_OF_TIME
        return ticks

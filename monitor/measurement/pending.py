"""Ticks that wait until those before them have surely come."""

import numpy as np

from connectors.streams import END_OF_TIME
from connectors.ticks import Ticks


class PendingTicks:
    """Adding costs next to nothing; the batches are put in order of time when some are taken."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._ordered = Ticks.empty(names)
        self._batches: list[Ticks] = []
        self._unordered = 0
        self.earliest = END_OF_TIME
        self.latest = -END_OF_TIME
        """Of all that were ever added."""

    def __len__(self) -> int:
        return len(self._ordered) + self._unordered

    @property
    def worth_ordering(self) -> bool:
        """Whether half the ticks are new, so that ordering them all costs each tick a constant amount."""
        return 2 * self._unordered >= len(self)

    def add(self, ticks: Ticks) -> None:
        if len(ticks):
            self._batches.append(ticks)
            self._unordered += len(ticks)
            self.earliest = min(self.earliest, int(ticks.time.min()))
            self.latest = max(self.latest, int(ticks.time.max()))

    def peek(self, until: int) -> Ticks:
        """Those stamped up to a time, in order of time."""
        if self._batches:
            ticks = Ticks.concatenate([self._ordered, *self._batches])
            if (ticks.time[1:] < ticks.time[:-1]).any():
                ticks = ticks.take(np.argsort(ticks.time, kind="stable"))
            self._ordered, self._batches, self._unordered = ticks, [], 0
        return _sliced(self._ordered, slice(self._ordered.time.searchsorted(until, "right")))

    def take(self, until: int) -> Ticks:
        ticks = self.peek(until)
        self._ordered = _sliced(self._ordered, slice(len(ticks), None))
        self.earliest = int(self._ordered.time[0]) if len(self._ordered) else END_OF_TIME
        return ticks


def _sliced(ticks: Ticks, rows: slice) -> Ticks:
    """`Ticks.take` at a fraction of its fixed cost, which is most of the cost of closing a bar."""
    names, *columns = vars(ticks).values()
    return Ticks(names, *[None if column is None else column[rows] for column in columns])

"""Event time across partitions: the slowest one that is not idle decides, and when all are, the wall clock."""

import time
from collections import deque
from collections.abc import Callable, Sequence

from connectors.kafka.progress import END, RELEASE
from connectors.streams import END_OF_TIME
from connectors.times import MINUTE

PATIENCE = 5 * MINUTE
"""How long a producer that states its progress may be silent before it is taken for dead."""


class PartitionWatermark:
    """How far one partition has come, and whether closing must wait for it."""

    def __init__(self, clock: Callable[[], int] = time.monotonic_ns) -> None:
        self.time: int | None = None
        self.idle = False
        self.ended = False
        """Whether its last record says that the data end there."""
        self.stated = False
        """Whether its time was last given by a producer that states its progress."""
        self.arrived: int | None = None
        """When ticks last came, by the clock."""
        self._clock = clock
        self._quiet_since = self._read_as_of = clock()
        """`_read_as_of` is the last moment by which all that had been written to it is known to be read."""
        self._chased: tuple[int, int] | None = None
        """An end that is not reached yet, and when it was the end."""
        self._promised = False
        self._latest: int | None = None
        self._batches: deque[tuple[int, int]] = deque()
        self._batched_ticks = 0

    @property
    def paced(self) -> bool:
        """Whether a producer is setting the pace of its time, or has said that the data end."""
        return self.ended or (self._promised and not self.idle)

    def reach(self, reached: int | None) -> None:
        self.time = _later(self.time, reached)

    def hear(self, reached: int | None, ticks: int) -> None:
        self.reach(reached)
        self.arrived = self._clock()
        self.expect()
        self._promised = self.stated = False
        if ticks and self.time is not None:
            self._batches.append((self.time, ticks))
            self._batched_ticks += ticks

    def follow(self, statements: Sequence[int | bytes | None], latest: int | None, ticks: int) -> None:
        """Ticks have come from a producer that states its progress, the latest of them stamped `latest`."""
        self._latest = _later(self._latest, latest)
        stated = max((each for each in statements if isinstance(each, int)), default=None)
        done = statements[-1] in (END, RELEASE)
        self.hear(_later(stated, self._latest) if done else stated, ticks)
        self._promised, self.stated, self.ended = not done, True, statements[-1] == END

    def take_back(self, wall_clock: int) -> None:
        """A time that was stated ahead of the wall clock must not outlast the next word from a producer."""
        if self.stated and self.time is not None:
            self.time, self._latest = min(self.time, wall_clock), self._latest and min(self._latest, wall_clock)

    def expect(self) -> None:
        """Ticks may be on their way: wait for them as if some had just come."""
        self._quiet_since, self.idle, self.ended = self._clock(), False, False

    def check(self, offset: int, end: int, idle_after: int) -> None:
        """It is idle once all that was written during a silence of `idle_after` has been read.

        One that carries other symbols may never be read to its end, so each end that it had is followed up in turn.
        """
        now = self._clock()
        if self._chased and offset >= self._chased[0]:
            self._read_as_of, self._chased = self._chased[1], None
        if offset >= end:
            self._read_as_of, self._chased = now, None
        elif not self._chased:
            self._chased = end, now
        silent = self._read_as_of - self._quiet_since >= (max(PATIENCE, idle_after) if self._promised else idle_after)
        self.idle = silent or (self.ended and offset >= end)

    def ticks_ahead(self, slowest: int | None) -> int:
        """About how many of its ticks wait in memory for slower partitions. None do if it is the slowest."""
        while slowest is not None and self._batches and self._batches[0][0] <= slowest:
            self._batched_ticks -= self._batches.popleft()[1]
        return self._batched_ticks


def watermark(marks: Sequence[PartitionWatermark], now: int, wall_clock: int = END_OF_TIME) -> int | None:
    """It can go back: time that has run on, or ended, returns to the ticks when more of them come.

    It passes the wall clock only on the word of a producer that states its progress.
    """
    if awaited := [mark for mark in marks if not mark.idle]:
        known = [
            min(mark.time, END_OF_TIME if mark.stated else wall_clock) for mark in awaited if mark.time is not None
        ]
        return min(known) if len(known) == len(awaited) else None
    latest = latest_time(marks)
    if latest is None:
        return None
    if all(mark.ended for mark in marks if mark.time == latest):
        return END_OF_TIME
    run_on = latest + now - max((mark.arrived for mark in marks if mark.arrived is not None), default=now)
    stated_ahead = latest > wall_clock and any(mark.stated for mark in marks if mark.time == latest)
    return run_on if stated_ahead else min(run_on, wall_clock)


def latest_time(marks: Sequence[PartitionWatermark]) -> int | None:
    return _later(*(mark.time for mark in marks))


def _later(*times: int | None) -> int | None:
    return max((each for each in times if each is not None), default=None)

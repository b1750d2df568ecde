"""Where a partition must be read from after a restart, and what must not be said twice.

Ticks of open intervals are not saved; they are read again. A place in a partition is an offset and the number of
a tick within its record, packed into one integer.
"""

from collections import deque

from connectors.times import MINUTE

PLACES = 1 << 20
"""Places to an offset: more than the ticks that a record can hold."""

_MOST_ENTRIES = 4096


class OffsetTracker:
    def __init__(self, start: int, closed: int = 0, reported: int = 0) -> None:
        self.place = start * PLACES
        """All before it has been handed on."""
        self.closed = closed
        """Before this place, what is stamped up to the last close has been applied."""
        self.reported = reported
        """Before this place, what had to be rejected has been."""
        self._open: deque[tuple[int, int]] = deque()
        """Runs of input that may hold something still open: where each begins, and the latest stamp so far."""

    def advance(self, place: int, latest: int | None) -> None:
        """The input up to `place` has been handed on, and `latest` is the latest stamp in it."""
        if latest is not None:
            # Intervals end on whole minutes, so one entry a minute loses nothing.
            if self._open and _minute(latest) <= _minute(self._open[-1][1]):
                self._open[-1] = (self._open[-1][0], max(latest, self._open[-1][1]))
            elif len(self._open) == _MOST_ENTRIES:
                self._open[-1] = (self._open[-1][0], latest)
            else:
                self._open.append((self.place, latest))
        self.place = max(self.place, place)

    def close(self, until: int) -> None:
        while self._open and self._open[0][1] <= until:
            self._open.popleft()
        self.closed = max(self.closed, self.place)

    def save(self) -> dict[str, int]:
        """The arguments of the tracker to resume with."""
        start = self._open[0][0] if self._open else self.place
        return {"start": start // PLACES, "closed": self.closed, "reported": max(self.reported, self.place)}


def _minute(time: int) -> int:
    return (time - 1) // MINUTE

"""How old a book's figures are, and how much of its input is unusable. Both are worked out when they are asked for."""

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass

from connectors.times import SECOND, duration
from monitor.config import BookConfig
from monitor.measurement.calendar import Calendar

WINDOW_SECONDS = 600
_FEWEST = 100
"""A share is taken of at least this many records, so that one of three is no alarm."""


@dataclass(frozen=True)
class Timeliness:
    market_open: bool = False
    age: float | None = None
    """Seconds since the end of the last closed interval."""
    overdue: float | None = None
    """Seconds since the next close fell due, by the calendar and the wall clock; 0 until it does."""
    old: bool = False
    """Whether that is longer than the book's `max_delay`."""


class BookClock:
    def __init__(self, config: BookConfig) -> None:
        # A calendar remembers the day last asked about, and the last close may be on another than today.
        self._today, self._closed = (Calendar(config.calendar, duration(config.interval)) for _ in range(2))
        self._lateness, self._max_delay = duration(config.allowed_lateness), duration(config.max_delay)

    def at(self, seconds: float, closed_until: int | None) -> Timeliness:
        now = round(seconds * SECOND)
        if closed_until is None:
            return Timeliness(self._today.is_open(now))
        overdue = max(0, now - self._closed.span_at(closed_until + 1).slot.end - self._lateness)
        age = (now - closed_until) / SECOND
        return Timeliness(self._today.is_open(now), age, overdue / SECOND, overdue > self._max_delay)


class RecentInput:
    """Prometheus cannot give these shares: it sees no increase in a counter that is high at its first scrape."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._steps: deque[tuple[float, Counter[str]]] = deque()
        self._total: Counter[str] = Counter()

    def add(self, now: float, ticks: Mapping[str, int], rejected: Mapping[str, int]) -> None:
        """The counts are totals, which start again when the book is taken up again."""
        read, refused = sum(ticks.values()), sum(rejected.values()) - rejected.get("gap", 0)
        own = read - ticks.get("unknown_symbol", 0)
        counts = Counter(late=ticks.get("late", 0), own=own, rejected=refused, read=read + refused)
        if step := counts if self._counts - counts else counts - self._counts:
            self._steps.append((now, step))
            self._total.update(step)
        self._counts = counts
        self._forget(now)

    def _forget(self, now: float) -> None:
        while self._steps and self._steps[0][0] < now - WINDOW_SECONDS:
            self._total.subtract(self._steps.popleft()[1])

    def shares(self, now: float) -> dict[str, float]:
        self._forget(now)
        total = self._total
        return {
            "late": total["late"] / max(total["own"], _FEWEST),
            "rejected": total["rejected"] / max(total["read"], _FEWEST),
        }

"""Cuts trading days into intervals."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import islice, pairwise, takewhile
from statistics import median_low

from connectors.times import DAY, SECOND
from monitor.interval import Slot
from monitor.measurement.hours import Session, trading_hours

_BLOCK_DAYS = 2048
"""Trading days are looked up a block at a time, as ticks reach them, so no range is ever outlived."""


@dataclass(frozen=True)
class Span:
    """Unbroken trading (start, end] within one interval. Only a daily interval with a lunch break has two."""

    start: int
    end: int
    slot: Slot


@dataclass(frozen=True, eq=False)
class _Day:
    session: Session
    previous_close: int
    usual_length: int
    """From open to close on a regular day."""
    usual_trading: int
    """The same, less breaks."""


class Calendar:
    def __init__(self, name: str, interval: int) -> None:
        self._name, self._interval = name, interval
        self._zone = trading_hours(name).zone
        # Enough days for the longest horizon, whatever the interval.
        self._spans = lru_cache(maxsize=4 + 1024 * interval // DAY)(self._cut)
        self._today: tuple[list[int], list[Span]] = [], []

    def span_at(self, time: int) -> Span:
        """The span that holds `time` or, while the market is shut, the next."""
        ends, spans = self._today
        if not ends or not spans[0].start - spans[0].slot.gap < time <= ends[-1]:
            ends, spans = self._today = self._spans(next(self._days_from(time)))
        return spans[bisect_left(ends, time)]

    def is_open(self, time: int) -> bool:
        return self.span_at(time).start < time

    def day_end(self, time: int) -> int:
        """The close of the trading day that holds `time` or, while the market is shut, of the next."""
        self.span_at(time)
        return self._today[0][-1]

    def trading_between(self, start: int, end: int) -> int:
        """Nanoseconds of (start, end] in which the market trades."""
        return max(end - start - self.shut_between(start, end), 0)

    def edges(self, slot: Slot) -> list[int]:
        """The start and the end of each span of a slot."""
        spans = takewhile(lambda span: span.slot == slot, self._spans_from(slot.start + 1))
        return [edge for span in spans for edge in (span.start, span.end)] or [slot.start, slot.end]

    def multiples(self, length: int, after: int) -> Iterator[int]:
        """The later times in trading hours at which the local clock shows a multiple of `length`."""
        for span in self._spans_from(after + 1):
            start = max(span.start, after)
            yield from range(start + length - (start + self._offset(span.end)) % length, span.end + 1, length)

    def following(self, slot: Slot, count: int) -> list[Slot]:
        slots = (span.slot for span in self._spans_from(slot.end + 1) if span.end == span.slot.end)
        return list(islice(slots, count))

    def shut_between(self, start: int, end: int) -> int:
        """Nanoseconds of (start, end] in which the market does not trade."""
        shut = end - start
        if shut > 0:
            for day in self._days_from(start):
                if day.session[0][0] >= end:
                    break
                shut -= sum(max(min(last, end) - max(first, start), 0) for first, last in day.session)
        return shut

    def _days_from(self, time: int) -> Iterator[_Day]:
        """From the first that closes at or after `time`."""
        number = (time // DAY - 2) // _BLOCK_DAYS
        while True:
            closes, days = _block(self._name, number)
            for index in range(bisect_left(closes, time), len(days)):
                yield days[index]
            number += 1

    def _spans_from(self, time: int) -> Iterator[Span]:
        for day in self._days_from(time):
            ends, spans = self._spans(day)
            for index in range(bisect_left(ends, time), len(spans)):
                yield spans[index]

    def _cut(self, day: _Day) -> tuple[list[int], list[Span]]:
        opening, closing = day.session[0][0], day.session[-1][1]
        if self._interval == DAY:
            length = _trading_time(day.session) / day.usual_trading
            slot = Slot(opening, closing, 0.5, length, opening - day.previous_close)
            spans = [Span(start, end, slot) for start, end in day.session]
        else:
            spans, previous, whole = [], day.previous_close, max(day.usual_length, closing - opening)
            for first, last in day.session:
                for start, end in pairwise([first, *self._boundaries(first, last), last]):
                    phase = ((start + end) // 2 - opening) / whole
                    slot = Slot(start, end, phase, (end - start) / self._interval, start - previous)
                    spans.append(Span(start, end, slot))
                    previous = end
        return [span.end for span in spans], spans

    def _boundaries(self, start: int, end: int) -> list[int]:
        """The times strictly inside at which the local clock shows a multiple of the interval."""
        offsets = {self._offset(start), self._offset(end)}
        return sorted(
            time
            for offset in offsets
            for midnight in range((start + offset) // DAY * DAY - offset, end, DAY)
            for time in range(midnight, min(midnight + DAY, end), self._interval)
            if time > start and (len(offsets) == 1 or self._offset(time) == offset)
        )

    def _offset(self, time: int) -> int:
        offset = datetime.fromtimestamp(time // SECOND, self._zone).utcoffset() or timedelta()
        return int(offset.total_seconds()) * SECOND


@lru_cache(maxsize=32)
def _block(name: str, number: int) -> tuple[list[int], list[_Day]]:
    """The days that close within a block, with their closes."""
    first, start = date(1970, 1, 1) + timedelta(number * _BLOCK_DAYS), number * _BLOCK_DAYS * DAY
    sessions = trading_hours(name).sessions(first - timedelta(60), first + timedelta(_BLOCK_DAYS + 2))
    length = median_low(session[-1][1] - session[0][0] for session in sessions)
    trading = median_low(map(_trading_time, sessions))
    days = [
        _Day(session, min(before[-1][1], session[0][0]), length, trading)
        for before, session in pairwise(sessions)
        if start <= session[-1][1] < start + _BLOCK_DAYS * DAY
    ]
    return [day.session[-1][1] for day in days], days


def _trading_time(session: Session) -> int:
    return sum(end - start for start, end in session)

"""Live figures in a replay: after each trade, and at each multiple of a length of time in trading hours."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from connectors.schema.events import Event, Positions, Trade
from connectors.schema.messages import Cause, Message
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME, InputBatch
from connectors.times import duration
from monitor.close import Close
from monitor.engine.book import Book
from monitor.engine.live.book import LiveBook
from monitor.interval import Interval


class LiveReplay:
    """Stands before a book, and feeds it up to each moment that needs a figure. Its closes are as without."""

    def __init__(self, book: Book, every: int) -> None:
        self._book, self._every, self._lateness = book, every, duration(book.config.allowed_lateness)
        self._live = LiveBook(book.name, book.config, book.basis(), book.measurer.running())
        self._sequence = book.sequence
        self._times: Iterator[int] | None = None
        self._next = END_OF_TIME

    def process(self, batch: InputBatch) -> Iterator[Close | Message]:
        """Its ticks and events are in order of time."""
        if self._times is None and len(batch.ticks):
            self._times = self._book.measurer.calendar.multiples(self._every, int(batch.ticks.time[0]) - 1)
            self._next = next(self._times)
        last_tick = int(batch.ticks.time[-1]) if len(batch.ticks) else -END_OF_TIME
        while True:
            scheduled = self._next if self._next <= last_tick else END_OF_TIME
            time = min(scheduled, batch.events[0].timestamp if batch.events else END_OF_TIME)
            if time == END_OF_TIME:
                break
            part, batch = batch.split(time)
            # As in the daemon, the interval that ends at this very time is still open.
            yield from self._book.process(replace(part, events=(), watermark=time + self._lateness))
            yield from self._trades(part.events, time)
            if time == scheduled and self._times:
                self._next = next(self._times)
                yield from self._figures(self._live.rows, "prices")
        yield from self._book.process(batch)

    def close(self, row: Interval) -> Iterator[Close | Message]:
        """A daily table has no prices between its rows, so its trades are valued at the last close."""
        for event in row.events:
            self._catch_up(event.timestamp)
            yield from self._after(event)
        self._book.measurer.adopt(row)
        yield self._book.close(row)
        self._catch_up(row.slot.end)
        yield from self._figures(self._live.rows, "close")

    def _trades(self, events: Sequence[Event], time: int) -> Iterator[Close | Message]:
        self._catch_up(time)
        if events:
            yield from self._book.process(InputBatch(Ticks.empty(), None, events))
            for event in events:
                if not isinstance(event, Trade):
                    self._live.apply(event)
            self._live.mark(self._book.measurer.running())
            for event in events:
                if isinstance(event, Trade):
                    yield from self._after(event)

    def _after(self, event: Event) -> Iterator[Message]:
        if rows := self._live.apply(event):
            yield from self._figures(rows, "positions" if isinstance(event, Positions) else "fill")

    def _catch_up(self, time: int) -> None:
        book, market = self._book, self._book.measurer.running()
        if book.sequence == self._sequence:
            self._live.mark(market)
        else:
            self._sequence = book.sequence
            self._live.rebase(book.basis(), market, book.measurer.open_events)
        self._live.reach(time)

    def _figures(self, rows: Sequence[int], cause: Cause) -> Iterator[Message]:
        update = self._live.update(rows, cause)
        yield from update.figures
        yield from update.limits

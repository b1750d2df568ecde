"""A book's live figures, on a thread of their own, so that they never wait for a close and no close waits for them.

the book's thread   closes, prices and events, as values that it will not change
the early reader    fills, a moment before the book's own reader has them
    -> a queue -> `LiveBook` -> Kafka, and the board
"""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue

from msgspec.structs import replace

from connectors.kafka.live import LiveTopics
from connectors.schema.events import BadFill, Event, Fill, Positions
from connectors.schema.messages import Cause, LiveMessage
from connectors.times import SECOND, duration
from monitor.engine.book import Book
from monitor.engine.live.basis import Basis
from monitor.engine.live.book import LiveBook
from monitor.interval import OpenInterval
from monitor.status.live import LiveStatus

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.25
"""Between two looks at the prices, at most."""
_CLOCK_SECONDS = 1.0
"""Between two checks of the age of prices, at most: a fill or a what-if may come long before the next round."""
_LONGEST_SILENCE_SECONDS = 10.0
"""Of the book's thread, or of a backlog, before live figures say that their prices are old."""
_LONG_BACKLOG = 100_000
"""Records."""
_UNMATCHED_SECONDS = 300.0
_DATED_AHEAD = 5 * SECOND
"""Positions that are stamped further ahead of the wall clock wait for their time."""
_ROWS_AT_ONCE = 50
"""Of a round over all portfolios. Trades are served in between."""


class LiveFeed:
    """The side of the book's thread. It only ever puts things on a queue."""

    def __init__(self, book: Book, runner: "LiveRunner | None", waiting: bool = False) -> None:
        """`waiting` is whether the source may hold trades from before the start."""
        self._book, self._runner, self._has_read_events = book, runner, not waiting
        self._sequence: int | None = None
        self._events: list[Event] = []
        self._next_look = 0.0
        self.market: OpenInterval | None = None
        """As of the last look."""
        self._every = min(duration(book.config.live_every) / SECOND, _LOOK_SECONDS)

    def observe(self, events: Sequence[Event], lag: int) -> None:
        """Call it after each batch, once the closes that it brought are committed."""
        # A source reads its events to their end before any tick, so a batch without any follows all that waited.
        self._has_read_events |= not events
        self.look(events, lag)

    def look(self, events: Sequence[Event] = (), lag: int = 0) -> None:
        book, runner, now = self._book, self._runner, time.monotonic()
        if runner is None:
            return
        self._events += events
        closed = book.sequence != self._sequence
        if now >= self._next_look or (closed and not lag):
            self.market = market = book.measurer.running()
            if closed:
                runner.newest = book.sequence
                runner.put(partial(runner.rebase, book.basis(), market, book.measurer.open_events, self._events))
                self._sequence, self._events, closed = book.sequence, [], False
            runner.put(partial(runner.mark, market, lag, self._has_read_events))
            # Under a backlog this takes a tenth of the thread's time at most, and under a long one a thirtieth.
            rests = 30 if lag > _LONG_BACKLOG else 10 * bool(lag)
            self._next_look = now + max(self._every, rests * (time.monotonic() - now))
        if self._events and not closed:
            runner.put(partial(runner.take, self._events))
            self._events = []


class LiveRunner:
    """The side of the live thread. But for `put`, `stop` and `newest`, it is used only there."""

    def __init__(self, book: Book, status: LiveStatus, topics: LiveTopics | None, resumed: bool) -> None:
        self._name, self._config, self._status, self._topics = book.name, book.config, status, topics
        self._every, self._resumed = duration(book.config.live_every) / SECOND, resumed
        self._queue: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self.stop = threading.Event()
        self.newest = book.sequence
        """The last close that is on the queue."""
        self._superseded = False
        """Whether a later close is waiting. A book that catches up makes them faster than they can be taken up."""
        self._live: LiveBook | None = None
        self._unmatched: Counter[Fill | BadFill] = Counter()
        """Positive where the early reader has had a fill more often than the book's; negative the other way round."""
        self._overdue: set[Fill | BadFill] = set()
        self._next_forgetting = 0.0
        self._scheduled: list[Event] = []
        self._traded: dict[int, Cause] = {}
        self._round: deque[int] = deque()
        self._cause: Cause = "prices"
        self._sent: dict[str, LiveMessage] = {}
        self._latest_tick = 0
        self._starting = True
        """Until the book has caught up. Its last close alone would show old positions, and their limits as kept."""
        self._next_round = self._next_clock = self._ticked_at = self._marked_at = self._caught_up_at = time.monotonic()

    def put(self, task: Callable[[], None]) -> None:
        self._queue.put(task)

    def run(self) -> None:
        while not self.stop.is_set():
            try:
                self._step()
            except Exception:
                log.exception("live figures have stopped until the next close", extra={"book": self._name})
                self._live, self._resumed = None, True
                self._status.withdraw()

    def rebase(self, basis: Basis, market: OpenInterval, events: Sequence[Event], new: Sequence[Event]) -> None:
        """`events` are all that the book has read and not yet closed; `new`, those that it has not told of before."""
        for event in new:
            self._is_news(event, -1)
        self._forget_unmatched()
        self._scheduled, self._superseded = [], basis.sequence != self.newest
        if self._superseded:
            return
        events = [event for event in (*events, *self._unmatched.elements()) if self._is_due(event)]
        self._live = self._live or LiveBook(self._name, self._config, basis, market, self._resumed)
        self._live.rebase(basis, market, events)
        self._reach(events)
        self._cause, self._next_round = "close", 0.0
        self._round.clear()

    def mark(self, market: OpenInterval, lag: int, has_read_events: bool) -> None:
        self._marked_at = now = time.monotonic()
        if (latest := market.latest) > self._latest_tick:
            self._latest_tick, self._ticked_at = latest, now
        if has_read_events and (not lag or time.time_ns() - latest < _LONGEST_SILENCE_SECONDS * SECOND):
            self._caught_up_at, self._starting = now, False
        if self._live and not self._superseded:
            self._live.mark(market)

    def take(self, events: Sequence[Event], reader: int = -1) -> None:
        self._apply([event for event in events if self._is_news(event, reader)])

    @property
    def _is_publishing(self) -> bool:
        """A start that takes long is not waited for. Its figures say that the book is behind."""
        waiting = self._starting and time.monotonic() - self._caught_up_at <= _LONGEST_SILENCE_SECONDS
        return self._live is not None and self._live.has_begun and not (waiting or self._superseded)

    def _step(self) -> None:
        with suppress(Empty):
            pause = 0 if self._round else min(max(self._next_round - time.monotonic(), 0), _LOOK_SECONDS)
            self._queue.get(timeout=pause if self._is_publishing else _LOOK_SECONDS)()
            for _ in range(self._queue.qsize()):
                self._queue.get_nowait()()
        if (live := self._live) is None or not self._is_publishing:
            return
        new_round = not self._round and time.monotonic() >= self._next_round
        if new_round or time.monotonic() >= self._next_clock:
            scheduled, self._scheduled = self._scheduled, []
            self._apply(scheduled)
            self._set_clock(live)
        if new_round:
            self._next_round = time.monotonic() + self._every
            self._round.extend(live.rows)
            self._status.what_if = live.what_if
        for cause in dict.fromkeys(self._traded.values()):
            self._publish(live, [row for row, own in self._traded.items() if own == cause], cause)
        self._traded = {}
        if self._round:
            self._publish(
                live, [self._round.popleft() for _ in range(min(len(self._round), _ROWS_AT_ONCE))], self._cause
            )
            if not self._round:
                self._cause = "prices"

    def _is_news(self, event: Event, reader: int) -> bool:
        """`reader` is 1 for the early one and -1 for the book's. A fill is news from whichever has it first."""
        if not isinstance(event, Fill | BadFill):
            return True
        self._unmatched[event] += reader
        if not (count := self._unmatched[event]):
            del self._unmatched[event]
        return count * reader > 0

    def _forget_unmatched(self) -> None:
        """A fill that one reader has had, and the other not for minutes, it will never have.

        Closes cannot measure that: a book that is catching up makes many in a second.
        """
        if time.monotonic() >= self._next_forgetting:
            self._unmatched = Counter({fill: n for fill, n in self._unmatched.items() if fill not in self._overdue})
            self._overdue, self._next_forgetting = set(self._unmatched), time.monotonic() + _UNMATCHED_SECONDS

    def _is_due(self, event: Event) -> bool:
        """A fill has happened: its reader has already refused one whose stamp is too far ahead."""
        if isinstance(event, Positions) and event.timestamp > time.time_ns() + _DATED_AHEAD:
            self._scheduled.append(event)
            return False
        return True

    def _apply(self, events: Sequence[Event]) -> None:
        if self._live is None or self._superseded:
            return
        events = list(filter(self._is_due, events))
        for event in events:
            cause: Cause = "positions" if isinstance(event, Positions) else "fill"
            self._traded |= dict.fromkeys(self._live.apply(event), cause)
        self._reach(events)

    def _reach(self, events: Sequence[Event]) -> None:
        assert self._live is not None
        trades = [event for event in events if isinstance(event, Fill | Positions) and self._live.concerns(event)]
        self._live.reach(min(max((trade.timestamp for trade in trades), default=0), time.time_ns() + _DATED_AHEAD))

    def _set_clock(self, live: LiveBook) -> None:
        """In a silence event time runs on from the last tick, as it does for closes."""
        now, faults = time.monotonic(), []
        self._next_clock = now + _CLOCK_SECONDS
        if now - self._marked_at > _LONGEST_SILENCE_SECONDS:
            faults.append("prices are old: the book is not reading its ticks")
        elif now - self._caught_up_at > _LONGEST_SILENCE_SECONDS:
            faults.append("prices are old: the book is behind on its ticks")
        reached = self._latest_tick and self._latest_tick + int((now - self._ticked_at) * SECOND)
        live.set_clock(min(reached, time.time_ns()), faults)

    def _publish(self, live: LiveBook, rows: Sequence[int], cause: Cause) -> None:
        update = live.update(rows, cause)
        if self.stop.is_set():
            # That may have taken long, and the book may by now be another runner's.
            return
        changed = [figure for figure in update.figures if self._has_changed(figure)]
        if self._topics:
            self._topics.publish([*changed, *update.limits])
        self._status.record(update.figures, update.running_pnl)
        for change in update.limits:
            if change.previous or change.state != "ok":
                fields = {"book": self._name, "portfolio": change.portfolio, "use": round(change.use, 3)}
                log.info("the limit on %s is now %s", change.name, change.state, extra=fields)

    def _has_changed(self, figure: LiveMessage) -> bool:
        before, self._sent[figure.portfolio] = self._sent.get(figure.portfolio), figure
        return before is None or replace(before, as_of=figure.as_of, cause=figure.cause) != figure


@contextmanager
def live_figures(book: Book, status: LiveStatus, topics: LiveTopics | None, resumed: bool) -> Iterator[LiveFeed]:
    """Until the block ends. Without `topics` the figures are only shown."""
    if not duration(book.config.live_every):
        yield LiveFeed(book, None)
        return
    status.begin(book.config)
    runner = LiveRunner(book, status, topics, resumed)
    thread = threading.Thread(target=runner.run, name=f"live {book.name}", daemon=True)
    thread.start()
    if topics:
        topics.start(lambda fill: runner.put(partial(runner.take, [fill], 1)), runner.stop)
    try:
        feed = LiveFeed(book, runner, waiting=topics is not None)
        feed.look()
        yield feed
    finally:
        runner.stop.set()
        runner.put(lambda: None)
        thread.join(1.0)
        status.withdraw()

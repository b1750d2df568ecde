"""The daemon's loop for one book: batches in, closes committed, and only then shown."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from connectors.kafka.live import LiveTopics
from connectors.schema.messages import Rejection
from connectors.streams import END_OF_TIME, InputBatch, Source
from monitor.close import Close
from monitor.daemon.live import LiveFeed, live_figures
from monitor.engine.book import Book
from monitor.status.board import Board, FeedStatus

log = logging.getLogger(__name__)

_REPORT_SECONDS = 0.5
_MOST_WAITING_REJECTIONS = 5000
_WARN_SECONDS = 60.0


@dataclass
class BookTransport:
    """A book's tie to the outside. This one, a simulator's, is never behind and keeps nothing."""

    source: Source
    live: LiveTopics | None = None
    resumed: bool = False
    """Whether the book has run before, so that consumers may hold its earlier live figures."""

    def batches(self) -> Iterator[InputBatch]:
        return iter(self.source)

    def commit(self, close: Close | None, rejections: Sequence[Rejection]) -> None:
        """Make these lasting, together with how far the source has been read, or raise."""

    def maybe_snapshot(self, close_seconds: float) -> None:
        """Do what can wait until a close, which took this long, has been published."""

    def repeats(self, batch: InputBatch) -> bool:
        """Whether the batch was read before a restart, and what it had to reject is already published."""
        return False

    @property
    def lag(self) -> int:
        return 0

    @property
    def behind(self) -> int:
        """Not 0 while ticks that the book needs may be waiting."""
        return 0

    @property
    def problem(self) -> str | None:
        """Why the input is paused, if it is."""
        return None

    @property
    def paced(self) -> bool:
        """Whether something other than the wall clock sets the pace of event time."""
        return True


def follow(book: Book, transport: BookTransport, board: Board, stop: threading.Event) -> None:
    """Run the book until `stop` is set or the source ends. After an error it is ahead of its commits: discard it."""
    with live_figures(book, board.live(book.name), transport.live, transport.resumed) as live:
        _follow(book, transport, board, stop, live)


def _follow(book: Book, transport: BookTransport, board: Board, stop: threading.Event, live: LiveFeed) -> None:
    waiting: list[Rejection] = []
    rejected: Counter[str] = Counter()
    event_time, next_report, warn = book.closed_until, 0.0, _RejectionLog(book.name)

    def commit(close: Close | None) -> None:
        transport.commit(close, waiting)
        rejected.update(rejection.reason for rejection in (*waiting, *(close.rejections if close else ())))
        warn(waiting)
        waiting.clear()

    for batch in transport.batches():
        waiting += batch.rejections
        for close, started in _timed(book.process(batch)):
            # Stopping cancels refits, which the engine takes for their failure. The next owner closes this again.
            if stop.is_set():
                return
            waiting += book.take_rejections()
            commit(close)
            seconds = time.perf_counter() - started
            board.record(close, seconds)
            log.info("closed", extra={"book": book.name, "sequence": book.sequence, "as_of": close.realized.as_of})
            transport.maybe_snapshot(seconds)
        live.observe(batch.events, transport.behind)
        rejections = book.take_rejections()
        if transport.repeats(batch):
            continue
        waiting += rejections

        if batch.watermark not in (None, END_OF_TIME):
            event_time = batch.watermark
        due = time.monotonic() >= next_report or stop.is_set()
        if waiting and (due or len(waiting) > _MOST_WAITING_REJECTIONS):
            commit(None)
        if due:
            board.report_feed(book.name, _status(book, transport, live, rejected, event_time))
            next_report = time.monotonic() + _REPORT_SECONDS
        if stop.is_set():
            return


@dataclass
class _RejectionLog:
    """One line a minute at most. Gaps have lines of their own."""

    book: str
    count: int = 0
    due: float = 0.0

    def __call__(self, rejections: Sequence[Rejection]) -> None:
        records = [rejection for rejection in rejections if rejection.reason != "gap"]
        self.count += len(records)
        if records and time.monotonic() >= self.due:
            last = records[-1]
            fields = {"book": self.book, "count": self.count, "reason": last.reason, "origin": last.origin}
            log.warning("rejected records; of the last: %s", last.detail, extra=fields)
            self.count, self.due = 0, time.monotonic() + _WARN_SECONDS


def _timed(closes: Iterator[Close]) -> Iterator[tuple[Close, float]]:
    """Each close, with when work on it began."""
    started = time.perf_counter()
    for close in closes:
        yield close, started
        started = time.perf_counter()


def _status(
    book: Book, transport: BookTransport, live: LiveFeed, rejected: Counter[str], event_time: int | None
) -> FeedStatus:
    # Under a backlog a look at the market is costly, and the live figures have had one a moment ago.
    market = live.market if transport.behind and live.market else book.measurer.running()
    return FeedStatus(
        lag=transport.lag,
        counts=book.measurer.counts,
        rejected=rejected,
        gaps=rejected["gap"],
        event_time=event_time,
        problem=transport.problem,
        paced=transport.paced,
        running_variance=market.variances,
    )

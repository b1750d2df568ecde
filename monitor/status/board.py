"""What was last committed. The daemon writes it; the metrics, the page and the demo's table read it."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from uuid import UUID, uuid4

from connectors.http.prometheus import Durations
from connectors.schema.messages import RiskMessage
from filters.arrays import Vector
from monitor.close import Close
from monitor.config import BookConfig, Config
from monitor.config.factors import Factors
from monitor.report.chronicle import Chronicle
from monitor.status.health import BookClock, RecentInput, Timeliness
from monitor.status.live import LiveStatus


@dataclass(frozen=True)
class FeedStatus:
    lag: int = 0
    """Records waiting on the book's input topics."""
    counts: Mapping[str, int] = field(default_factory=dict)
    """Ticks by outcome, a fixed set of words."""
    rejected: Mapping[str, int] = field(default_factory=dict)
    """Records set aside, by reason, a fixed set of words."""
    gaps: int = 0
    """How often input was deleted, or its topic replaced, before it was used."""
    event_time: int | None = None
    problem: str | None = None
    """Why the input is paused, if it is."""
    paced: bool = True
    """Whether something other than the wall clock sets the pace of event time: a simulator, or a file being fed."""
    running_variance: Vector | None = None
    """(k,) realized variances since the last close."""


@dataclass(frozen=True)
class BookStatus:
    name: str
    config: BookConfig
    factors: Factors
    close: Close | None = None
    version: UUID = field(default_factory=uuid4)
    """New with each close, and in each process."""
    feed: FeedStatus | None = None
    last_tick_at: float | None = None
    """When a tick was last accepted, or else the book taken up, in seconds on the wall clock."""
    durations: Durations = field(default_factory=Durations)
    breaches: Mapping[str, int] = field(default_factory=dict)
    """By portfolio, the losses beyond the headline VaR since the book was taken up."""
    late_fills: int = 0
    live: LiveStatus = field(default_factory=LiveStatus)
    problem: str | None = None
    """Why it is not going on, if it is not."""
    last_gap_at: float = 0.0
    last_fault_at: float = 0.0
    """When a gap was last found, and when a close last lacked input, in seconds on the wall clock."""
    timeliness: Timeliness = field(default_factory=Timeliness)
    unusable: Mapping[str, float] = field(default_factory=dict)
    """The shares of late and of rejected input. These two fields are filled in when the status is asked for."""

    @property
    def running(self) -> bool:
        return self.active and self.problem is None

    @property
    def current(self) -> bool:
        """Whether its last close is the latest that there should be, and the next is on its way."""
        return self.running and not (self.timeliness.old and self.feed is not None and not self.feed.paced)

    @property
    def active(self) -> bool:
        """Whether this worker runs the book."""
        return self.close is not None or self.feed is not None

    @cached_property
    def risk(self) -> dict[str, RiskMessage]:
        """By portfolio. A close from before a restart may hold portfolios that have since been removed."""
        messages = self.close.risk if self.close else ()
        return {message.portfolio: message for message in messages if message.portfolio in self.config.portfolios}


def _breached(message: RiskMessage, config: BookConfig) -> bool:
    """Whether the loss just seen was beyond the headline VaR."""
    return any((breach.horizon, breach.confidence) == config.headline for breach in message.breaches)


class Board:
    """Safe to share between threads. What it is given is kept as it is, and must not be changed afterwards."""

    def __init__(self, config: Config, clock: Callable[[], float] = time.time) -> None:
        self.simulated = False
        """Whether the page is to say that the market is not real."""
        self.clock = clock
        self._lock = threading.Lock()
        self._books = {
            name: BookStatus(name, book, book.factors, live=LiveStatus(clock)) for name, book in config.books.items()
        }
        self._chronicles = {name: Chronicle(whole_run=False) for name in config.books}
        self._clocks = {name: BookClock(book) for name, book in config.books.items()}
        self._recent = {name: RecentInput() for name in config.books}

    def record(self, close: Close, seconds: float | None = None) -> None:
        """Show a close that has been committed. Without `seconds` it is an earlier one, and is not counted."""
        with self._lock:
            book = replace(self._books[close.realized.book], close=close, version=uuid4())
            if seconds is not None:
                breaches = Counter(book.breaches)
                breaches.update(message.portfolio for message in close.risk if _breached(message, book.config))
                book = replace(book, durations=book.durations.including(seconds), breaches=breaches)
                book = replace(book, late_fills=book.late_fills + close.late_fills)
                if close.interval.faults:
                    book = replace(book, last_fault_at=self.clock())
            self._books[book.name] = book
            chronicle = self._chronicles[book.name]
            if chronicle.realized is None or chronicle.realized.sequence != close.realized.sequence - 1:
                # Across a break, a loss would be set against the forecast for another interval.
                chronicle = self._chronicles[book.name] = Chronicle(whole_run=False)
            for message in (close.realized, *close.covariance, *book.risk.values()):
                chronicle.add(message)

    def report_feed(self, name: str, feed: FeedStatus) -> None:
        feed = replace(feed, counts=dict(feed.counts), rejected=dict(feed.rejected))
        with self._lock:
            book = self._books[name]
            silent = book.feed is not None and book.feed.counts.get("accepted") == feed.counts.get("accepted")
            now, gaps = self.clock(), book.feed.gaps if book.feed else 0
            self._recent[name].add(now, feed.counts, feed.rejected)
            self._books[name] = replace(
                book,
                feed=feed,
                problem=feed.problem,
                last_tick_at=book.last_tick_at if silent else now,
                last_gap_at=now if feed.gaps not in (0, gaps) else book.last_gap_at,
            )

    def report_problem(self, name: str, problem: str) -> None:
        """The book has stopped. Its next report of the feed says that it runs again."""
        with self._lock:
            self._books[name] = replace(self._books[name], problem=problem)

    def live(self, name: str) -> LiveStatus:
        """Where a book's live figures go."""
        with self._lock:
            return self._books[name].live

    def release(self, name: str) -> None:
        """Forget a book that has moved to another worker."""
        with self._lock:
            book = self._books[name]
            self._books[name] = BookStatus(name, book.config, book.factors, live=LiveStatus(self.clock))
            self._chronicles[name], self._recent[name] = Chronicle(whole_run=False), RecentInput()

    def books(self) -> list[BookStatus]:
        """Every configured book, as it stands at one moment."""
        now = self.clock()
        with self._lock:
            books = [replace(book, unusable=self._recent[name].shares(now)) for name, book in self._books.items()]
        return [replace(book, timeliness=self._timeliness(book, now)) for book in books]

    def book(self, name: str | None) -> BookStatus:
        """Where the name is unknown, the first that this worker runs, or else the first."""
        with self._lock:
            book = self._books.get(name or "") or max(self._books.values(), key=lambda book: book.active)
        return replace(book, timeliness=self._timeliness(book, self.clock()))

    def past(self, name: str, portfolio: str) -> tuple[BookStatus, Chronicle]:
        """A book, and what is remembered of it and of one portfolio up to the same close. A close waits for no more."""
        with self._lock:
            return self._books[name], self._chronicles[name].excerpt(portfolio)

    @property
    def names(self) -> list[str]:
        return list(self._books)

    def _timeliness(self, book: BookStatus, now: float) -> Timeliness:
        closed_until = book.close.interval.slot.end if book.close and not self.simulated else None
        return self._clocks[book.name].at(now, closed_until)

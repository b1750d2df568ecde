"""One `tailwatch run`: a thread for the consumer group, one for each book it assigns, and a watch over them."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from queue import SimpleQueue

from kafka.errors import KafkaError, KafkaTimeoutError

from connectors.errors import InputError
from connectors.kafka.client.cluster import Cluster
from connectors.kafka.client.failures import explained, required
from connectors.kafka.consume.membership import HEARTBEAT_SECONDS, Membership, membership
from connectors.kafka.topics import create_topics, tick_topics
from monitor.config import Config
from monitor.daemon.kafka_transport import KafkaTransport, acquire, waiter
from monitor.daemon.loop import follow
from monitor.daemon.service import Service, service
from monitor.daemon.watchdog import Watchdog

log = logging.getLogger(__name__)

_GROUP = "the consumer group"
_TIMEOUTS_BEFORE_EXIT = 4
_FRUITLESS_TRIES = 4
_STOP_SECONDS = 5.0
# Long enough for a worker that was fenced to hear from the group that the book is no longer its own.
_RETRY_SECONDS = 3 * HEARTBEAT_SECONDS
_LONGEST_RETRY_SECONDS = 60.0


class StuckError(Exception):
    """Kafka does not answer, or does not let a book go on. A new process may do better."""


@dataclass
class _Running:
    thread: threading.Thread = field(init=False)
    stop: threading.Event = field(default_factory=threading.Event)
    transport: KafkaTransport | None = None
    """While the book is taken up."""
    failed_at: float = -math.inf
    """When a call to Kafka last came back with an error."""
    verdict: Exception | None = None
    """What the process ends with, if every other book has one too."""

    @property
    def ready(self) -> bool:
        return (transport := self.transport) is not None and not transport.problem

    @property
    def lacks_topic(self) -> bool:
        return (transport := self.transport) is not None and transport.lacks_topic


class Worker:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._cluster = Cluster(config.kafka)
        self._watchdog = Watchdog()
        self._member: Membership | None = None
        self._books: dict[str, _Running] = {}
        self._failures: SimpleQueue[Exception] = SimpleQueue()

    def run(self) -> None:
        """Until SIGTERM or SIGINT. A thread that is busy in a model may outlive the call; ending it loses nothing."""
        leave = threading.Event()
        with service(self._config, healthy=self.healthy, ready=self.ready) as daemon:
            group = self._start("group", lambda: self._stay_in_group(leave))
            try:
                while not daemon.stop.wait(0.1):
                    self._check(daemon)
                    self._follow_assignment(daemon)
            finally:
                log.info("stopping")
                for book in self._books.values():
                    book.stop.set()
                _join([book.thread for book in self._books.values()])
                leave.set()
                _join([group] if self._member else [])

    def healthy(self) -> bool:
        lacking = any(book.lacks_topic for book in self._books.copy().values())
        return not lacking and not self._watchdog.overdue(self._cluster.timeout)

    def ready(self) -> bool:
        member, books = self._member, self._books.copy()
        if member is None or not member.settled:
            return False
        return self.healthy() and all(name in books and books[name].ready for name in member.books)

    def _check(self, daemon: Service) -> None:
        """The process ends only if that harms no book, or a call hangs, which nothing else would cure."""
        if not self._failures.empty():
            raise self._failures.get()
        verdicts = [book.verdict for book in self._books.values() if book.verdict]
        if len(verdicts) == len(self._config.books):
            raise verdicts[0]
        self._watchdog.tick()
        books, patience = {waiter(name): name for name in self._books}, _TIMEOUTS_BEFORE_EXIT * self._cluster.timeout
        for who in books.keys() & self._watchdog.overdue(self._cluster.timeout):
            daemon.board.report_problem(books[who], "Kafka does not answer")
        overdue = self._watchdog.overdue(patience)
        for who in overdue:
            retrying = who in books and time.monotonic() - self._books[books[who]].failed_at < patience
            if not retrying or books.keys() <= set(overdue):
                raise StuckError(f"{who} has had no answer from Kafka for {patience:g} s")

    def _follow_assignment(self, daemon: Service) -> None:
        assigned = self._member.books if self._member else frozenset()
        for name, book in list(self._books.items()):
            if name not in assigned:
                book.stop.set()
            if not book.thread.is_alive() and book.stop.is_set():
                del self._books[name]
                daemon.board.release(name)
                self._watchdog.end(waiter(name))
                log.info("released", extra={"book": name})
        for name in sorted(assigned - self._books.keys()):
            book = _Running()
            book.thread = self._start(name, partial(self._keep_book, name, book, daemon))
            self._books[name] = book

    def _start(self, name: str, work: Callable[[], None]) -> threading.Thread:
        def run() -> None:
            try:
                work()
            except Exception as error:
                self._failures.put(error)

        thread = threading.Thread(target=run, name=name, daemon=True)
        thread.start()
        return thread

    def _stay_in_group(self, leave: threading.Event) -> None:
        """On a thread of its own, so that no refit or compilation can make the group take this worker for dead."""
        settings, books = self._config.kafka, self._config.books
        with ExitStack() as stack:
            with required(settings):
                ticks = [name for book in books.values() for name in tick_topics(settings, book.tick_topics)]
                create_topics(self._cluster, ticks, books)
                self._member = member = stack.enter_context(membership(self._cluster, books))
            while not leave.is_set():
                self._watchdog.begin(_GROUP)
                try:
                    with explained(settings):
                        member.poll()
                except KafkaError as error:
                    log.warning("the consumer group failed: %s", error)
                    leave.wait(_RETRY_SECONDS)
                    continue
                if member.settled:
                    self._watchdog.end(_GROUP)

    def _keep_book(self, name: str, running: _Running, daemon: Service) -> None:
        """Start-up and recovery are one path: whatever fails, go back to what Kafka holds."""
        fruitless, sequence, pause, outage = 0, None, _RETRY_SECONDS, False
        while not running.stop.is_set():
            started = time.monotonic()
            try:
                with explained(self._config.kafka), acquire(name, daemon, self._cluster, self._watchdog) as transport:
                    book = transport.book
                    fruitless, sequence = fruitless + 1 if book.sequence == sequence else 0, book.sequence
                    seconds = round(time.monotonic() - started, 2)
                    log.info("took up", extra={"book": name, "sequence": sequence, "seconds": seconds})
                    if book.last_close:
                        daemon.board.record(book.last_close)
                    if outage:
                        transport.suspect_outage()
                    running.transport, running.verdict = transport, None
                    follow(book, transport, daemon.board, running.stop)
            except Exception as error:
                running.transport, outage = None, isinstance(error, KafkaTimeoutError)
                daemon.board.report_problem(name, _summary(error))
                if time.monotonic() - started > _TIMEOUTS_BEFORE_EXIT * self._cluster.timeout:
                    fruitless, pause = 0, _RETRY_SECONDS
                if isinstance(error, KafkaError):
                    log.warning("going back to the last commit: %s", error, extra={"book": name})
                    running.failed_at, pause = time.monotonic(), _RETRY_SECONDS
                    if fruitless >= _FRUITLESS_TRIES:
                        running.verdict = StuckError(f"book {name} keeps failing at close {sequence}: {error}")
                else:
                    self._watchdog.end(waiter(name))
                    pause = min(2 * pause, _LONGEST_RETRY_SECONDS)
                    self._note_failure(name, running, error, pause)
                running.stop.wait(pause)

    def _note_failure(self, name: str, running: _Running, error: Exception, pause: float) -> None:
        """An internal error never ends the process: a record may be the cause, and would be again at each start."""
        if not isinstance(error, InputError):
            log.error("stopped by an internal error; trying again in %g s", pause, exc_info=error, extra={"book": name})
            return
        if len(self._config.books) > 1:
            log.error("%s. Trying again in %g s", error, pause, extra={"book": name})
        running.verdict = error


def _summary(error: Exception) -> str:
    return str(error) if isinstance(error, InputError | KafkaError) else "an internal error; see the log"


def _join(threads: list[threading.Thread]) -> None:
    deadline = time.monotonic() + _STOP_SECONDS
    for thread in threads:
        thread.join(max(0.0, deadline - time.monotonic()))

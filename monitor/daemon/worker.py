"""One `tailwatch run`: a thread for the consumer group, one for each book it assigns, and a watch over them."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from queue import SimpleQueue

from kafka.errors import KafkaError

from connectors.kafka.client.cluster import Cluster
from connectors.kafka.client.failures import explained, required
from connectors.kafka.consume.membership import HEARTBEAT_SECONDS, Membership, membership
from connectors.kafka.consume.source import KafkaSource
from connectors.kafka.topics import create_topics, tick_topics
from connectors.streams import Source
from monitor.config import Config
from monitor.daemon.kafka_transport import acquire, waiter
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


class StuckError(Exception):
    """Kafka does not answer, or does not let a book go on. A new process may do better."""


@dataclass
class _Running:
    thread: threading.Thread = field(init=False)
    stop: threading.Event = field(default_factory=threading.Event)
    source: Source | None = None
    """While the book is taken up."""

    @property
    def ready(self) -> bool:
        return isinstance(source := self.source, KafkaSource) and not source.paused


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
                    self._check()
                    self._follow_assignment(daemon)
            finally:
                log.info("stopping")
                for book in self._books.values():
                    book.stop.set()
                _join([book.thread for book in self._books.values()])
                leave.set()
                _join([group] if self._member else [])

    def healthy(self) -> bool:
        return not self._watchdog.overdue(self._cluster.timeout)

    def ready(self) -> bool:
        member, books = self._member, self._books.copy()
        if member is None or not member.settled:
            return False
        return self.healthy() and all(name in books and books[name].ready for name in member.books)

    def _check(self) -> None:
        if not self._failures.empty():
            raise self._failures.get()
        self._watchdog.tick()
        patience = _TIMEOUTS_BEFORE_EXIT * self._cluster.timeout
        if overdue := self._watchdog.overdue(patience):
            raise StuckError(f"{overdue[0]} has had no answer from Kafka for {patience:g} s")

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
        fruitless, sequence = 0, None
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
                    running.source = transport.source
                    follow(book, transport, daemon.board, running.stop)
            except KafkaError as error:
                running.source = None
                log.warning("going back to the last commit: %s", error, extra={"book": name})
                if time.monotonic() - started > _TIMEOUTS_BEFORE_EXIT * self._cluster.timeout:
                    fruitless = 0
                if fruitless >= _FRUITLESS_TRIES:
                    raise StuckError(f"book {name} keeps failing at close {sequence}: {error}") from None
                running.stop.wait(_RETRY_SECONDS)


def _join(threads: list[threading.Thread]) -> None:
    deadline = time.monotonic() + _STOP_SECONDS
    for thread in threads:
        thread.join(max(0.0, deadline - time.monotonic()))

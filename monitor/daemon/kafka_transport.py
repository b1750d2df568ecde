"""The order of things that makes a book exactly-once. docs/reference/recovery.md says what each crash leaves.

    take up:  fence the last owner -> read the state -> restore the book -> seek the input
    close:    one transaction of messages, state and input offsets -> only then the metrics

Nothing is undone in memory. After any failure the book and its transport are dropped, and it is taken up again.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import chain, takewhile

from connectors.kafka.client.cluster import Cluster
from connectors.kafka.consume.cursor import Cursors
from connectors.kafka.consume.partitions import RepeatedBatch
from connectors.kafka.consume.reading import Reading
from connectors.kafka.consume.source import KafkaSource, kafka_source
from connectors.kafka.live import LiveTopics
from connectors.kafka.produce.publishing import records
from connectors.kafka.produce.writing import Record, Writer, sole_writer
from connectors.kafka.state_log import StateLog
from connectors.kafka.topics import state_topic, tick_topics, topic
from connectors.schema.messages import Rejection
from connectors.streams import InputBatch
from connectors.times import duration
from monitor.close import Close
from monitor.config import Config
from monitor.daemon.checkpoints import Checkpoints
from monitor.daemon.loop import BookTransport
from monitor.daemon.service import Service
from monitor.daemon.watchdog import Watchdog
from monitor.engine.book import Book
from monitor.offline.compiling.tick_path import compile_tick_path
from monitor.offline.history import first_start

# A takeover repeats every close since the last snapshot, so these bound its time.
SNAPSHOT_CLOSES = 100
_SNAPSHOT_SECONDS = 2.0
_SNAPSHOT_SHARE = 0.1
PROBE_SECONDS = 30.0
"""Only a transaction tells a worker that it has been fenced, as by `tailwatch state`. Closes may be a day apart."""


class KafkaTransport(BookTransport):
    def __init__(
        self,
        book: Book,
        source: KafkaSource,
        writer: Writer,
        checkpoints: Checkpoints,
        watchdog: Watchdog,
        symbols: set[str],
    ) -> None:
        """`symbols` are those that the source reads for the book. Instruments that events declare are added."""
        super().__init__(source)
        self.book, self._symbols = book, symbols
        self._source, self._writer, self._checkpoints, self._watchdog = source, writer, checkpoints, watchdog
        self._closes, self._transacted_at = checkpoints.replayed, time.monotonic()
        self._closing_seconds = self._snapshot_seconds = 0.0
        """Since the last snapshot, the closes, and the time they took; and the time that the snapshot took."""

    @property
    def lag(self) -> int:
        return self._source.lag

    @property
    def behind(self) -> int:
        return self._source.backlog or bool(self.problem)

    @property
    def problem(self) -> str | None:
        return self._source.problem

    @property
    def paced(self) -> bool:
        return self._source.paced

    @property
    def lacks_topic(self) -> bool:
        return self._source.missing is not None

    def suspect_outage(self) -> None:
        self._source.suspect_outage()

    def batches(self) -> Iterator[InputBatch]:
        batches = super().batches()
        while True:
            with self._waiting():
                batch = next(batches)
            yield batch
            if batch.events:
                self._symbols |= self.book.measurer.quoted
            if time.monotonic() - self._transacted_at > PROBE_SECONDS:
                self._transact(self._checkpoints.probe())

    def repeats(self, batch: InputBatch) -> bool:
        return isinstance(batch, RepeatedBatch)

    def commit(self, close: Close | None, rejections: Sequence[Rejection]) -> None:
        if close:
            self._source.close(close.interval.slot.end)
        self._transact(
            records([*(close.messages if close else ()), *rejections], self._writer.settings),
            self._checkpoints.interval(close) if close else (),
            self._checkpoints.head(self.book, self._source.cursors()),
        )

    def maybe_snapshot(self, close_seconds: float) -> None:
        """A snapshot only repeats what is committed, so it has a transaction of its own and delays no close."""
        self._closes += 1
        self._closing_seconds += close_seconds
        slow = self._closing_seconds > max(_SNAPSHOT_SECONDS, self._snapshot_seconds / _SNAPSHOT_SHARE)
        if slow or self._closes >= SNAPSHOT_CLOSES:
            self.snapshot(keep_previous=True)

    def snapshot(self, *, keep_previous: bool) -> None:
        started = time.perf_counter()
        self._transact(
            self._checkpoints.snapshot(self.book, self._source.cursors(), keep_previous=keep_previous),
            self._checkpoints.head(self.book, self._source.cursors()),
        )
        self._closes, self._closing_seconds, self._snapshot_seconds = 0, 0.0, time.perf_counter() - started

    def _transact(self, *groups: Iterable[Record]) -> None:
        # Encoded first: an open transaction holds back every reader of the shared topics.
        prepared = list(chain(*groups))
        with self._waiting():
            self._writer.commit(prepared)
        self._transacted_at = time.monotonic()

    def _waiting(self) -> AbstractContextManager[None]:
        return self._watchdog.waiting(waiter(self.book.name))


@contextmanager
def acquire(name: str, daemon: Service, cluster: Cluster, watchdog: Watchdog) -> Iterator[KafkaTransport]:
    config, state = daemon.config, StateLog(cluster, state_topic(cluster.settings, name))
    compile_tick_path(config.books[name].estimator, config.books[name].rolls_by_default)
    checkpoints = Checkpoints(state)
    with ExitStack() as stack:
        with watchdog.waiting(waiter(name)):
            writer = stack.enter_context(sole_writer(cluster, state.topic))
            entries = state.read()
        new = not entries
        if new:
            book = first_start(config, name, daemon.refits)
        else:
            book = checkpoints.restore(entries, config, name, daemon.refits)
        del entries

        symbols = book.tick_symbols
        reading = _reading(config, book, symbols, checkpoints.cursors)
        with watchdog.waiting(waiter(name)):
            source = stack.enter_context(kafka_source(cluster, reading))
        transport = KafkaTransport(book, source, writer, checkpoints, watchdog, symbols)
        transport.live, transport.resumed = LiveTopics(cluster, config.input), not new
        if new or book.reconfigured or checkpoints.damaged:
            transport.snapshot(keep_previous=False)
        yield transport


def waiter(name: str) -> str:
    return f"book {name}"


def _reading(config: Config, book: Book, symbols: set[str], cursors: Cursors) -> Reading:
    """A record that several books reject is published by the first of them in the configuration."""
    topics = tick_topics(config.kafka, book.config.tick_topics)
    reported_topics, reported_symbols = {*topics, topic(config.kafka, "events")}, set(symbols)
    for _, earlier in takewhile(lambda item: item[0] != book.name, config.books.items()):
        shared = set(topics).intersection(tick_topics(config.kafka, earlier.tick_topics))
        reported_topics -= {*shared, topic(config.kafka, "events")}
        reported_symbols -= earlier.tick_symbols if shared else set()
    return Reading(
        book=book.name,
        tick_topics=topics,
        symbols=symbols,
        reported_topics=reported_topics,
        reported_symbols=reported_symbols,
        settings=config.input,
        cursors=cursors,
        closed_until=book.closed_until,
        interval_end=lambda time: book.measurer.calendar.span_at(time).slot.end,
        lateness=duration(book.config.allowed_lateness),
        start=book.config.starting_point,
    )

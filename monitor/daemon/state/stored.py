"""A book's state topic, opened from outside a worker."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property

from kafka import KafkaConsumer, TopicPartition

from connectors.errors import InputError
from connectors.kafka.client.cluster import Cluster, Offsets
from connectors.kafka.client.failures import required
from connectors.kafka.consume.cursor import Cursor, read_cursors, saved_cursors
from connectors.kafka.consume.layout import Layout, read_layout
from connectors.kafka.produce.writing import Record, Writer, sole_writer
from connectors.kafka.state_log import StateLog
from connectors.kafka.topics import state_topic, tick_topics, topic
from monitor.config import Config
from monitor.daemon.checkpoints import Checkpoints, read_head
from monitor.engine.book import Book


class StoredBook:
    def __init__(self, config: Config, name: str, cluster: Cluster, consumer: KafkaConsumer) -> None:
        self.config, self.name, self.cluster, self.consumer = config, name, cluster, consumer
        self.tick_topics = tick_topics(config.kafka, config.books[name].tick_topics)
        self.log = StateLog(cluster, state_topic(config.kafka, name))
        self.checkpoints = Checkpoints(self.log)
        self._writer: Writer | None = None

    @cached_property
    def entries(self) -> dict[str, bytes]:
        exists = read_layout(self.consumer, [self.log.topic], self.cluster.timeout_ms).topic_ids
        return self.log.read() if exists else {}

    @cached_property
    def layout(self) -> Layout:
        """Of its input topics."""
        topics = [*self.tick_topics, topic(self.config.kafka, "events")]
        return read_layout(self.consumer, topics, self.cluster.timeout_ms)

    @cached_property
    def firsts(self) -> Offsets:
        return self.cluster.offsets(self.consumer.beginning_offsets, self.layout.leader_epochs)

    @cached_property
    def ends(self) -> Offsets:
        return self.cluster.offsets(self.consumer.end_offsets, self.layout.leader_epochs)

    def cursors(self) -> dict[TopicPartition, Cursor]:
        if not self.entries:
            raise InputError(f"book {self.name} has no saved state in the topic {self.log.topic}")
        return read_cursors(read_head(self.entries)["cursors"])

    def loss(self, address: TopicPartition, cursor: Cursor) -> str | None:
        """Why the partition cannot be read from that cursor, if it cannot."""
        if address not in self.firsts:
            return "does not exist"
        if change := self.layout.change(address.topic, cursor):
            return change
        if cursor.start < self.firsts[address]:
            return f"has lost offsets {cursor.start} to {self.firsts[address] - 1}"
        return f"ends before offset {cursor.start}" if cursor.start > self.ends[address] else None

    @contextmanager
    def fenced(self) -> Iterator[None]:
        """Shuts out the book's worker, which then starts again from what it finds. `entries` are read afresh."""
        with sole_writer(self.cluster, self.log.topic) as self._writer:
            vars(self).pop("entries", None)
            yield

    def commit(self, records: Iterable[Record]) -> None:
        assert self._writer is not None
        self._writer.commit(list(records))

    def replace(self, book: Book, cursors: Mapping[TopicPartition, Cursor]) -> None:
        """All that is stored, with one snapshot."""
        saved, cleared = saved_cursors(cursors), [each for name in self.log.names for each in self.log.delete(name)]
        snapshot = self.checkpoints.snapshot(book, saved, keep_previous=False)
        self.commit([*cleared, *snapshot, *self.checkpoints.head(book, saved)])


@contextmanager
def stored_book(config: Config, name: str) -> Iterator[StoredBook]:
    if name not in config.books:
        raise InputError(f"there is no book {name}; the configuration has {', '.join(config.books)}")
    cluster = Cluster(config.kafka)
    with required(config.kafka), cluster.consumer() as consumer:
        yield StoredBook(config, name, cluster, consumer)

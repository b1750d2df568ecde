"""Shares out books by Kafka's consumer groups: whoever is assigned a book's state topic runs the book."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from kafka import ConsumerRebalanceListener, KafkaConsumer, TopicPartition
from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

from connectors.kafka.client.cluster import Cluster
from connectors.kafka.topics import state_topic
from connectors.times import SECOND, duration

HEARTBEAT_SECONDS = 0.5


class Membership(ConsumerRebalanceListener):
    """Reads nothing. `books` may lag behind the group: it is fencing that keeps two workers from both publishing."""

    def __init__(self, consumer: KafkaConsumer, books_by_topic: dict[str, str]) -> None:
        self.books: frozenset[str] = frozenset()
        self.settled = False
        self._consumer = consumer
        self._books_by_topic = books_by_topic
        consumer.subscribe(list(books_by_topic), listener=self)

    def poll(self) -> None:
        self._consumer.poll(timeout_ms=500)

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        """Most books come straight back, so they run on until the new assignment is known."""
        self.settled = False

    def on_partitions_lost(self, lost: Collection[TopicPartition]) -> None:
        self.books, self.settled = frozenset(), False

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        for partition in assigned:
            self._consumer.pause(partition)
            self._consumer.seek(partition, 0)
        self.books = frozenset(self._books_by_topic[each.topic] for each in assigned if each.partition == 0)
        self.settled = True


@contextmanager
def membership(cluster: Cluster, books: Collection[str]) -> Iterator[Membership]:
    """Leaves the group at the end, so that the books move without waiting for the session to expire."""
    session_ms = duration(cluster.settings.session_timeout) * 1000 // SECOND
    with cluster.consumer(
        group_id=cluster.settings.topic_prefix,
        partition_assignment_strategy=[StickyPartitionAssignor],
        session_timeout_ms=session_ms,
        max_poll_interval_ms=session_ms,
        heartbeat_interval_ms=1000 * HEARTBEAT_SECONDS,
        retry_backoff_ms=100,
    ) as consumer:
        yield Membership(consumer, {state_topic(cluster.settings, book): book for book in books})

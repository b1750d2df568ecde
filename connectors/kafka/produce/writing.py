"""Records to Kafka: plainly, or all together in a transaction."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from kafka import KafkaProducer

from connectors.kafka.client.cluster import Cluster

RECORD_OVERHEAD = 2048
"""Bytes of a Kafka message that are kept for its key, its headers and the framing."""

_WINDOW_BYTES = 8 << 20


class Record(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None
    headers: list[tuple[str, bytes]] | None = None


class Writer:
    def __init__(self, cluster: Cluster, producer: KafkaProducer) -> None:
        self.settings = cluster.settings
        self._cluster = cluster
        self._producer = producer

    def partitions(self, topic: str) -> int:
        return len(self._producer.partitions_for(topic))

    def write(self, records: Iterable[Record]) -> None:
        """Returns once the brokers hold every record. The producer's own buffer has no limit, so this keeps one."""
        sent, size = [], 0
        for topic, key, value, partition, headers in records:
            sent.append(self._producer.send(topic, value, key, headers, partition))
            size += len(value or b"")
            if size > _WINDOW_BYTES:
                self._wait(sent)
                sent, size = [], 0
        self._wait(sent)

    def commit(self, records: Sequence[Record]) -> None:
        """All of the records or none. After an error it is unknown which, and this writer must not be used again."""
        self._producer.begin_transaction()
        # Every write is confirmed first. If one fails during the commit, kafka-python may start a new epoch and
        # report success for a transaction that the broker aborted.
        self.write(records)
        self._cluster.within_deadline(self._producer.commit_transaction)

    def _wait(self, sent: list[Any]) -> None:
        self._producer.flush(self._cluster.timeout)
        for future in sent:
            future.get(self._cluster.timeout)


@contextmanager
def sole_writer(cluster: Cluster, transactional_id: str) -> Iterator[Writer]:
    """Fences every earlier writer with this id, and waits until its last transaction is committed or aborted."""
    lifetime = max(60_000, 2 * cluster.timeout_ms)
    with cluster.producer(transactional_id=transactional_id, transaction_timeout_ms=lifetime) as producer:
        producer.init_transactions()
        yield Writer(cluster, producer)

"""Clients with the options that exactly-once needs, and a deadline for the calls that have none."""

import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.errors import KafkaError, KafkaTimeoutError

from connectors.kafka.client.connecting import connect
from connectors.kafka.settings import KafkaSettings
from connectors.times import SECOND, duration

Result = TypeVar("Result")
Offsets: TypeAlias = dict[TopicPartition, int]


class PartitionRecords(Fetcher.PartitionRecords):
    """Compaction can leave a transaction marker's batch with no record in it, and kafka-python then cannot read on."""

    def _contains_abort_marker(self, batch: Any) -> bool:
        return batch.records_count > 0 and super()._contains_abort_marker(batch)


class Cluster:
    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self.timeout = duration(settings.timeout) / SECOND
        self.timeout_ms = round(1000 * self.timeout)

    def within_deadline(self, call: Callable[[], Result]) -> Result:
        """A call that overruns is left to its thread, and its client must not be used again."""
        outcome: Future[Result] = Future()

        def run() -> None:
            try:
                outcome.set_result(call())
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=run, name="kafka-call", daemon=True).start()
        try:
            return outcome.result(self.timeout)
        except TimeoutError:
            raise KafkaTimeoutError(f"no answer within {self.settings.timeout}") from None

    @contextmanager
    def admin(self) -> Iterator[KafkaAdminClient]:
        with self._connect(KafkaAdminClient, {}) as admin:
            yield admin

    @contextmanager
    def consumer(self, **options: Any) -> Iterator[KafkaConsumer]:
        defaults = {
            "isolation_level": "read_committed",
            "enable_auto_commit": False,
            # An offset that is gone must be reported, never skipped.
            "auto_offset_reset": "none",
            "allow_auto_create_topics": False,
            "fetch_max_wait_ms": 0,
            "fetch_max_bytes": 16 << 20,
            "max_poll_records": 20_000,
            "metrics_enabled": False,
        }
        consumer = self._connect(KafkaConsumer, defaults | options)
        consumer._fetcher.PartitionRecords = PartitionRecords
        try:
            yield consumer
        finally:
            with suppress(KafkaError):
                self.within_deadline(lambda: consumer.close(autocommit=False, timeout_ms=1000))

    @contextmanager
    def producer(self, **options: Any) -> Iterator[KafkaProducer]:
        defaults = {
            "enable_idempotence": True,
            "allow_auto_create_topics": False,
            # Writers flush when they are done, so lingering only makes the batches fuller.
            "linger_ms": 100,
            "batch_size": min(256 << 10, self.settings.max_message_bytes),
            "max_request_size": self.settings.max_message_bytes,
            "max_block_ms": self.timeout_ms,
            "delivery_timeout_ms": 2 * self.timeout_ms + 1000,
            "metrics_enabled": False,
        }
        producer = self._connect(KafkaProducer, defaults | options)
        # Topics are looked up one after another. At the default of 100, each delays a book's first close that long.
        producer._metadata.config["retry_backoff_ms"] = 10
        try:
            yield producer
        finally:
            # `close` flushes first, and if that times out it leaves the sender running, and retrying.
            producer._sender.force_close()
            with suppress(KafkaError):
                producer.close(timeout=0)

    def offsets(self, ask: Callable[..., Offsets], partitions: Collection[TopicPartition]) -> Offsets:
        """The answer of a consumer's `beginning_offsets` or `end_offsets`."""
        deadline = time.monotonic() + self.timeout
        while (left := deadline - time.monotonic()) > 0:
            # kafka-python raises this when it knows the leaders of only some partitions, as during an election.
            with suppress(KeyError):
                return ask(partitions, 1000 * left)
            time.sleep(0.02)
        raise KafkaTimeoutError(f"a partition has had no leader for {self.settings.timeout}")

    def read_to(
        self, consumer: KafkaConsumer, ends: Offsets, patience: float | None = None
    ) -> Iterator[tuple[Any, list[Any]]]:
        """Batches of records, each with its partition, until the consumer has reached all these offsets."""
        reached, deadline, patience = None, 0.0, patience or self.timeout
        while unread := sum(
            max(0, end - (consumer.position(each, self.timeout_ms) or 0)) for each, end in ends.items()
        ):
            if unread != reached:
                reached, deadline = unread, time.monotonic() + patience
            elif time.monotonic() > deadline:
                raise KafkaTimeoutError(f"no records came within {patience:g} s")
            yield from consumer.poll(timeout_ms=5).items()

    def _connect(self, kind: Callable[..., Result], options: dict[str, Any]) -> Result:
        common = {
            "client_id": "tailwatch",
            "bootstrap_timeout_ms": self.timeout_ms,
            "request_timeout_ms": self.timeout_ms,
            # At the default of 100, a quiet consumer stalls that long on a quarter of its messages.
            "retry_backoff_ms": 5,
            "reconnect_backoff_max_ms": 1000,
        }
        return connect(kind, self.settings, common | options)

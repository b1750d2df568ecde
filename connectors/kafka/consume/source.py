"""A book's ticks and events from Kafka, as batches."""

import logging
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError, OffsetOutOfRangeError

from connectors.input_settings import InputSettings
from connectors.kafka.client.cluster import Cluster
from connectors.kafka.consume.decoding import DecoderUnavailableError
from connectors.kafka.consume.offsets import OffsetTracker
from connectors.kafka.consume.partitions import EventPartition, Partition, TickPartition
from connectors.kafka.consume.unpacking import TickRecords
from connectors.kafka.consume.watermark import latest_time, watermark
from connectors.kafka.topics import topic
from connectors.schema.messages import Rejection
from connectors.schema.ticks import Ticks
from connectors.streams import InputBatch
from connectors.times import SECOND, duration

log = logging.getLogger(__name__)

Cursors = Mapping[str, Mapping[str, int]]
"""By partition, what its `OffsetTracker` saved."""
Kind = TypeVar("Kind", bound=Partition)

_POLL_MS = 100
_CHECK_EVERY = SECOND // 4
_MOST_TICKS_AHEAD = 400_000
_DECODE_AGAIN_AFTER = SECOND


@dataclass(frozen=True)
class Reading:
    """What a book reads, and from where."""

    book: str
    tick_topics: Sequence[str]
    reported_topics: Collection[str]
    """Those whose unreadable records it publishes. Other books read them too, and one report is enough."""
    settings: InputSettings
    cursors: Cursors
    closed_until: int | None


class KafkaSource:
    """Ticks are handed on as they come. The watermark follows only once the broker has confirmed what is unread.

    `ticks` waits on the broker for new records, so `checks`, which never does, reads the events and the end offsets.
    """

    def __init__(self, cluster: Cluster, reading: Reading, ticks: KafkaConsumer, checks: KafkaConsumer) -> None:
        self.lag = 0
        self._cluster, self._reading, self._consumer, self._checks = cluster, reading, ticks, checks
        self._idle_after = duration(cluster.settings.idle_after)
        self._ticks = self._assign(TickPartition, ticks, reading.tick_topics)
        self._events = self._assign(EventPartition, checks, [topic(cluster.settings, "events")])
        self._marks = [partition.mark for partition in self._ticks.values()]
        self._undecoded: dict[TopicPartition, int] = {}
        """The partitions whose next records could not be decoded, and when to try again."""

    @property
    def paused(self) -> bool:
        """Whether records wait for something other than Kafka, such as a schema registry."""
        return bool(self._undecoded)

    def __iter__(self) -> Iterator[InputBatch]:
        checked_at, checked_second = 0, None
        while True:
            yield from self._read_ticks()
            now = time.monotonic_ns()
            slowest = watermark(self._marks, now)
            self._hold_back(slowest)
            # Intervals become due as the watermark passes a whole second, so a check is worth its round trip then.
            second = None if slowest is None else (slowest - 1) // SECOND
            if second != checked_second or now - checked_at > _CHECK_EVERY:
                checked_at, checked_second = now, second
                yield from self._check()

    def close(self, until: int) -> None:
        """The book has closed up to `until`, on all that has been delivered."""
        for partition in self._partitions():
            partition.tracker.close(until)

    def cursors(self) -> Cursors:
        return {_name(partition.address): partition.tracker.save() for partition in self._partitions()}

    def _partitions(self) -> list[Partition]:
        return [*self._ticks.values(), *self._events.values()]

    def _assign(self, kind: type[Kind], consumer: KafkaConsumer, topics: Sequence[str]) -> dict[TopicPartition, Kind]:
        reading = self._reading
        addresses = self._cluster.within_deadline(lambda: _addresses(consumer, topics))
        if missing := set(topics) - {address.topic for address in addresses}:
            raise KafkaError(f"the topic {min(missing)} does not exist")
        consumer.assign(addresses)
        partitions = {}
        for address, first in self._cluster.offsets(consumer.beginning_offsets, addresses).items():
            tracker = OffsetTracker(**reading.cursors.get(_name(address), {"start": first}))
            reports = address.topic in reading.reported_topics
            settings = self._cluster.settings, reading.settings
            partitions[address] = kind(address, tracker, *settings, reading.closed_until, reports)
            consumer.seek(address, partitions[address].offset)
        return partitions

    def _read_ticks(self) -> Iterator[InputBatch]:
        try:
            batches = self._consumer.poll(timeout_ms=_POLL_MS)
        except OffsetOutOfRangeError as error:
            yield from self._gaps(self._consumer, self._ticks, error)
            return
        for address, records in batches.items():
            asleep = all(mark.idle for mark in self._marks)
            yield from self._decode(self._ticks[address], records)
            if asleep and not self._ticks[address].mark.idle:
                # Producers that have been silent start again on one partition a moment before the others.
                for mark in self._marks:
                    if mark.idle:
                        mark.expect()

    def _decode(self, partition: TickPartition, records: Sequence[Any]) -> Iterator[InputBatch]:
        """Records that cannot be decoded yet stay unread, so no interval closes without them."""
        address, book = partition.address, {"book": self._reading.book}
        try:
            yield from partition.read(records)
        except DecoderUnavailableError as error:
            if not self._undecoded:
                log.warning("paused until %s can be decoded: %s", _name(address), error, extra=book)
            self._consumer.seek(address, partition.offset)
            self._undecoded[address] = time.monotonic_ns() + _DECODE_AGAIN_AFTER
        else:
            if self._undecoded.pop(address, None) and not self._undecoded:
                log.info("decoding again", extra=book)

    def _hold_back(self, slowest: int | None) -> None:
        """What runs ahead waits in Kafka, not in memory."""
        for address, partition in self._ticks.items():
            ahead = partition.mark.ticks_ahead(slowest) > _MOST_TICKS_AHEAD // len(self._ticks)
            if ahead or time.monotonic_ns() < self._undecoded.get(address, 0):
                self._consumer.pause(address)
            else:
                self._consumer.resume(address)

    def _check(self) -> Iterator[InputBatch]:
        """Ask where the partitions end. All that was written before the ticks in hand is then read, or awaited."""
        started = time.monotonic_ns()
        ends = self._cluster.offsets(self._checks.end_offsets, [*self._ticks, *self._events])
        now = time.monotonic_ns()
        if set(_addresses(self._consumer, self._reading.tick_topics)) != self._ticks.keys():
            raise KafkaError("the partitions of the tick topics have changed")
        yield from self._read_events(ends)
        self.lag = 0
        for address, partition in self._ticks.items():
            partition.skip_to(self._consumer.position(address, self._cluster.timeout_ms) or partition.offset)
            # The high-water mark also counts records of a transaction that is still open.
            end = max(ends[address], self._consumer.highwater(address) or 0)
            unread = max(0, end - partition.offset)
            self.lag += unread
            if now - started > self._idle_after and not partition.mark.ended:
                # The broker was away, and the producers may be slower than we were to find it again.
                partition.mark.expect()
            partition.mark.check(unread, self._idle_after)
        for partition in self._ticks.values():
            if partition.mark.idle:
                yield from partition.pause(latest_time(self._marks))
        yield InputBatch(Ticks.empty(), watermark(self._marks, now))

    def _read_events(self, ends: Mapping[TopicPartition, int]) -> Iterator[InputBatch]:
        try:
            for address, records in self._cluster.read_to(self._checks, {each: ends[each] for each in self._events}):
                yield from self._events[address].read(records)
        except OffsetOutOfRangeError as error:
            yield from self._gaps(self._checks, self._events, error)
            yield from self._read_events(ends)

    def _gaps(
        self, consumer: KafkaConsumer, partitions: Mapping[TopicPartition, Partition], error: OffsetOutOfRangeError
    ) -> Iterator[InputBatch]:
        for address, wanted in error.args[0].items():
            first, partition = (
                self._cluster.offsets(consumer.beginning_offsets, [address])[address],
                partitions[address],
            )
            if wanted < first:
                loss = f"offsets {wanted} to {first - 1} were deleted before book {self._reading.book} had used them"
            else:
                loss = f"offset {wanted} is past the end; book {self._reading.book} starts again from offset {first}"
                partition.tracker = OffsetTracker(first)
            consumer.seek(address, first)
            partition.skip_to(first)
            log.error("gap in %s: %s", _name(address), loss)
            gap = Rejection(reason="gap", detail=loss, record="", origin=f"{_name(address)}@{wanted}")
            yield InputBatch(Ticks.empty(), None, rejections=[gap])


@contextmanager
def kafka_source(cluster: Cluster, reading: Reading) -> Iterator[KafkaSource]:
    with (
        cluster.consumer(fetch_max_wait_ms=_POLL_MS, metadata_max_age_ms=2000) as ticks,
        cluster.consumer() as checks,
    ):
        ticks._fetcher.PartitionRecords = TickRecords
        yield KafkaSource(cluster, reading, ticks, checks)


def _addresses(consumer: KafkaConsumer, topics: Sequence[str]) -> list[TopicPartition]:
    return [TopicPartition(name, number) for name in topics for number in sorted(consumer.partitions_for_topic(name))]


def _name(address: TopicPartition) -> str:
    return f"{address.topic}[{address.partition}]"

"""A book's ticks and events from Kafka, as batches."""

import logging
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError, LogTruncationError, OffsetOutOfRangeError, RetriableError

from connectors.kafka.client.cluster import Cluster, Offsets
from connectors.kafka.client.connecting import ASK_MS
from connectors.kafka.consume.assignment import Assignment
from connectors.kafka.consume.cursor import Cursors, saved_cursors
from connectors.kafka.consume.decoding import DecoderUnavailableError
from connectors.kafka.consume.doubts import FaultSchedule
from connectors.kafka.consume.mirror import mirroring
from connectors.kafka.consume.readers import POLL_MS, Readers
from connectors.kafka.consume.reading import Reading
from connectors.kafka.consume.tick_partition import TickPartition
from connectors.kafka.consume.watermark import latest_time, watermark
from connectors.schema.ticks import Ticks
from connectors.streams import InputBatch
from connectors.times import SECOND, duration

log = logging.getLogger(__name__)

_CHECK_EVERY = SECOND // 4
_MOST_TICKS_AHEAD = 400_000
_FAR_BEHIND = 50_000
"""Records."""
_DECODE_AGAIN_AFTER = SECOND
_OUTAGE_SECONDS = 5.0
"""Producers are taken to have lost a broker that has not answered for so long."""

# kafka-python raises KeyError when it knows the leaders of only some partitions, as during an election.
_UNANSWERED = (RetriableError, KafkaTimeoutError, KeyError)


class KafkaSource:
    """Ticks are handed on as they come. The watermark follows only once the broker has confirmed what is unread."""

    def __init__(self, cluster: Cluster, reading: Reading, readers: Readers) -> None:
        self.lag = self.backlog = 0
        """The records that wait; and those in partitions that are not idle."""
        self._cluster, self._reading, self._readers = cluster, reading, readers
        self._idle_after = duration(cluster.settings.idle_after)
        self._schedule = FaultSchedule(reading.interval_end, reading.lateness, reading.closed_until)
        self._input = Assignment(cluster, reading, readers, self._schedule)
        self._ticks, self._events = self._input.ticks, self._input.events
        self._undecoded: dict[TopicPartition, tuple[int, str]] = {}
        """The partitions whose next records could not be decoded, with when to try again, and the cause."""
        self._awaited: tuple[int, Offsets] | None = None
        """A watermark that holds once the idle partitions have been read to these ends, and are still idle."""
        self._slowest: int | None = None
        self._ends: Offsets = {}
        """As of the last check."""
        if not reading.cursors:
            # A new book's first snapshot must hold its starting point.
            self._input.survey()

    @property
    def missing(self) -> str | None:
        """An input topic that does not exist."""
        return self._input.missing

    @property
    def problem(self) -> str | None:
        """Why the book is paused, if it is."""
        if self.missing:
            return f"the topic {self.missing} does not exist"
        return next((cause for _, cause in self._undecoded.copy().values()), None)

    @property
    def paced(self) -> bool:
        """Whether a producer sets the pace of event time, as when a file is fed, or has said that the data end."""
        marks = [each.mark for each in self._ticks.values() if each.mark.stated or each.mark.arrived is not None]
        return bool(marks) and all(mark.paced for mark in marks)

    def __iter__(self) -> Iterator[InputBatch]:
        checked_at, checked_second = 0, None
        while True:
            now = time.monotonic_ns()
            slowest = self._watermark(now)
            # Intervals become due as the watermark passes a whole second, so a check is worth its round trip then.
            second = None if slowest is None else (slowest - 1) // SECOND
            if (second != checked_second and not self._far_behind()) or now - checked_at > _CHECK_EVERY:
                checked_at, checked_second = now, second
                yield from self._check()
            if self.missing:
                time.sleep(_CHECK_EVERY / SECOND)
                continue
            yield from self._deliver()
            self._hold_back()
            yield from self._read_ticks()

    def close(self, until: int) -> None:
        """The book has closed up to `until`, on all that has been delivered."""
        self._schedule.closed_until = until
        for partition in self._input.partitions():
            partition.tracker.close(until)

    def cursors(self) -> Cursors:
        return saved_cursors({partition.address: partition.save() for partition in self._input.partitions()})

    def offsets(self) -> Offsets:
        """How far each partition has been read. Any thread may ask."""
        return {partition.address: partition.offset for partition in self._input.partitions()}

    def suspect_outage(self) -> None:
        """Kafka has failed this worker, and may have failed the producers too."""
        self._input.failed_over.update(self._ticks)

    def _watermark(self, now: int) -> int | None:
        return watermark([partition.mark for partition in self._ticks.values()], now, time.time_ns())

    def _far_behind(self) -> bool:
        """Then every poll passes a second, and the closes that it brings are late already."""
        unread = (
            self._ends.get(address, 0) - each.offset for address, each in self._ticks.items() if not each.mark.idle
        )
        return sum(unread) > _FAR_BEHIND

    def _read_ticks(self) -> Iterator[InputBatch]:
        try:
            batches = self._readers.ticks.poll(timeout_ms=POLL_MS)
        except (OffsetOutOfRangeError, LogTruncationError) as error:
            self._input.find_gaps(error)
            yield from self._gaps()
            return
        marks = [partition.mark for partition in self._ticks.values()]
        for address, runs in batches.items():
            asleep = all(mark.idle for mark in marks)
            yield from self._decode(self._ticks[address], runs)
            if asleep and not self._ticks[address].mark.idle:
                # Producers that have been silent start again on one partition a moment before the others.
                for mark in marks:
                    if mark.idle:
                        mark.expect()

    def _decode(self, partition: TickPartition, runs: Sequence[Sequence[Any]]) -> Iterator[InputBatch]:
        """Records that cannot be decoded yet stay unread, so no interval closes without them."""
        address, book = partition.address, {"book": self._reading.book}
        try:
            for records in runs:
                yield from partition.read(records)
        except DecoderUnavailableError as error:
            if not self._undecoded:
                log.warning("paused until %s can be decoded: %s", partition.name, error, extra=book)
            self._readers.ticks.seek(address, partition.offset)
            self._undecoded[address] = time.monotonic_ns() + _DECODE_AGAIN_AFTER, str(error)
        else:
            if self._undecoded.pop(address, None) and not self._undecoded:
                log.info("decoding again", extra=book)

    def _hold_back(self) -> None:
        """What runs ahead waits in Kafka, not in memory."""
        now = time.monotonic_ns()
        if not self._awaited:
            self._slowest = self._watermark(now)
        for address, partition in self._ticks.items():
            ahead = partition.mark.ticks_ahead(self._slowest) > _MOST_TICKS_AHEAD // len(self._ticks)
            if (ahead and not partition.mark.idle) or now < self._undecoded.get(address, (0,))[0]:
                self._readers.ticks.pause(address)
            else:
                self._readers.ticks.resume(address)

    def _check(self) -> Iterator[InputBatch]:
        """Ask where the partitions end. All that was written before the ticks in hand is then read, or awaited."""
        started = time.monotonic_ns()
        ends = yield from self._find_ends()
        now, consumer = time.monotonic_ns(), self._readers.ticks
        if ends is None:
            yield InputBatch(Ticks.empty(), None)
            return
        for address, partition in self._ticks.items():
            if address in self._input.failed_over:
                partition.fail_over(ends[address])
            elif now - started > self._idle_after and not partition.mark.ended:
                # The broker was away, and the producers may be slower than we were to find it again.
                partition.mark.expect()
            partition.skip_to(consumer.position(address, ASK_MS) or 0)
            # The high-water mark also counts records of a transaction that is still open.
            ends[address] = max(ends[address], consumer.highwater(address) or 0)
            partition.check(ends[address], self._idle_after)
        self._input.failed_over.clear()
        self._ends = ends
        idle = [partition for partition in self._ticks.values() if partition.mark.idle]
        unread = {address: max(0, ends[address] - partition.offset) for address, partition in self._ticks.items()}
        self.lag = sum(unread.values())
        self.backlog = self.lag - sum(unread[partition.address] for partition in idle)
        for partition in idle:
            yield from partition.pause(latest_time([each.mark for each in self._ticks.values()]))
        yield from self._deliver()
        if not self._awaited and (reached := self._watermark(now)) is not None:
            self._awaited = reached, {partition.address: ends[partition.address] for partition in idle}
        yield from self._schedule.deliver(None, [partition.doubts for partition in self._input.partitions()])

    def _deliver(self) -> Iterator[InputBatch]:
        """An idle partition may be busy with other symbols. It is read to where it ended before time moves on."""
        if not self._awaited:
            return
        reached, ends = self._awaited
        if any(self._ticks[each].mark.idle and self._ticks[each].offset < end for each, end in ends.items()):
            return
        self._awaited, current = None, self._watermark(time.monotonic_ns())
        if current is not None:
            passing = [doubt for partition in self._ticks.values() if (doubt := partition.held_up)]
            lasting = [partition.doubts for partition in self._input.partitions()]
            yield from self._schedule.deliver(min(reached, current), lasting, passing)

    def _find_ends(self) -> Generator[InputBatch, None, Offsets | None]:
        """With the events read up to theirs. None while a topic is missing."""
        failing_since = None
        while True:
            asked = time.monotonic()
            try:
                self._survey()
                yield from self._gaps()
                if self.missing:
                    return None
                ends = self._readers.checks.end_offsets([*self._ticks, *self._events], ASK_MS)
                if (yield from self._read_events(ends)):
                    return ends
            except _UNANSWERED as error:
                failing_since = failing_since or asked
                if time.monotonic() - failing_since > _OUTAGE_SECONDS:
                    self.suspect_outage()
                if time.monotonic() - failing_since > self._cluster.timeout:
                    raise KafkaTimeoutError(f"no answer within {self._cluster.settings.timeout}: {error}") from None
                time.sleep(0.05)

    def _read_events(self, ends: Offsets) -> Generator[InputBatch, None, bool]:
        """False if these ends no longer hold."""
        checks, behind = self._readers.checks, {}
        for address, partition in self._events.items():
            if ends[address] < partition.offset:
                self._input.find_gaps()
                return False
            if ends[address] > partition.offset:
                behind[address] = ends[address]
            if checks.position(address, ASK_MS) != partition.offset:
                checks.seek(address, partition.offset)
        try:
            for address, records in self._cluster.read_to(checks, behind, ASK_MS / 1000):
                # Records are fetched by a topic's name. Those of a new topic would be applied again from its start.
                if self._survey():
                    return False
                yield from self._events[address].read(records)
        except (OffsetOutOfRangeError, LogTruncationError) as error:
            self._input.find_gaps(error)
            return False
        for address, end in behind.items():
            self._events[address].skip_to(end)
        return True

    def _survey(self) -> bool:
        if changed := self._input.survey():
            self._awaited = None
            self._undecoded = {address: why for address, why in self._undecoded.items() if address in self._ticks}
        return changed

    def _gaps(self) -> Iterator[InputBatch]:
        if gaps := self._input.gaps:
            self._input.gaps, self._awaited = [], None
            for gap in gaps:
                log.error("gap at %s: %s", gap.origin, gap.detail, extra={"book": self._reading.book})
            yield InputBatch(Ticks.empty(), None, rejections=gaps)


@contextmanager
def kafka_source(cluster: Cluster, reading: Reading) -> Iterator[KafkaSource]:
    with Readers(cluster) as readers:
        readers.renew()
        source = KafkaSource(cluster, reading, readers)
        with mirroring(cluster, reading.book, source.offsets):
            yield source

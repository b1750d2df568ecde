"""One partition, as one book reads it: records in, batches out. This holds what ticks and events share, and events."""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from kafka import TopicPartition
from msgspec import structs

from connectors.codecs.events import decode_event
from connectors.codecs.records import rejection
from connectors.input_settings import InputSettings
from connectors.kafka.consume.cursor import Cursor, name_of
from connectors.kafka.consume.doubts import Doubt, Doubts
from connectors.kafka.consume.offsets import PLACES, OffsetTracker
from connectors.kafka.consume.reading import Reading
from connectors.kafka.settings import KafkaSettings
from connectors.schema.events import BadFill, Event, Fill
from connectors.schema.messages import Rejection
from connectors.schema.ticks import Ticks
from connectors.streams import InputBatch
from connectors.times import SECOND, duration, iso

log = logging.getLogger(__name__)


class RepeatedBatch(InputBatch):
    """Input that was read before a restart. What it had to reject has been published."""


class Partition:
    def __init__(self, address: TopicPartition, cursor: Cursor, reading: Reading) -> None:
        self.address, self.name = address, name_of(address)
        self.doubts = Doubts(cursor.doubts)
        self.identified = cursor.topic_id is not None
        """Whether its offsets were saved together with the topic's id, which the first release did not do."""
        self._reading = reading
        self._open(cursor)

    def _open(self, cursor: Cursor) -> None:
        self.cursor = cursor
        """As it was at the start, but for the ids and the leader."""
        self.tracker = OffsetTracker(cursor.start, cursor.closed, cursor.reported)
        self.offset = cursor.start
        """That of the next record."""
        self._decoded = max(cursor.decoded, cursor.reported)
        self._flagged = self._decoded if cursor.flagged is None else cursor.flagged

    def save(self) -> Cursor:
        read, tracked = self.offset * PLACES, self.tracker.save()
        decoded, flagged = max(self._decoded, read), max(self._flagged, read)
        return structs.replace(
            self.cursor,
            **tracked,
            decoded=decoded if decoded > tracked["reported"] else 0,
            flagged=flagged if flagged < decoded else None,
            doubts=list(self.doubts),
        )

    def skip_to(self, offset: int) -> None:
        """Nothing that can be read lies before `offset`: only transaction markers, aborted or deleted records."""
        self.offset = max(self.offset, offset)
        self.tracker.advance(self._decided, None)

    def lose(self, first: int) -> Rejection:
        """Retention has deleted what lay before `first`."""
        loss = f"offsets {self.offset} to {first - 1} were deleted before book {self._reading.book} had used them"
        gap = self._gap(loss, surely=True)
        self.skip_to(first)
        return gap

    def start_again(self, first: int, why: str, cluster_id: str | None, topic_id: str | None) -> Rejection:
        """Its offsets no longer mean what they did."""
        gap = self._gap(f"{why}; book {self._reading.book} starts again from offset {first}", surely=False)
        self._open(Cursor(first, after=self.cursor.after, cluster_id=cluster_id, topic_id=topic_id))
        return gap

    @property
    def _decided(self) -> int:
        return self.offset * PLACES

    def _gap(self, loss: str, *, surely: bool) -> Rejection:
        """`surely` says that records are lost, where otherwise they may be."""
        self.doubts.add(self._gap_doubt(f"there is a gap in the topic {self.address.topic}", surely=surely))
        return Rejection(reason="gap", detail=loss, record="", origin=f"{self.name}@{self.offset}")

    def _gap_doubt(self, reason: str, *, surely: bool) -> Doubt:
        return Doubt(reason)

    def _wanted(self, records: Sequence[Any]) -> Sequence[Any]:
        for first, last in self.cursor.skipped:
            if records and first <= records[-1].offset and records[0].offset <= last:
                records = [record for record in records if not first <= record.offset <= last]
        return records

    def _located(self, rejections: Iterable[tuple[int, Rejection]]) -> list[Rejection]:
        ordered = sorted(rejections, key=lambda pair: pair[0])
        return [structs.replace(each, origin=f"{self.name}@{place // PLACES}") for place, each in ordered]

    def _unreported(self, rejections: list[tuple[int, Rejection]]) -> list[tuple[int, Rejection]]:
        """Of the records that every reader of the topic rejects, those that this one has still to publish."""
        reports = self.address.topic in self._reading.reported_topics
        return [pair for pair in rejections if reports and pair[0] >= self._decoded]

    def _undecodable(self, record: Any, error: Exception) -> Rejection:
        """A decoder should not raise. If it does, the record must not stop the book at every start."""
        log.error("cannot decode %s@%d", self.name, record.offset, exc_info=error, extra={"book": self._reading.book})
        return rejection("malformed", f"the decoder failed: {error!r}", record.value or b"")


def read_event(value: bytes, settings: InputSettings, kafka: KafkaSettings) -> Event | Rejection:
    """As every reader of the events topic must: a fill has happened, and no close would hold one dated ahead."""
    event = decode_event(value, settings)
    if isinstance(event, Fill) and event.timestamp > time.time_ns() + duration(kafka.clock_skew):
        cause = f"it is stamped {iso(event.timestamp)}, ahead of the wall clock by more than `kafka.clock_skew`"
        text = value.decode(errors="replace")
        return BadFill(timestamp=0, portfolio=event.portfolio, id=event.id, book=event.book, cause=cause, record=text)
    return event


class EventPartition(Partition):
    def __init__(self, address: TopicPartition, cursor: Cursor, reading: Reading, kafka: KafkaSettings) -> None:
        super().__init__(address, cursor, reading)
        self._kafka = kafka

    def read(self, records: Sequence[Any]) -> Iterator[InputBatch]:
        repeated: list[Event] = []
        fresh: list[Event] = []
        refused, closed_until = [], self._reading.closed_until
        for record in self._wanted(records):
            place, event = record.offset * PLACES, self._decode(record)
            if isinstance(event, Rejection):
                refused.append((place, event))
                if place >= self._flagged:
                    self._doubt(record)
            elif place >= self.tracker.closed or closed_until is None or event.timestamp > closed_until:
                (repeated if place < self.tracker.reported else fresh).append(event)
        self.offset = records[-1].offset + 1
        self.tracker.advance(self._decided, max((event.timestamp for event in repeated + fresh), default=None))
        if repeated:
            yield RepeatedBatch(Ticks.empty(), None, repeated)
        yield InputBatch(Ticks.empty(), None, fresh, self._located(self._unreported(refused)))

    def _decode(self, record: Any) -> Event | Rejection:
        try:
            return read_event(record.value or b"", self._reading.settings, self._kafka)
        except Exception as error:
            return self._undecodable(record, error)

    def _doubt(self, record: Any) -> None:
        """It has no stamp of its own, so the next close is marked, and the one during which it was written."""
        reason = "an event was rejected, and may have been a trade"
        written = min(max(record.timestamp or 0, 0) * SECOND // 1000, time.time_ns())
        self.doubts.add(Doubt(reason))
        self.doubts.add(Doubt(reason, start=written, end=written))

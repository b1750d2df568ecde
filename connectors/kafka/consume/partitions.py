"""One partition of ticks or of events, as one book reads it: records in, batches out."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from kafka import TopicPartition
from msgspec import structs

from connectors.codecs.records import Sifted
from connectors.codecs.ticks import decode_event
from connectors.event_time import EventTime
from connectors.input_settings import InputSettings
from connectors.kafka.consume.decoding import RecordDecoder
from connectors.kafka.consume.offsets import PLACES, OffsetTracker
from connectors.kafka.consume.watermark import PartitionWatermark
from connectors.kafka.progress import read_progress
from connectors.kafka.settings import KafkaSettings
from connectors.schema.events import Event
from connectors.schema.messages import Rejection
from connectors.schema.ticks import Ticks
from connectors.streams import InputBatch


class RepeatedBatch(InputBatch):
    """Input that was read before a restart. What it had to reject has been published."""


@dataclass
class Partition:
    address: TopicPartition
    tracker: OffsetTracker
    kafka: KafkaSettings
    settings: InputSettings
    closed_until: int | None
    """The book's last close when it was taken up."""
    reports: bool
    """Whether this book is the one that publishes the topic's unreadable records."""

    def __post_init__(self) -> None:
        self.offset = self.tracker.place // PLACES
        """That of the next record."""

    def skip_to(self, offset: int) -> None:
        """Nothing that can be read lies before `offset`: only transaction markers, aborted or deleted records."""
        self.offset = offset
        self.tracker.advance(self._decided, None)

    @property
    def _decided(self) -> int:
        return self.offset * PLACES

    def _published(self, rejections: list[tuple[int, Rejection]]) -> list[Rejection]:
        topic, number = self.address
        return [
            structs.replace(rejection, origin=f"{topic}[{number}]@{place // PLACES}")
            for place, rejection in sorted(rejections, key=lambda pair: pair[0])
            if self.reports and place >= self.tracker.reported
        ]


class EventPartition(Partition):
    def read(self, records: Sequence[Any]) -> Iterator[InputBatch]:
        repeated: list[Event] = []
        fresh: list[Event] = []
        refused = []
        for record in records:
            place, event = record.offset * PLACES, decode_event(record.value or b"", self.settings)
            if isinstance(event, Rejection):
                refused.append((place, event))
            elif place >= self.tracker.closed or self.closed_until is None or event.timestamp > self.closed_until:
                (repeated if place < self.tracker.reported else fresh).append(event)
        self.offset = records[-1].offset + 1
        self.tracker.advance(self._decided, max((event.timestamp for event in repeated + fresh), default=None))
        if repeated:
            yield RepeatedBatch(Ticks.empty(), None, repeated)
        yield InputBatch(Ticks.empty(), None, fresh, self._published(refused))


class TickPartition(Partition):
    def __post_init__(self) -> None:
        super().__post_init__()
        self.mark = PartitionWatermark()
        self._decoder = RecordDecoder(self.kafka, self.settings)
        self._guard = EventTime(self.settings, self.closed_until)

    def read(self, records: Sequence[Any]) -> Iterator[InputBatch]:
        for vouched, run in groupby(records, lambda record: bool(record.headers) and _has_progress(record)):
            read = self._read_vouched if vouched else self._read_guarded
            yield from read(list(run))

    def pause(self, elsewhere: int | None) -> Iterator[InputBatch]:
        """The partition has fallen silent, and the others have come as far as `elsewhere`."""
        admitted = self._guard.pause(elsewhere, time.time_ns())
        self.mark.reach(self._guard.watermark)
        if len(admitted.ticks) or admitted.rejections:
            yield from self._hand_on(admitted)

    @property
    def _decided(self) -> int:
        held = self._guard.held_from
        return super()._decided if held is None else held

    def _read_guarded(self, records: list[Any]) -> Iterator[InputBatch]:
        decoded = self._decode(records)
        admitted = self._guard.admit(decoded.ticks, decoded.positions, time.time_ns())
        self.offset = records[-1].offset + 1
        self.tracker.decoded = max(self.tracker.decoded, self.offset * PLACES)
        if len(decoded.ticks) > len(admitted.rejections):
            self.mark.hear(self._guard.watermark, len(admitted.ticks))
        yield from self._hand_on(Sifted(admitted.ticks, admitted.positions, decoded.rejections + admitted.rejections))

    def _read_vouched(self, records: list[Any]) -> Iterator[InputBatch]:
        """A producer that states its progress has checked its own stamps, with the whole stream before it."""
        yield from self._hand_on(self._guard.settle())
        decoded = self._decode([record for record in records if record.value])
        self.offset = records[-1].offset + 1
        latest = int(decoded.ticks.time.max()) if len(decoded.ticks) else None
        self.mark.follow([read_progress(record.headers) for record in records], latest, len(decoded.ticks))
        self._guard = EventTime(self.settings, self.mark.time)
        # Counting the stated time as a stamp has the statement read again after a restart.
        yield from self._hand_on(decoded, self.mark.time)

    def _decode(self, records: list[Any]) -> Sifted:
        decoded = self._decoder.decode(records)
        starts = np.array([record.offset for record in records], np.int64) * PLACES
        within = np.arange(len(decoded.positions)) - np.searchsorted(decoded.positions, decoded.positions)
        placed = ((int(starts[payload]), rejection) for payload, rejection in decoded.rejections)
        rejections = [pair for pair in placed if pair[0] >= self.tracker.decoded]
        return Sifted(decoded.ticks, starts[decoded.positions] + within, rejections)

    def _hand_on(self, admitted: Sifted, stated: int | None = None) -> Iterator[InputBatch]:
        ticks, places, decided = admitted.ticks, admitted.positions, self._decided
        stamps = [*([] if stated is None else [stated]), *([int(ticks.time.max())] if len(ticks) else [])]
        self.tracker.advance(decided, max(stamps, default=None))
        if len(ticks) and places[0] < self.tracker.reported:
            repeated = places < self.tracker.reported
            still_open = True if self.closed_until is None else ticks.time > self.closed_until
            yield RepeatedBatch(ticks.take(repeated & still_open), None)
            ticks = ticks.take(~repeated)
        yield InputBatch(ticks, None, rejections=self._published(admitted.rejections))


def _has_progress(record: Any) -> bool:
    return read_progress(record.headers) is not None

"""One partition of ticks, as one book reads it."""

import time
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any

import msgspec
import numpy as np
from kafka import TopicPartition
from numpy.typing import NDArray

from connectors.codecs.records import JSON_ERRORS, Sifted, rejection, symbol_places
from connectors.event_time import EventTime, refuse_stamps
from connectors.input_settings import InputSettings
from connectors.kafka.consume.clock_guard import ClockGuard
from connectors.kafka.consume.columns import RecordColumns
from connectors.kafka.consume.cursor import Cursor
from connectors.kafka.consume.decoding import DecoderUnavailableError, RecordDecoder
from connectors.kafka.consume.doubts import Doubt
from connectors.kafka.consume.failover import Failover
from connectors.kafka.consume.offsets import PLACES
from connectors.kafka.consume.partitions import Partition, RepeatedBatch
from connectors.kafka.consume.reading import Reading
from connectors.kafka.consume.watermark import PartitionWatermark
from connectors.kafka.progress import HEADER, is_possible, read_progress
from connectors.kafka.settings import KafkaSettings
from connectors.schema.messages import Rejection
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME, InputBatch
from connectors.times import duration

Refused = list[tuple[int, Rejection]]


class TickPartition(Partition):
    def __init__(
        self,
        address: TopicPartition,
        cursor: Cursor,
        reading: Reading,
        kafka: KafkaSettings,
        note: Callable[[int, int], None],
    ) -> None:
        """`note` is told the earliest and the latest stamp of the book's ticks in each batch."""
        self.mark = PartitionWatermark()
        self._kafka, self._note = kafka, note
        self._decoder = RecordDecoder(kafka, reading.settings)
        self._symbols: set[str] = set()
        """Those of the book that it has carried."""
        self._last = self._before_failover = reading.closed_until or 0
        """The stamp of the last of their ticks; and of the last that was written before a failover."""
        super().__init__(address, cursor, reading)

    def _open(self, cursor: Cursor) -> None:
        super()._open(cursor)
        self._guard = EventTime(self._reading.settings, self._last or None)
        self._clock = ClockGuard(duration(self._kafka.clock_skew), cursor.future)
        self._failover: Failover | None = None
        self.mark.expect()

    def save(self) -> Cursor:
        cursor = super().save()
        cursor.future = self._clock.runs
        if self._failover:
            # No leader has this number, so whoever takes the book over waits too.
            cursor.leader_epoch = -2
        return cursor

    def read(self, records: Sequence[Any]) -> Iterator[InputBatch]:
        wanted = self._wanted(records)
        if isinstance(wanted, RecordColumns) and not wanted.has_headers:
            yield from self._read_guarded(wanted)
        else:
            for vouched, run in groupby(wanted, lambda record: bool(record.headers) and _vouched(record)):
                read = self._read_vouched if vouched else self._read_guarded
                yield from read(list(run))
        self.skip_to(records[-1].offset + 1)

    def fail_over(self, end: int) -> None:
        """Its leader has changed or was out of reach, and it now ends at `end`."""
        deadline = time.monotonic_ns() + duration(self._kafka.producer_timeout)
        self._failover, self._before_failover = Failover(deadline, end, busy=not self.mark.idle), self._last
        if not self.mark.ended:
            self.mark.expect()

    def check(self, end: int, idle_after: int) -> None:
        """The broker says that it ends at `end`."""
        if failover := self._failover:
            read = self.offset >= failover.offset
            if time.monotonic_ns() > failover.deadline or (
                read and (self.mark.stated or self._symbols <= failover.heard)
            ):
                self._failover = None
            elif failover.busy and self._symbols and not failover.heard and not self.mark.stated:
                self.mark.expect()
        self.mark.check(self.offset, end, idle_after)

    @property
    def held_up(self) -> Doubt | None:
        """That of a failover which producers may not have got over yet."""
        if not self._failover or self.offset < self._failover.offset:
            return None
        return self._failover.doubt(self.name, self._symbols, self._before_failover)

    def pause(self, elsewhere: int | None) -> Iterator[InputBatch]:
        """The partition has fallen silent, and the others have come as far as `elsewhere`."""
        admitted = self._guard.pause(elsewhere, time.time_ns())
        self.mark.reach(self._guard.watermark)
        if len(admitted.ticks) or admitted.rejections:
            yield from self._hand_on(admitted)
        self.doubts.end_at(None)

    @property
    def _decided(self) -> int:
        held = self._guard.held_from
        return super()._decided if held is None else held

    def _gap_doubt(self, reason: str, *, surely: bool) -> Doubt:
        now = time.time_ns()
        return Doubt(reason, start=self._last, end=now if surely else self._last, open_until=now)

    def _read_guarded(self, records: Sequence[Any]) -> Iterator[InputBatch]:
        decoded = self._decode(records)
        ticks, places, refused = decoded.ticks, decoded.positions, decoded.rejections
        if (ahead := self._clock.ahead(ticks.time, places, time.time_ns())).any():
            why = "it is ahead of the wall clock by more than `kafka.clock_skew`"
            refused += refuse_stamps(ticks.take(ahead), places[ahead], why, self._reading.settings)
            ticks, places = ticks.take(~ahead), places[~ahead]
        if not (own := self._own(ticks)).all():
            # They are handed on only to be counted.
            yield InputBatch(ticks.take(~own), None)
            ticks, places = ticks.take(own), places[own]
        admitted = self._guard.admit(ticks, places)
        self.offset = records[-1].offset + 1
        if len(ticks) > len(admitted.rejections):
            self.mark.take_back(time.time_ns())
            self.mark.hear(self._guard.watermark, len(admitted.ticks))
            self._heard(ticks, places)
        yield from self._hand_on(admitted, refused)

    def _read_vouched(self, records: Sequence[Any]) -> Iterator[InputBatch]:
        """A producer that states its progress has checked its own stamps, with the whole stream before it."""
        yield from self._hand_on(self._guard.settle())
        decoded = self._decode([record for record in records if record.value])
        self.offset = records[-1].offset + 1
        latest = int(decoded.ticks.time.max()) if len(decoded.ticks) else None
        statements = [read_progress(record.headers) for record in records]
        if times := [each for each in statements if isinstance(each, int)]:
            now = time.time_ns()
            self.mark.take_back(now)
            statements = [min(each, max(now, times[-1])) if isinstance(each, int) else each for each in statements]
        self.mark.follow(statements, latest, len(decoded.ticks))
        stated = self.mark.time and min(self.mark.time, time.time_ns())
        self._guard = EventTime(self._reading.settings, stated)
        # Counting the stated time as a stamp has the statement read again after a restart.
        yield from self._hand_on(Sifted(decoded.ticks, decoded.positions, []), decoded.rejections, stated)
        if not self._last:
            # Its producer is heard and it has never had a tick, so none will come to end a gap.
            self.doubts.end_at(None)

    def _decode(self, records: Sequence[Any]) -> Sifted:
        """With places for positions, and without what precedes the book's start."""
        if isinstance(records, RecordColumns):
            absurd, starts = {}, records.offsets * PLACES
        else:
            absurd = {record.offset: record for record in records if record.headers and _absurd(record)}
            records = [record for record in records if record.offset not in absurd]
            starts = np.array([record.offset for record in records], np.int64) * PLACES
        decoded = self._decode_safely(records)
        ticks, places = decoded.ticks, starts[decoded.positions] + _within(decoded.positions)
        refused = [(int(starts[payload]), each) for payload, each in decoded.rejections]
        for offset, record in absurd.items():
            detail = f"the header {HEADER} holds {read_progress(record.headers)!r}, which is no time that a tick has"
            refused.append((offset * PLACES, rejection("timestamp", detail, record.value or b"")))
        if self.cursor.after is not None and (early := ticks.time <= self.cursor.after).any():
            if self._last <= self.cursor.after:
                begun = places[~early][0] if not early.all() else places[-1]
                passed = places[early & (places <= begun)].max(initial=-1)
                refused = [pair for pair in refused if pair[0] > passed]
            ticks, places = ticks.take(~early), places[~early]
        return Sifted(ticks, places, refused)

    def _decode_safely(self, records: Sequence[Any]) -> Sifted:
        """If the decoder fails, find the record that is to blame."""
        try:
            return self._decoder.decode(records)
        except (DecoderUnavailableError, MemoryError):
            raise
        except Exception as error:
            if len(records) <= 1:
                refused = [(0, self._undecodable(record, error)) for record in records]
                return Sifted(Ticks.empty(), np.empty(0, np.int64), refused)
        half = len(records) // 2
        first, second = self._decode_safely(records[:half]), self._decode_safely(records[half:])
        return Sifted(
            Ticks.concatenate([first.ticks, second.ticks]),
            np.append(first.positions, second.positions + half),
            first.rejections + [(index + half, each) for index, each in second.rejections],
        )

    def _own(self, ticks: Ticks) -> NDArray[np.bool_]:
        return np.array([name in self._reading.symbols for name in ticks.names], bool)[ticks.symbol]

    def _heard(self, ticks: Ticks, places: NDArray[np.int64]) -> None:
        self._symbols |= self._reading.symbols & set(ticks.names)
        if self._failover:
            since = places >= self._failover.offset * PLACES
            self._failover.heard.update(ticks.names[symbol] for symbol in np.unique(ticks.symbol[since]))
            if not since.all():
                self._before_failover = int(ticks.time[~since][-1])

    def _hand_on(
        self, admitted: Sifted, unreadable: Refused | None = None, stated: int | None = None
    ) -> Iterator[InputBatch]:
        """`admitted` has the rejections of this book's own guard, and `unreadable` those that any book would make."""
        ticks, places, settings = admitted.ticks, admitted.positions, self._reading.settings
        stamps = [] if stated is None else [stated]
        if len(ticks):
            stamps.append(int(ticks.time.max()))
            self._note(int(ticks.time.min()), stamps[-1])
            self.doubts.end_at(int(ticks.time[0]))
        self.tracker.advance(self._decided, max(stamps, default=None))
        flagged = min(self._flagged, self.tracker.reported)
        lost = [pair for pair in unreadable or () if pair[0] >= self._flagged]
        self._doubt(lost + [pair for pair in admitted.rejections if pair[0] >= flagged], admitted)
        self._last = int(ticks.time[-1]) if len(ticks) else self._last
        refused = self._unreported(unreadable or []) + [
            (place, each)
            for place, each in admitted.rejections
            if place >= self.tracker.reported
            and _symbol(each, settings) not in self._reading.symbols - self._reading.reported_symbols
        ]
        if len(ticks) and places[0] < self.tracker.reported:
            repeated, closed_until = places < self.tracker.reported, self._reading.closed_until
            still_open = True if closed_until is None else ticks.time > closed_until
            yield RepeatedBatch(ticks.take(repeated & still_open), None)
            ticks = ticks.take(~repeated)
        yield InputBatch(ticks, None, rejections=self._located(refused))

    def _doubt(self, refused: Refused, around: Sifted) -> None:
        """A rejected record is taken to belong between the ticks on either side of it."""
        times = around.ticks.time
        for place, each in refused:
            symbol = _symbol(each, self._reading.settings)
            if not each.record and each.reason == "timestamp":
                continue
            if symbol is None or symbol in self._reading.symbols:
                row = int(around.positions.searchsorted(place))
                start = int(times[row - 1]) if row else self._last
                reason = f"{'records that may hold ticks' if symbol is None else 'ticks'} were rejected"
                doubt = Doubt(reason, () if symbol is None else (symbol,), start, start, END_OF_TIME)
                if row < len(times):
                    doubt.start, doubt.end = sorted([start, int(times[row])])
                    doubt.open_until = None
                self.doubts.add(doubt)


def _within(positions: NDArray[np.int64]) -> NDArray[np.int64]:
    """How many ticks of its record precede each."""
    rows = np.arange(len(positions))
    return rows - np.maximum.accumulate(np.where(np.diff(positions, prepend=-1) > 0, rows, 0))


def _vouched(record: Any) -> bool:
    return (progress := read_progress(record.headers)) is not None and is_possible(progress)


def _absurd(record: Any) -> bool:
    return (progress := read_progress(record.headers)) is not None and not is_possible(progress)


def _symbol(refused: Rejection, settings: InputSettings) -> str | None:
    """That of a rejected record, if it is surely one tick with a symbol that can be read."""
    try:
        fields = msgspec.json.decode(refused.record, type=dict[str, Any])
    except JSON_ERRORS:
        return None
    name = settings.fields.get("symbol", "symbol")
    value = fields.get(name, fields.get("symbol"))
    names, _ = symbol_places([value]) if isinstance(value, str | int) else ((), None)
    return names[0] if names else None

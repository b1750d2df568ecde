"""Sends ticks and events that are in order of time, and says with each message how far they have come."""

import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import lru_cache

import numpy as np

from connectors.codecs.ticks import encode_event, encode_ticks
from connectors.input_settings import InputSettings
from connectors.kafka.produce.publishing import records
from connectors.kafka.produce.writing import RECORD_OVERHEAD, Record, Writer
from connectors.kafka.progress import BEGIN, progress_headers
from connectors.kafka.topics import topic
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME, InputBatch

TICKS_A_MESSAGE = 500


class Feeder:
    def __init__(
        self, writer: Writer, topics: Collection[str], route: Callable[[str], Collection[str]], fields: InputSettings
    ) -> None:
        """`route` gives those of `topics` that a symbol goes to."""
        self._writer, self._fields = writer, fields
        self._route = lru_cache(maxsize=100_000)(route)
        self._partitions = {name: writer.partitions(name) for name in topics}
        self._progress: int | bytes = BEGIN

    def state(self, progress: int | bytes) -> None:
        """Tell every partition."""
        self._progress = progress
        self._writer.write(self._tick_records(Ticks.empty(), progress))

    def send(self, batch: InputBatch) -> None:
        settings = self._writer.settings
        # In Kafka before any tick says that their time has passed, and in one partition to keep their order.
        events = [Record(topic(settings, "events"), None, encode_event(event), 0) for event in batch.events]
        self._writer.write([*events, *records(batch.rejections, settings)])
        reached = self._progress if batch.watermark in (None, END_OF_TIME) else batch.watermark
        self._writer.write(self._tick_records(batch.ticks, reached))
        self._progress = reached

    def _tick_records(self, ticks: Ticks, reached: int | bytes) -> Iterator[Record]:
        """A symbol keeps to one partition, so that its ticks with equal stamps keep their order."""
        hashes = np.array([zlib.crc32(name.encode()) for name in ticks.names], np.int64)
        for name, count in self._partitions.items():
            routed = np.array([name in self._route(symbol) for symbol in ticks.names], bool)
            homes = np.where(routed, hashes % count, -1)[ticks.symbol]
            for partition in range(count):
                lines = encode_ticks(ticks.take(homes == partition), self._fields) if partition in homes else []
                *earlier, last = self._messages(lines) or [b""]
                yield from (Record(name, None, value, partition, progress_headers(self._progress)) for value in earlier)
                yield Record(name, None, last, partition, progress_headers(reached))

    def _messages(self, lines: Sequence[bytes]) -> list[bytes]:
        room = self._writer.settings.max_message_bytes - RECORD_OVERHEAD
        step = max(1, min(TICKS_A_MESSAGE, room // (max(map(len, lines), default=0) + 1)))
        return [b"\n".join(lines[start : start + step]) for start in range(0, len(lines), step)]

"""From a fetch's bytes to runs of committed records.

kafka-python makes two objects and some thirty calls for each record, which is many times the rest of a tick's cost. So
a large fetch is unpacked here, into columns. From the first thing that is unusual in it, such as an old format or a
wrong checksum, kafka-python reads the rest, and raises what it would have raised.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from kafka import TopicPartition, codec
from kafka.record.default_records import DefaultRecordBatch as Format
from kafka.record.util import calc_crc32c

from connectors.kafka.client.cluster import PartitionRecords
from connectors.kafka.consume.columns import Batch, RecordColumns

RUNS_A_POLL = 32
_RUN_BYTES = 1 << 20
"""Uncompressed. A run ends with the batch that passes this."""
_RUN_RECORDS = 2000
"""Of a run that kafka-python reads."""
_FEWEST_BYTES = 4 << 10
"""A smaller fetch is read as quickly without compiled code."""
_DECOMPRESS: dict[int, Callable[[bytes], bytes]] = {
    Format.CODEC_GZIP: codec.gzip_decode,
    Format.CODEC_SNAPPY: codec.snappy_decode,
    Format.CODEC_LZ4: codec.lz4_decode,
    Format.CODEC_ZSTD: codec.zstd_decode,
}


class TickRecords(PartitionRecords):
    """For a `read_committed` consumer. What it hands on, and `max_poll_records` counts, is runs and not records."""

    record_iterator: Iterator[Any]
    next_fetch_offset: int

    def __init__(self, offset: int, address: TopicPartition, records: Any, **options: Any) -> None:
        super().__init__(offset, address, records, **options)
        large = records.size_in_bytes() >= _FEWEST_BYTES
        self._runs = self._unpack(memoryview(records._buffer)) if large else iter(())
        self._unpacked = 0
        """The records that kafka-python must pass over if it takes over."""

    def take(self, _: int | None = None) -> list[Sequence[Any]]:
        # What a decompressor raises is not documented, and kafka-python is about to meet the same.
        with suppress(Exception):
            return [next(self._runs)]
        if self and self._unpacked:
            self.record_iterator, self._unpacked = islice(self.record_iterator, self._unpacked, None), 0
        return [run] if self and (run := super().take(_RUN_RECORDS)) else []

    def drain(self) -> None:
        # The generator refers back to this. With so few objects made, the collector would seldom free the fetch.
        self._runs = iter(())
        super().drain()

    def _unpack(self, fetched: memoryview) -> Iterator[RecordColumns]:
        batches: list[Batch] = []
        bodies, size = [], 0
        for batch, body, epoch, last in self._batches(fetched):
            if body is not None:
                batches.append(batch)
                bodies.append(body)
                size += batch.size
            if last or size >= _RUN_BYTES:
                run = RecordColumns.unpack(b"".join(bodies), batches)
                # A fetch begins with the whole batch that holds its offset.
                run = run if self._unpacked else run[run.offsets.searchsorted(self.fetch_offset) :]
                self._unpacked += len(run)
                # Compaction may have removed a batch's last records.
                self.next_fetch_offset, self.leader_epoch = batch.base_offset + batch.last_delta + 1, epoch
                # The client gives the other partitions their turn only after one that had bytes.
                self.bytes_read += size
                batches, bodies, size = [], [], 0
                if last:
                    self.drain()
                if run:
                    yield run

    def _batches(self, fetched: memoryview) -> Iterator[tuple[Batch, Any, int, bool]]:
        """Each whole batch, its records unless they are aborted or a marker, its epoch, and whether it is the last."""
        header, aborting = Format.HEADER_STRUCT, set()
        aborted = deque(self.aborted_transactions)
        start, stop = 0, _batch_end(fetched, 0)
        while stop:
            whole, start, stop = fetched[start:stop], stop, _batch_end(fetched, stop)
            base, _, epoch, magic, crc, flags, delta, first, latest, producer, _, _, count = header.unpack_from(whole)
            if magic != 2 or crc != calc_crc32c(whole[Format.ATTRIBUTES_OFFSET :]):
                return
            body: Any = whole[header.size :]
            while producer >= 0 and aborted and aborted[0].first_offset <= base + delta:
                aborting.add(aborted.popleft().producer_id)
            if flags & Format.CONTROL_MASK:
                body = None
                if producer >= 0 and self._contains_abort_marker(Format(whole)):
                    aborting.discard(producer)
            elif flags & Format.TRANSACTIONAL_MASK and producer in aborting:
                body = None
            elif flags & Format.CODEC_MASK:
                body = _DECOMPRESS[flags & Format.CODEC_MASK](bytes(body))
            appended = flags & Format.TIMESTAMP_TYPE_MASK
            batch = Batch(len(body or b""), count, base, delta, latest if appended else first, appended)
            yield batch, body, epoch, not stop


def _batch_end(fetched: memoryview, start: int) -> int:
    """0 if the fetch ends first."""
    body = start + Format.AFTER_LEN_OFFSET
    stop = body + int.from_bytes(fetched[body - 4 : body], signed=True)
    if body <= len(fetched) and stop < start + Format.HEADER_STRUCT.size:
        raise ValueError("a batch is shorter than its header")
    return stop if body <= stop <= len(fetched) else 0

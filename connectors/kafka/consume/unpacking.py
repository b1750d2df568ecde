"""From a fetch's bytes to messages, reading at once only what every tick needs: offset, value and headers.

kafka-python makes two objects and some thirty calls for each record, which is most of the cost of a lone tick.
Transactions, headers, old formats and damage are still left to it.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from types import SimpleNamespace
from typing import Any

import msgspec
from kafka import TopicPartition
from kafka.record.util import decode_varint

from connectors.kafka.client.cluster import PartitionRecords


class Message(msgspec.Struct, gc=False):
    offset: int
    value: bytes | None
    batch: Any
    start: int
    """Where this record's time begins in the batch."""
    headers: tuple[()] = ()

    @property
    def timestamp(self) -> int:
        """In milliseconds. Where the broker stamps records, it does so once for the batch."""
        if self.batch.timestamp_type == self.batch.LOG_APPEND_TIME:
            return self.batch.max_timestamp
        return self.batch.first_timestamp + decode_varint(self.batch._buffer, self.start)[0]

    @property
    def key(self) -> bytes | None:
        _, at = decode_varint(self.batch._buffer, self.start)
        _, at = decode_varint(self.batch._buffer, at)
        size, at = decode_varint(self.batch._buffer, at)
        return bytes(self.batch._buffer[at : at + size]) if size >= 0 else None


class TickRecords(PartitionRecords):
    next_fetch_offset: int

    def _unpack_records(self, address: TopicPartition, records: Any, *deserializers: None) -> Iterator[Any]:
        batches, following = iter(records.next_batch, None), self.next_fetch_offset
        for batch in batches:
            if batch.magic != 2 or batch.is_transactional or batch.is_control_batch or not batch.validate_crc():
                rest = SimpleNamespace(next_batch=partial(next, chain([batch], batches), None))
                yield from super()._unpack_records(address, rest, *deserializers)
                return
            self.leader_epoch = batch.leader_epoch
            # The client gives the other partitions their turn only after one that had bytes.
            self.bytes_read += batch.size_in_bytes
            for message in _without_headers(batch) or batch:
                self.next_fetch_offset = message.offset + 1
                yield message
            # Compaction may have removed a batch's last records.
            following = batch.next_offset
        self.next_fetch_offset = following
        self.drain()


def _without_headers(batch: Any) -> list[Message] | None:
    """None if a record has headers or attributes, or is not sound.

    A record is its length, attributes, time, offset, key, value and number of headers. A size of -1 means null.
    """
    batch._maybe_uncompress()
    content, end, base, messages = bytes(batch._buffer), batch._pos, batch.base_offset, []
    try:
        for _ in range(batch.records_count):
            # Most records have from 64 to 8,191 bytes, a length of two bytes, which is read here without a call.
            if (low := content[end]) & 129 == 128 and (high := content[end + 1]) < 128:
                length, at = (low >> 1) - 64 + (high << 6), end + 2
            else:
                length, at = decode_varint(content, end)
            end = at + length
            attributes = content[at]
            start = at = at + 1
            # The time is seldom needed. Its last byte is the first below 128.
            while content[at] > 127:
                at += 1
            offset, at = decode_varint(content, at + 1)
            # Most keys are null or short, and their size is one byte: 1 for null, else twice the size.
            if (size := content[at]) < 128:
                at += 1 if size & 1 else 1 + size // 2
            else:
                size, at = decode_varint(content, at)
                at += max(size, 0)
            size, at = decode_varint(content, at)
            stop = at + size if size > 0 else at
            if attributes or stop != end - 1 or content[stop]:
                return None
            messages.append(Message(base + offset, content[at:stop] if size >= 0 else None, batch, start))
    except (IndexError, ValueError):
        return None
    return messages if end == len(content) else None

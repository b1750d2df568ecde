"""The twin is kafka-python's own reading of the same bytes."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest
from kafka import TopicPartition
from kafka.errors import CorruptRecordError
from kafka.protocol.consumer import IsolationLevel
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder as Builder
from kafka.record.legacy_records import LegacyRecordBatchBuilder
from kafka.record.util import calc_crc32c

from connectors.kafka.client.cluster import PartitionRecords
from connectors.kafka.consume.unpacking import Message, TickRecords

VALUES = [b"{}", b"", None, b"x" * 63, b"y" * 64, b"\0" * 20_000, b"\x80\xff"]
ABORTED = 9


def sealed(content):
    struct.pack_into(">I", content, Builder.CRC_OFFSET, calc_crc32c(content[Builder.ATTRIBUTES_OFFSET :]))
    return bytes(content)


def batch(base, values=VALUES, codec=0, producer=None, headers=(), stride=1, control=False, removed=0, appended=False):
    """`removed` records at its end have been compacted away."""
    builder = Builder(2, codec, producer is not None, producer or 1, 0, 0, 10**6)
    for number, value in enumerate(values):
        key = b"\0\0\0\0" if control else [None, b"", b"SPY", b"k" * 200][number % 4]
        builder.append(number * stride, 10**12 + (-9) ** (number % 12), key, value, list(headers) * (number % 2))
    content = builder.build()
    struct.pack_into(">q", content, 0, base)
    struct.pack_into(">i", content, Builder.ATTRIBUTES_OFFSET + 2, max(len(values) - 1, 0) * stride + removed)
    content[Builder.ATTRIBUTES_OFFSET + 1] |= Builder.CONTROL_MASK * control | Builder.TIMESTAMP_TYPE_MASK * appended
    return sealed(content)


def old_batch(offset):
    builder = LegacyRecordBatchBuilder(1, 0, 999)
    builder.append(offset, 0, None, b"old")
    return bytes(builder.build())


def reading(kind, log, start=0, size=3):
    """What each take gives, and where it leaves the consumer."""
    aborted = [SimpleNamespace(producer_id=ABORTED, first_offset=0)]
    options = {"isolation_level": IsolationLevel.READ_COMMITTED, "aborted_transactions": aborted}
    records, takes = kind(start, TopicPartition("ticks", 0), MemoryRecords(log), **options), []
    try:
        while records:
            taken = [(one.offset, one.timestamp, one.key, one.value, list(one.headers)) for one in records.take(size)]
            takes.append((taken, records.next_fetch_offset, records.leader_epoch))
    except CorruptRecordError as error:
        takes.append(str(error))
    return takes


LOGS = {
    "nothing": b"",
    "plain": batch(0) + batch(7, VALUES * 30),
    "compressed": b"".join(batch(10 * codec, codec=codec) for codec in range(5)),
    "compacted": batch(0, stride=100, removed=5) + batch(700, [], removed=3) + batch(800, removed=2),
    "headers": batch(0) + batch(7, codec=1, headers=[("trace", b"1")]) + batch(14),
    "transactions": batch(0)
    + batch(7, producer=ABORTED)
    + batch(14, [b""], producer=ABORTED, control=True)
    + batch(15, producer=ABORTED)
    + batch(22),
    "stamped by the broker": batch(0, appended=True),
    "old format": batch(0) + old_batch(7) + batch(8),
    "cut short": batch(0) + batch(7)[:-5],
    "wrong checksum": batch(0) + batch(7)[:-1] + b"\1",
}


@pytest.mark.parametrize("log", LOGS)
@pytest.mark.parametrize(("start", "size"), [(0, 1), (0, 1000), (4, 3), (9, 7)])
def test_messages_and_positions_are_those_of_the_client(log, start, size):
    assert reading(TickRecords, LOGS[log], start, size) == reading(PartitionRecords, LOGS[log], start, size)


def test_plain_batches_take_the_short_way_and_count_as_read():
    records = TickRecords(0, TopicPartition("ticks", 0), MemoryRecords(LOGS["compressed"]))
    assert [type(record) for record in records.take()] == [Message] * 5 * len(VALUES)
    assert records.bytes_read > 0


def test_a_batch_that_was_written_wrongly_meets_the_end_that_the_client_gives_it():
    random, sound = np.random.default_rng(1), batch(0, [b"{}", None, b"tick", b"", b"x" * 70])
    for _ in range(3000):
        content = bytearray(sound)
        content[random.integers(Builder.HEADER_STRUCT.size - 1, len(content))] = random.integers(256)
        assert reading(TickRecords, sealed(content)) == reading(PartitionRecords, sealed(content))

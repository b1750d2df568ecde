"""The twin is kafka-python's own reading of the same bytes."""

import struct
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
from kafka import TopicPartition
from kafka.protocol.consumer import IsolationLevel
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder as Builder
from kafka.record.legacy_records import LegacyRecordBatchBuilder
from kafka.record.util import calc_crc32c

from connectors.kafka.client.cluster import PartitionRecords
from connectors.kafka.consume import columns, unpacking
from connectors.kafka.consume.columns import KEY_SCHEMA, VALUE_SCHEMA, RecordColumns
from connectors.kafka.consume.unpacking import TickRecords
from connectors.kafka.progress import HEADER

VALUES = [b"{}", b"", None, b"x" * 63, b"y" * 64, b"\0" * 20_000, b"\x80\xff"]
ABORTED = 9


def sealed(content):
    struct.pack_into(">I", content, Builder.CRC_OFFSET, calc_crc32c(content[Builder.ATTRIBUTES_OFFSET :]))
    return bytes(content)


def batch(base, values=VALUES, codec=0, producer=None, headers=(), stride=1, control=None, removed=0, appended=False):
    """`removed` records at its end have been compacted away. `control` is the key of a marker."""
    builder = Builder(2, codec, producer is not None, producer or 1, 0, 0, 10**6)
    for number, value in enumerate(values):
        key = control or [None, b"", b"SPY", b"k" * 200][number % 4]
        builder.append(number * stride, 10**12 + (-9) ** (number % 12), key, value, list(headers) * (number % 2))
    content = builder.build()
    struct.pack_into(">q", content, 0, base)
    struct.pack_into(">i", content, Builder.ATTRIBUTES_OFFSET + 2, max(len(values) - 1, 0) * stride + removed)
    content[Builder.ATTRIBUTES_OFFSET + 1] |= Builder.CONTROL_MASK * bool(control)
    content[Builder.ATTRIBUTES_OFFSET + 1] |= Builder.TIMESTAMP_TYPE_MASK * appended
    return sealed(content)


def old_batch(offset):
    builder = LegacyRecordBatchBuilder(1, 0, 999)
    builder.append(offset, 0, None, b"old")
    return bytes(builder.build())


def marker(offset, producer, abort):
    return batch(offset, [b"\0" * 6], producer=producer, control=b"\0\0\0" + bytes([not abort]))


def fetched(kind, log, start=0, aborted=((ABORTED, 0),)):
    aborted = [SimpleNamespace(producer_id=producer, first_offset=first) for producer, first in aborted]
    options = {"isolation_level": IsolationLevel.READ_COMMITTED, "aborted_transactions": aborted}
    return kind(start, TopicPartition("ticks", 0), MemoryRecords(log), **options)


def reading(kind, *fetch):
    """The records, and then the error or where the consumer is left. Only headers that mean something count."""
    records, read = fetched(kind, *fetch), []
    try:
        while records:
            taken = records.take(1)
            for one in taken[0] if taken and kind is TickRecords else taken:
                headers = one.headers if {HEADER, VALUE_SCHEMA, KEY_SCHEMA} & dict(one.headers).keys() else []
                read.append((one.offset, one.timestamp, one.key, one.value, headers))
    except Exception as error:
        return read, repr(error)
    return read, (records.next_fetch_offset, records.leader_epoch)


@pytest.fixture(autouse=True)
def _small_fetches_are_unpacked_and_no_index_is_out_of_bounds(monkeypatch):
    def index(*arguments, kernel=columns._index):
        try:
            return kernel(*arguments)
        except IndexError:
            pytest.fail("the kernel went beyond a buffer")

    monkeypatch.setattr(columns, "_index", index)
    monkeypatch.setattr(unpacking, "_FEWEST_BYTES", 0)
    monkeypatch.setattr(unpacking, "_RUN_BYTES", 300)


TRACE, PROGRESS = ("traceparent", b"00-4bf9"), (HEADER, b"17")
USUAL = {
    "plain": batch(0) + batch(7, VALUES * 30),
    "compressed": b"".join(batch(10 * codec, codec=codec) for codec in range(5)),
    "compacted": batch(0, stride=100, removed=5) + batch(700, [], removed=3) + batch(800, removed=2),
    "headers": batch(0, headers=[TRACE]) + batch(7, codec=1, headers=[TRACE, PROGRESS, (KEY_SCHEMA, None)]),
    "transactions": batch(0)
    + batch(7, producer=ABORTED)
    + marker(14, ABORTED, abort=True)
    + batch(15, producer=ABORTED)
    + marker(22, ABORTED, abort=False)
    + batch(23, [], producer=ABORTED, control=b"compacted"),
    "stamped by the broker": batch(0, appended=True),
    "cut short": batch(0) + batch(7)[:-5],
}
LOGS = USUAL | {
    "nothing": b"",
    "old format": batch(0) + old_batch(7) + batch(8),
    "wrong checksum": batch(0) + batch(7)[:-1] + b"\1",
    "wrong checksum when aborted": batch(0) + batch(7, producer=ABORTED)[:-1] + b"\1",
    "header beyond ASCII": batch(0) + batch(7, headers=[("spårning", b"1")]) + batch(14),
}


@pytest.mark.parametrize("log", LOGS)
def test_messages_and_positions_are_those_of_the_client(log):
    for start in (0, 4, 9):
        assert reading(TickRecords, LOGS[log], start) == reading(PartitionRecords, LOGS[log], start)


@pytest.mark.parametrize("log", USUAL)
def test_usual_batches_become_columns_and_count_as_read(log):
    records = fetched(TickRecords, USUAL[log])
    assert {type(run) for [run] in iter(records.take, [])} == {RecordColumns}
    assert records.bytes_read > 0


def test_a_fetch_that_has_been_read_is_freed_without_the_collector():
    records = fetched(TickRecords, USUAL["plain"])
    while records:
        records.take()
    kept = weakref.ref(records)
    del records
    assert kept() is None


def test_interleaved_transactions_give_just_the_committed_records():
    random = np.random.default_rng(2)
    for _ in range(100):
        batches, opened, aborted, committed = [], {}, [], []
        for offset in range(0, 60, 2):
            producer = int(random.integers(4))
            if producer in opened and random.random() < 0.4:
                offsets, abort = opened.pop(producer), random.random() < 0.5
                batches.append(marker(offset, producer, abort))
                aborted += [(producer, offsets[0])] if abort else []
                committed += [] if abort else offsets
            else:
                batches.append(batch(offset, [b"a", b"b" * 99], int(random.integers(2)), producer or None))
                (opened.setdefault(producer, []) if producer else committed).extend([offset, offset + 1])
        aborted += [(producer, offsets[0]) for producer, offsets in opened.items()]
        fetch = b"".join(batches), int(random.integers(2)), aborted
        records, end = reading(TickRecords, *fetch)
        assert (records, end) == reading(PartitionRecords, *fetch)
        assert [record[0] for record in records] == sorted(offset for offset in committed if offset >= fetch[1])


@pytest.mark.parametrize("kind", [{}, {"codec": 3}, {"producer": ABORTED, "control": bytes(4)}])
def test_a_batch_that_was_written_wrongly_meets_the_end_that_the_client_gives_it(kind):
    random = np.random.default_rng(1)
    sound = batch(7, [b"{}", None, b"tick", b"", b"x" * 70], headers=[TRACE, PROGRESS], **kind)
    before, after = batch(0, [b"w" * 300], producer=3), batch(20, [b"z"], producer=ABORTED)
    for _ in range(1500 if kind else 4000):
        content = bytearray(sound)
        for place in random.integers(len(content), size=random.integers(1, 4)):
            content[place] = random.choice([0, 1, 127, 128, 255, random.integers(256)])
        log = before + sealed(content) + after
        assert reading(TickRecords, log) == reading(PartitionRecords, log)

"""Kafka records as columns over the bytes of their batches, so that no object is made for a record."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
from kafka.record.util import decode_varint
from numpy.typing import NDArray

from connectors.codecs.cells import Payloads
from connectors.codecs.compiled import Bytes, Integers, find_name, is_ascii, kernel, name_table, step, varint
from connectors.kafka.progress import HEADER

VALUE_SCHEMA, KEY_SCHEMA = "__value_schema_id", "__key_schema_id"
_KNOWN_HEADERS = name_table([HEADER, VALUE_SCHEMA, KEY_SCHEMA])
_SHORTEST_RECORD = 7
_OFFSET, _TIME, _KEY, _KEY_SIZE, _VALUE, _VALUE_SIZE, _HEADERS = _COLUMNS = range(7)


class Batch(NamedTuple):
    """What a batch's header says of its records. Times are in milliseconds."""

    size: int
    records: int
    base_offset: int
    last_delta: int
    time: int
    stamped_by_broker: int
    """If so, every record has that time. If not, it has a distance from it."""


class Message(msgspec.Struct, gc=False):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]
    """Empty unless one of them means something to Tailwatch."""


class RecordColumns(Sequence[Message]):
    def __init__(self, content: bytes, columns: Integers) -> None:
        self._content, self._columns = content, columns

    @classmethod
    def unpack(cls, content: bytes, batches: Sequence[Batch]) -> "RecordColumns":
        """`content` has the records of these batches end to end. Raises `ValueError` if one is in any way unusual."""
        table = np.array(batches, np.int64).reshape(-1, len(Batch._fields))
        sizes, counts, offsets, _, times, _ = table.T
        cannot_overflow = (offsets >> 61 == 0) & (times + 1 >> 61 == 0)
        if (cannot_overflow & (counts >= 0) & (counts <= sizes // _SHORTEST_RECORD)).all():
            columns = np.empty((len(_COLUMNS), counts.sum()), np.int64)
            if _index(np.frombuffer(content, np.uint8), table, _KNOWN_HEADERS, columns):
                return cls(content, columns)
        raise ValueError("a batch is not as producers write them")

    @property
    def offsets(self) -> Integers:
        """They rise."""
        return self._columns[_OFFSET]

    @property
    def values(self) -> Payloads:
        """A null one is empty."""
        starts, sizes = self._columns[_VALUE], self._columns[_VALUE_SIZE]
        return Payloads(np.frombuffer(self._content, np.uint8), starts.copy(), starts + np.maximum(sizes, 0))

    @property
    def has_headers(self) -> bool:
        return bool(self._columns[_HEADERS].any())

    def take(self, rows: NDArray | slice) -> "RecordColumns":
        return RecordColumns(self._content, self._columns[:, rows])

    def __len__(self) -> int:
        return self._columns.shape[1]

    def __getitem__(self, index: Any) -> Any:
        return self.take(index) if isinstance(index, slice) else next(iter(self.take(np.array([index]))))

    def __iter__(self) -> Iterator[Message]:
        content = self._content
        for offset, time, key, key_size, value, size, headers in zip(*self._columns.tolist(), strict=True):
            yield Message(
                offset,
                time,
                content[key : key + key_size] if key_size >= 0 else None,
                content[value : value + size] if size >= 0 else None,
                self._headers(headers) if headers else (),
            )

    def _headers(self, at: int) -> list[tuple[str, bytes | None]]:
        count, at = decode_varint(self._content, at)
        parts: list[Any] = []
        for _ in range(2 * count):
            size, start = decode_varint(self._content, at)
            at = start + max(size, 0)
            parts.append(self._content[start:at] if size >= 0 else None)
        return [(name.decode(), value) for name, value in zip(parts[::2], parts[1::2], strict=True)]


@kernel
def _index(content: Bytes, batches: Integers, known: Integers, columns: Integers) -> bool:
    """A record is its length, attributes, time, offset, key, value and headers. A size of -1 means null."""
    at = row = 0
    previous = -1
    for batch in range(len(batches)):
        end, base = at + batches[batch, 0], batches[batch, 2]
        for _ in range(batches[batch, 1]):
            length, at = varint(content, at, end)
            if not 0 <= length <= end - at:
                return False
            stop = at + length
            _, at = varint(content, at, stop)
            later, at = varint(content, at, stop)
            delta, at = varint(content, at, stop)
            columns[_OFFSET, row] = base + delta
            columns[_TIME, row] = batches[batch, 4] + (0 if batches[batch, 5] else later)
            columns[_KEY, row], columns[_KEY_SIZE, row], at = _sized(content, at, stop)
            columns[_VALUE, row], columns[_VALUE_SIZE, row], at = _sized(content, at, stop)
            columns[_HEADERS, row], headers = 0, at
            count, at = varint(content, at, stop)
            while count > 0 and at <= stop:
                name, size, at = _sized(content, at, stop)
                if at > stop or size < 0 or not is_ascii(content, name, at):
                    return False
                if find_name(content, name, at, known) >= 0:
                    columns[_HEADERS, row] = headers
                _, _, at = _sized(content, at, stop)
                count -= 1
            if count or at != stop or base + delta <= previous or delta > batches[batch, 3]:
                return False
            previous = base + delta
            row += 1
        if at != end:
            return False
    return True


@step
def _sized(content: Bytes, at: int, stop: int) -> tuple[int, int, int]:
    """The start and size of some bytes, and the place after them."""
    size, at = varint(content, at, stop)
    return at, size, at + max(size, 0) if size <= stop - at else stop + 1

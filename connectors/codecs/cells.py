"""What a scanner finds in many messages, as columns, and how those become ticks.

A scanner is compiled code that reads the usual messages of one format. It rejects nothing: a message that is in any
way unusual is left to `TickDecoder`, which alone says what is wrong with it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from connectors.codecs.compiled import Bytes, Integers
from connectors.codecs.records import CODED_FIELDS, NUMBER_FIELDS, Sifted, settle_prices, symbol_places
from connectors.codecs.stamps import UNKNOWN, read_times
from connectors.input_settings import TICK_FIELDS, InputSettings
from connectors.schema.ticks import Ticks

# The kinds of cell. Each has up to two integers, `first` and `second`.
ABSENT = 0
TEXT = 1
"""ASCII, from `first` to `second` in the content."""
DIGITS = 2
"""Likewise, the text of a number that is too long for `DECIMAL`."""
INTEGER = 3
DECIMAL = 4
"""`first` / 10 ** `second`. Both are exact as floats, so the quotient is the nearest float (Clinger 1990)."""
DOUBLE = 5
SINGLE = 6
"""`first` holds the bits of a float of 64 or 32."""
BOOLEAN = 7
LABEL = 8
"""`first` is a place in `labels`."""

EXACT_DIGITS = 15
_POWERS = np.array([float(10**power) for power in range(EXACT_DIGITS + 1)])
_QUOTED_NUMBER = r"^(?:(?:0|-?[1-9]\d{0,14})|-?(?:0|[1-9]\d{0,14})\.\d{1,30})$"


@dataclass(frozen=True)
class Payloads:
    """Messages that lie in one buffer, in order."""

    content: Bytes
    starts: Integers
    stops: Integers

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def size(self) -> int:
        return int((self.stops - self.starts).sum())

    def take(self, rows: NDArray, skip: int = 0) -> "Payloads":
        """Without the first `skip` bytes of each."""
        return Payloads(self.content, self.starts[rows] + skip, self.stops[rows])

    @classmethod
    def joined(cls, values: Sequence[bytes]) -> "Payloads":
        edges = np.cumsum([0, *map(len, values)], dtype=np.int64)
        return cls(np.frombuffer(b"".join(values), np.uint8), edges[:-1], edges[1:])


class Cells:
    """A row for each of `TICK_FIELDS`, and a column for each tick. A scanner fills the arrays and sets `count`."""

    def __init__(self, content: Bytes, capacity: int, labels: Sequence[str] = ()) -> None:
        self.kinds = np.empty((len(TICK_FIELDS), capacity), np.uint8)
        self.first, self.second = np.empty((2, len(TICK_FIELDS), capacity), np.int64)
        self.sources = np.empty(capacity, np.int64)
        """The message that each tick is in."""
        self.count = 0
        self._content, self._labels = content, labels

    def ticks(self, settings: InputSettings) -> Sifted:
        """Those of the messages in which every tick is sound."""
        sources, sound = self.sources[: self.count], np.ones(self.count, bool)
        time = np.full(self.count, UNKNOWN)
        for rows, values in self._values("timestamp"):
            if values.type != pa.bool_():
                time[rows] = read_times(values, settings)
        names, symbol = self._symbols()
        columns = {"price": np.full(self.count, np.nan)}
        for field in NUMBER_FIELDS:
            for rows, values in self._values(field):
                if field not in columns:
                    columns[field] = np.full(self.count, np.nan)
                columns[field][rows], readable = _numbers(values)
                sound[rows] &= readable
        for field, (_, kind) in CODED_FIELDS.items():
            for rows, values in self._values(field):
                columns.setdefault(field, np.zeros(self.count, kind))[rows] = _codes(field, values)
        sound &= settle_prices(columns) & (symbol >= 0) & (time != UNKNOWN)
        ticks = Ticks(names, time, symbol, **columns)
        if sound.all():
            return Sifted(ticks, sources, [])
        kept = ~np.isin(sources, sources[~sound])
        return Sifted(ticks.take(kept), sources[kept], [])

    def _symbols(self) -> tuple[tuple[str, ...], NDArray[np.int32]]:
        spellings: list[str | int | None] = [None]
        places = np.zeros(self.count, np.int32)
        for rows, values in self._values("symbol"):
            if values.type in (pa.string(), pa.int64()):
                encoded = values.dictionary_encode()
                places[rows] = encoded.indices.to_numpy() + len(spellings)
                spellings += encoded.dictionary.tolist()
        names, symbols = symbol_places(spellings)
        return names, symbols.take(places)

    def _values(self, field: str) -> Iterator[tuple[NDArray | slice, pa.Array]]:
        """For each kind of cell that the field has, which ticks have it, and their values."""
        row = TICK_FIELDS.index(field)
        kinds = self.kinds[row, : self.count]
        lowest, highest = int(kinds.min(initial=LABEL)), int(kinds.max(initial=ABSENT))
        for kind in range(max(lowest, TEXT), highest + 1):
            rows = slice(self.count) if lowest == highest else np.flatnonzero(kinds == kind)
            if len(first := self.first[row][rows]):
                yield rows, self._array(kind, first, self.second[row][rows])

    def _array(self, kind: int, first: Integers, second: Integers) -> pa.Array:
        if kind in (TEXT, DIGITS):
            # Arrow's strings lie end to end, so what is between two cells is made a string too, and then left out.
            edges = np.empty(2 * len(first), np.int64)
            edges[::2], edges[1::2] = first, second
            buffers = [None, pa.py_buffer(edges), pa.py_buffer(self._content)]
            spans = pa.Array.from_buffers(pa.large_string(), len(edges) - 1, buffers)
            return spans.take(np.arange(0, len(edges), 2)).cast(pa.string() if kind == TEXT else pa.float64())
        if kind == DECIMAL:
            return pa.array(first / _POWERS.take(second))
        if kind == DOUBLE:
            return pa.array(first.view(np.float64))
        if kind == SINGLE:
            return pa.array(first.astype(np.uint32).view(np.float32)).cast(pa.float64())
        if kind == LABEL:
            return pa.array(self._labels, pa.string()).take(first)
        return pa.array(first != 0 if kind == BOOLEAN else first)


def _numbers(values: pa.Array) -> tuple[NDArray[np.float64], NDArray[np.bool_] | bool]:
    """Also which of them are surely numbers."""
    if values.type != pa.string():
        return values.to_numpy(zero_copy_only=False), values.type != pa.bool_()
    readable = pc.match_substring_regex(values, _QUOTED_NUMBER)
    return pc.if_else(readable, values, "0").cast(pa.float64()).to_numpy(), readable.to_numpy(zero_copy_only=False)


def _codes(field: str, values: pa.Array) -> NDArray[np.integer]:
    # Ids do not repeat, so there is nothing to gain by coding each once. A whole number stands for itself.
    if field == "trade_id" and values.type == pa.int64() and (ids := values.to_numpy()).min() >= 0:
        return ids
    (code, kind), encoded = CODED_FIELDS[field], values.dictionary_encode()
    codes = np.array([code(value) if value else 0 for value in encoded.dictionary.tolist()], kind)
    return codes.take(encoded.indices.to_numpy())

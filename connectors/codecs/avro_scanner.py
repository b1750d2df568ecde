"""The scanner of Avro. It reads a record of scalars, or unions of them, by a table made from its schema."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from connectors.codecs.cells import (
    ABSENT,
    BOOLEAN,
    DECIMAL,
    DOUBLE,
    EXACT_DIGITS,
    INTEGER,
    LABEL,
    SINGLE,
    TEXT,
    Cells,
    Payloads,
)
from connectors.codecs.compiled import Bytes, Integers, byte_at, is_ascii, kernel, step, varint
from connectors.codecs.records import MAX_MESSAGE_BYTES, NUMBER_FIELDS
from connectors.input_settings import TICK_FIELDS

# A branch of a field is a kind of cell or one of these, and two numbers that `_branch` explains.
_STAMP, _BYTES, _UNKNOWN = -1, -2, -3
_PLAIN = {"null": ABSENT, "string": TEXT, "int": INTEGER, "long": INTEGER, "boolean": BOOLEAN}
_PLAIN |= {"double": DOUBLE, "float": SINGLE}
_STAMP_UNITS = {"timestamp-millis": 10**6, "timestamp-micros": 10**3}
_EARLIEST, _LATEST = 10**18, 4 * 10**18
"""In nanoseconds, the years 2001 to 2096, which no reader of epoch numbers takes for another unit."""


class AvroScanner:
    def __init__(self, schema: Any, names: Sequence[str]) -> None:
        """`schema` is as fastavro has parsed it. `names` are the feed's, in the order of `TICK_FIELDS`."""
        self._labels: list[str] = []
        fields = schema["fields"] if isinstance(schema, dict) and schema["type"] == "record" else []
        spelled = {field["name"]: at for at, field in enumerate(fields)}
        for at, field in enumerate(fields):
            spelled = dict.fromkeys(field.get("aliases") or (), at) | spelled
        plan: list[tuple[int, int, int]] = []
        branches: list[tuple[int, int, int]] = []
        for at, field in enumerate(fields):
            rows = [row for row, name in enumerate(names) if spelled.get(name) == at]
            union = isinstance(field["type"], list)
            plan.append((rows[0] if rows else -1, len(branches), len(field["type"]) if union else -1))
            # Kafka Connect's envelope is opened before its fields are looked for.
            plain = len(rows) <= 1 and spelled.keys() != {"schema", "payload"}
            for kind in field["type"] if union else [field["type"]]:
                branches.append(
                    self._branch(kind, TICK_FIELDS[rows[0]] if rows else None) if plain else (_UNKNOWN, 0, 0)
                )
        self._plan, self._branches = (np.array(table, np.int64).reshape(-1, 3) for table in (plan, branches))

    def __call__(self, payloads: Payloads) -> Cells:
        cells = Cells(payloads.content, len(payloads), self._labels)
        messages, columns = (
            (payloads.content, payloads.starts, payloads.stops),
            (cells.kinds, cells.first, cells.second),
        )
        cells.count = _scan(*messages, self._plan, self._branches, *columns, cells.sources)
        return cells

    def _branch(self, schema: Any, field: str | None) -> tuple[int, int, int]:
        """`field` is ours that it fills, if any."""
        schema = schema if isinstance(schema, dict) else {"type": schema}
        kind, logical = schema["type"], schema.get("logicalType")
        if kind == "long" and logical in _STAMP_UNITS and field in (None, "timestamp"):
            return _STAMP, _STAMP_UNITS[logical], 0
        if kind == "bytes" and logical == "decimal" and field in (None, *NUMBER_FIELDS):
            precision, scale = schema.get("precision"), schema.get("scale", 0)
            if type(precision) is type(scale) is int and precision > 0 and 0 <= scale <= EXACT_DIGITS:
                return DECIMAL, 10 ** min(precision, EXACT_DIGITS), scale
        if logical is not None:
            return _UNKNOWN, 0, 0
        if kind == "enum":
            self._labels += schema["symbols"]
            return LABEL, len(schema["symbols"]), len(self._labels) - len(schema["symbols"])
        return _BYTES if kind == "bytes" and field is None else _PLAIN.get(kind, _UNKNOWN), 0, 0


@kernel
def _scan(
    content: Bytes,
    starts: Integers,
    stops: Integers,
    plan: Integers,
    branches: Integers,
    kinds: Bytes,
    first: Integers,
    second: Integers,
    sources: Integers,
) -> int:
    """A row of `plan` has a field's row of cells or -1, its first branch, and the size of its union or -1."""
    count = 0
    for message in range(len(starts)):
        at, stop = starts[message], stops[message]
        for field in range(len(kinds)):
            kinds[field, count] = ABSENT
        for row in range(len(plan)):
            field, branch, choices = plan[row, 0], plan[row, 1], plan[row, 2]
            if choices >= 0:
                choice, at = varint(content, at, stop)
                if not 0 <= choice < choices:
                    at = stop + 1
                    break
                branch += choice
            kind, one, two, at = _value(
                content, at, stop, branches[branch, 0], branches[branch, 1], branches[branch, 2]
            )
            if field >= 0:
                kinds[field, count], first[field, count], second[field, count] = kind, one, two
        if at == stop and stop - starts[message] < MAX_MESSAGE_BYTES // 2:
            sources[count] = message
            count += 1
    return count


@step
def _value(content: Bytes, at: int, stop: int, kind: int, bound: int, base: int) -> tuple[int, int, int, int]:
    """A cell, and the place after it.

    `bound` is a stamp's unit, a decimal's limit or the size of an enumeration; `base` is the decimal's scale, or the
    enumeration's first label.
    """
    failed = ABSENT, 0, 0, stop + 1
    if kind == ABSENT:
        return ABSENT, 0, 0, at
    if kind == DOUBLE or kind == SINGLE or kind == BOOLEAN:  # noqa: SIM109
        size, bits = 8 if kind == DOUBLE else 4 if kind == SINGLE else 1, 0
        if at + size > stop:
            return failed
        for byte in range(size):
            bits |= byte_at(content, at + byte) << 8 * byte
        return (kind, bits, 0, at + size) if kind != BOOLEAN or bits <= 1 else failed
    number, at = varint(content, at, stop)
    if kind == INTEGER:
        return INTEGER, number, 0, at
    if kind == _STAMP:
        return (INTEGER, number * bound, 0, at) if _EARLIEST // bound <= number < _LATEST // bound else failed
    if kind == LABEL:
        return (LABEL, base + number, 0, at) if 0 <= number < bound else failed
    if kind == _UNKNOWN or not 0 <= number <= stop - at:
        return failed
    if kind == DECIMAL:
        if not 0 < number < 8:
            return failed
        digits = -1 if byte_at(content, at) > 127 else 0
        for byte in range(number):
            digits = digits << 8 | byte_at(content, at + byte)
        return (DECIMAL, digits, base, at + number) if abs(digits) < bound else failed
    return (TEXT, at, at + number, at + number) if kind == _BYTES or is_ascii(content, at, at + number) else failed

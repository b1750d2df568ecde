"""A topic's messages as a Parquet table: a row a message and a column a field."""

from collections.abc import Collection, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from msgspec import inspect

from connectors.schema.messages import Message, RealizedMessage

_MARK = b"tailwatch.format"
_MATRICES = ("covariance", "expected_realized", "loadings")
ROUNDED = "parquet-float32"
"""The format that keeps matrices to seven digits. Plain "parquet" keeps every bit of every number."""
_ROWS_AT_ONCE, _VALUES_AT_ONCE = 2048, 250_000
_PLAIN_TYPES = {
    inspect.BoolType: pa.bool_(),
    inspect.IntType: pa.int64(),
    inspect.FloatType: pa.float64(),
    inspect.StrType: pa.string(),
    inspect.LiteralType: pa.string(),
}


class TableWriter:
    """The file can be read only once it is closed."""

    def __init__(self, path: Path, kind: type[Message], format: str) -> None:
        fields = [pa.field("schema", pa.int64()), *_arrow_type(inspect.type_info(kind))]
        if format == ROUNDED:
            fields = [field.with_type(pa.list_(pa.float32())) if field.name in _MATRICES else field for field in fields]
        self._schema = pa.schema(fields, {_MARK: format})
        numbers = {
            name: pa.types.is_floating(leaf) for field in fields for name, leaf in _leaves(field.name, field.type)
        }
        self._writer = pq.ParquetWriter(
            path,
            self._schema,
            compression="zstd",
            use_dictionary=[name for name, number in numbers.items() if not number],
            # The bytes that hold signs and exponents compress well once they stand together.
            use_byte_stream_split=[name for name, number in numbers.items() if number],
        )
        self._rows: list[dict[str, Any]] = []
        self._values = 0

    def write(self, message: Message) -> None:
        row = message.plain()
        if isinstance(message, RealizedMessage) and _bits(_products(message.returns)) == _bits(message.covariance):
            row["covariance"] = None
        self.write_row(row)

    def write_row(self, row: dict[str, Any]) -> None:
        self._rows.append(row)
        self._values += sum(len(value) for value in row.values() if isinstance(value, list))
        if len(self._rows) >= _ROWS_AT_ONCE or self._values >= _VALUES_AT_ONCE:
            self._flush()

    def close(self) -> None:
        try:
            self._flush()
        finally:
            self._writer.close()

    def _flush(self) -> None:
        rows, self._rows, self._values = self._rows, [], 0
        if rows:
            batch = pa.RecordBatch.from_pylist(rows, self._schema)
            for name, column in zip(self._schema.names, batch.columns, strict=True):
                if not _finite(column):
                    raise msgspec.ValidationError(f"`{name}` holds a number that is not finite")
            self._writer.write_batch(batch)


def table_format(path: Path) -> str | None:
    """None unless a replay wrote it. A user's own table of realized covariances may well have the same name."""
    try:
        return (pq.read_schema(path).metadata or {}).get(_MARK, b"").decode() or None
    except (OSError, pa.ArrowException):
        return None


def stored_rows(path: Path, fields: Collection[str] | None = None, backwards: bool = False) -> Iterator[dict[str, Any]]:
    order = slice(None, None, -1 if backwards else 1)
    with pq.ParquetFile(path) as file:
        names = [name for name in file.schema_arrow.names if fields is None or name in fields]
        for group in range(file.num_row_groups)[order]:
            for batch in file.read_row_group(group, names, use_threads=False).to_batches()[order]:
                yield from _values(batch.to_struct_array())[order]


def message_rows(path: Path, topic: str, fields: Collection[str]) -> Iterator[dict[str, Any]]:
    """As the messages' JSON would decode, as far as `fields` go."""
    derived = topic == RealizedMessage.topic and "covariance" in fields
    for row in stored_rows(path, {*fields, "returns"} if derived else fields):
        if derived and "covariance" not in row and "returns" in row:
            row["covariance"] = _products(row["returns"]).tolist()
        yield row


def _products(returns: list[float]) -> np.ndarray:
    """The realized covariance of a row of a daily table, which is not stored beside its returns."""
    return np.outer(returns, returns)[np.tri(len(returns), dtype=bool)]


def _bits(numbers: Any) -> bytes:
    return np.asarray(numbers, np.float64).tobytes()


def _arrow_type(kind: inspect.Type) -> Any:
    match kind:
        case inspect.StructType():
            return pa.struct([(field.encode_name, _arrow_type(field.type)) for field in kind.fields])
        case inspect.ListType():
            return pa.list_(_arrow_type(kind.item_type))
        case inspect.DictType():
            return pa.map_(pa.string(), _arrow_type(kind.value_type))
        case inspect.UnionType():
            (present,) = (one for one in kind.types if not isinstance(one, inspect.NoneType))
            return _arrow_type(present)
    return _PLAIN_TYPES[type(kind)]


def _leaves(name: str, kind: Any) -> Iterator[tuple[str, Any]]:
    """Parquet's own names of the columns that a nested one is stored as."""
    if pa.types.is_map(kind):
        yield f"{name}.key_value.key", kind.key_type
        yield from _leaves(f"{name}.key_value.value", kind.item_type)
    elif pa.types.is_list(kind):
        yield from _leaves(f"{name}.list.element", kind.value_type)
    elif pa.types.is_struct(kind):
        for field in kind:
            yield from _leaves(f"{name}.{field.name}", field.type)
    else:
        yield name, kind


def _finite(array: Any) -> bool:
    if isinstance(array, pa.ListArray):
        return _finite(array.values)
    if isinstance(array, pa.StructArray):
        return all(map(_finite, array.flatten()))
    return not pa.types.is_floating(array.type) or bool(np.isfinite(array.drop_null().to_numpy()).all())


def _values(array: Any) -> list[Any]:
    """`to_pylist` a column at a time, which is many times faster, and with no key for a null field."""
    if isinstance(array, pa.StructArray):
        names, columns = [field.name for field in array.type], zip(*map(_values, array.flatten()), strict=True)
        values: list[Any] = [{n: v for n, v in zip(names, row, strict=True) if v is not None} for row in columns]
    elif isinstance(array, pa.ListArray):
        items, spans = _values(array.values), pairwise(array.offsets.to_numpy().tolist())
        values = [items[start:end] for start, end in spans]
        if isinstance(array, pa.MapArray):
            values = [{pair["key"]: pair.get("value") for pair in pairs} for pairs in values]
    else:
        return array.to_pylist() if array.null_count else array.to_numpy(zero_copy_only=False).tolist()
    if array.null_count:
        return [value if valid else None for value, valid in zip(values, array.is_valid().to_pylist(), strict=True)]
    return values

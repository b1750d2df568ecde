"""Tells a file's format from its content, and reads Parquet and JSON Lines."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from connectors.codecs.records import JSON_ERRORS, json_problem
from connectors.errors import InputError
from connectors.files.delimited import Delimited
from connectors.files.names import find
from connectors.files.sheet import Block, Fault, Sheet
from connectors.files.text import Piece, TextFile, reading
from connectors.input_settings import TICK_FIELDS, InputSettings

_BLOCK_CELLS = 2**19


def open_sheet(path: Path, settings: InputSettings) -> Sheet:
    with reading(path), path.open("rb") as file:
        if file.read(4) == b"PAR1":
            return Parquet(path)
    text = TextFile(path, settings.encoding)
    start = next(text.pieces(), None)
    if start is None or not start.content.strip():
        raise InputError(f"{path} is empty")
    if re.match(rb"\s*(\[\s*[\[{]|\{\s*\n)", start.content):
        raise InputError(f"{path} is one JSON document; write one object a line, as `jq -c '.[]'` does")
    if re.search(rb"^\s*\{.*\}\s*$", start.content[:4096], re.MULTILINE) or start.content.startswith(b"{"):
        return JsonLines(text, start, settings)
    return Delimited(text, start, settings)


class Parquet:
    separator: str | None = None
    labelled = True

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path), self._open() as file:
            self.header = tuple(file.schema_arrow.names)

    def blocks(self, columns: Collection[int]) -> Iterator[Block]:
        done = 0
        with reading(self.path), self._open() as file:
            names = [self.header[column] for column in columns]
            for batch in file.iter_batches(max(_BLOCK_CELLS // len(names), 256), columns=names, use_threads=False):
                cells = {column: _plain(batch[name]) for column, name in zip(columns, names, strict=True)}
                lines, done = np.arange(done, done + len(batch)) + 1, done + len(batch)
                yield Block(cells, lines, done / max(file.metadata.num_rows, 1))

    def _open(self) -> Any:
        from pyarrow import parquet

        return parquet.ParquetFile(self.path, buffer_size=2**20, pre_buffer=False)


def _plain(column: pa.Array) -> pa.Array:
    """Numbers, dates and times as they are, and all else as text."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return column
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return pa.array(map(_cell, column.tolist()), pa.string())


class JsonLines:
    separator: str | None = None
    labelled = True

    def __init__(self, text: TextFile, start: Piece, settings: InputSettings) -> None:
        self.path, self._text = text.path, text
        records, _, faults = _records(start)
        if not records:
            raise InputError(f"{self.path}, line {faults[0].line}: {faults[0].detail}")
        keys = dict.fromkeys(key for record in records for key in record)
        # Quotes, say, may first appear long after the first trades.
        if settings.fields.get("symbol", "symbol") in keys:
            unseen = [field for field in TICK_FIELDS[2:] if find(field, list(keys)) is None]
            keys |= dict.fromkeys(settings.fields.get(field, field) for field in unseen)
        self.header = tuple(keys)

    def blocks(self, columns: Collection[int]) -> Iterator[Block]:
        for piece in self._text.pieces():
            records, lines, faults = _records(piece)
            cells = {column: _column([record.get(self.header[column]) for record in records]) for column in columns}
            yield Block(cells, np.array(lines, np.int64), piece.share, faults)


def _records(piece: Piece) -> tuple[list[dict[str, Any]], list[int], list[Fault]]:
    decode = msgspec.json.Decoder(dict).decode
    records, lines, faults = [], [], []
    for line, text in enumerate(piece.content.split(b"\n"), piece.line):
        try:
            records.append(decode(text))
            lines.append(line)
        except JSON_ERRORS as error:
            if text.strip():
                faults.append(Fault(line, json_problem(error), text.decode(errors="replace")))
    return records, lines, faults


def _column(values: list[Any]) -> pa.Array:
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {float}:
        return pa.array(values, pa.float64())
    return pa.array(values if kinds <= {str} else map(_cell, values), pa.string())


def _cell(value: Any) -> str | None:
    if isinstance(value, list):
        return " ".join(item for item in value if isinstance(item, str))
    return None if value is None else "{...}" if isinstance(value, dict) else str(value)

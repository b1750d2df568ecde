"""JSON Lines as a table. A value in a nested object is in the column of its dotted path, such as `data.p`."""

from collections.abc import Collection, Iterator
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from connectors.codecs.documents import path_of, value_at
from connectors.codecs.records import JSON_ERRORS, json_problem
from connectors.errors import InputError
from connectors.files.account import Account
from connectors.files.names import find
from connectors.files.sheet import Block, Fault
from connectors.files.text import Piece, TextFile
from connectors.input_settings import TICK_FIELDS, InputSettings

_DEEPEST = 8


class JsonLines:
    separator: str | None = None
    labelled = True

    def __init__(self, text: TextFile, start: Piece, settings: InputSettings, account: Account) -> None:
        self.path, self._text, account.form = text.path, text, "JSON Lines"
        records, _, faults = _records(start)
        if not records:
            raise InputError(f"{self.path}, line {faults[0].line}: {faults[0].detail}")
        given = [name for name in (*settings.fields.values(), *settings.where) if "." in name]
        self._list = next(filter(None, (_list_on(record, name) for name in given for record in records)), None)
        records = [row for record in records for row in self._rows(record)]
        keys = dict.fromkeys(path for record in records for path in _paths(record))
        keys |= {name: None for name in given if any(value is not None for value in _values(records, name))}
        # Quotes, say, may first appear long after the first trades.
        if settings.fields.get("symbol", "symbol") in keys:
            unseen = [field for field in TICK_FIELDS[2:] if find(field, list(keys)) is None]
            account.absent = {settings.fields.get(field, field) for field in unseen} - keys.keys()
            keys |= dict.fromkeys(sorted(account.absent))
        self.header = tuple(keys)

    def blocks(self, columns: Collection[int]) -> Iterator[Block]:
        for piece in self._text.pieces():
            records, lines, faults = _records(piece)
            if self._list:
                rows = [(row, line) for record, line in zip(records, lines, strict=True) for row in self._rows(record)]
                records, lines = [row for row, _ in rows], [line for _, line in rows]
            cells = {column: _column(_values(records, self.header[column])) for column in columns}
            yield Block(cells, np.array(lines, np.int64), piece.share, faults)

    def longer_than(self, rows: int) -> bool:
        return self._text.longer_than(rows)

    def _rows(self, record: dict[str, Any]) -> list[dict[str, Any]]:
        """Where a field's path runs through a list of objects, each of them is a row."""
        if not self._list or not isinstance(items := value_at(record, self._list, path_of(self._list)), list):
            return [record]
        return [_with(record, self._list.split("."), item) for item in items]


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


def _paths(record: dict[str, Any], depth: int = 0) -> Iterator[str]:
    for key, value in record.items():
        inner = value[0] if isinstance(value, list) and value else value
        if isinstance(inner, dict) and inner and depth < _DEEPEST:
            yield from (f"{key}.{path}" for path in _paths(inner, depth + 1))
        else:
            yield key


def _values(records: list[dict[str, Any]], name: str) -> list[Any]:
    if path := path_of(name):
        return [value_at(record, name, path) for record in records]
    return [record.get(name) for record in records]


def _list_on(record: dict[str, Any], path: str) -> str | None:
    """The start of the path that leads to a list of objects, unless the path picks one of them."""
    keys, value = path.split("."), record
    for depth, key in enumerate(keys[:-1], 1):
        inner = value.get(key)
        if isinstance(inner, list) and inner and isinstance(inner[0], dict) and not keys[depth].isdecimal():
            return ".".join(keys[:depth])
        if not isinstance(inner, dict):
            break
        value = inner
    return None


def _with(record: Any, keys: list[str], item: Any) -> Any:
    if not keys:
        return item
    return record | {keys[0]: _with(record.get(keys[0]), keys[1:], item)} if isinstance(record, dict) else record


def _column(values: list[Any]) -> pa.Array:
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {float}:
        return pa.array(values, pa.float64())
    return pa.array(values if kinds <= {str} else map(value_text, values), pa.string())


def value_text(value: Any) -> str | None:
    if isinstance(value, list):
        return " ".join(item for item in value if isinstance(item, str))
    return None if value is None else "{...}" if isinstance(value, dict) else str(value)

"""Tells a file's format from its content, and reads Parquet."""

import codecs
import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from connectors.errors import InputError
from connectors.files.account import Account
from connectors.files.delimited import Delimited
from connectors.files.header import from_two_levels
from connectors.files.json_lines import JsonLines, value_text
from connectors.files.sheet import Block, Sheet
from connectors.files.source import Source, reading
from connectors.files.text import TextFile
from connectors.files.workbook import Worksheet, is_workbook
from connectors.input_settings import InputSettings

# How pandas names a column of two levels.
_PAIR = re.compile(r"\('(.*)', '(.*)'\)")
_BLOCK_CELLS = 2**19


def open_sheet(source: Source, settings: InputSettings, account: Account) -> Sheet:
    if is_workbook(source):
        return Worksheet(source, settings, account)
    if source.start(4) == b"PAR1":
        return Parquet(source, settings, account)
    path, text = source.path, TextFile(source, settings.encoding)
    if settings.encoding and text.encoding == codecs.lookup(settings.encoding).name:
        account.options.add("encoding")
    start = next(text.pieces(), None)
    if start is None or not start.content.strip():
        raise InputError(f"{path} is empty")
    if re.match(rb"\s*(\[\s*[\[{]|\{\s*\n)", start.content):
        raise InputError(f"{path} is one JSON document; write one object a line, as `jq -c '.[]'` does")
    if re.search(rb"^\s*\{.*\}\s*$", start.content[:4096], re.MULTILINE) or start.content.startswith(b"{"):
        return JsonLines(text, start, settings, account)
    return Delimited(text, start, settings, account)


class Parquet:
    separator: str | None = None
    labelled = True

    def __init__(self, source: Source, settings: InputSettings, account: Account) -> None:
        self.path, self._source, account.form = source.path, source, "Parquet"
        with reading(self.path), self._open() as file:
            self._names, self._count = file.schema_arrow.names, file.metadata.num_rows
        header = list(self._names)
        pairs = {at: match for at, name in enumerate(header) if (match := _PAIR.fullmatch(name))}
        upper, lower = ([match[level] for match in pairs.values()] for level in (1, 2))
        for at, name in zip(pairs, from_two_levels(upper, lower, settings, account) or (), strict=False):
            header[at] = name
        self.header = tuple(header)

    def blocks(self, columns: Collection[int]) -> Iterator[Block]:
        done = 0
        with reading(self.path), self._open() as file:
            names = [self._names[column] for column in columns]
            for batch in file.iter_batches(max(_BLOCK_CELLS // len(names), 256), columns=names, use_threads=False):
                cells = {column: _plain(batch[name]) for column, name in zip(columns, names, strict=True)}
                lines, done = np.arange(done, done + len(batch)) + 1, done + len(batch)
                yield Block(cells, lines, done / max(file.metadata.num_rows, 1))

    def longer_than(self, rows: int) -> bool:
        return bool(self._count > rows)

    def _open(self) -> Any:
        from pyarrow import parquet

        return parquet.ParquetFile(self._source.file, buffer_size=2**20, pre_buffer=False)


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
        return pa.array(map(value_text, column.tolist()), pa.string())

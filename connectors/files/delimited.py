"""CSV and its kin: finds the separator and the header, and reads the rows. A row is always one line."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from connectors.errors import InputError
from connectors.files.account import Account
from connectors.files.header import JUDGED_LINES, find_header, is_data
from connectors.files.sheet import Block, Fault
from connectors.files.text import Piece, TextFile
from connectors.input_settings import InputSettings

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


class Delimited:
    def __init__(self, text: TextFile, start: Piece, settings: InputSettings, account: Account) -> None:
        self.path, self._text = text.path, text
        lines = start.content.decode(errors="replace").split("\n")[:JUDGED_LINES]
        self._separator = _separator(lines)
        self.separator: str | None = self._separator
        rows = {number: row for number, line in enumerate(lines, 1) if any(row := self._cells(line))}
        data = [row for number, row in rows.items() if is_data(row) and not lines[number - 1].startswith("#")]
        if not data:
            raise InputError(f"{self.path} has no rows of dates and numbers")
        self._width = Counter(map(len, data)).most_common(1)[0][0]
        used = Counter(map(_used_width, data)).most_common(1)[0][0]
        account.form = f"text parted by {SEPARATORS[self._separator]}"
        example = self._separator.join(data[0])[:100]
        self._skipped, header, self.labelled = find_header(self.path, rows, self._width, example, settings, account)
        if self.labelled and used > len(header):
            raise InputError(
                f"{self.path}: the header on line {self._skipped} has {len(header)} names, but rows such as "
                f"{self._separator.join(data[0])[:80]!r} have {used} cells; name every column, and put numbers "
                "with a decimal comma in quotes"
            )
        self._width = max(self._width, _used_width(header))
        self.header = tuple(header + [""] * self._width)[: self._width]

    def blocks(self, columns: Collection[int]) -> Iterator[Block]:
        for piece in self._text.pieces():
            if piece.line == 1 and self._skipped:
                content = piece.content.split(b"\n", self._skipped)[-1]
                piece = Piece(content, self._skipped + 1, piece.count - self._skipped, piece.share)
            yield self._regular(piece, columns) or self._irregular(piece, columns)

    def longer_than(self, rows: int) -> bool:
        return self._text.longer_than(rows + self._skipped)

    def _regular(self, piece: Piece, columns: Collection[int]) -> Block | None:
        """At Arrow's speed, if every line is a row of the right width."""
        if self._separator == " ":
            return None
        names = [str(column) for column in columns]
        with suppress(pa.ArrowInvalid):
            table = arrow_csv.read_csv(
                pa.py_buffer(piece.content),
                arrow_csv.ReadOptions(
                    column_names=list(map(str, range(self._width))),
                    use_threads=False,
                    block_size=len(piece.content) + 1,
                ),
                arrow_csv.ParseOptions(delimiter=self._separator),
                arrow_csv.ConvertOptions(
                    include_columns=names,
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            ).combine_chunks()
            if table.num_rows == piece.count:
                cells = {int(name): table[name].chunk(0) for name in names}
                return Block(cells, np.arange(piece.line, piece.line + piece.count), piece.share)
        return None

    def _irregular(self, piece: Piece, columns: Collection[int]) -> Block:
        """Line by line, so that a stray quote or a short row spoils nothing but itself."""
        rows, lines, faults = [], [], []
        for line, text in enumerate(piece.content.decode(errors="replace").split("\n"), piece.line):
            row = self._cells(text)
            if len(row) >= self._width and not any(row[self._width :]):
                rows.append(row)
                lines.append(line)
            elif any(row) and not text.startswith("#"):
                faults.append(Fault(line, f"the row has {len(row)} cells, not {self._width}", text))
        cells = {column: pa.array([row[column] or None for row in rows], pa.string()) for column in columns}
        return Block(cells, np.array(lines, np.int64), piece.share, faults)

    def _cells(self, line: str) -> list[str]:
        return split_line(line.strip("\r\x1a"), self._separator)


def split_line(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _separator(lines: list[str]) -> str:
    """The first that parts most lines. The comma comes late, since it may be a decimal mark beside the others."""
    body = [re.sub(r'"[^"]*"', "", line).strip(" \r") for line in lines if re.match(r"(?!#).*\d", line)]
    parting = (separator for separator in SEPARATORS if sum(separator in line for line in body) > len(body) / 2)
    return next(parting, ",")


def _used_width(row: list[str]) -> int:
    return max((place for place, cell in enumerate(row, 1) if cell), default=0)

"""Excel and OpenDocument workbooks. A sheet is read whole, with the values that its formulas last gave."""

import datetime
import unicodedata
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from connectors.errors import InputError
from connectors.files.account import Account
from connectors.files.header import JUDGED_LINES, find_header, is_data
from connectors.files.names import listed, named
from connectors.files.sheet import Block
from connectors.files.source import Source, reading
from connectors.input_settings import InputSettings, option

MAX_UNPACKED_BYTES = 2**29
MAX_CELLS = 20_000_000
_BLOCK_ROWS = 2**14

Grid = dict[int, list[Any]]
"""The rows that hold anything, by their numbers in the sheet."""


def is_workbook(source: Source) -> bool:
    magic = source.start(4)
    if magic == b"PK\x03\x04":
        with reading(source.path), zipfile.ZipFile(source.file) as archive:
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                    raise InputError(f"{source.path} unpacks to over {MAX_UNPACKED_BYTES >> 20} MiB; save it as CSV")
                return True
    if source.sheet is not None and magic != b"\xd0\xcf\x11\xe0":
        raise InputError(f"{source.path}: {source.file} is no workbook, and so has no sheet {source.sheet}")
    return magic == b"\xd0\xcf\x11\xe0"


class Workbook:
    def __init__(self, source: Source) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self._path = source.path
        with self._reading(), source.file.open("rb") as file:
            self._book = CalamineWorkbook.from_filelike(file)
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in sheets]
        self.visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]

    def find(self, name: str | None) -> str | None:
        places = named(name.strip(), [each.strip() for each in self.names]) if name else []
        return self.names[places[0]] if places else None

    def require(self, name: str) -> str:
        if (found := self.find(name)) is None:
            raise InputError(f"{self._path} has no sheet {name}; it has {listed(self.names)}")
        return found

    def grid(self, name: str, most: int | None = None, header: int | None = None) -> Grid:
        """Without the empty columns and the titles' own, since a table seldom begins at A1.

        Below the line `header`, a name in cells that are merged downwards stands in each of their rows. A number does
        not, for it would be counted again.
        """
        with self._reading():
            sheet = self._book.get_sheet_by_name(name)
            if most is None and sheet.height * sheet.width > MAX_CELLS:
                raise InputError(f"{self._path}: sheet {name} has over {MAX_CELLS:,} cells; save it as CSV")
            first = sheet.start[0] + 1 if sheet.start else 1
            rows = {
                line: row for line, row in enumerate(sheet.to_python(nrows=most), first) if row.count("") < len(row)
            }
            for (top, left), (bottom, _) in (sheet.merged_cell_ranges or ()) if header else ():
                if header and top >= header and sheet.start and top + 1 in rows:
                    at = left - sheet.start[1]
                    if 0 <= at < sheet.width and isinstance(text := rows[top + 1][at], str) and text[:1].isalpha():
                        for line in rows.keys() & range(top + 2, bottom + 2):
                            rows[line][at] = text
        judged = [[cell != "" for cell in row] for row in list(rows.values())[:JUDGED_LINES]]
        fullest = max(map(sum, judged), default=0)
        used = np.flatnonzero(np.any([row for row in judged if sum(row) > fullest / 2], axis=0))
        if not rows or (used[0] == 0 and used[-1] == sheet.width - 1):
            return rows
        kept = {line: row[used[0] : used[-1] + 1] for line, row in rows.items()}
        return {line: row for line, row in kept.items() if row.count("") < len(row)}

    @contextmanager
    def _reading(self) -> Iterator[None]:
        from python_calamine import CalamineError, PasswordError

        try:
            with reading(self._path):
                yield
        except PasswordError:
            raise InputError(f"{self._path} is locked with a password; save it without one") from None
        except BaseException as error:
            # A panic in the reader's Rust is no Exception.
            if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
                raise
            raise InputError(f"{self._path} is damaged, or is no spreadsheet ({error})") from None


class Worksheet:
    """One sheet of market data."""

    separator: str | None = None

    def __init__(self, source: Source, settings: InputSettings, account: Account) -> None:
        self.path, book = source.path, Workbook(source)
        name = _chosen(book, source, settings, account)
        account.form = f"sheet {name} of a workbook"
        grid = book.grid(name)
        judged = {line: list(map(cell_text, grid[line])) for line in list(grid)[:JUDGED_LINES]}
        if (example := next(filter(is_data, judged.values()), None)) is None:
            raise InputError(f"{self.path}: sheet {name} has no rows of dates and numbers")
        skipped, header, self.labelled = find_header(
            self.path, judged, len(example), ",".join(example)[:100], settings, account
        )
        self.header = tuple(header + [""] * len(example))[: len(example)]
        self._lines = np.array([line for line in grid if line > skipped], np.int64)
        self._rows = [row for line, row in grid.items() if line > skipped]

    def blocks(self, columns: Collection[int]) -> Iterator[Block]:
        for start in range(0, len(self._rows), _BLOCK_ROWS):
            rows = self._rows[start : start + _BLOCK_ROWS]
            cells = {column: _column([row[column] for row in rows]) for column in columns}
            yield Block(cells, self._lines[start : start + len(rows)], (start + len(rows)) / len(self._rows))

    def longer_than(self, rows: int) -> bool:
        return len(self._rows) > rows


def _chosen(book: Workbook, source: Source, settings: InputSettings, account: Account) -> str:
    if source.sheet is not None:
        return book.require(source.sheet)
    if settings.sheet and (len(book.names) > 1 or book.find(settings.sheet)):
        account.options.add("sheet")
        return book.require(settings.sheet)
    filled = book.visible
    if len(filled) > 1:
        filled = [name for name in filled if _holds_figures(book.grid(name, JUDGED_LINES))] or filled
    if not filled:
        raise InputError(f"{source.path} has only hidden sheets; pick one with {option('sheet', 'NAME')}")
    if len(filled) > 1:
        raise InputError(
            f"{source.path} has the sheets {listed(filled)}; pick one with {option('sheet', 'NAME')}, "
            f"or write {source.path.name}#NAME"
        )
    return filled[0]


def _holds_figures(grid: Grid) -> bool:
    """Unlike a sheet of notes."""
    rows = ([text for text in map(cell_text, row) if text] for row in grid.values())
    return any(len(row) > 1 and is_data(row) for row in rows)


def cell_text(value: Any) -> str:
    """A number that the sheet holds as one must not wait on a decimal mark: 1.234 is written 1234e-3."""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", " ".join(value.split()))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and np.isfinite(value):
        if value.is_integer():
            return str(int(value))
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    if isinstance(value, datetime.timedelta) and value.days == 0:
        return (datetime.datetime.min + value).time().isoformat()
    return str(value)


def _column(values: list[Any]) -> pa.Array:
    numbers = [None if value == "" else value for value in values]
    if {type(value) for value in numbers} <= {int, float, type(None)} and any(value and value % 1 for value in numbers):
        return pa.array([None if value is None else float(value) for value in numbers], pa.float64())
    return pa.array([cell_text(value) or None for value in values], pa.string())

"""A small table that a person keeps, in text or in a workbook: positions, events, instruments.

table = read_table(path, settings, {"symbol": ["ticker"], "multiplier": [], "expiry": ["last trade"]})
for row in table.rows:
    row.line, row.cells["symbol"], table.number(row, "multiplier"), table.date(row, "expiry")
"""

import datetime
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from connectors.codecs.stamps import UNKNOWN, day_comes_first, read_stamps
from connectors.errors import InputError
from connectors.files.clock import SPREADSHEET_1970
from connectors.files.delimited import SEPARATORS, split_line
from connectors.files.header import JUDGED_LINES
from connectors.files.names import TOTAL, listed, plain
from connectors.files.numbers import decimal_evidence, read_numbers
from connectors.files.source import Source, open_source
from connectors.files.text import TextFile
from connectors.files.workbook import Workbook, cell_text, is_workbook
from connectors.input_settings import InputSettings, option
from connectors.times import DAY, SECOND

MAX_LINES = 2_000_000

Names = Mapping[str, Sequence[str]]
"""Each key, and the other names of its column, the likeliest first. Case, spaces and punctuation do not count."""


class UnreadableCell(InputError):
    """One cell is at fault, and not the table."""


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]
    """Text, by key or else by the column's own name. An empty cell is left out."""


class SmallTable:
    def __init__(
        self, path: Path, lines: dict[int, list[str]], separator: str | None, names: Names, settings: InputSettings
    ) -> None:
        self.path, self._separator, self._settings = path, separator, settings
        start = _header_line(lines, names)[1]
        header = lines[start]
        self.titles = [" ".join(filter(None, cells)) for line, cells in lines.items() if line < start]
        keys = _keys(path, header, names)
        self.columns = {key: name for key, name in zip(keys, header, strict=True) if key}
        """The name that the file gives to each key, and each other name under itself."""
        self.repeated_headers = [line for line, cells in lines.items() if line > start and cells == header]
        self.rows = [self._row(line, cells, keys) for line, cells in lines.items() if line > start and cells != header]
        self._numbers: dict[str, dict[str, float]] = {}
        self._day_first: dict[str, bool | None] = {}

    def error(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self.path}, line {row.line}: {problem}")

    def number(self, row: Row, key: str, usual_mark: str | None = None) -> float | None:
        """None for an empty cell or NA. Where 1.234 could be either, `usual_mark` settles it, or else it is asked."""
        if (text := row.cells.get(key)) is None:
            return None
        if key not in self._numbers:
            cells = self._column(key)
            values = read_numbers(cells, self._decimal(key, usual_mark))
            self._numbers[key] = dict(zip(cells.tolist(), values.tolist(), strict=True))
        value = self._numbers[key][text]
        if np.isinf(value) or "%" in text:
            raise UnreadableCell(f"{self.path}, line {row.line}: {text!r} under {self.columns[key]} is not a number")
        return None if np.isnan(value) else value

    def stamp(self, row: Row, key: str) -> str | None:
        """A date, or a date and time, as ISO 8601. It has a zone only if the cell has."""
        if (text := row.cells.get(key)) is None:
            return None
        if re.fullmatch(r"[1-6]\d{4}([.,]\d+)?|[1-6]\d{5,}e-\d+", text):
            clock, offset = round((float(text.replace(",", ".")) - SPREADSHEET_1970) * 86_400) * SECOND, UNKNOWN
        else:
            stamps = read_stamps(pa.array([text]), self._order(row, key))
            clock, offset = int(stamps.clock[0]), int(stamps.offset[0])
        if clock == UNKNOWN or abs(clock) > 2**62:
            raise UnreadableCell(f"{self.path}, line {row.line}: {text!r} under {self.columns[key]} is not a date")
        written = str(np.datetime64(clock, "ns")).rstrip("0").rstrip(".")
        if offset == UNKNOWN:
            return written[:10] if clock % DAY == 0 and ":" not in text else written
        minutes = abs(offset) // (60 * SECOND)
        return f"{written}{'-' if offset < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"

    def date(self, row: Row, key: str) -> datetime.date | None:
        """As written, whatever time follows it."""
        return datetime.date.fromisoformat(stamp[:10]) if (stamp := self.stamp(row, key)) else None

    def _row(self, line: int, cells: list[str], keys: list[str]) -> Row:
        width = max(at for at, key in enumerate(keys, 1) if key)
        short = len(cells) < width and sum(map(bool, cells)) > 1 and not any(map(TOTAL.match, cells))
        if short or (self._separator and any(cells[width:])):
            advice = "" if short else "; name every column, and put numbers that hold the separator in quotes"
            raise InputError(f"{self.path}, line {line}: the row has {len(cells)} cells, not {width}{advice}")
        return Row(line, {key: cell for key, cell in zip(keys, cells, strict=False) if key and cell})

    def _column(self, key: str) -> pa.Array:
        return pa.array(list({row.cells[key]: None for row in self.rows if key in row.cells}), pa.string())

    def _decimal(self, key: str, usual_mark: str | None) -> str:
        """What the table shows comes before `decimal`, which may be meant for the prices."""
        counts, doubtful = decimal_evidence([self._column(key)])
        if all(counts.values()):
            raise InputError(f"{self.path}: {self.columns[key]} has both decimal points and decimal commas")
        if doubtful and not any(counts.values()):
            counts = decimal_evidence(map(self._column, self.columns))[0]
        if bool(counts["point"]) != bool(counts["comma"]):
            return "point" if counts["point"] else "comma"
        if not doubtful or (self._separator == "," and "," not in doubtful):
            return "point"
        if mark := self._settings.decimal or ("," not in doubtful and usual_mark):
            return mark
        raise InputError(
            f"{self.path}: the mark in numbers such as {doubtful!r} may part decimals or thousands; "
            f"give {option('decimal', 'point or --decimal comma')}"
        )

    def _order(self, row: Row, key: str) -> bool | None:
        if key not in self._day_first:
            answers = day_comes_first(self._column(key))
            if len(answers) > 1 and self._settings.day_first is None:
                raise self.error(
                    row,
                    f"dates such as {row.cells[key]!r} may have the day or the month first; "
                    f"give {option('day_first', 'or --month-first')}",
                )
            self._day_first[key] = answers.pop() if len(answers) == 1 else self._settings.day_first
        return self._day_first[key]


def read_table(
    path: Path | Source,
    settings: InputSettings,
    names: Names,
    sheets: Sequence[str] = (),
    fits: Callable[[Collection[str]], bool] = lambda keys: len(keys) > 1,
) -> SmallTable:
    """The header is the row with most of these names. What stands above it is a title.

    In a workbook the sheet is the one after `#` in the path. Otherwise it is one whose header's keys `fits` accepts:
    the `sheet` of the settings, or the first of `sheets`, or the only one.
    """
    source = path if isinstance(path, Source) else open_source(path)
    if is_workbook(source):
        lines, separator = _sheet_lines(source, names, [settings.sheet, *sheets], fits), None
    else:
        lines, separator = _text_lines(TextFile(source, settings.encoding), names)
    if not lines:
        raise InputError(f"{source.path} is empty")
    if not _header_line(lines, names)[0]:
        raise InputError(f"{source.path} needs a header, with names such as {listed(list(names), 6)}")
    return SmallTable(source.path, lines, separator, names, settings)


def _text_lines(text: TextFile, names: Names) -> tuple[dict[int, list[str]], str]:
    if text.longer_than(MAX_LINES):
        raise InputError(f"{text.path} has over {MAX_LINES:,} lines, and is read whole; keep only what you need")
    content = b"".join(piece.content for piece in text.pieces()).decode(errors="replace")
    lines = [(line, each.strip("\r\x1a")) for line, each in enumerate(content.split("\n"), 1) if each[:1] != "#"]

    def parted(separator: str, most: int | None = None) -> dict[int, list[str]]:
        return {line: cells for line, each in lines[:most] if any(cells := split_line(each, separator))}

    # Spaces part the words of a name too, so they come last.
    scores = {mark: len(_header_line(parted(mark, JUDGED_LINES), names)[0]) for mark in SEPARATORS}
    separator = max(scores, key=lambda mark: (scores[mark] > 1 and mark != " ", scores[mark]))
    return parted(separator), separator


def _sheet_lines(
    source: Source, names: Names, preferred: Sequence[str | None], fits: Callable[[Collection[str]], bool]
) -> dict[int, list[str]]:
    book = Workbook(source)

    def lines(name: str, most: int | None = None) -> dict[int, list[str]]:
        header = None if most else _header_line(lines(name, JUDGED_LINES), names)[1]
        return {line: list(map(cell_text, row)) for line, row in book.grid(name, most, header).items()}

    if source.sheet is not None:
        return lines(book.require(source.sheet))
    fitting = [name for name in book.names if fits(_header_line(lines(name, JUDGED_LINES), names)[0])]
    if chosen := next((name for name in map(book.find, preferred) if name in fitting), None):
        return lines(chosen)
    choices = [name for name in fitting if name in book.visible] or book.visible
    if len(choices) != 1:
        raise InputError(f"{source.path} has the sheets {listed(choices)}; pick one by writing {source.path.name}#NAME")
    return lines(choices[0])


def _header_line(lines: Mapping[int, list[str]], names: Names) -> tuple[set[str], int]:
    """The keys of the first row that has most of them, and its line."""
    known = {plain(name): key for key, others in names.items() for name in (key, *others)}
    found = [
        ({known[name] for name in map(plain, cells) if name in known}, line)
        for line, cells in list(lines.items())[:JUDGED_LINES]
    ]
    return max(found, key=lambda each: len(each[0]), default=(set(), 0))


def _keys(path: Path, header: list[str], names: Names) -> list[str]:
    """For each column its key, or else its own name."""
    keys, bare = list(header), list(map(plain, header))
    for key, others in names.items():
        name = next((name for name in map(plain, (key, *others)) if name in bare), None)
        places = [at for at, each in enumerate(bare) if each == name]
        if len(places) > 1:
            raise InputError(f"{path}: {listed([header[at] for at in places])} could each be the {key}; rename one")
        for at in places:
            keys[at] = key
    return keys

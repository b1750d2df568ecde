"""Reads named columns of numbers whole, as daily tables and outside series need. A bad cell is an error."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from connectors.codecs.records import symbol_places
from connectors.codecs.stamps import UNKNOWN, Times, explain_times, read_times
from connectors.errors import InputError
from connectors.files.layout import Layout, check_size
from connectors.files.names import TOTAL
from connectors.files.numbers import read_numbers
from connectors.files.sheet import Block, as_text
from connectors.files.tick_file import distinct
from connectors.times import DAY, SECOND, iso

END_OF_DAY = DAY - SECOND
"""A date's row counts at 23:59:59 UTC: after the events of that date, and with a stamp that begins with it."""

_NO_DATE = re.compile(r"(?i)\D*|\d\d?:\d\d(:\d\d)? ?[a-z. ]*")

Values: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True)
class Series:
    """The cells of a column that are not empty, in the file's order."""

    times: Times
    values: Values
    lines: NDArray[np.int64]
    timed: NDArray[np.bool_]
    """In a daily table, whether the row has a time of day as well."""

    @classmethod
    def joined(cls, parts: Sequence["Series"]) -> "Series":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def take(self, rows: NDArray) -> "Series":
        return Series(self.times[rows], self.values[rows], self.lines[rows], self.timed[rows])


def read_columns(layout: Layout, columns: Mapping[str, int], daily: bool) -> dict[str, Series]:
    """Each of these columns, under the name that it is given here."""
    parts, left_out, used = defaultdict(list), Counter[str](), 0
    for block, times, timed, values in _rows(layout, list(columns.values()), [], daily, left_out):
        taken = np.zeros(len(block), bool)
        for name, column in columns.items():
            taken |= (filled := (times != UNKNOWN) & ~np.isnan(values[column]))
            parts[name].append(Series(times, values[column], block.lines, timed).take(filled))
        used += int(taken.sum())
        left_out["empty"] += int(((times != UNKNOWN) & ~taken).sum())
    return _finished(layout, parts, used, left_out)


def read_by_symbol(layout: Layout, column: int, wanted: Callable[[str], bool]) -> dict[str, Series]:
    """One column of a daily table whose rows each name their symbol. A symbol that is not wanted has no cells."""
    parts, left_out, used = defaultdict(list), Counter[str](), 0
    for block, times, timed, values in _rows(layout, [column], [layout.fields["symbol"]], True, left_out):
        cells, indices = distinct(block.cells[layout.fields["symbol"]].cast(pa.string()))
        names, places = symbol_places(cells)
        symbol = places[indices]
        filled = (times != UNKNOWN) & ~np.isnan(values[column])
        if (nameless := (symbol < 0) & filled).any():
            raise InputError(f"{layout.path}, line {block.lines[nameless][0]}: the row has no symbol")
        left_out["empty"] += int(((times != UNKNOWN) & ~filled).sum())
        series, order = Series(times, values[column], block.lines, timed), np.flatnonzero(filled)
        order = order[np.argsort(symbol[order], kind="stable")]
        for name, rows in zip(
            names, np.split(order, np.searchsorted(symbol[order], range(1, len(names)))), strict=False
        ):
            if wanted(name):
                parts[name].append(series.take(rows))
                used += len(rows)
            elif len(rows):
                left_out["of other symbols"] += len(rows)
                if name not in parts:
                    parts[name].append(series.take(rows[:0]))
    return _finished(layout, parts, used, left_out)


def _finished(layout: Layout, parts: dict[str, list[Series]], used: int, left_out: Counter[str]) -> dict[str, Series]:
    found = {name: _without_live_repeat(layout, Series.joined(parts.pop(name))) for name in list(parts)}
    account = layout.account
    account.used = used
    for cause in ("empty", "of other symbols", "without a date"):
        account.left_out[cause] = left_out[cause]
    return found


def _without_live_repeat(layout: Layout, series: Series) -> Series:
    """A download made during the day ends in the price of that moment, sometimes beside a row for the same date."""
    if series.timed.sum() != 1 or len(series.times) < 2:
        return series
    row = int(series.timed.argmax())
    date = iso(series.times[row])[:10]
    if (series.times == series.times[row]).sum() > 1:
        layout.account.warn(f"{layout.path}: {date} has a row with a time of day beside its own, which is left out")
        return series.take(~series.timed)
    layout.account.warn(f"{layout.path}: the row of {date} has a time of day. It counts as that date's close")
    return series


def _rows(
    layout: Layout, numeric: list[int], others: list[int], daily: bool, left_out: Counter[str]
) -> Iterator[tuple[Block, Times, NDArray[np.bool_], dict[int, Values]]]:
    check_size(layout, len(numeric))
    decimal, undated = layout.decimal(numeric), _Undated(layout)
    for block in layout.blocks([*numeric, *others]):
        for fault in block.faults:
            text = fault.text.strip(' "')
            if not TOTAL.match(text) and (text[:1].isdigit() or text.count(layout.sheet.separator or "") > 1):
                raise InputError(f"{layout.path}, line {fault.line}: {fault.detail}")
            layout.account.warn(f"{layout.path}, line {fault.line} is not a row and is left out: {text[:80]!r}")
        if daily:
            days, midnight = layout.dating.days(layout.clock.stamps(block))
            times, timed = np.where(days == UNKNOWN, UNKNOWN, days + END_OF_DAY), ~midnight
        else:
            times, timed = read_times(layout.clock.written(block), layout.settings), np.zeros(len(block), bool)
        values = {column: read_numbers(block.cells[column], decimal) for column in numeric}
        # A footnote or a repeated header has no date, but neither has it numbers.
        undated.check(block, times != UNKNOWN, np.any([np.isfinite(each) for each in values.values()], 0))
        left_out["without a date"] += len(block.faults) + int((times == UNKNOWN).sum())
        for column, numbers in values.items():
            for row in np.flatnonzero(np.isinf(numbers) & (times != UNKNOWN))[:1]:
                raise InputError(
                    f"{layout.path}, line {block.lines[row]}: {str(block.cells[column][row])!r} under "
                    f"{layout.header[column]} is not a finite number with a decimal {decimal}; mend or empty the cell"
                )
        yield block, times, timed, values
    undated.finish()


class _Undated:
    """Rows with numbers and no date. A total is left out, and so is a live row or an average at either end."""

    _MOST = 20

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._first, self._last = np.inf, -np.inf
        self._rows: list[tuple[int, str, str]] = []

    def check(self, block: Block, dated: NDArray[np.bool_], numbers: NDArray[np.bool_]) -> None:
        layout = self._layout
        if dated.any():
            self._first, self._last = min(self._first, block.lines[dated][0]), block.lines[dated][-1]
        for row in np.flatnonzero(numbers & ~dated).tolist():
            cells = [as_text(block.cells[at][row : row + 1])[0].as_py() or "" for at in layout.clock.columns]
            line, label = int(block.lines[row]), " ".join(cells).strip()
            if TOTAL.match(label):
                self._leave_out(line, label)
                continue
            why = explain_times(layout.clock.written(block)[row : row + 1], layout.settings)[0]
            self._rows.append((line, label, f"{layout.path}, line {line}: {why}"))
            if not _NO_DATE.fullmatch(label):
                raise InputError(self._rows[-1][2])
            if len(self._rows) > self._MOST:
                raise InputError(self._rows[0][2])

    def finish(self) -> None:
        for line, _, problem in self._rows:
            if self._first < line < self._last:
                raise InputError(problem)
        for line, label, _ in self._rows:
            self._leave_out(line, label)

    def _leave_out(self, line: int, label: str) -> None:
        self._layout.account.warn(f"{self._layout.path}, line {line} has {label!r} for a date, and is left out")

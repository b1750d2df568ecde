"""Reads named columns of numbers whole, as daily tables and outside series need. A bad cell is an error."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from connectors.codecs.records import symbol_places
from connectors.codecs.stamps import UNKNOWN, Times, explain_times, read_times
from connectors.errors import InputError
from connectors.files.layout import Layout
from connectors.files.numbers import read_numbers
from connectors.files.sheet import Block
from connectors.files.tick_file import distinct
from connectors.times import DAY, SECOND

log = logging.getLogger(__name__)

END_OF_DAY = DAY - SECOND
"""A date's row counts at 23:59:59 UTC: after the events of that date, and with a stamp that begins with it."""

Values: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True)
class Series:
    """The cells of a column that are not empty, in the file's order."""

    times: Times
    values: Values
    lines: NDArray[np.int64]

    @classmethod
    def joined(cls, parts: Sequence["Series"]) -> "Series":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("times", "values", "lines")))


def read_columns(layout: Layout, columns: Mapping[str, int], daily: bool) -> dict[str, Series]:
    """Each of these columns, under the name that it is given here."""
    parts = defaultdict(list)
    for block, times, values in _rows(layout, list(columns.values()), [], daily):
        for name, column in columns.items():
            parts[name].append(_filled(times, values[column], block.lines, True))
    return {name: Series.joined(found) for name, found in parts.items()}


def read_by_symbol(layout: Layout, column: int, daily: bool) -> dict[str, Series]:
    """One column of a file whose rows each name their symbol."""
    parts = defaultdict(list)
    for block, times, values in _rows(layout, [column], [layout.fields["symbol"]], daily):
        cells, indices = distinct(block.cells[layout.fields["symbol"]].cast(pa.string()))
        names, places = symbol_places(cells)
        symbol = places[indices]
        if (nameless := (symbol < 0) & (times != UNKNOWN) & ~np.isnan(values[column])).any():
            raise InputError(f"{layout.path}, line {block.lines[nameless][0]}: the row has no symbol")
        for place, name in enumerate(names):
            parts[name].append(_filled(times, values[column], block.lines, symbol == place))
    return {name: Series.joined(found) for name, found in parts.items()}


def _filled(times: Times, values: Values, lines: NDArray[np.int64], among: NDArray[np.bool_] | bool) -> Series:
    rows = among & (times != UNKNOWN) & ~np.isnan(values)
    return Series(times[rows], values[rows], lines[rows])


def _rows(
    layout: Layout, numeric: list[int], others: list[int], daily: bool
) -> Iterator[tuple[Block, Times, dict[int, Values]]]:
    decimal = layout.decimal(numeric)
    for block in layout.blocks([*numeric, *others]):
        for fault in block.faults:
            if fault.text.strip(' "')[:1].isdigit() or fault.text.count(layout.sheet.separator or "") > 1:
                raise InputError(f"{layout.path}, line {fault.line}: {fault.detail}")
            log.warning(f"{layout.path}, line {fault.line} is not a row and is left out: {fault.text.strip()[:80]!r}")
        written = layout.clock.written(block)
        if daily:
            clock = layout.clock.stamps(block).clock
            times = np.where(clock == UNKNOWN, UNKNOWN, clock // DAY * DAY + END_OF_DAY)
        else:
            times = read_times(written, layout.settings)
        values = {column: read_numbers(block.cells[column], decimal) for column in numeric}
        # A footnote or a repeated header has no date, but neither has it numbers.
        for row in np.flatnonzero((times == UNKNOWN) & np.any([np.isfinite(each) for each in values.values()], 0))[:1]:
            why = explain_times(written[row : row + 1], layout.settings)[0]
            raise InputError(f"{layout.path}, line {block.lines[row]}: {why}")
        for column, numbers in values.items():
            for row in np.flatnonzero(np.isinf(numbers) & (times != UNKNOWN))[:1]:
                raise InputError(
                    f"{layout.path}, line {block.lines[row]}: {str(block.cells[column][row])!r} under "
                    f"{layout.header[column]} is not a finite number with a decimal {decimal}; mend or empty the cell"
                )
        yield block, times, values

"""Daily tables of prices, returns and realized covariances, checked and in the units of the engine."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from connectors.codecs.stamps import Times
from connectors.errors import InputError
from connectors.files.clock import no_clock
from connectors.files.columns import Series, Values, read_by_symbol, read_columns
from connectors.files.layout import Layout
from connectors.files.names import listed
from connectors.input_settings import option
from connectors.times import iso

_PER_CENT = re.compile(r"(?<![a-z])(pct|per.?cent)$|%", re.IGNORECASE)
# No market moves by this much on its median day; in per cent, even a currency does.
_LARGEST_MEDIAN_RETURN = 0.08
_LARGEST_MEDIAN_VARIANCE = 0.03
_LARGEST_RETURN = 20.0


@dataclass(frozen=True)
class Table:
    times: Times
    """(T,) ascending: the end of each date on which any of the columns has a value."""
    values: Values
    """(T, n), NaN for an empty cell."""

    def at(self, times: Times) -> Values:
        """The rows of these dates, with NaN for a date that has none."""
        rows = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        return np.where((self.times[rows] == times)[:, None], self.values[rows], np.nan)


def symbols_in(layout: Layout, field: str) -> list[str]:
    """The symbols of a table whose `field` is `price`, `returns` or `realized`."""
    if _is_long(layout):
        return sorted(read_by_symbol(layout, _value_column(layout, field), daily=True))
    if field == "realized" and (diagonal := [m[1] for name in layout.header if (m := re.fullmatch(r"(.+)_\1", name))]):
        return diagonal
    columns = _columns(layout, field, ())
    if layout.settings.symbol in columns:
        return [str(layout.settings.symbol)]
    series = read_columns(layout, columns, daily=True)
    # Dummies and counts often sit beside returns.
    return [
        name
        for name, found in series.items()
        if len(found.values) and (field == "price" or (found.values % 1).any() or len(series) == 1)
    ]


def read_prices(layouts: Sequence[Layout], symbols: Sequence[str]) -> Table:
    found = []
    for layout in layouts:
        if layout.clock.form == "numbered" and layout.clock.column is None:
            raise no_clock(layout.sheet)
        for name, series in _read(layout, "price", symbols).items():
            if (series.values < 0).sum() > max(len(series.values) / 5, 1):
                raise InputError(f"{layout.path}: {name} is often negative, unlike a price; give returns as --returns")
            found.append((layout, name, replace(series, values=series.values / (layout.settings.price_scale or 1))))
    return _table(layouts, "price", found, symbols)


def read_returns(layout: Layout, symbols: Sequence[str]) -> Table:
    found = []
    for name, series in _read(layout, "returns", symbols).items():
        values = series.values
        if len(values) >= 10 and values.min() > 0 and np.median(values) > 0.5:
            raise InputError(f"{layout.path}: {name} is always positive, like a price; give prices without --returns")
        found.append((layout, name, series))
    table = _table([layout], "returns", found, symbols)
    moves = np.abs(table.values[np.abs(table.values) > 0])
    if (layout.settings.units or _marked_units(layout, symbols)) == "percent":
        table = replace(table, values=table.values / 100)
    elif layout.settings.units is None and len(moves) and np.median(moves) > _LARGEST_MEDIAN_RETURN:
        raise _units_question(layout, f"a typical return of {np.median(moves):.2g} looks like per cent")
    for row, column in np.argwhere(np.abs(table.values) > _LARGEST_RETURN)[:1]:
        raise InputError(
            f"{layout.path}: {table.values[row, column]:g} for {symbols[column]} on {_date(table.times[row])} "
            "cannot be a log return; if it marks a missing value, empty the cell"
        )
    return table


def read_realized(layout: Layout, symbols: Sequence[str]) -> Table:
    """A column for each element of the lower triangle, row by row."""
    pairs = [(first, second) for row, first in enumerate(symbols) for second in symbols[: row + 1]]
    names = [f"{first}_{second}" for first, second in pairs]
    header = {name.casefold(): place for place, name in enumerate(layout.header)}
    columns = {
        name: header[key]
        for name, pair in zip(names, pairs, strict=True)
        for key in ("_".join(pair[::-1]).casefold(), name.casefold())
        if key in header
    }
    if len(symbols) == 1 and not columns:
        names, read = list(symbols), _read(layout, "realized", symbols)
    else:
        read = read_columns(layout, columns, daily=True) if columns else {}
    table = _table([layout], "realized", [(layout, *each) for each in read.items()], names)
    variances = table.values[:, [first == second for first, second in pairs]]
    for row, column in np.argwhere(variances < 0)[:1]:
        raise InputError(f"{layout.path}: the variance of {symbols[column]} on {_date(table.times[row])} is negative")
    if layout.settings.units == "percent":
        return replace(table, values=table.values / 100**2)
    if layout.settings.units is None and (typical := np.nanmedian(variances)) > _LARGEST_MEDIAN_VARIANCE:
        raise _units_question(layout, f"a typical daily variance of {typical:.2g} looks like per cent squared")
    return table


def _units_question(layout: Layout, doubt: str) -> InputError:
    return InputError(f"{layout.path}: {doubt}; give {option('units', 'percent')}, or --units fraction if it is not")


def _marked_units(layout: Layout, symbols: Sequence[str]) -> str | None:
    """Per cent, if the names or the cells of the returns say so."""
    columns = [_value_column(layout, "returns")] if _is_long(layout) else _wanted(layout, "returns", symbols).values()
    sample = layout.sample(list(columns))
    marked = (
        _PER_CENT.search(layout.header[at]) or pc.match_substring(sample.cells[at].cast(pa.string()), "%").true_count
        for at in columns
    )
    return "percent" if any(marked) else None


def _is_long(layout: Layout) -> bool:
    return "symbol" in layout.fields


def _value_column(layout: Layout, field: str) -> int:
    if field in layout.fields:
        return layout.fields[field]
    others = [column for column in layout.numeric if column != layout.fields.get("symbol")]
    if len(others) != 1 or field in layout.settings.fields:
        raise layout.missing(field)
    return others[0]


def _columns(layout: Layout, field: str, wanted: Sequence[str]) -> dict[str, int]:
    """The column of each symbol, in a table that has no column of symbols."""
    given = layout.settings.fields.get(field, "")
    if "{symbol}" in given:
        pattern = re.compile(re.escape(given).replace(re.escape("{symbol}"), "(.+)", 1), re.IGNORECASE)
        return {match[1]: at for at in layout.numeric if (match := pattern.fullmatch(layout.header[at]))}
    by_name = {name: at for name in wanted if (at := layout.column(name)) is not None}
    if field in layout.fields and (given or not by_name):
        column, symbol = layout.fields[field], layout.settings.symbol
        if not by_name and symbol is None and (field == "price" or wanted):
            raise InputError(f"{layout.path}: {layout.symbol_question()}")
        return by_name or {symbol or layout.header[column]: column}
    if not by_name and (layout.bars or (given and field != "price")):
        raise layout.missing(field)
    return by_name or {layout.header[at]: at for at in layout.numeric}


def _wanted(layout: Layout, field: str, symbols: Sequence[str]) -> dict[str, int]:
    return {name: at for name, at in _columns(layout, field, symbols).items() if name in symbols}


def _read(layout: Layout, field: str, symbols: Sequence[str]) -> dict[str, Series]:
    if _is_long(layout):
        every = read_by_symbol(layout, _value_column(layout, field), daily=True)
        return {name: every[name] for name in symbols if name in every}
    columns = _wanted(layout, field, symbols)
    return read_columns(layout, columns, daily=True) if columns else {}


def _table(
    layouts: Sequence[Layout], field: str, found: list[tuple[Layout, str, Series]], names: Sequence[str]
) -> Table:
    filled = {name for _, name, series in found if len(series.times)}
    if absent := [name for name in names if name not in filled]:
        first = layouts[0]
        where = f"{first.path} has" if len(layouts) == 1 else f"{first.path} and the other tables have"
        hint = (
            "" if _is_long(first) else f". To read a column under another name, give --symbol and --field {field}=NAME"
        )
        held = symbols_in(first, field) if _is_long(first) else first.header
        raise InputError(f"{where} no values for {listed(absent)}; it holds {listed(held)}{hint}")
    times = np.unique(np.concatenate([series.times for _, _, series in found]))
    values = np.full((len(times), len(names)), np.nan)
    places = {name: place for place, name in enumerate(names)}
    for layout, name, series in found:
        column, rows = values[:, places[name]], np.searchsorted(times, series.times)
        fresh = np.isnan(column[rows])
        column[rows[fresh][::-1]] = series.values[fresh][::-1]
        for row in np.flatnonzero(column[rows] != series.values)[:1]:
            raise InputError(
                f"{layout.path}, line {series.lines[row]}: {name} has a second, different value for "
                f"{_date(series.times[row])}; a daily table has one row for each date"
            )
    return Table(times, values)


def _date(time: int) -> str:
    return iso(time)[:10]

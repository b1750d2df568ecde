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
from connectors.files.frequency import changes_frequency, frequency_of
from connectors.files.layout import Layout
from connectors.files.names import listed
from connectors.files.row_kinds import where_option
from connectors.files.sheet import as_text
from connectors.files.spelling import bare, match_symbols
from connectors.input_settings import option
from connectors.times import iso

_PER_CENT = re.compile(r"(?<![a-z])(pct|per.?cent)$|%", re.IGNORECASE)
# No market moves by this much on its median day; in per cent, even a currency does.
_LARGEST_MEDIAN_RETURN = 0.08
_LARGEST_MEDIAN_VARIANCE = 0.03
_LARGEST_RETURN = 20.0
# Beyond this, a simple return and a logarithm differ by over a twentieth.
_LARGE_RETURN = 0.1
_FEW_COLUMNS = 6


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
        return sorted(read_by_symbol(layout, _value_column(layout, field), lambda _: False))
    if field == "realized" and (diagonal := [m[1] for name in layout.header if (m := re.fullmatch(r"(.+)_\1", name))]):
        return diagonal
    columns = _columns(layout, field, ())
    if layout.settings.symbol in columns:
        layout.account.options.add("symbol")
        return [str(layout.settings.symbol)]
    series = read_columns(layout, columns, daily=True)
    if field == "price" and layout.settings.symbol and len(series) <= _FEW_COLUMNS and _has_volume(series):
        raise layout.missing(field)
    # Dummies and counts often sit beside returns.
    return [
        name
        for name, found in series.items()
        if len(found.values) and (field == "price" or (found.values % 1).any() or len(series) == 1)
    ]


def _has_volume(series: dict[str, Series]) -> bool:
    """Whether one of the columns is of whole numbers that leap about, as no price does."""
    counts = [each.values[each.values > 0] for each in series.values() if not (each.values % 1).any()]
    return any(len(values) > 2 and np.median(np.abs(np.diff(np.log(values)))) > 0.1 for values in counts)


def read_prices(layouts: Sequence[Layout], symbols: Sequence[str], any_sign: bool = False) -> Table:
    """`any_sign` is for futures, spreads and yields."""
    for layout in layouts:
        if layout.clock.form == "numbered" and layout.clock.column is None:
            raise no_clock(layout.sheet)
        layout.account.options.add("price_scale")
    found = []
    for layout, name, series in _read(layouts, "price", symbols):
        if not any_sign and (series.values < 0).sum() > max(len(series.values) / 5, 1):
            raise InputError(f"{layout.path}: {name} is often negative, unlike a price; give returns as --returns")
        found.append((layout, name, replace(series, values=series.values / (layout.settings.price_scale or 1))))
    return _table(layouts, "price", found, symbols)


def read_returns(layout: Layout, symbols: Sequence[str]) -> Table:
    """As logarithms, and as fractions."""
    found = _read([layout], "returns", symbols)
    for _, name, series in found:
        values = series.values
        if len(values) >= 10 and values.min() > 0 and np.median(values) > 0.5:
            raise InputError(f"{layout.path}: {name} is always positive, like a price; give prices without --returns")
    table = _in_fractions(layout, _table([layout], "returns", found, symbols))
    layout.account.options |= {"units", "simple_returns"}
    simple = layout.settings.simple_returns
    # French's files write -99.99 for a missing per cent.
    absurd = (np.abs(table.values) > _LARGEST_RETURN) | (bool(simple) & (table.values < -0.99985))
    for row, column in np.argwhere(absurd)[:1]:
        raise InputError(
            f"{layout.path}: {table.values[row, column]:g} for {symbols[column]} on {_date(table.times[row])} "
            f"cannot be a {'simple' if simple else 'log'} return; if it marks a missing value, empty the cell"
        )
    layout.account.note(f"its returns are {'simple ones' if simple else 'logarithms'}")
    if simple:
        return replace(table, values=np.log1p(table.values))
    names = [layout.header[at] for at, role in layout.account.columns.items() if role == "returns"]
    row, column = divmod(int(np.nanargmax(np.abs(table.values))), len(symbols))
    declared = simple is not None or all("log" in name.lower() for name in names)
    if abs(largest := table.values[row, column]) > _LARGE_RETURN and not declared:
        layout.account.warn(
            f"{layout.path} is read as log returns, so {largest:g} for {symbols[column]} on {_date(table.times[row])} "
            f"is a move of {np.expm1(largest):+.1%}. If they are simple returns, give --simple-returns (or "
            "`simple_returns` under [input]); if not, --log-returns says so"
        )
    return table


def _in_fractions(layout: Layout, table: Table) -> Table:
    moves = np.abs(table.values[np.abs(table.values) > 0])
    typical = np.median(moves) if len(moves) else 0
    units = layout.settings.units
    if units is None and _marked_per_cent(layout):
        # A workbook shows 0.015 as 1.5%, under a name that says per cent.
        if layout.sheet.separator is None and 0 < typical < _LARGEST_MEDIAN_RETURN:
            raise InputError(
                f"{layout.path}: its returns are called per cent, but a typical one is {typical:.2g}; give "
                f"{option('units', 'fraction')}, or --units percent if they are"
            )
        units = "percent"
        layout.account.note("its returns are marked as per cent")
    if units is None and typical > _LARGEST_MEDIAN_RETURN:
        raise _units_question(layout, f"a typical return of {typical:.2g} looks like per cent")
    return replace(table, values=table.values / 100) if units == "percent" else table


def read_realized(layout: Layout, symbols: Sequence[str]) -> Table:
    """A column for each element of the lower triangle, row by row."""
    pairs = [(first, second) for row, first in enumerate(symbols) for second in symbols[: row + 1]]
    names = [f"{first}_{second}" for first, second in pairs]
    spelled = {"_".join(map(bare, name.split("_"))): place for place, name in enumerate(layout.header)}
    header = {name.casefold(): place for place, name in enumerate(layout.header)}
    columns = {
        name: known[key]
        for name, pair in zip(names, pairs, strict=True)
        for known, spell in ((spelled, bare), (header, str.casefold))
        for key in ("_".join(map(spell, pair[::-1])), "_".join(map(spell, pair)))
        if key in known
    }
    if len(symbols) == 1 and not columns:
        names, found = list(symbols), _read([layout], "realized", symbols)
    else:
        layout.account.columns |= dict.fromkeys(columns.values(), "realized")
        found = [(layout, *each) for each in read_columns(layout, columns, daily=True).items()] if columns else []
    layout.account.options.add("units")
    table = _table([layout], "realized", found, names)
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


def _marked_per_cent(layout: Layout) -> bool:
    """Whether the names or the cells of the returns that were read say so."""
    columns = [at for at, role in layout.account.columns.items() if role == "returns"]
    sample = layout.sample(columns)
    return any(
        _PER_CENT.search(layout.header[at]) or pc.match_substring(sample.cells[at].cast(pa.string()), "%").true_count
        for at in columns
    )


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
        columns = {match[1]: at for at in layout.numeric if (match := pattern.fullmatch(layout.header[at]))}
        if columns:
            layout.account.options.add(f"fields.{field}")
        return columns
    by_name = {name: at for name in wanted if (at := layout.column(name)) is not None}
    if field in layout.fields and (given or not by_name):
        column, symbol = layout.fields[field], layout.settings.symbol
        if not by_name and symbol is None and (field == "price" or wanted):
            raise InputError(f"{layout.path}: {layout.symbol_question()}")
        if symbol and not by_name:
            layout.account.options.add("symbol")
            layout.account.note(f"its symbol is {symbol}")
        return by_name or {symbol or layout.header[column]: column}
    if by_name:
        return {layout.header[at]: at for at in layout.numeric if at not in by_name.values()} | by_name
    if layout.bars or (given and field != "price"):
        raise layout.missing(field)
    return {layout.header[at]: at for at in layout.numeric}


def _read(layouts: Sequence[Layout], field: str, symbols: Sequence[str]) -> list[tuple[Layout, str, Series]]:
    """The series of these symbols, however the files spell them."""
    offered = [_offered(layout, field, symbols) for layout in layouts]
    matches, remarks = match_symbols({name: None for each in offered for name in each}, symbols)
    for remark in remarks:
        layouts[0].account.warn(f"{layouts[0].path if len(layouts) == 1 else 'the tables'}: {remark}")
    return [
        (layout, matches.get(name, name), series)
        for layout, each in zip(layouts, offered, strict=True)
        for name, series in each.items()
        if matches.get(name, name) in symbols
    ]


def _offered(layout: Layout, field: str, symbols: Sequence[str]) -> dict[str, Series]:
    spellings = set(map(bare, symbols))
    if _is_long(layout):
        layout.account.columns[column := _value_column(layout, field)] = field
        return read_by_symbol(layout, column, lambda name: bare(name) in spellings)
    columns = {name: at for name, at in _columns(layout, field, symbols).items() if bare(name) in spellings}
    layout.account.columns |= dict.fromkeys(columns.values(), field)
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
                f"{_date(series.times[row])}; {_what_differs(layout, series, row)}"
            )
    for layout in layouts:
        _record_dates(layout, [series.times for owner, _, series in found if owner is layout])
    return Table(times, values)


def _what_differs(layout: Layout, series: Series, row: int) -> str:
    """Advice on two rows of one symbol and date: a column of words may tell them apart."""
    lines = series.lines[series.times == series.times[row]]
    words = [at for at, name in enumerate(layout.header) if name and at not in (*layout.numeric, *layout.clock.columns)]
    cells: dict[int, list[str]] = {at: [] for at in words}
    for block in layout.blocks(words):
        for at in words:
            cells[at] += as_text(block.cells[at]).filter(np.isin(block.lines, lines)).drop_null().tolist()
        if len(block) and block.lines[-1] >= lines.max():
            break
    for at, values in cells.items():
        if len(set(values)) > 1:
            name = layout.header[at]
            return f"the rows differ in {name} ({listed(values)}), so pick with {where_option(name, values[0])}"
    return "a daily table has one row for each date"


def _record_dates(layout: Layout, dates: list[Times]) -> None:
    if not len(times := np.unique(np.concatenate([np.zeros(0, np.int64), *dates]))):
        return
    if layout.clock.form == "numbered":
        layout.account.zone = "no dates, so its rows count as days"
        return
    layout.account.frequency, layout.account.span = frequency_of(times), (int(times[0]), int(times[-1]))
    if changes_frequency(times):
        layout.account.warn(
            f"{layout.path}: its rows are much further apart in one period than in another, and yet each counts as one "
            "interval; keep the part that has one frequency"
        )


def _date(time: int) -> str:
    return iso(time)[:10]

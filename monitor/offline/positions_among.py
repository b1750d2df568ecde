"""Tells files of positions from files of prices, which may have symbols and quantities too."""

from collections.abc import Sequence
from pathlib import Path

from connectors.errors import InputError
from connectors.files.layout import read_layout
from connectors.files.names import find, is_time_name, plain
from connectors.files.positions import has_positions, read_cells
from connectors.files.small_table import SmallTable
from connectors.files.source import open_source
from connectors.input_settings import InputSettings
from monitor.offline.holdings import default_portfolio

_LARGEST = 2**21
"""A longer file is not read whole just to see what it holds."""


def positions_among(files: Sequence[Path], settings: InputSettings, has_prices: bool = False) -> list[Path]:
    """Those with symbols and amounts, and no more than one time. `has_prices` says that some other file has those."""
    tables = _tables_of_amounts(files, settings)
    series = {tuple(table.columns) for table in tables.values() if _is_series(table, settings)}
    # One day's prices have the columns of the other days'.
    found = [path for path, table in tables.items() if tuple(table.columns) not in series]
    if settings.sheet:
        found = [path for path in found if not _reads_as_prices(path, settings)]
    if has_prices or len(found) < len(files):
        return found
    return [
        path for path in found if not _time_columns(tables[path], settings) and not _reads_as_prices(path, settings)
    ]


def _tables_of_amounts(files: Sequence[Path], settings: InputSettings) -> dict[Path, SmallTable]:
    tables, other_headers = {}, set[bytes]()
    # A pipe can be read only once.
    for path in (path for path in files if path.is_file() or "#" in path.name):
        try:
            source = open_source(path)
            header = source.start(4096).partition(b"\n")[0]
            if source.file.stat().st_size > _LARGEST or header in other_headers:
                continue
            table = read_cells(source, settings, default_portfolio(source))
        except InputError:
            continue
        # An amount may be units or money. The reader of positions asks which.
        if has_positions(table.columns) or {"symbol", "amount"} <= set(map(plain, table.columns)):
            tables[path] = table
        elif header.isascii() and source.sheet is None and not table.titles:
            other_headers.add(header)
    return tables


def _time_columns(table: SmallTable, settings: InputSettings) -> list[str]:
    named = settings.fields.get("timestamp"), settings.fields.get("date")
    return [key for key, name in table.columns.items() if is_time_name(key) or name in named]


def _is_series(table: SmallTable, settings: InputSettings) -> bool:
    keys = _time_columns(table, settings)
    times = {tuple(map(row.cells.get, keys)) for row in table.rows if row.cells.keys() & keys}
    dated = bool(times or settings.date or settings.name_pattern)
    return len(times) > 1 or (dated and find("high", list(table.columns)) is not None)


def _reads_as_prices(path: Path, settings: InputSettings) -> bool:
    try:
        read_layout(path, settings, alone=True)
    except InputError:
        return False
    return True

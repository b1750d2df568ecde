"""Finds the header among the first rows of a text file or a sheet."""

import re
from collections.abc import Sequence
from pathlib import Path

from connectors.errors import InputError
from connectors.files.account import Account
from connectors.files.names import candidates, find, is_time_name, named, plain
from connectors.input_settings import InputSettings, option

JUDGED_LINES = 200

_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d\d|\d\d?:\d\d")
_SYMBOL_LEVELS = ("ticker", "tickers", "symbol", "symbols")


def is_data(row: list[str]) -> bool:
    """Symbols may be numbers, so a row of them after `date`, or after the empty name of an index, is a header."""
    if any(_DATE.match(cell) for cell in row):
        return True
    return any(map(_NUMBER.fullmatch, row)) and bool(row[0]) and not any(map(is_time_name, row))


def find_header(
    path: Path, rows: dict[int, list[str]], width: int, example: str, settings: InputSettings, account: Account
) -> tuple[int, list[str], bool]:
    """The header's last line, its names, and whether they are the file's own. `rows` are by line, and not empty."""
    line, header = _two_rows(rows, settings, account) or _one_row(rows, width)
    if header and (not settings.columns or any(map(is_time_name, header))):
        return line, header, True
    if not settings.columns:
        raise InputError(
            f"{path} has no header. Name the columns of rows such as {example!r} with "
            f"{option('columns', 'timestamp,price,size')}; write - for one to leave out"
        )
    if len(settings.columns) > width:
        raise InputError(f"{path}: `columns` has {len(settings.columns)} names, for rows such as {example!r}")
    account.options.add("columns")
    return line, ["" if name == "-" else name for name in settings.columns], False


def from_two_levels(
    upper: Sequence[str], lower: Sequence[str], settings: InputSettings, account: Account
) -> list[str] | None:
    """For columns named by field and by symbol, in either order: the symbol on its prices, and no name on the rest."""
    given = settings.fields.get("price", "")

    def prices(fields: Sequence[str]) -> list[int]:
        return (named(given, fields) if given else []) or candidates("price", fields)

    levels = [(fields, symbols) for fields, symbols in ((upper, lower), (lower, upper)) if prices(fields)]
    if not levels:
        return None
    # PX and LAST may be symbols, but a level of fields has the other prices of a bar too.
    fields, symbols = max(levels, key=lambda level: (find("open", level[0]) is not None, len(prices(level[0]))))
    chosen: dict[str, int] = {}
    for at in prices(fields):
        chosen.setdefault(symbols[at], at)
    taken = dict.fromkeys(fields[at] for at in chosen.values())
    account.note(f"its columns are named by field and by symbol; the prices are those under {' or '.join(taken)}")
    if given and named(given, fields):
        account.options.add("fields.price")
    return [symbol if chosen.get(symbol) == at else "" for at, symbol in enumerate(symbols)]


def _two_rows(rows: dict[int, list[str]], settings: InputSettings, account: Account) -> tuple[int, list[str]] | None:
    """As pandas saves yfinance's frames: a row of fields, one of symbols, and perhaps one for the index's name."""
    for line, upper in rows.items():
        lower, third = rows.get(line + 1, []), rows.get(line + 2, [""])
        if any(_DATE.match(cell) for cell in (*upper[:1], *lower[:1])):
            continue
        # Each line may end in a separator.
        while upper and lower and not upper[-1] and not lower[-1]:
            upper, lower = upper[:-1], lower[:-1]
        if len(upper) != len(lower) or len(upper) < 2 or not upper[1] or not all(lower[1:]):
            continue
        index_named = is_time_name(third[0]) and not any(third[1:])
        labelled = plain(lower[0]) in _SYMBOL_LEVELS or (plain(upper[0]) in _SYMBOL_LEVELS and lower[0] == "Price")
        repeats = len(set(upper[1:])) < len(upper) - 1 and len(set(lower[1:])) < len(lower) - 1 and not is_data(lower)
        if not (index_named or labelled or repeats):
            continue
        # A workbook merges the cells of one name.
        filled = upper[1:]
        for at in range(1, len(filled)):
            filled[at] = filled[at] or filled[at - 1]
        if names := from_two_levels(filled, lower[1:], settings, account):
            return line + 1 + index_named, ["date", *names]
    return None


def _one_row(rows: dict[int, list[str]], width: int) -> tuple[int, list[str]]:
    """The fullest row of names above the data. Titles have fewer cells."""
    line, header, filled = 0, [], 0
    for number, row in rows.items():
        count = sum(map(bool, row))
        if not is_data(row):
            if count > filled or (count == filled and any(map(is_time_name, row))):
                line, header, filled = number, row, count
        elif count > width / 2 and (filled > width / 2 or number + 1 not in rows or is_data(rows[number + 1])):
            break
    if filled < width / 2 or (filled == 1 < width and header[0]):
        return 0, []
    return line, header

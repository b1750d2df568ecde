"""A portfolio's positions from a table: a column of symbols, and one of quantities or of exposures."""

from collections.abc import Collection
from pathlib import Path
from typing import Literal

from connectors.errors import InputError
from connectors.files.event_file import table_rows
from connectors.files.text import TextFile
from connectors.input_settings import InputSettings

Kind = Literal["quantities", "exposures"]

_KINDS: dict[str, Kind] = {
    "quantity": "quantities",
    "quantities": "quantities",
    "exposure": "exposures",
    "exposures": "exposures",
}
_LARGEST = 1e18


def read_positions(
    path: Path, portfolio: str, symbols: Collection[str], settings: InputSettings
) -> tuple[Kind, dict[str, float]]:
    """Where the table has a column `portfolio`, only that portfolio's rows. A symbol may be listed once."""
    rows = [
        (line, {key.strip().lower(): (cell or "").strip() for key, cell in row.items()})
        for line, row in table_rows(TextFile(path, settings.encoding), settings)
    ]
    rows = [(line, row) for line, row in rows if row.get("portfolio", portfolio) == portfolio]
    if not rows:
        raise InputError(f"{path} has no position of portfolio {portfolio}")
    columns = [column for column in rows[0][1] if column in _KINDS]
    if len(columns) != 1 or "symbol" not in rows[0][1]:
        raise InputError(f"{path} needs a column `symbol`, and either `quantity` or `exposure`")
    positions: dict[str, float] = {}
    for line, row in rows:
        symbol, text = row["symbol"], row[columns[0]]
        if symbol not in symbols or symbol in positions:
            cause = "is listed twice" if symbol in positions else "is not among the book's `symbols`"
            raise InputError(f"{path}, line {line}: {symbol} {cause}")
        try:
            positions[symbol] = float(text)
        except ValueError:
            raise InputError(f"{path}, line {line}: {text!r} is not a number") from None
        if not abs(positions[symbol]) <= _LARGEST:
            raise InputError(f"{path}, line {line}: a position is a finite number of at most {_LARGEST:g}")
    return _KINDS[columns[0]], positions

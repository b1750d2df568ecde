"""Instruments from a table: a column of symbols, one for each key, and any others as tags."""

from pathlib import Path
from typing import Any

from connectors.files.small_table import Row, SmallTable, read_table
from connectors.input_settings import InputSettings
from connectors.schema.instruments import Instrument, instrument_from

_NUMBERS = ("multiplier", "strike", "dividend_yield", "beta")
_NAMES = {key: () for key in Instrument.model_fields if key != "tags"} | {
    "symbol": ("ticker", "contract", "instrument"),
    "kind": ("type",),
    "currency": ("ccy",),
    "multiplier": ("contract size", "point value"),
    "expiry": ("expiration", "expiry date", "expiration date", "last trade", "maturity"),
    "curve": ("root",),
    "right": ("put call", "call put"),
}


def read_instruments(path: Path, settings: InputSettings) -> dict[str, Instrument]:
    """Where there is no `kind`, a row with a strike is an option, and another with an expiry is a future."""
    table, found = read_table(path, settings, _NAMES), dict[str, Instrument]()
    for row in table.rows:
        if (symbol := row.cells.get("symbol")) is None:
            raise table.error(row, "it has no `symbol`")
        try:
            instrument = instrument_from(_terms(table, row))
        except ValueError as error:
            raise table.error(row, f"{symbol}: {error}") from None
        if found.setdefault(symbol, instrument) != instrument:
            raise table.error(row, f"{symbol} is listed twice, with other terms")
    return found


def _terms(table: SmallTable, row: Row) -> dict[str, Any]:
    terms: dict[str, Any] = {key: text for key, text in row.cells.items() if key in _NAMES and key != "symbol"}
    terms |= {key: table.number(row, key) for key in _NUMBERS if key in terms}
    if "expiry" in terms:
        terms["expiry"] = table.stamp(row, "expiry")
    terms.setdefault("kind", "option" if "strike" in terms else "future" if "expiry" in terms else "share")
    tags = {key.removeprefix("tags."): text for key, text in row.cells.items() if key not in _NAMES}
    # A misspelt key would pass for a tag, so `instrument_from` is shown them as keys too.
    return {
        **{key.lower(): text for key, text in tags.items()},
        **{key: value for key, value in terms.items() if value is not None},
        "tags": tags,
    }

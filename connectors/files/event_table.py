"""The rows of a table of events, as the records that JSON would give."""

import logging
import re
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from connectors.files.names import TOTAL, plain, says_utc
from connectors.files.positions import QUANTITY_NAMES, SYMBOL_NAMES
from connectors.files.small_table import Row, SmallTable, UnreadableCell, read_table
from connectors.files.source import Source
from connectors.input_settings import InputSettings

log = logging.getLogger(__name__)

_NAMES = {
    "timestamp": ("datetime", "execution time", "exec time", "fill time", "trade time", "transact time", "time"),
    "date": ("trade date", "ex date", "ex dividend date", "effective date"),
    "type": ("kind", "event", "event type"),
    "symbol": SYMBOL_NAMES,
    "portfolio": ("portfolio name",),
    "id": ("fill id", "exec id", "execution id", "trade id"),
    "side": ("buy/sell", "b/s", "direction", "action"),
    "quantity": ("fill quantity", "fill qty", "filled qty", "last qty", *QUANTITY_NAMES, "size"),
    "exposure": ("exposures",),
    "price": ("fill price", "exec price", "execution price", "trade price", "last px", "px"),
    "fee": ("fees",),
    "commission": ("commissions", "comm"),
    "cancel": ("cancelled", "canceled"),
    **dict.fromkeys(("replace", "book", "ratio", "amount", "name", "value", "scheduled", "expected", "actual"), ()),
}
_TRADE_NUMBERS = ("quantity", "exposure", "price", "fee", "commission")
_OTHER_NUMBERS = ("ratio", "amount", "value", "expected", "actual")
_FLAGS = dict.fromkeys(("true", "yes", "y", "x", "1", "wahr"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "falsch"), False
)
_NOT_DONE = ("cancel", "reject", "bust", "void", "expire", "pending", "open", "new", "working")
_SHEETS = ("events", "fills", "trades")

Record = dict[str, Any]


def table_records(source: Source, settings: InputSettings) -> list[tuple[int, Record]]:
    """Rows of positions with the same time and portfolio are one event, so that `replace` keeps them all."""
    table = read_table(source, settings, _NAMES, _SHEETS, _fits)
    records: list[tuple[int, Record]] = []
    restated: dict[tuple, Record] = {}
    for row in table.rows:
        if _is_remark(row):
            log.warning(f"{table.path}, line {row.line} is no event and is left out")
            continue
        record = _record(table, row)
        if record.get("type") != "positions":
            records.append((row.line, record))
            continue
        key = tuple(record.get(name) for name in ("timestamp", "portfolio", "book"))
        if key not in restated:
            restated[key] = {
                name: record[name] for name in ("type", "timestamp", "portfolio", "book") if name in record
            }
            records.append((row.line, restated[key]))
        _add_position(table, row, record, restated[key])
    return records


def _fits(keys: Collection[str]) -> bool:
    telling = ("type", "id", "portfolio", "ratio", "amount", "value", "actual", "scheduled")
    return ("timestamp" in keys or "date" in keys) and any(key in keys for key in telling)


def _is_remark(row: Row) -> bool:
    """A total or a footnote, which has no time."""
    times = [row.cells[key] for key in ("timestamp", "date") if key in row.cells]
    if any(time[0].isdigit() for time in times) or "id" in row.cells.keys() - {next(iter(row.cells))}:
        return False
    first = next(iter(row.cells.values()))
    return bool(TOTAL.match(first)) or (len(row.cells) == 1 and " " in first and not first[0].isdigit())


def _record(table: SmallTable, row: Row) -> Record:
    """A cell that cannot be read is passed on as it is, to be refused as it would be in JSON."""
    record: Record = dict(row.cells)
    # Other names for what a known column already gives would count as that key given twice.
    for name in [name for name in record if name not in _NAMES and name.lower() in ("time", "ticker", "kind", "event")]:
        del record[name]
    for key in (*_TRADE_NUMBERS, *_OTHER_NUMBERS):
        if key in record:
            with suppress(UnreadableCell):
                number = table.number(row, key, "point" if key in _OTHER_NUMBERS else None)
                if number is not None or key in ("fee", "commission"):
                    record[key] = number
    _set_times(table, row, record)
    for key in ("cancel", "replace"):
        if key in record:
            record[key] = _FLAGS.get(record[key].lower(), record[key])
    kind = str(record.get("type", "")).lower()
    if kind in ("buy", "sell") and "side" not in record:
        kind, record["side"] = "fill", kind
    elif kind == "cancel":
        kind, record["cancel"] = "fill", True
    elif not kind and "portfolio" in record:
        kind = "fill" if record.keys() & {"id", "side", "price"} else "positions"
    if kind:
        record["type"] = {"position": "positions", "fills": "fill", "trade": "fill"}.get(kind, kind)
    if record.get("type") == "fill":
        _complete_fill(table, row, record)
    return record


def _set_times(table: SmallTable, row: Row, record: Record) -> None:
    """The date and the time of day may have a column each, and a column's name may say UTC."""
    date, time = record.pop("date", None), record.get("timestamp")
    key = "timestamp" if time else "date"
    record["timestamp"] = time or date
    with suppress(UnreadableCell):
        if date and time and ":" in time[:3]:
            record["timestamp"] = f"{table.date(row, 'date')} {time}"
        else:
            record["timestamp"] = table.stamp(row, key)
        written = record["timestamp"] or ""
        if says_utc(table.columns.get(key, "")) and ":" in written and not re.search(r"(?i)[-+z]", written[10:]):
            record["timestamp"] += "Z"
    with suppress(UnreadableCell):
        record["scheduled"] = table.stamp(row, "scheduled")
    for name in ("timestamp", "scheduled"):
        if record.get(name) is None:
            record.pop(name, None)


def _complete_fill(table: SmallTable, row: Row, record: Record) -> None:
    for name, cell in row.cells.items():
        if plain(name).endswith(("status", "state")) and plain(cell).startswith(_NOT_DONE) and not record.get("cancel"):
            raise table.error(row, f"its {name} is {cell}; leave out what was not filled, or mark it under `cancel`")
    commission, fee = record.pop("commission", None), record.get("fee") or 0.0
    if isinstance(commission, float) and isinstance(fee, float):
        # Brokers' statements give a cost as cash that goes out, and only a fee may be a rebate.
        record["fee"] = fee + abs(commission)
    elif isinstance(commission, str):
        record["fee"] = commission


def _add_position(table: SmallTable, row: Row, record: Record, event: Record) -> None:
    given = [key for key in ("quantity", "exposure") if key in record]
    if len(given) != 1 or "symbol" not in record:
        raise table.error(row, "a row of positions needs a `symbol`, and either a `quantity` or an `exposure`")
    if "side" in record:
        raise table.error(row, "a row of positions has no `side`; give a short position a negative sign")
    held = event.setdefault("quantities" if given == ["quantity"] else "exposures", {})
    if record["symbol"] in held:
        raise table.error(row, f"{record['symbol']} is listed twice for one time and portfolio")
    if not isinstance(amount := record[given[0]], float):
        raise table.error(row, f"{amount!r} under {table.columns[given[0]]} is not a number")
    held[record["symbol"]] = amount
    if "replace" in record and event.setdefault("replace", record["replace"]) != record["replace"]:
        raise table.error(row, "`replace` differs from that of another row with the same time and portfolio")

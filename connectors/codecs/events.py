"""Events to and from JSON."""

import codecs
import dataclasses
import difflib
import json
import re
from contextlib import suppress
from datetime import datetime
from typing import Any

import msgspec
import pyarrow as pa

from connectors.codecs.records import JSON_ERRORS, MAX_MESSAGE_BYTES, json_problem, rejection, valid_symbol
from connectors.codecs.stamps import UNKNOWN, explain_times, read_stamps
from connectors.input_settings import InputSettings
from connectors.schema.events import (
    Announcement,
    BadFill,
    Confirmation,
    Covariate,
    Declaration,
    Dividend,
    Event,
    Fill,
    Positions,
    Split,
)
from connectors.schema.instruments import instrument_from
from connectors.schema.messages import Rejection
from connectors.times import DAY, SECOND, iso

_TYPES: dict[str, type[Event]] = {
    kind.type: kind for kind in (Positions, Fill, Split, Dividend, Covariate, Announcement, Confirmation, Declaration)
}
_DISTINCTIVE_KEYS = {
    "portfolio": "positions",
    "ratio": "split",
    "amount": "dividend",
    "value": "covariate",
    "actual": "announcement",
    "scheduled": "announcement",
}
_OTHER_NAMES = {
    "time": "timestamp",
    "date": "timestamp",
    "ticker": "symbol",
    "kind": "type",
    "event": "type",
    "commission": "fee",
}
_SIDES = {"buy": 1, "b": 1, "bot": 1, "cover": 1, "sell": -1, "s": -1, "sld": -1, "short": -1}
_OTHER_FILL_KEYS = ("direction", "action", "buy_sell", "status", "exec_type", "exectype")
_VOIDING = ("cancel", "bust", "reject", "void", "correct", "amend")
_USUAL_STAMP = re.compile(r"(20\d\d-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(Z|[+-](?:0\d|1[0-3]):[0-5]\d)", re.ASCII)
_TIMES = ("timestamp", "scheduled")
_LARGEST = 1e18
_LARGEST_SPLIT = 1e6


def decode_event(payload: bytes, settings: InputSettings | None = None) -> Event | Rejection:
    """One JSON object. Never raises, whatever the bytes."""
    payload = payload or b""
    if len(payload) > MAX_MESSAGE_BYTES:
        return rejection("too_large", f"a message may hold {MAX_MESSAGE_BYTES} bytes", payload)
    try:
        record = msgspec.json.decode(payload.removeprefix(codecs.BOM_UTF8), type=dict[str, Any])
    except JSON_ERRORS as error:
        return rejection("malformed", json_problem(error), payload)
    try:
        return event_from(record, settings or InputSettings())
    except JSON_ERRORS as error:
        return rejection("event", json_problem(error), payload)


def encode_event(event: Event) -> bytes:
    if isinstance(event, BadFill):
        return event.record.encode()
    given = {key: value for key, value in vars(event).items() if value is not None and value is not False}
    given |= given.pop("terms", {})
    return msgspec.json.encode({key: iso(value) if key in _TIMES else value for key, value in given.items()})


def event_from(record: dict[str, Any], settings: InputSettings) -> Event:
    """Raises ValueError, or msgspec's ValidationError, with the cause. A bad fill of a named portfolio is an event."""
    if str(record.get("type")).strip().lower() in ("instrument", "instruments"):
        return _declaration(record, settings)
    given = _given(record)
    kind = _kind(given)
    try:
        return _event(kind, given, settings)
    except JSON_ERRORS as error:
        if kind is not Fill or not (portfolio := _name(given, "portfolio")):
            raise
        try:
            time = _time("timestamp", given.get("timestamp"), settings)
        except ValueError:
            time = 0
        return BadFill(
            timestamp=time,
            portfolio=portfolio,
            id=_name(given, "id") or "",
            book=_name(given, "book"),
            cause=json_problem(error)[:200],
            record=json.dumps(record, default=str),
        )


def _declaration(record: dict[str, Any], settings: InputSettings) -> Declaration:
    """Its `kind` is the instrument's, and not another name for `type`."""
    given = {key.strip().lower(): value for key, value in record.items() if value is not None and value != ""}
    if not (symbol := _name(given, "symbol")):
        raise ValueError("an instrument needs a `symbol`")
    time = _time(
        "timestamp", next((given[key] for key in ("timestamp", "time", "date") if key in given), None), settings
    )
    return Declaration(timestamp=time, symbol=symbol, book=_name(given, "book"), terms=instrument_from(given).terms)


def _given(record: dict[str, Any]) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for key, value in record.items():
        name = key.strip().lower()
        name = _OTHER_NAMES.get(name, name)
        if value is not None and value != "":
            if name in given:
                raise ValueError(f"`{name}` is given twice")
            given[name] = value.strip() if isinstance(value, str) else value
    if type(given.get("id")) is int:
        given["id"] = str(given["id"])
    return given


def _name(given: dict[str, Any], key: str) -> str | None:
    return name if isinstance(name := given.get(key), str) and valid_symbol(name) else None


def _event(kind: type[Event], given: dict[str, Any], settings: InputSettings) -> Event:
    known = [field.name for field in dataclasses.fields(kind)]
    # Other keys are the sender's own business, unless they look like a slip that would change the meaning.
    missing = set(known) - set(given) - {"currency"}
    for key in given:
        if key not in known and (close := difflib.get_close_matches(key[:40], missing, 1, 0.8)):
            raise ValueError(f"unknown key `{key}`; did you mean `{close[0]}`?")
    given = given | {key: _time(key, given[key], settings) for key in _TIMES if key in given and key in known}
    if isinstance(ratio := given.get("ratio"), str):
        given["ratio"] = _ratio(ratio)
    if kind is Fill and (currency := str(given.pop("currency", ""))).isalpha():
        # GBp is pence, and so is not GBP.
        given["currency"] = currency.upper() if currency.islower() else currency
    event = msgspec.convert(given | {"type": kind.type}, kind, strict=False)
    _check(event)
    return _as_meant(event, given) if isinstance(event, Fill) and not event.cancel else event


def _as_meant(fill: Fill, given: dict[str, Any]) -> Fill:
    """Order systems have many names for a side and a cancel. None of them may be passed over."""
    words = {key: str(value).lower() for key, value in given.items() if key in _OTHER_FILL_KEYS}
    if key := next((key for key, word in words.items() if word.startswith(_VOIDING)), None):
        raise ValueError(f"`{key}` is {given[key]}; to take a fill back, send its `id` with `cancel` set to true")
    side = given.get("side", next((word for word in words.values() if word in _SIDES), None))
    return fill if side is None else _signed(fill, side)


def _signed(fill: Fill, side: Any) -> Fill:
    """Order systems often give a side, and a quantity without a sign. A sale must not be read as a purchase."""
    assert fill.quantity is not None
    if (sign := _SIDES.get(str(side).lower())) is None:
        raise ValueError("`side` is `buy` or `sell`; or leave it out, and give a sale a negative `quantity`")
    if sign > 0 and fill.quantity < 0:
        raise ValueError("`side` is a purchase, and `quantity` is negative")
    return dataclasses.replace(fill, quantity=sign * abs(fill.quantity))


def _kind(given: dict[str, Any]) -> type[Event]:
    if "type" in given:
        name = str(given["type"]).lower()
        found = {name, name + "s", name.removesuffix("s")} & _TYPES.keys()
    else:
        found = {name for key, name in _DISTINCTIVE_KEYS.items() if key in given}
        if found == {"positions"} and "id" in given and not {"exposures", "quantities"} & given.keys():
            found = {"fill"}
    if len(found) != 1:
        raise ValueError(f"`type` must be one of {', '.join(_TYPES)}")
    return _TYPES[found.pop()]


def _time(key: str, value: Any, settings: InputSettings) -> int:
    """A bare date means the start of that day, in the input's zone or else in UTC."""
    # Arrow takes over a millisecond for one stamp, which is more than all else that a fill costs.
    if isinstance(value, str) and (usual := _USUAL_STAMP.fullmatch(value)):
        with suppress(ValueError):
            seconds = int(datetime.fromisoformat(usual[1] + usual[3]).timestamp())
            return seconds * SECOND + int((usual[2] or "").ljust(9, "0"))
    stamps = read_stamps(pa.array([str(value)[:80]]), settings.day_first)
    bare_date = stamps.clock[0] % DAY == 0 and ":" not in str(value)
    time = int(stamps.utc(settings.timezone or ("UTC" if bare_date else None))[0])
    if time == UNKNOWN:
        raise ValueError(f"`{key}`: {explain_times([value], settings)[0]}")
    return time


def _ratio(text: str) -> float | str:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)[ -]*(?::|/|for)[ -]*(\d+(?:\.\d+)?)", text[:40])
    return float(match[1]) / float(match[2]) if match and float(match[2]) else text


def _check(event: Event) -> None:
    for key, value in vars(event).items():
        for name, item in value.items() if isinstance(value, dict) else [(key, value)]:
            if not valid_symbol(name) or (isinstance(item, str) and not valid_symbol(item)):
                raise ValueError(f"`{key}` holds a name that is empty, too long or not printable")
            if isinstance(item, float) and not abs(item) <= _LARGEST:
                raise ValueError(f"`{name}` must be a finite number of at most {_LARGEST:g}")
    match event:
        case Positions() if (event.exposures is None) == (event.quantities is None):
            raise ValueError("give either `exposures` or `quantities`")
        case Fill(cancel=False) if event.symbol is None or event.quantity is None or event.price is None:
            raise ValueError("a fill needs `symbol`, `quantity` and `price`")
        case Fill(cancel=False, quantity=0):
            raise ValueError("`quantity` must not be zero")
        case Split() if not 1 / _LARGEST_SPLIT <= event.ratio <= _LARGEST_SPLIT:
            raise ValueError("`ratio` is the number of new shares for each old one, from 1e-6 to 1e6")
        case Dividend() if event.amount <= 0:
            raise ValueError("`amount` must be positive")
        case Announcement() if event.scheduled is None and event.actual is None:
            raise ValueError("give `scheduled` or `actual`")

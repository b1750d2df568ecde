"""Events to and from JSON."""

import codecs
import dataclasses
import difflib
import re
from typing import Any

import msgspec
import pyarrow as pa

from connectors.codecs.records import JSON_ERRORS, MAX_MESSAGE_BYTES, json_problem, rejection, valid_symbol
from connectors.codecs.stamps import UNKNOWN, explain_times, read_stamps
from connectors.input_settings import InputSettings
from connectors.schema.events import Announcement, Covariate, Dividend, Event, Positions, Split
from connectors.schema.messages import Rejection
from connectors.times import DAY, iso

_TYPES: dict[str, type[Event]] = {kind.type: kind for kind in (Positions, Split, Dividend, Covariate, Announcement)}
_TELLING_KEYS = {
    "portfolio": "positions",
    "ratio": "split",
    "amount": "dividend",
    "value": "covariate",
    "actual": "announcement",
    "scheduled": "announcement",
}
_OTHER_NAMES = {"time": "timestamp", "date": "timestamp", "ticker": "symbol", "kind": "type", "event": "type"}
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
    given = {key: value for key, value in dataclasses.asdict(event).items() if value is not None}
    return msgspec.json.encode({key: iso(value) if key in _TIMES else value for key, value in given.items()})


def event_from(record: dict[str, Any], settings: InputSettings) -> Event:
    """Raises ValueError, or msgspec's ValidationError, with the cause."""
    given: dict[str, Any] = {}
    for key, value in record.items():
        name = key.strip().lower()
        name = _OTHER_NAMES.get(name, name)
        if value is not None and value != "":
            if name in given:
                raise ValueError(f"`{name}` is given twice")
            given[name] = value.strip() if isinstance(value, str) else value
    kind = _kind(given)
    known = [field.name for field in dataclasses.fields(kind)]
    # Other keys are the sender's own business, unless they look like a slip that would change the meaning.
    for key in given:
        if key not in known and (close := difflib.get_close_matches(key[:40], set(known) - set(given), 1, 0.8)):
            raise ValueError(f"unknown key `{key}`; did you mean `{close[0]}`?")
    given |= {key: _time(key, given[key], settings) for key in _TIMES if key in given and key in known}
    if isinstance(ratio := given.get("ratio"), str):
        given["ratio"] = _ratio(ratio)
    event = msgspec.convert(given | {"type": kind.type}, kind, strict=False)
    _check(event)
    return event


def _kind(given: dict[str, Any]) -> type[Event]:
    if "type" in given:
        name = str(given["type"]).lower()
        found = {name, name + "s", name.removesuffix("s")} & _TYPES.keys()
    else:
        found = {name for key, name in _TELLING_KEYS.items() if key in given}
    if len(found) != 1:
        raise ValueError(f"`type` must be one of {', '.join(_TYPES)}")
    return _TYPES[found.pop()]


def _time(key: str, value: Any, settings: InputSettings) -> int:
    """A bare date means the start of that day, in the input's zone or else in UTC."""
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
        case Split() if not 1 / _LARGEST_SPLIT <= event.ratio <= _LARGEST_SPLIT:
            raise ValueError("`ratio` is the number of new shares for each old one, from 1e-6 to 1e6")
        case Dividend() if event.amount <= 0:
            raise ValueError("`amount` must be positive")
        case Announcement() if event.scheduled is None and event.actual is None:
            raise ValueError("give `scheduled` or `actual`")

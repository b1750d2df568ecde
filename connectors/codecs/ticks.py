"""Ticks to and from JSON. A message holds one tick, several on lines of their own, or an array of them."""

import codecs
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from operator import attrgetter
from typing import Any, TypeAlias

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from connectors.codecs.documents import FieldPicker
from connectors.codecs.envelope import is_envelope
from connectors.codecs.events import decode_event, encode_event
from connectors.codecs.records import (
    CODED_FIELDS,
    JSON_ERRORS,
    MAX_MESSAGE_BYTES,
    NUMBER_FIELDS,
    PROBLEMS,
    Sifted,
    json_problem,
    rejection,
    settle_prices,
    symbol_places,
)
from connectors.codecs.signatures import foreign_format
from connectors.codecs.stamps import UNKNOWN, explain_times, read_times
from connectors.input_settings import TICK_FIELDS, InputSettings
from connectors.schema.messages import Rejection
from connectors.schema.ticks import Ticks, condition_bits

__all__ = ["Parsed", "TickDecoder", "Value", "decode_event", "encode_event", "encode_ticks", "field_names"]


@dataclass(frozen=True)
class Parsed:
    """A message that another format's reader has already made into dicts and lists."""

    document: Any


Value: TypeAlias = bytes | Parsed | Rejection | None
_Found: TypeAlias = tuple[list[Any], list[Rejection]]


class TickDecoder:
    """Never raises, whatever the bytes. What a payload gives does not depend on those decoded with it.

    A tick that `where` does not keep is neither given nor rejected.
    """

    def __init__(self, settings: InputSettings) -> None:
        self._settings = settings
        self._type = _record_type(field_names(settings))
        self._decoder = msgspec.json.Decoder(self._type, strict=False)
        self.picker = FieldPicker(field_names(settings), settings.where)

    def decode(self, payloads: Sequence[Value], own: Sequence[Mapping[str, Any]] | None = None) -> Sifted:
        """A position is the index of a payload. The cost of a call is shared, so pass all those of a poll at once.

        `own` has the `$key` and `$timestamp` of each payload's Kafka record.
        """
        rejections: list[tuple[int, Rejection]] = []
        records, sources = self._records(payloads, own, rejections)
        if not records:
            return Sifted(Ticks.empty(), sources, rejections)
        names, symbol = symbol_places([record.symbol for record in records])
        columns = _values(records)
        priced = settle_prices(columns)
        ticks = Ticks(names, self._times([record.timestamp for record in records]), symbol, **columns)
        good = priced & (symbol >= 0) & (ticks.time != UNKNOWN)
        if not good.all():
            bad = np.flatnonzero(~good)
            explained = self._explain([records[row] for row in bad], ticks.take(bad))
            rejections += zip(sources[bad].tolist(), explained, strict=True)
            ticks, sources = ticks.take(good), sources[good]
        return Sifted(ticks, sources, sorted(rejections, key=lambda pair: pair[0]))

    def _records(
        self, payloads: Sequence[Any], own: Sequence[Mapping[str, Any]] | None, rejections: list[tuple[int, Rejection]]
    ) -> tuple[list[Any], NDArray[np.int64]]:
        # Payloads are not joined into one text: two broken halves could then make a tick that nobody sent.
        with suppress(*JSON_ERRORS, TypeError):
            if self.picker.flat and max(map(len, payloads)) <= MAX_MESSAGE_BYTES:
                return list(map(self._decoder.decode, payloads)), np.arange(len(payloads))
        records: list[Any] = []
        counts = []
        for index, payload in enumerate(payloads):
            found, refused = self._payload(payload or b"", own[index] if own else {})
            records += found
            counts.append(len(found))
            if refused:
                rejections += ((index, each) for each in refused)
        return records, np.repeat(np.arange(len(payloads)), np.array(counts, np.int64))

    def _payload(self, payload: bytes | Parsed | Rejection, own: Mapping[str, Any]) -> _Found:
        if isinstance(payload, Parsed):
            return self._document(payload.document, own)
        if isinstance(payload, Rejection):
            return [], [payload]
        if len(payload) > MAX_MESSAGE_BYTES:
            return [], [rejection("too_large", f"a message may hold {MAX_MESSAGE_BYTES} bytes", payload)]
        try:
            if not self.picker.flat:
                return self._document(msgspec.json.decode(payload), own)
            if records := self._decoder.decode_lines(payload):
                return records, []
        except JSON_ERRORS:
            pass
        pieces = [self._piece(text, own) for text in _pieces(payload)]
        records = [record for found, _ in pieces for record in found]
        if not pieces:
            return [], [rejection("malformed", "the message is empty", payload)]
        if not records and (problem := foreign_format(payload)):
            return [], [rejection("malformed", problem, payload)]
        return records, [each for _, refused in pieces for each in refused]

    def _piece(self, text: bytes, own: Mapping[str, Any]) -> _Found:
        try:
            if not self.picker.flat:
                return self._document(msgspec.json.decode(text), own)
            if b'"payload"' in text and is_envelope(document := msgspec.json.decode(text)):
                return self._document(document, own)
            return [self._decoder.decode(text)], []
        except JSON_ERRORS as error:
            return [], [rejection("malformed", json_problem(error), text)]

    def _document(self, document: Any, own: Mapping[str, Any]) -> _Found:
        try:
            rows = list(self.picker.rows(document, own))
        except JSON_ERRORS as error:
            return [], [rejection("malformed", json_problem(error), _shown(document))]
        records, refused = [], []
        for row in rows:
            try:
                records.append(msgspec.convert(row, self._type, strict=False))
            except JSON_ERRORS as error:
                # What was found is shown too, so that the symbol is known wherever in the record it was.
                whole = len(rows) == 1 and isinstance(row, dict) and isinstance(document, dict)
                refused.append(rejection("malformed", json_problem(error), _shown(row | document if whole else row)))
        return records, refused

    def _times(self, values: list[Any]) -> NDArray[np.int64]:
        kinds = set(map(type, values))
        if len(kinds) > 1:
            times = np.empty(len(values), np.int64)
            for kind in kinds:
                rows = [row for row, value in enumerate(values) if type(value) is kind]
                times[rows] = self._times([values[row] for row in rows])
            return times
        try:
            column = pa.array(values, {str: pa.string(), int: pa.int64(), float: pa.float64()}[kinds.pop()])
        except OverflowError:
            column = pa.array([value if abs(value) < 2**63 else 0 for value in values], pa.int64())
        return read_times(column, self._settings)

    def _explain(self, records: list[Any], ticks: Ticks) -> Iterator[Rejection]:
        untimed = [record.timestamp for record, time in zip(records, ticks.time, strict=True) if time == UNKNOWN]
        time_problems = iter(explain_times(untimed, self._settings) if untimed else ())
        for record, time, symbol in zip(records, ticks.time, ticks.symbol, strict=True):
            if time == UNKNOWN:
                problem = "timestamp", next(time_problems)
            else:
                reason = "symbol" if symbol < 0 else "price"
                problem = reason, PROBLEMS[reason]
            yield rejection(*problem, _shown(record))


def encode_ticks(ticks: Ticks, settings: InputSettings | None = None) -> list[bytes]:
    """One line of JSON for each tick, without the newline, which a `TickDecoder` reads back exactly."""
    unit = next(unit for unit, size in (("ms", 10**6), ("us", 10**3), ("ns", 1)) if not (ticks.time % size).any())
    columns: dict[str, list[Any]] = {
        "timestamp": np.datetime_as_string(ticks.time.view("datetime64[ns]"), unit, "UTC").tolist(),  # type: ignore[call-overload]
        "symbol": np.array(ticks.names, object)[ticks.symbol].tolist(),
    }
    for field in TICK_FIELDS[2:]:
        if (column := getattr(ticks, field)) is None:
            columns[field] = [None] * len(ticks)
        elif field == "conditions":
            columns[field] = [_condition_codes(bits) for bits in column.tolist()]
        else:
            absent = np.isnan(column) if field in NUMBER_FIELDS else column == 0
            columns[field] = np.ma.array(column, mask=absent).tolist()
    settings = settings or InputSettings()
    names = field_names(settings)
    records = map(_record_type(names), *columns.values())
    if settings.where:
        # The ticks must pass the reader's filter, whose columns they have lost or hold in our own codes.
        exact = {name for field, name in zip(TICK_FIELDS, names, strict=True) if field not in CODED_FIELDS}
        marks = {name: value for name, value in settings.where.items() if name not in exact}
        return [msgspec.json.encode(msgspec.to_builtins(record) | marks) for record in records]
    return list(map(msgspec.json.Encoder().encode, records))


def _shown(value: Any) -> bytes:
    try:
        return msgspec.json.encode(value, enc_hook=str)
    except (*JSON_ERRORS, TypeError):
        return b""


def field_names(settings: InputSettings) -> tuple[str, ...]:
    """A field whose usual name the feed gives to another is left with a name that no feed has."""
    taken = {settings.fields.get(field) for field in TICK_FIELDS}
    return tuple(settings.fields.get(field, f"({field})" if field in taken else field) for field in TICK_FIELDS)


@cache
def _record_type(names: tuple[str, ...]) -> Any:
    fields: list[Any] = [("timestamp", str | int | float), ("symbol", str | int)]
    fields += [(field, float | None if field in NUMBER_FIELDS else Any, None) for field in TICK_FIELDS[2:]]
    rename = dict(zip(TICK_FIELDS, names, strict=True))
    return msgspec.defstruct("Tick", fields, rename=rename, omit_defaults=True, gc=False)


@cache
def _condition_codes(bits: int) -> str | None:
    return "".join(code for code in map(chr, range(ord("0"), ord("Z") + 1)) if bits & condition_bits(code)) or None


def _pieces(payload: bytes) -> list[bytes]:
    """The would-be ticks of a payload that is not simply good ticks."""
    payload = payload.removeprefix(codecs.BOM_UTF8).strip()
    with suppress(*JSON_ERRORS):
        if payload.startswith(b"["):
            return [bytes(raw) for raw in msgspec.json.decode(payload, type=list[msgspec.Raw])]
        return [bytes(msgspec.json.decode(payload, type=msgspec.Raw))]
    return [line for line in payload.splitlines() if line.strip()]


def _values(records: list[Any]) -> dict[str, NDArray]:
    """The price, and each other column that any of the records has."""
    # Spelled out, since this is the hot path and a named attribute is read in half the time of `attrgetter`.
    cells = {"price": [record.price for record in records], "size": [record.size for record in records]}
    if any(record.bid is not None for record in records):
        cells |= {"bid": [record.bid for record in records], "ask": [record.ask for record in records]}
    columns = {field: np.fromiter(values, float, len(values)) for field, values in cells.items()}
    if np.isnan(columns["size"]).all():
        del columns["size"]
    if any(record.side or record.trade_id or record.conditions or record.correction for record in records):
        for field, (code, kind) in CODED_FIELDS.items():
            if any(values := list(map(attrgetter(field), records))):
                columns[field] = np.fromiter((code(value) if value else 0 for value in values), kind, len(values))
    return columns

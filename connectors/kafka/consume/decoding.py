"""From Kafka records to ticks."""

import logging
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from connectors.codecs.avro_scanner import AvroScanner
from connectors.codecs.cells import Payloads
from connectors.codecs.envelope import is_envelope, opened
from connectors.codecs.json_scanner import JsonScanner
from connectors.codecs.records import JSON_ERRORS, Sifted, rejection
from connectors.codecs.registry import RegistryError, Schema
from connectors.codecs.scanning import TickScanner
from connectors.codecs.signatures import NO_REGISTRY
from connectors.codecs.ticks import Parsed, TickDecoder, Value
from connectors.input_settings import RECORD_KEY, RECORD_TIMESTAMP, TICK_FIELDS, InputSettings
from connectors.kafka.client.registry import schema_registry
from connectors.kafka.consume.columns import KEY_SCHEMA, VALUE_SCHEMA, RecordColumns
from connectors.kafka.settings import KafkaSettings
from connectors.schema.messages import Rejection

log = logging.getLogger(__name__)

_FEWEST_BYTES = 8 << 10
"""Fewer are decoded as quickly without a scanner."""
_FILTERED_BEFORE_WARNING = 1000


class DecoderUnavailableError(Exception):
    """The records may be sound, but cannot be decoded now. The book pauses, and they are tried again."""


class RecordDecoder:
    """One for each partition of a tick topic."""

    def __init__(self, kafka: KafkaSettings, settings: InputSettings) -> None:
        self.schemas: set[str] = set()
        """The registered schemas that its records have had."""
        self._registry = schema_registry(kafka) if kafka.schema_registry else None
        self._ticks = TickDecoder(settings)
        self._scanner = TickScanner(settings, self._schema if self._registry else None)
        self._filtered: int | None = 0 if settings.where else None
        """The records so far, for as long as `where` has kept nothing."""

    def decode(self, records: Sequence[Any]) -> Sifted:
        """A position is the index of a record, and positions never fall. Raises only `DecoderUnavailableError`."""
        try:
            if self._ticks.picker.flat and (payloads := _payloads(records)).size >= _FEWEST_BYTES:
                return self._scan(records, payloads)
            return self._decode_each(records)
        except RegistryError as error:
            raise DecoderUnavailableError(str(error)) from None

    def _scan(self, records: Sequence[Any], payloads: Payloads) -> Sifted:
        parts, unread = self._scanner.scan(payloads), np.ones(len(records), bool)
        for part in parts:
            unread[part.positions] = False
        rows = np.flatnonzero(unread)
        left = records.take(rows) if isinstance(records, RecordColumns) else [records[row] for row in rows.tolist()]
        rest = self._decode_each(left)
        refused = [(int(rows[place]), each) for place, each in rest.rejections]
        return Sifted.merged([*parts, Sifted(rest.ticks, rows[rest.positions], refused)])

    def _decode_each(self, records: Sequence[Any]) -> Sifted:
        picker, records = self._ticks.picker, list(records)
        values = list(map(self._value, records)) if self._registry else [record.value for record in records]
        own = list(map(self._own, records)) if picker.uses_key or picker.uses_timestamp else None
        if own:
            # A key that cannot be read must not merely fail a `where`.
            keys = (each[RECORD_KEY] for each in own)
            values = [key if isinstance(key, Rejection) else value for key, value in zip(keys, values, strict=True)]
        decoded = self._ticks.decode(values, own)
        if decoded.rejections and not self._registry:
            decoded.rejections[:] = [(place, _named(each, records[place])) for place, each in decoded.rejections]
        if self._filtered is not None:
            self._watch_filter(self._filtered + len(records), len(decoded.ticks))
        return decoded

    def _schema(self, prefix: bytes) -> Schema | None:
        if schema := self._registry.schema(prefix) if self._registry else None:
            self.schemas.add(schema.name)
        return schema

    def _value(self, record: Any) -> Value:
        return self._opened(record.value, _header(record, VALUE_SCHEMA) if record.headers else None)

    def _opened(self, content: bytes | None, identity: bytes | None) -> Value:
        if content is None or not self._registry:
            return content
        value, schema = self._registry.open(content, identity)
        if schema:
            self.schemas.add(schema.name)
        return value

    def _own(self, record: Any) -> dict[str, Any]:
        stamp = record.timestamp
        key = self._key(record) if self._ticks.picker.uses_key else None
        return {RECORD_KEY: key, RECORD_TIMESTAMP: stamp if stamp is not None and stamp >= 0 else None}

    def _key(self, record: Any) -> Any:
        """Text, a document, None, or why it is none of these."""
        key = self._opened(record.key, _header(record, KEY_SCHEMA))
        if isinstance(key, Rejection):
            return msgspec.structs.replace(key, detail=f"in the key, {key.detail}")
        if not isinstance(key, bytes):
            return key.document if isinstance(key, Parsed) else None
        if key.startswith(b"\0"):
            return rejection("malformed", f"the key is binary; if it is in Confluent's framing, {NO_REGISTRY}", key)
        try:
            if not key.startswith((b"{", b'"')):
                return key.decode()
            return opened(document) if is_envelope(document := msgspec.json.decode(key)) else document
        except JSON_ERRORS:
            return rejection("malformed", "the key is neither text in UTF-8 nor JSON", key)

    def _watch_filter(self, filtered: int, kept: int) -> None:
        """A misspelt `where` would otherwise look like a silent feed."""
        self._filtered = None if kept or filtered >= _FILTERED_BEFORE_WARNING else filtered
        if not kept and filtered >= _FILTERED_BEFORE_WARNING:
            log.warning("`where` under [input] has kept none of a partition's first %d records", filtered)


def compile_readers() -> None:
    """Compile now what a book's first large fetch would."""
    nothing = RecordColumns.unpack(b"", []).values
    JsonScanner(TICK_FIELDS)(nothing)
    AvroScanner("null", TICK_FIELDS)(nothing)


def _payloads(records: Sequence[Any]) -> Payloads:
    """One whose schema is named in a header is given as empty, which no scanner reads."""
    if isinstance(records, RecordColumns) and not records.has_headers:
        return records.values
    named = (record.headers and _header(record, VALUE_SCHEMA) is not None for record in records)
    return Payloads.joined([b"" if skip else record.value or b"" for record, skip in zip(records, named, strict=True)])


def _header(record: Any, name: str) -> bytes | None:
    return next((value for key, value in reversed(record.headers) if key == name), None)


def _named(refusal: Rejection, record: Any) -> Rejection:
    if _header(record, VALUE_SCHEMA) is None:
        return refusal
    detail = f"the message is Avro, Protobuf or JSON with its schema's id in a header; {NO_REGISTRY}"
    return msgspec.structs.replace(refusal, detail=detail)

"""Messages in Confluent's framing: a schema's id, then Avro, Protobuf or JSON that was written with that schema."""

import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import msgspec

from connectors.codecs.records import MAX_MESSAGE_BYTES, rejection
from connectors.codecs.ticks import Parsed, Value

PREFIX_BYTES = 5

_SCHEMA_NOT_FOUND = 40403
_ASK_AGAIN_SECONDS = 1.0
# A replica of the registry may not yet have a schema that was registered a moment ago.
_GRACE_SECONDS = 5.0
_FORGET_SECONDS = 60.0
_MOST_SCHEMAS = 1000
_FORMATS = {"AVRO": "Avro", "PROTOBUF": "Protobuf", "JSON": "JSON"}


class RegistryError(Exception):
    """The registry cannot give a usable schema now. The message may well be sound."""


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Registered(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


@dataclass(frozen=True)
class Schema:
    name: str
    """Such as "Avro with schema 7"."""
    read: Callable[[bytes], Any] | None
    """None for JSON, which is read without its schema."""
    avro: Any = None
    """The parsed schema, if it is Avro."""


class SchemaRegistry:
    """A schema never changes, so each is asked for once."""

    def __init__(self, get: Callable[[str], tuple[int, bytes]]) -> None:
        """`get` gives the status and body at a path of the registry, or raises `RegistryError`."""
        self._get = get
        self._schemas: dict[bytes, Schema] = {}
        self._unknown: set[bytes] = set()
        self._unknown_since = self._failed_at = -float("inf")
        self._failure = ""

    def open(self, content: bytes, identity: bytes | None = None) -> tuple[Value, Schema | None]:
        """A message that is not framed is left as it is. `identity` is the header that stands in for a prefix."""
        body = content
        if identity is None:
            if len(content) < PREFIX_BYTES or content[0]:
                return content, None
            identity, body = content[:PREFIX_BYTES], content[PREFIX_BYTES:]
        if len(content) > MAX_MESSAGE_BYTES:
            return content, None
        if not (schema := self.schema(identity)):
            return rejection("malformed", f"the schema registry has no schema {_number(identity)}", content), None
        try:
            return Parsed(schema.read(body)) if schema.read else body, schema
        # What a reader raises on damaged bytes is not documented, and no record may stop a book.
        except Exception as error:
            detail = f"the message is not {schema.name}: {error or type(error).__name__}"
            return rejection("malformed", detail, content), schema

    def schema(self, identity: bytes) -> Schema | None:
        return self._schemas.get(identity) or self._look_up(identity)

    def _look_up(self, identity: bytes) -> Schema | None:
        now = time.monotonic()
        if now - self._unknown_since > _FORGET_SECONDS or len(self._unknown) > _MOST_SCHEMAS:
            self._unknown.clear()
        if identity in self._unknown or not (path := _path(identity)):
            return None
        # Each partition asks in turn, and a registry that hangs must not cost each of them a timeout.
        if now - self._failed_at < _ASK_AGAIN_SECONDS:
            raise RegistryError(self._failure)
        try:
            if not (registered := self._fetch(path)):
                self._give_up(identity, now)
                return None
            schema = self._schema(registered, _number(identity))
        except RegistryError as error:
            self._failed_at, self._failure = time.monotonic(), str(error)
            raise
        if len(self._schemas) >= _MOST_SCHEMAS:
            self._schemas.clear()
        self._schemas[identity] = schema
        return schema

    def _give_up(self, identity: bytes, now: float) -> None:
        """One wait serves all unknown ids, or a run of damaged messages would stop the book for hours."""
        if now - self._unknown_since > _FORGET_SECONDS:
            self._unknown_since = now
        if now - self._unknown_since < _GRACE_SECONDS:
            raise RegistryError(f"the schema registry has no schema {_number(identity)} yet")
        if not self._unknown and self._get("subjects")[1].strip() == b"[]":
            raise RegistryError("the schema registry is empty: it has lost its schemas, or is not the producers' one")
        self._unknown.add(identity)

    def _fetch(self, path: str) -> _Registered | None:
        status, body = self._get(f"{path}{'&' if '?' in path else '?'}format=serialized")
        with suppress(msgspec.MsgspecError, ValueError, AttributeError):
            if status == 200:
                return msgspec.json.decode(body, type=_Registered)
            if status == 404 and msgspec.json.decode(body).get("error_code") == _SCHEMA_NOT_FOUND:
                return None
        raise RegistryError(f"the schema registry gave status {status} and no schema at {path}; check its URL")

    def _schema(self, registered: _Registered, number: str) -> Schema:
        kind = registered.schema_type or "AVRO"
        name = f"{_FORMATS.get(kind, kind)} with schema {number}"
        if kind == "JSON":
            return Schema(name, None)
        imports = self._imports(registered, set())
        try:
            return _readable(name, kind, registered.schema, imports)
        except ImportError:
            raise RegistryError(f"{name} needs `pip install 'tailwatch[{kind.lower()}]'`") from None
        except Exception as error:
            raise RegistryError(f"{name} cannot be read: {error}") from None

    def _imports(self, registered: _Registered, seen: set[str]) -> list[tuple[str, str]]:
        imports = []
        for reference in registered.references or ():
            if reference.name not in seen:
                seen.add(reference.name)
                path = f"subjects/{quote(reference.subject, safe='')}/versions/{reference.version}?deleted=true"
                if not (found := self._fetch(path)):
                    raise RegistryError(f"the schema registry has lost the schema {reference.name}")
                imports += [*self._imports(found, seen), (reference.name, found.schema)]
        return imports


def _readable(name: str, kind: str, text: str, imports: list[tuple[str, str]]) -> Schema:
    """Each library is an extra, and is imported when its format is first met."""
    if kind == "AVRO":
        from connectors.codecs.avro import avro_reader, parse_avro

        parsed = parse_avro(text, imports)
        return Schema(name, avro_reader(parsed), parsed)
    if kind == "PROTOBUF":
        from connectors.codecs.protobuf import protobuf_reader

        return Schema(name, protobuf_reader(text, imports))
    raise ValueError("the types are AVRO, PROTOBUF and JSON")


def _path(identity: bytes) -> str | None:
    """0 and a positive 32-bit id, or 1 and a GUID."""
    if len(identity) == 5 and identity[0] == 0 and identity[1] < 128:
        return f"schemas/ids/{_number(identity)}"
    return f"schemas/guids/{_number(identity)}" if len(identity) == 17 and identity[0] == 1 else None


def _number(identity: bytes) -> str:
    return str(uuid.UUID(bytes=identity[1:]) if len(identity) == 17 else int.from_bytes(identity[1:5]))

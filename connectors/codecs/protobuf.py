"""Protobuf in Confluent's framing: the place of a message type within its schema, then the message."""

import base64
import importlib
import subprocess
import sys
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cache, lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

from connectors.codecs.documents import Unset
from connectors.codecs.envelope import unscaled_decimal
from connectors.times import SECOND

_MAIN = "registered-schema.proto"
_COMPILE_SECONDS = 20
# A registry takes these for granted, and does not list them among a schema's references.
_IMPLIED = {
    "confluent/type/decimal.proto": "package confluent.type; "
    "message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }",
    "confluent/meta.proto": 'package confluent; import "google/protobuf/descriptor.proto"; '
    "message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; } "
    + " ".join(
        f"extend google.protobuf.{kind.title().replace('_', '')}Options {{ Meta {kind}_meta = 1088; }}"
        for kind in ("file", "message", "field", "enum", "enum_value")
    ),
    "google/type/decimal.proto": "package google.type; message Decimal { string value = 1; }",
    "google/type/date.proto": "package google.type; message Date { int32 year = 1; int32 month = 2; int32 day = 3; }",
    "google/type/timeofday.proto": "package google.type; "
    "message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }",
    "google/type/money.proto": "package google.type; "
    "message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }",
}
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_SCALARS: dict[str, Callable[[Any], Any]] = {
    # A smaller count of nanoseconds, from before 1973, would be taken for a coarser unit.
    "google.protobuf.Timestamp": lambda time: time.seconds * SECOND + time.nanos if time.seconds >= 10**8 else 0,
    "confluent.type.Decimal": lambda number: unscaled_decimal(number.value or b"\0", number.scale),
    "google.type.Decimal": lambda number: number.value,
    "google.type.Money": lambda money: money.units + Decimal(money.nanos).scaleb(-9),
    **{f"google.protobuf.{kind}Value": lambda wrapper: wrapper.value for kind in _WRAPPED},
}


def protobuf_reader(schema: str, imports: Sequence[tuple[str, str]]) -> Callable[[bytes], Any]:
    """A schema is `.proto` text, or a descriptor in Base64. `imports` come each after those that it needs."""
    pool, files = descriptor_pool.DescriptorPool(), dict[str, FileDescriptorProto]()

    def add(name: str, file: FileDescriptorProto) -> None:
        for needed in file.dependency:
            if needed not in files:
                add(needed, _implied(needed))
        files[name] = file = FileDescriptorProto.FromString(file.SerializeToString())
        file.name = name
        pool.AddSerializedFile(file.SerializeToString())

    for name, text in (*imports, (_MAIN, schema)):
        if name not in files:
            add(name, _descriptor(text, files))

    @lru_cache(maxsize=64)
    def message_type(places: tuple[int, ...]) -> tuple[Any, Callable[[Any], Any]]:
        names, siblings = [files[_MAIN].package], files[_MAIN].message_type
        for place in places:
            # The entries of a map are types too, but a registry does not count them.
            found = [each for each in siblings if not each.options.map_entry][place]
            names, siblings = [*names, found.name], found.nested_type
        descriptor = pool.FindMessageTypeByName(".".join(filter(None, names)))
        return message_factory.GetMessageClass(descriptor), _converter(descriptor, {})

    def read(payload: bytes) -> Any:
        places, start = _places(payload)
        kind, convert = message_type(places)
        return convert(kind.FromString(payload[start:]))

    return read


def _places(payload: bytes) -> tuple[tuple[int, ...], int]:
    """A count and that many indexes, as zigzag varints; a count of 0 means the first type. Also where they end."""
    numbers: list[int] = []
    at = 0
    while not numbers or len(numbers) <= numbers[0]:
        number = shift = 0
        while payload[at] > 127 and shift < 28:
            number, shift, at = number | (payload[at] & 127) << shift, shift + 7, at + 1
        number, at = number | payload[at] << shift, at + 1
        if number & 1:
            raise ValueError("the index of its message type is negative")
        numbers.append(number >> 1)
    return tuple(numbers[1:]) or (0,), at


def _converter(descriptor: Any, made: dict[str, Callable[[Any], Any]]) -> Callable[[Any], Any]:
    """What turns a message of this type into a document. `made` ends the descent into a type that holds itself."""
    if known := _SCALARS.get(descriptor.full_name) or made.get(descriptor.full_name):
        return known
    unset: dict[str, Unset] = {}
    converters: dict[str, Callable[[Any], Any] | None] = {}

    def convert(message: Any) -> dict[str, Any]:
        document: dict[str, Any] = unset.copy()
        for field, value in message.ListFields():
            inner = converters.get(name := field.name)
            document[name] = inner(value) if inner else value
        return document

    made[descriptor.full_name] = convert
    for field in descriptor.fields:
        converters[field.name] = inner = _field_converter(field, made)
        if not field.has_presence and not field.is_repeated:
            unset[field.name] = Unset(inner(field.default_value) if inner else field.default_value)
    return convert


def _field_converter(field: Any, made: dict[str, Callable[[Any], Any]]) -> Callable[[Any], Any] | None:
    one: Callable[[Any], Any] | None = None
    if field.type == FieldDescriptor.TYPE_ENUM:
        names = {value.number: value.name for value in field.enum_type.values}
        one = lambda number: names.get(number, f"({number})")  # noqa: E731
    elif field.message_type and field.message_type.GetOptions().map_entry:
        each = _field_converter(field.message_type.fields_by_name["value"], made)
        return lambda entries: {str(key): each(value) if each else value for key, value in entries.items()}
    elif field.message_type:
        one = _converter(field.message_type, made)
    if field.is_repeated:
        return lambda values: list(map(one, values) if one else values)
    return one


@cache
def _implied(name: str) -> FileDescriptorProto:
    if name in _IMPLIED:
        return _compiled(f'syntax = "proto3"; {_IMPLIED[name]}', {})
    stem = name.removeprefix("google/protobuf/").removesuffix(".proto")
    if stem not in ("any", "descriptor", "duration", "empty", "field_mask", "struct", "timestamp", "wrappers"):
        raise ValueError(f"it imports {name}, which is not among its references")
    module = importlib.import_module(f"google.protobuf.{stem}_pb2")
    return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)


def _descriptor(text: str, known: dict[str, FileDescriptorProto]) -> FileDescriptorProto:
    try:
        content = base64.b64decode(text, validate=True)
    except ValueError:
        return _compiled(
            text, known | {name: _implied(name) for name in _IMPLIED if name in text and name not in known}
        )
    return FileDescriptorProto.FromString(content)


def _compiled(text: str, known: dict[str, FileDescriptorProto]) -> FileDescriptorProto:
    """In a process of its own, since protoc writes to standard error and may abort."""
    files = FileDescriptorSet(file=known.values())
    for file, name in zip(files.file, known, strict=True):
        file.name = name
    with TemporaryDirectory() as directory:
        (Path(directory) / _MAIN).write_text(text, "utf-8")
        (Path(directory) / "known").write_bytes(files.SerializeToString())
        options = ["--proto_path=.", "--descriptor_set_in=known", "--descriptor_set_out=compiled", _MAIN]
        command = [sys.executable, "-m", "grpc_tools.protoc", *options]
        result = subprocess.run(command, cwd=directory, capture_output=True, text=True, timeout=_COMPILE_SECONDS)
        if result.returncode:
            raise ValueError(" ".join(result.stderr.split()))
        return FileDescriptorSet.FromString((Path(directory) / "compiled").read_bytes()).file[0]

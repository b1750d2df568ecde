"""Avro's binary encoding, read with the schema that it was written with."""

import json
from collections.abc import Callable, Iterator, Sequence
from io import BytesIO
from typing import Any

import fastavro


def parse_avro(schema: str, imports: Sequence[tuple[str, str]]) -> Any:
    """`imports` are the names and texts of the schemas that it refers to, each after those that it needs."""
    named: dict[str, Any] = {}
    for text in (*(text for _, text in imports), schema):
        parsed: Any = fastavro.parse_schema(json.loads(text), named)
    return fastavro.parse_schema(_inlined(parsed, named, set())) if imports else parsed


def avro_reader(parsed: Any) -> Callable[[bytes], Any]:
    aliases = list(_aliases(parsed, ()))

    def read(payload: bytes) -> Any:
        stream = BytesIO(payload)
        try:
            document = fastavro.schemaless_reader(stream, parsed, None)
        except EOFError:
            # fastavro's own words hold an address in memory.
            raise ValueError("it ends too soon") from None
        if stream.tell() != len(payload):
            raise ValueError("bytes are left over")
        for path, earlier in aliases:
            _add_aliases(document, path, earlier)
        return document

    return read


def _inlined(schema: Any, named: dict[str, Any], defined: set[str]) -> Any:
    """With each named type spelled out where it is first used."""
    if isinstance(schema, list):
        return [_inlined(branch, named, defined) for branch in schema]
    if isinstance(schema, str):
        return _inlined(named[schema], named, defined) if schema in named and schema not in defined else schema
    if schema["type"] in ("record", "enum", "fixed"):
        if schema["name"] in defined:
            return schema["name"]
        defined.add(schema["name"])
    whole = {key: value for key, value in schema.items() if not key.startswith("__")}
    whole |= {key: _inlined(schema[key], named, defined) for key in ("items", "values") if key in schema}
    if "fields" in schema:
        whole["fields"] = [field | {"type": _inlined(field["type"], named, defined)} for field in schema["fields"]]
    return whole


def _aliases(schema: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    """The path of each renamed field, with its earlier names. Inner fields come first."""
    for branch in schema if isinstance(schema, list) else [schema]:
        if isinstance(branch, dict):
            yield from _aliases(branch.get("items"), path)
            for field in branch.get("fields", ()):
                yield from _aliases(field["type"], (*path, field["name"]))
                if field.get("aliases"):
                    yield (*path, field["name"]), field["aliases"]


def _add_aliases(value: Any, path: tuple[str, ...], aliases: list[str]) -> None:
    if isinstance(value, list):
        for item in value:
            _add_aliases(item, path, aliases)
    elif isinstance(value, dict) and path[0] in value:
        if len(path) > 1:
            _add_aliases(value[path[0]], path[1:], aliases)
        else:
            for alias in aliases:
                value.setdefault(alias, value[path[0]])

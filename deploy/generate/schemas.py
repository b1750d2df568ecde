"""JSON Schemas of the published messages."""

import ast
import inspect
from itertools import pairwise
from typing import Any

import msgspec

from connectors.schema import messages
from connectors.schema.messages import (
    CovarianceMessage,
    LimitMessage,
    LiveMessage,
    Message,
    RealizedMessage,
    Rejection,
    RiskMessage,
)

Schema = dict[str, Any]

_VERSION = {
    "const": 1,
    "description": "The version of this layout. Fields may be added without changing it.",
    "type": "integer",
}


def schemas() -> dict[str, Schema]:
    return {
        kind.topic: _of_message(kind)
        for kind in (RiskMessage, CovarianceMessage, RealizedMessage, LiveMessage, LimitMessage, Rejection)
    }


def _of_message(kind: type[Message]) -> Schema:
    records = {name: _as_published(record) for name, record in msgspec.json.schema(kind)["$defs"].items()}
    message = records.pop(kind.__name__)
    message["properties"]["schema"] = _VERSION
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **message,
        **({"$defs": records} if records else {}),
    }


def _as_published(record: Schema) -> Schema:
    """A field whose value is None is left out of a message; every other field is always there."""
    fields = {name: field.get("anyOf", [field]) for name, field in record["properties"].items()}
    notes = _descriptions(getattr(messages, record["title"]))
    properties = {
        name: {**next(kind for kind in kinds if kind != {"type": "null"}), **notes.get(name, {})}
        for name, kinds in fields.items()
    }
    for field in (field for field in properties.values() if "enum" in field):
        field["type"] = "string"
    return record | {"properties": properties}


def _descriptions(kind: type) -> dict[str, Schema]:
    """The docstrings under the fields of a class and of its bases."""
    found = {}
    for base in (base for base in kind.__mro__ if issubclass(base, messages.Record)):
        for pair in pairwise(ast.parse(inspect.getsource(base)).body[0].body):  # type: ignore[attr-defined]
            match pair:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[name] = {"description": inspect.cleandoc(text)}
    return found

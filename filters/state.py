"""Turns state into a tree of JSON values and arrays, and back.

A class opts in with `@saved("name")`. That name and the class's field names are the stored format: neither
may change once released, and a field added later needs a default. Only such classes are ever built from
stored data, which is what makes this safe where pickle is not.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np

Tree: TypeAlias = Any
"""None, bool, int, float, str, a numeric array, a list of trees, or a dict from str to trees."""

Class = TypeVar("Class", bound=type)

_TYPE = "$type"
_LEAVES = np.ndarray, float, int, str, type(None)
_classes: dict[str, type] = {}
_names: dict[type, str] = {}
_fields: dict[type, list[str]] = {}


class StateError(ValueError):
    """A tree does not describe state that this version knows."""


def saved(name: str) -> Callable[[Class], Class]:
    """Let `pack` and `unpack` carry a dataclass under a lasting name."""

    def register(cls: Class) -> Class:
        if name in _classes:
            raise ValueError(f"two classes are saved as {name!r}")
        _classes[name], _names[cls] = cls, name
        _fields[cls] = [field.name for field in dataclasses.fields(cls)]
        return cls

    return register


def pack(value: Any) -> Tree:
    """The tree of `value`. Arrays are shared, not copied: saved state never changes an array in place."""
    if (kind := type(value)) in _names:
        return {_TYPE: _names[kind]} | {name: pack(getattr(value, name)) for name in _fields[kind]}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, _LEAVES):
        return value
    if isinstance(value, tuple):
        return {_TYPE: "tuple", "items": [pack(item) for item in value]}
    if isinstance(value, list):
        return [pack(item) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) and key != _TYPE for key in value):
        return {key: pack(item) for key, item in value.items()}
    raise TypeError(f"cannot save a {type(value).__name__}")


def unpack(tree: Tree) -> Any:
    """The value that `pack` was given."""
    if isinstance(tree, list):
        return [unpack(item) for item in tree]
    if not isinstance(tree, dict):
        return tree
    fields = {key: unpack(item) for key, item in tree.items() if key != _TYPE}
    name = tree.get(_TYPE)
    if name is None:
        return fields
    if name == "tuple":
        return tuple(fields["items"])
    try:
        return _classes[name](**fields)
    except (KeyError, TypeError) as error:
        raise StateError(f"the state holds a {name!r} that this version cannot read: {error}") from error

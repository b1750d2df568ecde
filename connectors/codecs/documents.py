"""Finds a tick's fields in a document: nested JSON, or what Avro or Protobuf gave, as dicts and lists."""

import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from connectors.codecs.envelope import is_envelope, opened
from connectors.input_settings import RECORD_KEY, RECORD_TIMESTAMP, TICK_FIELDS

_PLAIN = frozenset((str, int, float))


@dataclass(frozen=True)
class Unset:
    """A Protobuf field that was not sent. It stands for its default in `where`, but a price of 0 it is not."""

    default: Any


class FieldPicker:
    def __init__(self, names: Sequence[str], where: Mapping[str, str]) -> None:
        """`names` are the feed's, in the order of `TICK_FIELDS`."""
        named = dict(zip(TICK_FIELDS, names, strict=True))
        self._side = named["side"]
        self._fields = [(name, path_of(name)) for name in names]
        self._filters = [(name, path_of(name), _matcher(wanted)) for name, wanted in where.items()]
        self._routes = list(dict.fromkeys(route for field in ("price", "bid") if (route := path_of(named[field])[:-1])))
        self._roots = {name.partition(".")[0] for name in (*names, *where)}
        self.uses_key, self.uses_timestamp = RECORD_KEY in self._roots, RECORD_TIMESTAMP in self._roots
        self.flat = not (where or self.uses_key or self.uses_timestamp or any(path for _, path in self._fields))
        """Whether each field is simply a key of the document, and every document is wanted."""

    def rows(self, document: Any, own: Mapping[str, Any]) -> Iterator[Any]:
        """The fields of each tick that `where` keeps, by the feed's names. `own` holds `$key` and `$timestamp`."""
        if is_envelope(document):
            document = {"payload": opened(document)} if "payload" in self._roots else opened(document)
        for whole in document if isinstance(document, list) else (document,):
            if not isinstance(whole, dict):
                yield whole
                continue
            parts = [{**own, **whole} if own else whole]
            for route in self._routes:
                parts = [each for part in parts for each in _spread(part, route)]
            for part in parts:
                if all(matches(value_at(part, name, path)) for name, path, matches in self._filters):
                    yield self._row(part)

    def _row(self, document: dict[str, Any]) -> dict[str, Any]:
        row = {}
        for name, path in self._fields:
            value = value_at(document, name, path) if path else document.get(name)
            if isinstance(value, Unset):
                # The first value of an enumeration is never sent, and it may be BUY.
                value = value.default if name == self._side else None
            if value is not None:
                row[name] = value if type(value) in _PLAIN else _as_json(value)
        return row


def path_of(name: str) -> tuple[str, ...]:
    return tuple(name.split(".")) if "." in name else ()


def value_at(document: dict[str, Any], name: str, path: tuple[str, ...]) -> Any:
    """A key that is spelled just so, dots and all, comes before a path. A number picks from a list."""
    if not path or name in document:
        return document.get(name)
    value: Any = document
    for step in path:
        if isinstance(value, dict):
            value = value.get(step)
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return None
    return value


def _spread(value: Any, route: tuple[str, ...]) -> list[Any]:
    """A copy for each object of an array on the way to the price, with that object in the array's place."""
    if isinstance(value, list) and not (route and route[0].isdecimal()) and all(type(item) is dict for item in value):
        return [each for item in value for each in _spread(item, route)]
    if route and isinstance(value, dict) and route[0] in value:
        inner = value[route[0]]
        return [value if each is inner else {**value, route[0]: each} for each in _spread(inner, route[1:])]
    return [value]


def _as_json(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, Decimal):
        return format(value, "f")
    return value if isinstance(value, bool | list | dict) else str(value)


def _matcher(wanted: str) -> Callable[[Any], bool]:
    """Text is compared as text, and a number as a number."""
    try:
        number: float | None = int(wanted) if wanted.isdecimal() else float(wanted)
    except ValueError:
        number = None

    def matches(value: Any) -> bool:
        value = value.default if isinstance(value, Unset) else value
        if isinstance(value, str):
            return value == wanted
        if isinstance(value, bool):
            return wanted.lower() == str(value).lower()
        if isinstance(value, int | float | Decimal):
            return number == (float(value) if isinstance(value, Decimal) else value)
        return wanted == ("" if value is None else _as_json(value))

    return matches

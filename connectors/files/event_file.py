"""Events from a file: JSON objects, one after another or in an array, or a table with a column for each key."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from connectors.codecs.events import event_from
from connectors.codecs.records import JSON_ERRORS, json_problem
from connectors.errors import InputError
from connectors.files.event_table import table_records
from connectors.files.source import Source, open_source
from connectors.files.text import TextFile
from connectors.files.workbook import is_workbook
from connectors.input_settings import InputSettings
from connectors.schema.events import BadFill, Event

_BETWEEN = re.compile(r"(?:[\s,\[\]\x1a\x1e]|(?:#|//).*)*")


def read_events(path: Path, settings: InputSettings) -> list[Event]:
    """In the file's order. One bad event is an error, since a run without it would be wrong from there on.

    A bad fill is not: it marks its portfolio, as it does on Kafka.
    """
    source = open_source(path)
    path = source.path
    events: list[Event] = []
    for line, record in _records(source, settings):
        try:
            event = event_from(record, settings)
        except JSON_ERRORS as error:
            raise InputError(f"{path}, line {line}: {json_problem(error)}") from None
        if isinstance(event, BadFill):
            time = event.timestamp or (events[-1].timestamp if events else 0)
            event = replace(event, timestamp=time, cause=f"{path.name}, line {line}: {event.cause}")
        events.append(event)
    return events


def _records(source: Source, settings: InputSettings) -> Iterable[tuple[int, dict[str, Any]]]:
    if not is_workbook(source):
        text = b"".join(piece.content for piece in TextFile(source, settings.encoding).pieces()).decode()
        if text[_skip(text, 0) :][:1] in ("{", ""):
            return _objects(source.path, text)
    return table_records(source, settings)


def _skip(text: str, position: int) -> int:
    between = _BETWEEN.match(text, position)
    return between.end() if between else position


def _objects(path: Path, text: str) -> Iterator[tuple[int, dict[str, Any]]]:
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    line, start, end = 1, 0, 0
    while (position := _skip(text, end)) < len(text):
        line, start = line + text.count("\n", start, position), position
        try:
            record, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(f"{path}, line {error.lineno}, column {error.colno} is not JSON: {error.msg}") from None
        except JSON_ERRORS as error:
            raise InputError(f"{path}, line {line}: {json_problem(error)}") from None
        if not isinstance(record, dict):
            raise InputError(f"{path}, line {line}: an event is a JSON object")
        yield line, record


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for key, value in pairs:
        if key in record:
            raise ValueError(f"`{key}` is given twice")
        record[key] = value
    return record

"""Chooses a scanner for each message, by its schema."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from connectors.codecs.avro_scanner import AvroScanner
from connectors.codecs.cells import Cells, Payloads
from connectors.codecs.json_scanner import JsonScanner
from connectors.codecs.records import MAX_MESSAGE_BYTES, Sifted
from connectors.codecs.registry import PREFIX_BYTES, Schema
from connectors.codecs.ticks import field_names
from connectors.input_settings import InputSettings

Scanner = Callable[[Payloads], Cells]
_MOST_SCANNERS = 100


class TickScanner:
    """For a feed whose fields are simply keys of its messages, with no `where`."""

    def __init__(self, settings: InputSettings, schema_of: Callable[[bytes], Schema | None] | None) -> None:
        """`schema_of` looks a message's prefix up, if there is a registry."""
        self._settings, self._schema_of = settings, schema_of
        self._names = field_names(settings)
        self._json = JsonScanner(self._names)
        self._avro: dict[str, Scanner] = {}

    def scan(self, payloads: Payloads) -> Sequence[Sifted]:
        """The ticks of the usual messages, in a part for each schema. A position is the index of a payload."""
        if not self._schema_of:
            return [self._json(payloads).ticks(self._settings)]
        parts = []
        for rows, prefix in _by_prefix(payloads):
            if scanner := self._scanner(self._schema_of(prefix)) if prefix else self._json:
                part = scanner(payloads.take(rows, len(prefix))).ticks(self._settings)
                parts.append(replace(part, positions=rows[part.positions]))
        return parts

    def _scanner(self, schema: Schema | None) -> Scanner | None:
        if schema is None or schema.avro is None:
            return self._json if schema and not schema.read else None
        if schema.name not in self._avro:
            if len(self._avro) >= _MOST_SCANNERS:
                self._avro.clear()
            self._avro[schema.name] = AvroScanner(schema.avro, self._names)
        return self._avro[schema.name]


def _by_prefix(payloads: Payloads) -> Iterator[tuple[NDArray[np.intp], bytes]]:
    """The rows that have each prefix, in order of appearance. It is empty for those that are not framed."""
    sizes = payloads.stops - payloads.starts
    rows = np.flatnonzero((sizes >= PREFIX_BYTES) & (sizes <= MAX_MESSAGE_BYTES))
    starts = payloads.starts[rows]
    framed = payloads.content.take(starts) == 0
    if not framed.all():
        yield rows[~framed], b""
        rows, starts = rows[framed], starts[framed]
    numbers = np.zeros(len(rows), np.int64)
    for place in range(1, PREFIX_BYTES):
        numbers = numbers << 8 | payloads.content.take(starts + place)
    for _ in range(_MOST_SCANNERS):
        if not len(rows):
            return
        same = numbers == numbers[0]
        yield rows[same], int(numbers[0]).to_bytes(PREFIX_BYTES)
        rows, numbers = rows[~same], numbers[~same]

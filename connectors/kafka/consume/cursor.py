"""What a book saves about each partition that it reads. The fields are stored format."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import msgspec
from kafka import TopicPartition

from connectors.kafka.consume.doubts import Doubt

Cursors: TypeAlias = Mapping[str, Mapping[str, Any]]
"""By the name of a partition, its `Cursor` as plain data."""


class Cursor(msgspec.Struct, omit_defaults=True):
    """`start`, `closed` and `reported` are those of an `OffsetTracker`, which also says what a place is."""

    start: int
    closed: int = 0
    reported: int = 0
    decoded: int = 0
    """Like `reported`, for records that cannot be read. It is further on while a tick is held in doubt."""
    flagged: int | None = None
    """After a rewind, the place from which rejected records must degrade their closes again."""
    after: int | None = None
    """Ticks stamped up to this time precede the book's start, and are passed over."""
    cluster_id: str | None = None
    topic_id: str | None = None
    leader_epoch: int | None = None
    future: list[tuple[int, int, int]] = []
    """The refusals of a `ClockGuard`."""
    skipped: list[tuple[int, int]] = []
    """The first and last offset of each run of records that an operator has had skipped."""
    doubts: list[Doubt] = []


def read_cursors(saved: Cursors) -> dict[TopicPartition, Cursor]:
    return {address_of(name): msgspec.convert(cursor, Cursor) for name, cursor in saved.items()}


def saved_cursors(cursors: Mapping[TopicPartition, Cursor]) -> Cursors:
    plain = msgspec.json.encode({name_of(address): cursor for address, cursor in cursors.items()})
    return msgspec.json.decode(plain)


def name_of(address: TopicPartition) -> str:
    return f"{address.topic}[{address.partition}]"


def address_of(name: str) -> TopicPartition:
    if not (match := re.fullmatch(r"(.+)\[(\d+)\]", name)):
        raise ValueError(f"{name!r} does not name a partition")
    return TopicPartition(match[1], int(match[2]))

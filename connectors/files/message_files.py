"""Reads the messages that a replay wrote, in either format, and only the fields asked for: they run to gigabytes."""

import mmap
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TypeVar

import msgspec

from connectors.errors import InputError
from connectors.files.message_tables import message_rows, stored_rows, table_format
from connectors.files.source import reading
from connectors.schema.messages import RiskMessage

Fields = TypeVar("Fields", bound=msgspec.Struct)


class _Owner(msgspec.Struct):
    book: str
    portfolio: str


def read_messages(directory: Path, topic: str, kind: type[Fields]) -> Iterator[Fields]:
    path = topic_file(directory, topic)
    with reading(path):
        yield from _rows(path, topic, kind) if path.suffix == ".parquet" else _lines(path, topic, kind)


def latest_risk(directory: Path, owners: Collection[tuple[str, str]]) -> dict[tuple[str, str], RiskMessage]:
    """The last message of each of these books' portfolios, read from the end of the file."""
    found: dict[tuple[str, str], RiskMessage] = {}
    path, decoder = topic_file(directory, RiskMessage.topic), msgspec.json.Decoder(_Owner)
    lines = (
        map(msgspec.json.encode, stored_rows(path, backwards=True)) if path.suffix == ".parquet" else _backwards(path)
    )
    for line in lines:
        if (key := msgspec.structs.astuple(decoder.decode(line))) in owners and key not in found:
            found[key] = RiskMessage.decode(line)
        if len(found) == len(owners):
            break
    return found


def topic_file(directory: Path, topic: str) -> Path:
    if path := find_topic(directory, topic):
        return path
    if (table := directory / f"{topic}.parquet").is_file():
        raise InputError(f"{table} is damaged, or was not written by `tailwatch replay`")
    raise InputError(
        f"{directory} has no {topic}.jsonl or {table.name}; give the --out directory of `tailwatch replay`"
    )


def find_topic(directory: Path, topic: str) -> Path | None:
    lines, table = directory / f"{topic}.jsonl", directory / f"{topic}.parquet"
    return lines if lines.is_file() else table if table_format(table) else None


def _lines(path: Path, topic: str, kind: type[Fields]) -> Iterator[Fields]:
    decoder = msgspec.json.Decoder(kind)
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            try:
                yield decoder.decode(line)
            except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
                # A replay that is still running, or was killed, ends on half a line.
                if line.strip() and line.endswith(b"\n"):
                    raise InputError(f"{path}, line {number} is not a {topic} message: {error}") from None


def _backwards(path: Path) -> Iterator[bytes]:
    if path.stat().st_size:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            end = len(content) - 1
            while end > 0:
                start = content.rfind(b"\n", 0, end)
                yield content[start + 1 : end]
                end = start


def _rows(path: Path, topic: str, kind: type[Fields]) -> Iterator[Fields]:
    for number, row in enumerate(message_rows(path, topic, kind.__struct_encode_fields__), 1):
        try:
            yield msgspec.convert(row, kind)
        except msgspec.ValidationError as error:
            raise InputError(f"{path}, row {number} is not a {topic} message: {error}") from None

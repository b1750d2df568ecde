"""A sink that writes each topic's messages to a file: JSON Lines or Parquet."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import msgspec

from connectors.errors import InputError
from connectors.files.message_files import find_topic
from connectors.files.message_tables import ROUNDED, TableWriter, stored_rows, table_format
from connectors.files.source import reading
from connectors.schema.messages import (
    CovarianceMessage,
    LimitMessage,
    LiveMessage,
    Message,
    RealizedMessage,
    Rejection,
    RiskMessage,
)

_KINDS = (RiskMessage, CovarianceMessage, RealizedMessage, LiveMessage, LimitMessage, Rejection)
_TOPICS = tuple(kind.topic for kind in _KINDS)
_LIVE_TOPICS = (LiveMessage.topic, LimitMessage.topic)
_ALWAYS = (RiskMessage.topic, Rejection.topic)
"""The summary is made from the one, and without the other a bad record would vanish."""


@dataclass(frozen=True)
class Output:
    """Which files a replay writes."""

    format: str = "jsonl"
    left_out: tuple[str, ...] = ()

    @classmethod
    def of(cls, format: str, topics: Iterable[str] | None, live: bool) -> Self:
        """From what a user wrote. No `topics` means all."""
        if format not in ("jsonl", "parquet", ROUNDED):
            raise InputError(f"the format of a replay is jsonl, parquet or {ROUNDED}, not {format!r}")
        if topics is None:
            return cls(format)
        asked = [name.strip() for text in ([topics] if isinstance(topics, str) else topics) for name in text.split(",")]
        for name in asked:
            if name not in _TOPICS:
                raise InputError(f"there is no topic {name!r}; a replay has {', '.join(_TOPICS)}")
            if name in _LIVE_TOPICS and not live:
                raise InputError(f'the topic {name} needs live figures: say how often with `live`, like "5m"')
        if live and not any(name in asked for name in _LIVE_TOPICS):
            raise InputError("the live figures would not be written: add live or limits to the topics")
        possible = [name for name in _TOPICS if live or name not in _LIVE_TOPICS]
        return cls(format, tuple(name for name in possible if name not in (*asked, *_ALWAYS)))


class DirectorySink:
    def __init__(self, directory: Path, output: Output, resumed: Mapping[str, int], live: bool = False) -> None:
        """`resumed` has the last saved close of each resumed book. Its messages up to there stay; all others go."""
        written = [name for name in _TOPICS if name not in output.left_out and (live or name not in _LIVE_TOPICS)]
        _check(directory, output, written, bool(resumed))
        directory.mkdir(parents=True, exist_ok=True)
        self.appends = output.format == "jsonl"
        """Whether `sync` makes what was published last. A Parquet file replaces the old one only when it is closed."""
        with ExitStack() as stack:
            self._files: dict[str, _Lines | _Table] = {}
            for kind in _KINDS:
                path = directory / f"{kind.topic}.{'jsonl' if self.appends else 'parquet'}"
                if not resumed:
                    _remove(directory, kind.topic, spared=path if self.appends and kind.topic in written else None)
                # The live figures that follow the last saved close have its sequence, and will be made again.
                kept = {book: last - (kind.topic in _LIVE_TOPICS) for book, last in resumed.items()}
                if kind.topic in written or find_topic(directory, kind.topic) == path:
                    file = _Lines(path, kind, kept) if self.appends else _Table(path, kind, kept, output.format)
                    self._files[kind.topic] = file
                    stack.callback(file.close)
            self._stack = stack.pop_all()
        self._written = set(written)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def publish(self, messages: Sequence[Message]) -> None:
        for message in messages:
            if message.topic in self._written:
                self._files[message.topic].write(message)

    def sync(self) -> None:
        for file in self._files.values():
            if isinstance(file, _Lines):
                file.sync()


def _check(directory: Path, output: Output, written: Collection[str], resumed: bool) -> None:
    for topic in _TOPICS:
        table = directory / f"{topic}.parquet"
        if output.format != "jsonl" and topic in written and table.exists() and not table_format(table):
            raise InputError(f"{table} is damaged or is not a replay's, and is left as it is; write somewhere else")
        if resumed and (old := find_topic(directory, topic)):
            if (table_format(old) if old == table else "jsonl") != output.format:
                raise InputError(f"{old} is not {output.format}; resume in the same format, or write somewhere else")
            if topic in output.left_out:
                raise InputError(f"{old} would fall behind; resume with the same topics, or write somewhere else")


def _remove(directory: Path, topic: str, spared: Path | None) -> None:
    """What an earlier replay wrote, which would be taken for this one's."""
    if (lines := directory / f"{topic}.jsonl") != spared:
        lines.unlink(missing_ok=True)
    if table_format(table := directory / f"{topic}.parquet"):
        table.unlink()


class _Stamp(msgspec.Struct):
    book: str
    sequence: int


class _Lines:
    def __init__(self, path: Path, kind: type[Message], kept: Mapping[str, int]) -> None:
        if kept and kind is not Rejection and path.exists():
            _cut_back(path, kept)
        self._file = path.open("ab" if kept else "wb")

    def write(self, message: Message) -> None:
        self._file.write(message.encode() + b"\n")

    def sync(self) -> None:
        self._file.flush()
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


class _Table:
    def __init__(self, path: Path, kind: type[Message], kept: Mapping[str, int], format: str) -> None:
        self._path, self._partial = path, path.with_suffix(".partial")
        self._writer = TableWriter(self._partial, kind, format)
        self.write = self._writer.write
        with reading(path):
            for row in stored_rows(path) if path.exists() else ():
                if kind is Rejection or row["sequence"] <= kept.get(row["book"], 0):
                    self._writer.write_row(row)

    def close(self) -> None:
        self._writer.close()
        with self._partial.open("ab") as file:
            os.fsync(file.fileno())
        self._partial.replace(self._path)


def _cut_back(path: Path, resumed: Mapping[str, int]) -> None:
    decoder, kept = msgspec.json.Decoder(_Stamp), path.with_suffix(".partial")
    with path.open("rb") as lines, kept.open("wb") as file:
        for line in lines:
            try:
                stamp = decoder.decode(line)
            except msgspec.DecodeError:  # The line that a crash cut short.
                continue
            if stamp.sequence <= resumed.get(stamp.book, 0):
                file.write(line)
        os.fsync(file.fileno())
    kept.replace(path)

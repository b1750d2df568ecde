"""A sink that writes each topic's messages to a file, one a line."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import msgspec

from connectors.schema.messages import (
    CovarianceMessage,
    LimitMessage,
    LiveMessage,
    Message,
    RealizedMessage,
    Rejection,
    RiskMessage,
)

_CLOSE_TOPICS = (RiskMessage.topic, CovarianceMessage.topic, RealizedMessage.topic)
_LIVE_TOPICS = (LiveMessage.topic, LimitMessage.topic)


class _Stamp(msgspec.Struct):
    book: str
    sequence: int


class DirectorySink:
    def __init__(self, directory: Path, resumed: Mapping[str, int], live: bool = False) -> None:
        """`resumed` has the last saved close of each resumed book. Its lines up to there stay; all others go."""
        directory.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            self._files = {}
            for topic in (*_CLOSE_TOPICS, *_LIVE_TOPICS, Rejection.topic):
                path = directory / f"{topic}.jsonl"
                if resumed and topic != Rejection.topic and path.exists():
                    # The live figures that follow the last saved close have its sequence, and will be made again.
                    _cut_back(path, {book: last - (topic in _LIVE_TOPICS) for book, last in resumed.items()})
                if live or topic not in _LIVE_TOPICS:
                    self._files[topic] = stack.enter_context(path.open("ab" if resumed else "wb"))
                elif not resumed:
                    path.unlink(missing_ok=True)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def publish(self, messages: Sequence[Message]) -> None:
        for message in messages:
            self._files[message.topic].write(message.encode() + b"\n")

    def sync(self) -> None:
        for file in self._files.values():
            file.flush()
            os.fsync(file.fileno())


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

"""Reads a replay's messages, and only the fields that are asked for: the files can run to gigabytes."""

from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np

from connectors.errors import InputError
from filters.arrays import Integers


class Stamped(msgspec.Struct, gc=False):
    book: str
    as_of: str
    sequence: int


Line = TypeVar("Line", bound=msgspec.Struct)


def read_messages(directory: Path, topic: str, kind: type[Line]) -> Iterator[Line]:
    path, decoder = topic_file(directory, topic), msgspec.json.Decoder(kind)
    try:
        with path.open("rb") as file:
            for number, line in enumerate(file, 1):
                try:
                    yield decoder.decode(line)
                except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
                    # A replay that is still running, or was killed, ends on half a line.
                    if line.strip() and line.endswith(b"\n"):
                        raise InputError(f"{path}, line {number} is not a {topic} message: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def topic_file(directory: Path, topic: str) -> Path:
    path = directory / f"{topic}.jsonl"
    if not path.is_file():
        raise InputError(f"{directory} has no {path.name}; give the --out directory of `tailwatch replay`")
    return path


def nanoseconds(stamps: list[str]) -> Integers:
    try:
        return np.array([stamp.removesuffix("Z") for stamp in stamps], "datetime64[ns]").astype(np.int64)
    except ValueError as error:
        raise InputError(f"an `as_of` of the replay is not a time: {error}") from None

"""What the readers of a replay's messages share."""

from pathlib import Path

import msgspec
import numpy as np

from connectors.errors import InputError
from filters.arrays import Integers


class Stamped(msgspec.Struct, gc=False):
    book: str
    as_of: str
    sequence: int


class _Summary(msgspec.Struct):
    left_out: list[str] = []


def left_out(directory: Path) -> list[str]:
    """The topics that the replay was not asked to write."""
    try:
        return msgspec.json.decode((directory / "summary.json").read_bytes(), type=_Summary).left_out
    except (OSError, msgspec.DecodeError):
        return []


def check_written(directory: Path, topic: str) -> None:
    if topic in left_out(directory):
        raise InputError(f"the topic {topic} was left out of this replay; run it again with that among its topics")


def nanoseconds(stamps: list[str]) -> Integers:
    try:
        return np.array([stamp.removesuffix("Z") for stamp in stamps], "datetime64[ns]").astype(np.int64)
    except ValueError as error:
        raise InputError(f"an `as_of` of the replay is not a time: {error}") from None

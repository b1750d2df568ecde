"""A file of any format as named columns, read a block of rows at a time."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray


@dataclass(frozen=True)
class Fault:
    """A line that is not a row."""

    line: int
    detail: str
    text: str


@dataclass(frozen=True)
class Block:
    cells: dict[int, pa.Array]
    """By the column's position. Text files give text; an empty cell is null."""
    lines: NDArray[np.int64]
    """Each row's line in the file, or its number where a file has no lines."""
    share: float
    """How much of the file has been read."""
    faults: list[Fault] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, row: int) -> str:
        """The cells that were read of one row; empty if they all are."""
        values = [str(column[row]).strip() if column[row].is_valid else "" for column in self.cells.values()]
        return ",".join(values) if any(values) else ""


class Sheet(Protocol):
    path: Path
    header: tuple[str, ...]
    separator: str | None
    labelled: bool
    """Whether the header is the file's own, and not the `columns` option."""

    def blocks(self, columns: Collection[int]) -> Iterator[Block]: ...

    def longer_than(self, rows: int) -> bool:
        """Found without reading the cells."""


def as_text(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(cells.cast(pa.string()))

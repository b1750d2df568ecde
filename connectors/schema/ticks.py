"""Ticks as columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Ticks:
    """Trades and quotes in order of arrival, of any symbols. A column that no tick has may be None."""

    names: tuple[str, ...]
    """The symbols that `symbol` indexes."""
    time: NDArray[np.int64]
    """UTC nanoseconds."""
    symbol: NDArray[np.int32]
    price: NDArray[np.float64]
    """NaN for a quote."""
    size: NDArray[np.float64] | None = None
    bid: NDArray[np.float64] | None = None
    """NaN for a trade, as is `ask`."""
    ask: NDArray[np.float64] | None = None
    side: NDArray[np.int8] | None = None
    """1 where the buyer took the initiative, -1 the seller, 0 unknown."""
    trade_id: NDArray[np.int64] | None = None
    """A lasting hash of the feed's trade id; 0 for none."""
    conditions: NDArray[np.int64] | None = None
    """The sale conditions as `condition_bits` gives them; 0 for none."""
    correction: NDArray[np.int8] | None = None
    """The feed's correction indicator; 0 for a trade that stands."""

    def __len__(self) -> int:
        return len(self.time)

    def columns(self) -> dict[str, NDArray]:
        return {name: column for name, column in vars(self).items() if column is not None and name != "names"}

    def take(self, rows: NDArray | slice) -> "Ticks":
        names, *columns = vars(self).values()
        taken: list[Any] = [None if column is None else column[rows] for column in columns]
        return Ticks(names, *taken)

    def indexed_by(self, names: tuple[str, ...]) -> "Ticks":
        """The same ticks with `symbol` indexing `names`; -1 for a symbol that is not among them."""
        if names == self.names:
            return self
        positions = {name: index for index, name in enumerate(names)}
        lookup = np.array([*(positions.get(name, -1) for name in self.names), -1], dtype=np.int32)
        return replace(self, names=names, symbol=lookup.take(self.symbol))

    @classmethod
    def empty(cls, names: tuple[str, ...] = ()) -> "Ticks":
        return cls(names, np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0))

    @classmethod
    def concatenate(cls, batches: Sequence["Ticks"]) -> "Ticks":
        if len(batches) <= 1:
            return batches[0] if batches else cls.empty()
        names = batches[0].names
        if any(batch.names != names for batch in batches):
            names = tuple(dict.fromkeys(name for batch in batches for name in batch.names))
        _, *columns = zip(*(vars(batch.indexed_by(names)).values() for batch in batches), strict=True)
        return cls(names, *(_joined(parts, batches) for parts in columns))


def _joined(parts: Sequence[NDArray | None], batches: Sequence[Ticks]) -> Any:
    """One column of these batches, blank where a batch lacks it; None if all do."""
    present = [part for part in parts if part is not None]
    if 0 < len(present) < len(parts):
        kind = present[0].dtype
        blank = np.nan if kind.kind == "f" else 0
        pairs = zip(parts, batches, strict=True)
        present = [np.full(len(batch), blank, kind) if part is None else part for part, batch in pairs]
    return np.concatenate(present) if present else None


_CONDITION_CODES = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"


def condition_bits(codes: str) -> int:
    """One bit for each letter or digit. Anything else, such as the `@` of a regular sale, sets none."""
    return sum(1 << _CONDITION_CODES.index(code) for code in set(codes.upper()) if code in _CONDITION_CODES)

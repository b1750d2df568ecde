"""Ticks as columns."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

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
        present = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return {name: column for name, column in present.items() if column is not None}

    def take(self, rows: NDArray | slice) -> "Ticks":
        return Ticks(self.names, **{name: column[rows] for name, column in self.columns().items()})

    def indexed_by(self, names: tuple[str, ...]) -> "Ticks":
        """The same ticks with `symbol` indexing `names`; -1 for a symbol that is not among them."""
        if names == self.names:
            return self
        positions = {name: index for index, name in enumerate(names)}
        lookup = np.array([*(positions.get(name, -1) for name in self.names), -1], dtype=np.int32)
        return replace(self, names=names, symbol=lookup[self.symbol])

    @classmethod
    def empty(cls, names: tuple[str, ...] = ()) -> "Ticks":
        return cls(names, np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0))

    @classmethod
    def concatenate(cls, batches: Sequence["Ticks"]) -> "Ticks":
        if len(batches) <= 1:
            return batches[0] if batches else cls.empty()
        names = tuple(dict.fromkeys(name for batch in batches for name in batch.names))
        parts = [batch.indexed_by(names).columns() for batch in batches]
        types = {name: column.dtype for part in parts for name, column in part.items()}

        def column(part: dict[str, NDArray], name: str) -> NDArray:
            if name in part:
                return part[name]
            return np.full(len(part["time"]), np.nan if types[name].kind == "f" else 0, types[name])

        return cls(names, **{name: np.concatenate([column(part, name) for part in parts]) for name in types})


_CONDITION_CODES = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"


def condition_bits(codes: str) -> int:
    """One bit for each letter or digit. Anything else, such as the `@` of a regular sale, sets none."""
    return sum(1 << _CONDITION_CODES.index(code) for code in set(codes.upper()) if code in _CONDITION_CODES)

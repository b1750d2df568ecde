"""Each symbol's log prices through one interval, in bounded memory."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from filters.arrays import Integers, Matrix, Vector
from filters.compiled import kernel_with

UNBOUNDED = 2**62

PathArrays: TypeAlias = tuple[Integers, Matrix, Integers, int, int]
"""The fields of a `Paths`, as kernels take them."""


@dataclass
class Paths:
    """Row s holds `lengths[s]` ticks of symbol s, at strictly rising times."""

    times: Integers
    """(k, capacity) nanoseconds."""
    prices: Matrix
    """(k, capacity) log prices."""
    lengths: Integers
    limit: int = UNBOUNDED
    """Once a path is this long, it keeps only the last tick of each further `cell`."""
    cell: int = 1
    """Nanoseconds."""

    @classmethod
    def empty(cls, symbols: int, limit: int = UNBOUNDED, cell: int = 1) -> "Paths":
        shape = (symbols, 16)
        return cls(np.zeros(shape, np.int64), np.zeros(shape), np.zeros(symbols, np.int64), limit, cell)

    @classmethod
    def of(cls, series: Sequence[tuple[Integers, Vector]]) -> "Paths":
        """From each symbol's times and log prices."""
        paths = cls.empty(len(series))
        paths.reserve(max(len(times) for times, _ in series))
        for symbol, (times, prices) in enumerate(series):
            paths.lengths[symbol] = len(times)
            paths.times[symbol, : len(times)], paths.prices[symbol, : len(times)] = times, prices
        return paths

    def __len__(self) -> int:
        return len(self.lengths)

    def __iter__(self) -> Iterator[tuple[Integers, Vector]]:
        return (self.series(symbol) for symbol in range(len(self)))

    @property
    def arrays(self) -> PathArrays:
        return self.times, self.prices, self.lengths, self.limit, self.cell

    def series(self, symbol: int) -> tuple[Integers, Vector]:
        length = self.lengths[symbol]
        return self.times[symbol, :length], self.prices[symbol, :length]

    def select(self, symbols: Integers) -> "Paths":
        width = max(self.lengths[symbols].max(), 1)
        return Paths(self.times[symbols, :width], self.prices[symbols, :width], self.lengths[symbols])

    def first(self, symbols: int) -> "Paths":
        """A view of the leading symbols."""
        return Paths(self.times[:symbols], self.prices[:symbols], self.lengths[:symbols])

    def reserve(self, length: int) -> None:
        """Make room for paths of this length."""
        capacity = self.times.shape[1]
        if length > capacity:
            times, prices = self.times, self.prices
            shape = (len(self), max(length, capacity * 3 // 2))
            self.times, self.prices = np.zeros(shape, np.int64), np.zeros(shape)
            self.times[:, :capacity], self.prices[:, :capacity] = times, prices

    def shift(self, symbol: int, before: int, change: float) -> None:
        """Add `change` to the log prices stamped before a time."""
        times, prices = self.series(symbol)
        prices[: np.searchsorted(times, before)] += change

    def thin(self, start: int, step: int) -> None:
        """Keep each symbol's first tick and those that a grid of `step` from `start` would pick, or yet may."""
        for symbol, (times, prices) in enumerate(self):
            cells = (times - start - 1) // step
            kept = np.diff(cells, append=UNBOUNDED) > 0
            kept[:1] = True
            self.lengths[symbol] = length = np.count_nonzero(kept)
            times[:length], prices[:length] = times[kept], prices[kept]

    @contextmanager
    def tentatively(self) -> Iterator[None]:
        """Whatever is recorded inside the block is taken back at its end."""
        lengths = self.lengths.copy()
        ends = np.arange(len(self)), np.maximum(lengths - 1, 0)
        times, prices = self.times[ends], self.prices[ends]
        try:
            yield
        finally:
            self.lengths[:], self.times[ends], self.prices[ends] = lengths, times, prices


@kernel_with(_nrt=False)
def record(paths: PathArrays, symbol: int, time: int, price: float) -> None:
    """Append a tick to paths that have room for it."""
    times, prices, lengths, limit, cell = paths
    position = lengths[symbol]
    # Cells are closed on the right, as intervals are, so a grid of whole cells still finds its exact prices.
    if position >= limit and (time - 1) // cell == (times[symbol, position - 1] - 1) // cell:
        position -= 1
    times[symbol, position] = time
    prices[symbol, position] = price
    lengths[symbol] = position + 1

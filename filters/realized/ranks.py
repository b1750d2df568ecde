"""Time stamps as ranks, so that a point on a grid finds each symbol's last tick without a search."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Integers, Matrix
from filters.compiled import kernel
from filters.realized.paths import Paths

Ranks: TypeAlias = NDArray[np.uint32]
Places: TypeAlias = NDArray[np.uint32]
Index: TypeAlias = NDArray[np.uint64]
"""A set of ranks. For each 64 it has a row: their bits, and how many of the set lie before them."""

_STRETCH = 8192
"""So many ranks fill a first-level cache of 32 KB."""


def ranked(paths: Paths) -> tuple[Ranks, int]:
    """Each tick's rank from 1 among all time stamps, and the rank past the last, which also ends each symbol's row."""
    times = np.concatenate([own for own, _ in paths])
    flat = _dense_ranks(times, np.argsort(times))
    end = int(flat.max()) + 1
    ranks = np.full((len(paths), paths.lengths.max() + 1), end, np.uint32)
    ranks[np.arange(ranks.shape[1]) < paths.lengths[:, None]] = flat
    return ranks, end


@kernel
def index_of(ranks: Ranks, end: int) -> Index:
    index = np.zeros((end // 64 + 1, 2), np.uint64)
    for rank in ranks:
        index[rank >> 6, 0] |= np.uint64(1) << np.uint64(rank & 63)
    for block in range(1, len(index)):
        index[block, 1] = index[block - 1, 1] + _bit_count(index[block - 1, 0])
    return index


@kernel
def prices_at(prices: Matrix, indexes: Index, points: Ranks) -> Matrix:
    """Each symbol's last price up to each point, by which all must have traded."""
    table = np.empty((len(prices), len(points)))
    for symbol in range(len(prices)):
        own, index, found = prices[symbol], indexes[symbol], table[symbol]
        for at in range(len(points)):
            found[at] = own[_seen(index, points[at]) - np.uint64(1)]
    return table


@kernel
def union(ranks: Ranks, end: int) -> tuple[Ranks, Places]:
    """`np.unique` with its inverse, and no sorting."""
    index = index_of(ranks, end)
    distinct, places = np.empty(_seen(index, np.uint32(end)), np.uint32), np.empty_like(ranks)
    for at in range(len(ranks)):
        places[at] = _seen(index, ranks[at]) - np.uint64(1)
        distinct[places[at]] = ranks[at]
    return distinct, places


@kernel
def require(leading: Ranks, ranks: Ranks) -> None:
    """`leading` gives, for each rank, the one by which some symbols have all traded again. Add a symbol to them."""
    previous = np.uint32(0)
    for rank in ranks:
        # `leading` never falls, so the first entry that is late enough ends the search.
        place = np.uint64(previous)
        while place < rank and leading[place] < rank:
            leading[place] = rank
            place += np.uint64(1)
        previous = rank


def refresh_ranks(leading: Ranks, ranks: Ranks, indexes: Index) -> tuple[list[Ranks], list[Places]]:
    """For each of some symbols: the refresh times of the leading symbols with that one, and its own last ticks then."""
    points, ticks, steps = _walk(leading, ranks, indexes)
    kept = [(symbol, slice(1, count)) for symbol, count in enumerate(steps.tolist())]
    return [points[each] for each in kept], [ticks[each] for each in kept]


@kernel
def _walk(leading: Ranks, ranks: Ranks, indexes: Index) -> tuple[Ranks, Places, Places]:
    """From rank 0 to the one past the last. All the walks cross a stretch of `leading` while it is in the cache."""
    points = np.empty((len(ranks), ranks.shape[1] + 1), np.uint32)
    ticks = np.empty_like(points)
    points[:, 0], steps = 0, np.zeros(len(ranks), np.uint32)
    for start in range(0, len(leading), _STRETCH):
        stop = min(start + _STRETCH, len(leading))
        for symbol in range(len(ranks)):
            index, step = indexes[symbol], np.uint64(steps[symbol])
            rank = points[symbol, step]
            while rank < stop:
                seen = _seen(index, rank)
                ticks[symbol, step] = seen - np.uint64(1)
                step += np.uint64(1)
                rank = points[symbol, step] = max(leading[rank], ranks[symbol, seen])
            steps[symbol] = step
    return points, ticks, steps


@kernel
def _dense_ranks(times: Integers, order: Integers) -> Ranks:
    ranks, rank, last = np.empty(len(times), np.uint32), 1, times[order[0]]
    for at in order:
        rank += times[at] != last
        ranks[at], last = rank, times[at]
    return ranks


@kernel
def _seen(index: Index, rank: np.uint32) -> np.uint64:
    """How many of the set are at most `rank`."""
    block, bit = np.uint64(rank >> 6), np.uint64(rank & 63)
    return index[block, 1] + _bit_count(index[block, 0] << (np.uint64(63) - bit))


@kernel
def _bit_count(bits: np.uint64) -> np.uint64:
    """The compiler knows this way of counting, and makes it one instruction."""
    u = np.uint64
    bits -= (bits >> u(1)) & u(0x5555555555555555)
    bits = (bits & u(0x3333333333333333)) + ((bits >> u(2)) & u(0x3333333333333333))
    bits = (bits + (bits >> u(4))) & u(0x0F0F0F0F0F0F0F0F)
    return (bits * u(0x0101010101010101)) >> u(56)

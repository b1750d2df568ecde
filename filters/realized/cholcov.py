"""CholCov (Boudt, Laurent, Lunde, Quaedvlieg and Sauri 2017).

The covariance is H G H', with H unit lower triangular and G diagonal, the symbols taken from the most liquid to the
least. Each element comes from the refresh times of only those symbols that it needs, so an illiquid symbol costs
the others no data, and the product is positive semidefinite whatever the errors.
"""

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Integers, Matrix
from filters.compiled import kernel
from filters.realized.paths import Paths
from filters.realized.synchronised import modulated, pre_average


def cholcov(paths: Paths) -> Matrix:
    order = liquidity_order(paths)
    paths, size = paths.select(order), len(order)
    ranks, index, end = _ranked(paths)
    loadings, variances = np.eye(size), np.empty(size)
    leading = np.zeros(end, np.int32)

    def moments(members: Integers, points: NDArray[np.uint32]) -> Matrix:
        """The pre-averaged covariance on a grid. A window of n^0.6 outgrows the noise, which needs no correction."""
        window = max(int(len(points) ** 0.6), 2)
        return modulated(_averages_at(index, paths.prices, members, points, window), window)

    variances[0] = moments(np.arange(1), ranks[0, : paths.lengths[0]])[0, 0]
    for column in range(size - 1):
        _require(leading, ranks[column])
        for row in range(column + 1, size):
            members, points = np.append(np.arange(column + 1), row), _refresh_ranks(leading, ranks, index, row)
            loadings[row, column], variances[row] = _last_regression(moments(members, points))
    root = (loadings * np.sqrt(variances))[np.argsort(order)]
    return root @ root.T


def liquidity_order(paths: Paths) -> Integers:
    """By the sum of the squared gaps between ticks, least first."""
    return np.argsort([np.square(np.diff(times), dtype=float).sum() for times, _ in paths], kind="stable")


def _ranked(paths: Paths) -> tuple[NDArray[np.uint32], NDArray[np.uint64], int]:
    """Each tick's rank from 1 among all time stamps, the index that `_seen` reads, and the rank `end` past the last.

    There is a grid for each pair of symbols. With ranks, a point on it finds its tick without a search.
    """
    stamps, flat = np.unique(np.concatenate([times for times, _ in paths]), return_inverse=True)
    end = len(stamps) + 1
    ranks = np.full((len(paths), paths.lengths.max() + 1), end, np.uint32)
    ranks[np.arange(ranks.shape[1]) < paths.lengths[:, None]] = flat + 1
    index = np.zeros((len(paths), end // 64 + 1, 2), np.uint64)
    for own, length, blocks in zip(ranks, paths.lengths, index, strict=True):
        ticked = np.zeros(64 * len(blocks), bool)
        ticked[own[:length]] = True
        blocks[:, 0] = np.packbits(ticked, bitorder="little").view("<u8")
        blocks[1:, 1] = np.bitwise_count(blocks[:-1, 0]).cumsum()
    return ranks, index, end


@kernel
def _seen(index: NDArray[np.uint64], symbol: np.uint64, rank: np.uint32) -> np.uint64:
    """How many ticks a symbol has had up to a rank. For each 64 ranks the index has their bits and a running count."""
    u = np.uint64
    block = u(rank) >> u(6)
    bits = index[symbol, block, 0] << (u(63) - (u(rank) & u(63)))
    # The compiler knows this way of counting bits, and makes it one instruction.
    bits -= (bits >> u(1)) & u(0x5555555555555555)
    bits = (bits & u(0x3333333333333333)) + ((bits >> u(2)) & u(0x3333333333333333))
    bits = (bits + (bits >> u(4))) & u(0x0F0F0F0F0F0F0F0F)
    return index[symbol, block, 1] + ((bits * u(0x0101010101010101)) >> u(56))


@kernel
def _require(leading: NDArray[np.int32], ranks: NDArray[np.uint32]) -> None:
    """`leading` gives, for each rank, the one by which some symbols have all traded again. Add a symbol to them."""
    previous = 0
    for rank in ranks:
        waiting = leading[previous:rank]
        for place in range(len(waiting)):
            waiting[place] = max(waiting[place], np.int32(rank))
        previous = rank


@kernel
def _refresh_ranks(
    leading: NDArray[np.int32], ranks: NDArray[np.uint32], index: NDArray[np.uint64], symbol: int
) -> NDArray[np.uint32]:
    """The refresh times of the leading symbols with one more."""
    own, points = ranks[symbol], np.empty(ranks.shape[1], np.uint32)
    rank, count = np.uint32(0), 0
    while rank < len(leading):
        rank = points[count] = max(np.uint32(leading[rank]), own[_seen(index, np.uint64(symbol), rank)])
        count += 1
    return points[: count - 1]


@kernel
def _averages_at(
    index: NDArray[np.uint64], prices: Matrix, members: Integers, points: NDArray[np.uint32], window: int
) -> Matrix:
    """The members' pre-averaged returns on a grid of ranks, one row each."""
    averages = np.empty((len(members), len(points) - window + 1))
    sums = np.zeros(len(points) + 1)
    for row in range(len(members)):
        symbol = np.uint64(members[row])
        own, total, later_sums = prices[symbol], 0.0, sums[1:]
        first = own[0]
        for place in range(len(points)):
            total += own[_seen(index, symbol, points[place]) - np.uint64(1)] - first
            later_sums[place] = total
        pre_average(sums, window, averages[row])
    return averages


@kernel
def _last_regression(moments: Matrix) -> tuple[float, float]:
    """Orthogonalise the series in turn: the last one's loading on the one before it, and the variance it has left."""
    size, loading = len(moments), 0.0
    left: Matrix = moments.copy()
    for pivot in range(size - 1):
        # A series that the earlier ones explain in full has nothing left to regress on.
        if left[pivot, pivot] <= 1e-10 * moments[pivot, pivot]:
            loading = 0.0
            continue
        for row in range(pivot + 1, size):
            loading = left[row, pivot] / left[pivot, pivot]
            for column in range(pivot + 1, row + 1):
                left[row, column] -= loading * left[column, pivot]
    return loading, max(left[-1, -1], 0.0)

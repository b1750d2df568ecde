"""The running pre-averaged moments on each of CholCov's grids of refresh times.

Symbols are numbered from the most liquid. Grid (c, d) has the first c of them, its leaders, and symbol d, for c <= d.
Its prices are averaged in blocks, and each block ends a pre-averaged return: the sum of the last four means less that
of the four before. So a grid keeps eight means and one Gram matrix, however many ticks come. Across those windows a
return weighs the same whatever the lengths of the blocks, which are therefore free to follow the pace of trading.
"""

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Integers, Matrix, Vector
from filters.compiled import kernel, kernel_with
from filters.realized.paths import UNBOUNDED

BLOCKS = 8
"""In a window. Windows that start at every price would be under 1% more precise."""

_GRID = np.dtype(
    [
        ("leaders", np.int64),
        ("symbol", np.int64),
        ("at", np.int64),  # where its members start in an array of all grids' members
        ("gram_at", np.int64),  # where its lower triangle starts
        ("points", np.int64),
        ("due", float),  # the count of points at which the open block ends
        ("block", float),  # the mean number of points in a block
        ("blocks", np.int64),
        ("blocked", np.int64),  # the points in finished blocks
        ("weight", float),  # the sum over windows of the squared weights of their returns
        ("first_middle", np.int64),  # the time in the middle of the first window
        ("last_middle", np.int64),
    ],
    align=True,
)
Grids = NDArray[np.void]
Numbers = NDArray[np.int32]

# These allocate nothing, and counting references to their arrays would be much of their time.
_kernel = kernel_with(_nrt=False)


class Subgrids:
    def __init__(self, size: int) -> None:
        leaders, symbols = np.triu_indices(size)
        members, elements = leaders + 1, (leaders + 1) * (leaders + 2) // 2
        self.grids = grids = np.zeros(len(leaders), _GRID)
        """In order of the number of leaders, so each symbol's own grid comes first."""
        grids["leaders"], grids["symbol"] = leaders, symbols
        grids["at"], grids["gram_at"] = members.cumsum() - members, elements.cumsum() - elements
        self.prices: Vector = np.zeros(size)
        """The last of each symbol."""
        self._ticked, self._all_ticked = np.full(size, -UNBOUNDED), np.full(size, -UNBOUNDED)
        self._all_ticked[0] = UNBOUNDED
        self._refreshed = np.full(len(grids), -UNBOUNDED)
        self._sums, self._means = np.zeros(members.sum()), np.zeros(BLOCKS * members.sum())
        self._blocks, self._grams = np.zeros((len(grids), BLOCKS, 2), np.int64), np.zeros(elements.sum())

    def add(self, times: Integers, symbols: Integers, prices: Vector, progress: float) -> None:
        """Take in ticks in order of time, with all those of a stamp. `progress` is the share of the span then gone."""
        grids = self.grids
        # Each refresh but a grid's first here needs a new tick of its last symbol.
        refreshes, ends = np.empty((symbols + 1).sum() + len(grids), np.int32), np.empty(len(times), np.int64)
        _find_refreshes(times, symbols, self._ticked, self._all_ticked, self._refreshed, refreshes, ends)
        expected = (grids["points"] + _counts(refreshes[: ends[-1]], len(grids))) / progress
        grids["block"] = block_lengths(expected, grids["leaders"] + 1)
        grids["due"] = grids["blocked"] + grids["block"]
        state = self.prices, self._sums, self._means, self._blocks, self._grams
        _take_prices(times, symbols, prices, refreshes, ends, grids, *state, np.empty(len(self.prices)))

    def regressions(self, rows: int) -> tuple[Matrix, Matrix]:
        """By d and c, for each grid without leaders and those of the first `rows` symbols: symbol d's loading on what
        the other leaders leave of the last, and the variance that all leave of d."""
        return _regressions(self.grids, self._grams, len(self.prices), rows)


def block_lengths(points: Vector, members: Integers) -> Vector:
    """A window of n^0.6 outgrows the noise, which then needs no correction. It is shorter where a regression on so
    many members would otherwise have too few windows."""
    return np.maximum(np.minimum(np.floor(points**0.6) / BLOCKS, points / (2 * members + BLOCKS)), 1.0)


@_kernel
def _find_refreshes(
    times: Integers,
    symbols: Integers,
    ticked: Integers,
    all_ticked: Integers,
    refreshed: Integers,
    refreshes: Numbers,
    ends: Integers,
) -> None:
    """List the grids whose members have all traded anew. Those of tick i end at `ends[i]` in `refreshes`.

    `all_ticked[c]` is the oldest of the last ticks of the first c symbols. A tick moves about one of these, so it
    costs of the order of k steps and not of the k^2 / 2 grids.
    """
    size, found, first = len(ticked), 0, 0
    for tick in range(len(times)):
        now = ticked[symbols[tick]] = times[tick]
        if tick + 1 == len(times) or times[tick + 1] != now:
            for each in range(first, tick + 1):
                symbol = symbols[each]
                for leaders in range(symbol + 1, size):
                    oldest = min(all_ticked[leaders - 1], ticked[leaders - 1])
                    if oldest == all_ticked[leaders]:
                        break
                    all_ticked[leaders], row = oldest, leaders * (2 * size - leaders - 1) // 2
                    for last in range(leaders, size):
                        found = _note(row + last, min(oldest, ticked[last]), now, refreshed, refreshes, found)
                grid = symbol
                for leaders in range(symbol + 1):
                    found = _note(grid, min(all_ticked[leaders], now), now, refreshed, refreshes, found)
                    grid += size - leaders - 1
            first = tick + 1
        ends[tick] = found


@kernel_with(_nrt=False, inline="always")
def _note(grid: int, oldest: int, now: int, refreshed: Integers, refreshes: Numbers, found: int) -> int:
    if oldest <= refreshed[grid]:
        return found
    refreshed[grid], refreshes[found] = now, grid
    return found + 1


@kernel
def _counts(refreshes: Numbers, grids: int) -> Integers:
    """`np.bincount` would first copy them all to a wider type."""
    counts = np.zeros(grids, np.int64)
    for grid in refreshes:
        counts[grid] += 1
    return counts


@_kernel
def _take_prices(
    times: Integers,
    symbols: Integers,
    prices: Vector,
    refreshes: Numbers,
    ends: Integers,
    grids: Grids,
    last: Vector,
    sums: Vector,
    means: Vector,
    blocks: Integers,
    grams: Vector,
    average: Vector,
) -> None:
    done = 0
    for tick in range(len(times)):
        last[symbols[tick]] = prices[tick]
        for number in refreshes[done : ends[tick]]:
            grid = grids[number]
            leaders, own = grid["leaders"], sums[grid["at"] :]
            for member in range(leaders):
                own[member] += last[member]
            own[leaders] += last[grid["symbol"]]
            grid["points"] += 1
            if grid["points"] >= grid["due"]:
                ring = means[BLOCKS * grid["at"] :]
                _end_block(grid, times[tick], own, ring, blocks[number])
                if grid["blocks"] >= BLOCKS:
                    _end_window(grid, ring, blocks[number], grams[grid["gram_at"] :], average)
        done = ends[tick]


@_kernel
def _end_block(grid: np.void, now: int, sums: Vector, means: Vector, blocks: Integers) -> None:
    """`means` and `blocks` are rings. The second has the length of each block and the time of its end."""
    members, place, length = grid["leaders"] + 1, grid["blocks"] % BLOCKS, grid["points"] - grid["blocked"]
    mean = means[place * members :]
    for member in range(members):
        mean[member], sums[member] = sums[member] / length, 0.0
    blocks[place, 0], blocks[place, 1] = length, now
    grid["blocks"] += 1
    grid["blocked"], grid["due"] = grid["points"], max(grid["due"] + grid["block"], grid["points"] + 1)


@_kernel
def _end_window(grid: np.void, means: Vector, blocks: Integers, gram: Vector, average: Vector) -> None:
    members, later = grid["leaders"] + 1, 0.0
    for member in range(members):
        average[member] = 0.0
    for age in range(BLOCKS):
        place, sign = (grid["blocks"] - 1 - age) % BLOCKS, 1.0 if age < BLOCKS // 2 else -1.0
        mean, length = means[place * members :], blocks[place, 0]
        for member in range(members):
            average[member] += sign * mean[member]
        # The return that leads to a block's i-th price from the end has the weight later + sign * i / length.
        grid["weight"] += length * later**2 + (length + 1) * (later * sign + (2 * length + 1) / (6 * length))
        later += sign
    for row in range(members):
        line, factor = gram[row * (row + 1) // 2 :], average[row]
        for column in range(row + 1):
            line[column] += factor * average[column]
    grid["last_middle"] = blocks[(grid["blocks"] - 1 - BLOCKS // 2) % BLOCKS, 1]
    if grid["blocks"] == BLOCKS:
        grid["first_middle"] = grid["last_middle"]


@kernel_with(fastmath={"reassoc", "contract"})
def _regressions(grids: Grids, grams: Vector, size: int, rows: int) -> tuple[Matrix, Matrix]:
    loadings, variances = np.zeros((size, size)), np.zeros((size, size))
    factor, inverses, covariances = np.empty((size, size)), np.empty(size), np.empty(size)
    for grid in grids:
        leaders, symbol, left = grid["leaders"], grid["symbol"], 0.0
        if grid["weight"] == 0 or (leaders and symbol >= rows):
            continue
        for row in range(leaders + 1):
            line = grams[grid["gram_at"] + row * (row + 1) // 2 :]
            for column in range(row + 1):
                left, earlier = line[column], factor[column]
                for each in range(column):
                    left -= covariances[each] * earlier[each]
                if column < row:
                    covariances[column], factor[row, column] = left, left * inverses[column]
            # A series that is constant, or that the earlier ones explain in full, has nothing left to regress on.
            inverses[row] = 1 / left if left > max(1e-10 * line[row], 1e-24) else 0.0
        loadings[symbol, leaders] = factor[leaders, leaders - 1] if leaders else 0.0
        variances[symbol, leaders] = max(left, 0.0) * (grid["points"] - 1) / grid["weight"]
    return loadings, variances

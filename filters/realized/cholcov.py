"""CholCov (Boudt, Laurent, Lunde, Quaedvlieg and Sauri 2017).

The covariance is H G H', with H unit lower triangular and G diagonal, the symbols taken from the most liquid to the
least. Each element comes from the refresh times of only those symbols that it needs, so an illiquid symbol costs
the others no data, and the product is positive semidefinite whatever the errors.
"""

import numpy as np

from filters.arrays import Integers, Matrix, Vector
from filters.compiled import kernel
from filters.realized.paths import Paths
from filters.realized.ranks import Places, index_of, prices_at, ranked, refresh_ranks, require, union
from filters.realized.synchronised import modulated, pre_average


def cholcov(paths: Paths) -> Matrix:
    order = liquidity_order(paths)
    paths, size = paths.select(order), len(order)
    prices = paths.prices - paths.prices[:, :1]
    ranks, end = ranked(paths)
    indexes = np.array([index_of(own, end) for own in ranks])
    loadings, variances = np.eye(size), np.empty(size)
    every_tick = np.arange(paths.lengths[0], dtype=np.uint32)
    variances[0] = _moments(prices[:0], every_tick, prices[0], every_tick)[0, 0]
    leading = np.zeros(end, np.uint32)
    for column in range(size - 1):
        first = column + 1
        require(leading, ranks[column])
        grids, own_ticks = refresh_ranks(leading, ranks[first:], indexes[first:])
        # Most points of a column's grids are common to many, so the leading symbols' prices are looked up once.
        points, places = union(np.concatenate(grids), end)
        leaders = prices_at(prices[:first], indexes[:first], points)
        for row, own in enumerate(own_ticks, first):
            shared, places = places[: len(own)], places[len(own) :]
            loadings[row, column], variances[row] = _last_regression(_moments(leaders, shared, prices[row], own))
    root = (loadings * np.sqrt(variances))[np.argsort(order)]
    return root @ root.T


def liquidity_order(paths: Paths) -> Integers:
    """By the sum of the squared gaps between ticks, least first."""
    return np.argsort([np.square(np.diff(times), dtype=float).sum() for times, _ in paths], kind="stable")


def _moments(leaders: Matrix, places: Places, own: Vector, own_places: Places) -> Matrix:
    """The pre-averaged covariance on a grid. A window of n^0.6 outgrows the noise, which needs no correction."""
    window = max(int(len(places) ** 0.6), 2)
    return modulated(_averages(leaders, places, own, own_places, window), window)


@kernel
def _averages(leaders: Matrix, places: Places, own: Vector, own_places: Places, window: int) -> Matrix:
    """The pre-averaged returns of each leader's prices at `places`, and last those of `own` at `own_places`."""
    averages = np.empty((len(leaders) + 1, len(places) - window + 1))
    upper, lower = np.zeros(len(places) + 1), np.zeros(len(places) + 1)
    # Two running sums at once, since each addition must wait for the one before it.
    for a in range(0, len(averages), 2):
        b = min(a + 1, len(leaders))
        x, x_places = (leaders[a], places) if a < len(leaders) else (own, own_places)
        y, y_places = (leaders[b], places) if b < len(leaders) else (own, own_places)
        x_total = y_total = 0.0
        for at in range(len(places)):
            x_total, y_total = x_total + x[x_places[at]], y_total + y[y_places[at]]
            upper[at + 1], lower[at + 1] = x_total, y_total
        pre_average(upper, window, averages[a])
        pre_average(lower, window, averages[b])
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

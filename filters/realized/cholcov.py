"""CholCov (Boudt, Laurent, Lunde, Quaedvlieg and Sauri 2017).

The covariance is H G H', with H unit lower triangular and G diagonal, the symbols taken from the most liquid to the
least. Each element comes from the refresh times of only those symbols that it needs, so an illiquid symbol costs
the others no data, and the product is positive semidefinite whatever the errors.
"""

import numpy as np

from filters.arrays import Integers, Matrix
from filters.compiled import kernel
from filters.realized.paths import UNBOUNDED, Paths
from filters.realized.sampling import refresh_times
from filters.realized.synchronised import modulated, pre_average


def cholcov(paths: Paths) -> Matrix:
    order = liquidity_order(paths)
    loadings, variances = np.eye(len(order)), np.empty(len(order))
    variances[0] = _moments(paths, order[:1])[0, 0]
    for row in range(1, len(order)):
        for column in range(row):
            moments = _moments(paths, np.append(order[: column + 1], order[row]))
            loadings[row, column], variances[row] = _last_regression(moments)
    root = (loadings * np.sqrt(variances))[np.argsort(order)]
    return root @ root.T


def liquidity_order(paths: Paths) -> Integers:
    """By the sum of the squared gaps between ticks, least first."""
    return np.argsort([np.square(np.diff(times), dtype=float).sum() for times, _ in paths], kind="stable")


def _moments(paths: Paths, members: Integers) -> Matrix:
    """The pre-averaged covariance on the members' refresh times. A window of n^0.6 outgrows the noise."""
    _, positions = refresh_times(paths.times, paths.lengths, members, -UNBOUNDED, UNBOUNDED)
    window = max(int(len(positions) ** 0.6), 2)
    return modulated(pre_average(paths.prices[members, positions], window), window)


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

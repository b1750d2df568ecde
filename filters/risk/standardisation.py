"""The running levels of each symbol's variance, against which surprises and the overnight share are measured."""

import numpy as np

from filters.arrays import Integers, Matrix, Vector
from filters.compiled import kernel

_LARGEST_SURPRISE = 50.0
"""In variances. One crash is not the habit of its hour."""
_LINK_PRIOR, _LINK_MEMORY = 30.0, 500.0


@kernel
def follow_levels(
    variances: Matrix, ticks: Integers, seen: Integers, levels: Matrix, link_sums: Matrix, memory: float
) -> tuple[Matrix, Matrix, Vector]:
    """The levels and the link's sums after (2, k) variances, and the (2,) mean surprise of the symbols with ticks."""
    after, sums, surprises, fresh = levels.copy(), link_sums.copy(), np.zeros(2), 0
    for count in ticks:
        fresh += count != 0
    for row in range(2):
        for i in range(len(ticks)):
            if ticks[i] > 0:
                surprise = min(variances[row, i] / levels[row, i], _LARGEST_SURPRISE)
                after[row, i] = max(levels[row, i] * (1 + (surprise - 1) / min(seen[i] + 1, memory)), 1e-12)
                sums[row, i] += min(variances[row, i] / levels[1, i], _LARGEST_SURPRISE) - sums[row, i] / _LINK_MEMORY
                surprises[row] += surprise / fresh
    return after, sums, surprises


def unknown_covariance(size: int) -> Matrix:
    """For symbols of which nothing is known: like the others, and correlated as shares are."""
    return 0.5 + 0.5 * np.eye(size)


def overnight_link(link_sums: Matrix) -> Vector:
    """(k,) the ratio of whole to realized volatility, each symbol's shrunk towards that of all."""
    squares, realized = link_sums
    common = (squares.sum() + _LINK_PRIOR) / (realized.sum() + _LINK_PRIOR)
    return np.sqrt((squares + _LINK_PRIOR * common) / (realized + _LINK_PRIOR))

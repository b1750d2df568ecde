"""What one interval's returns say of the next's mean: Tokyo follows at its next close what New York did after its last.

Returns are whitened by their forecast covariance, and each is regressed on all those of the interval before. A
coefficient counts only by as much as it stands out from the k x k that chance would give (Breiman's non-negative
garrote, at the universal threshold), so markets that close together get a mean of exactly zero nearly always.
"""

import math
from dataclasses import dataclass

import numpy as np

from filters.arrays import Array, Flags, Matrix, Vector
from filters.compiled import kernel
from filters.risk.linear import combined
from filters.state import saved

MOST_SYMBOLS = 100
_MEMORY, _FEWEST = 2000.0, 100
_LARGEST_RESIDUAL = 3.0
_LEAST_THRESHOLD = 6.0
"""Of a squared t-statistic."""
_LEAST_PIVOT = 1e-4
_LARGEST_DRIFT = 0.75
"""In standard deviations of one interval."""


@saved("lead-lag")
@dataclass(frozen=True)
class LeadLag:
    sums: Array
    """(2, k, k) faded sums of each residual times each of the interval before, and of the squares of those products."""
    squares: Vector
    residuals: Vector
    """The last interval's."""
    drift: Vector
    """The mean of the coming interval's returns."""
    count: int = 0

    @classmethod
    def unlearned(cls, size: int) -> "LeadLag":
        return cls(np.zeros((2, size, size)), np.zeros(size), np.zeros(size), np.zeros(size))

    def after(self, returns: Vector, covariance: Matrix, fresh: Flags) -> "LeadLag":
        """`covariance` was forecast for these returns, of which only the `fresh` are real."""
        learned = _after(self.sums, self.squares, self.residuals, returns, covariance, fresh, self.count >= _FEWEST)
        return LeadLag(*learned, self.count + 1)


def portfolio_drifts(exposures: Matrix, drift: Vector, deviations: Matrix) -> Vector:
    """(P,) the mean P&L, given the models' (P, M) `deviations` over one interval."""
    return bounded_drifts(combined(exposures, drift[:, None])[:, 0], deviations)


def bounded_drifts(drifts: Vector, deviations: Matrix) -> Vector:
    bounds = _LARGEST_DRIFT * deviations.max(axis=1)
    return np.minimum(np.maximum(drifts, -bounds), bounds)


@kernel
def _after(
    sums: Array, squares: Vector, before: Vector, returns: Vector, covariance: Matrix, fresh: Flags, trusted: bool
) -> tuple[Array, Vector, Vector, Vector]:
    size, fade, root = len(returns), 1 - 1 / _MEMORY, _root(covariance)
    sums, squares, residuals, drift = sums.copy(), squares.copy(), np.zeros(size), np.zeros(size)
    for i in range(size):
        left = returns[i]
        for j in range(i):
            left -= root[i, j] * residuals[j]
        residuals[i] = left / root[i, i]
    for i in range(size):
        known = fresh[i] and math.isfinite(residuals[i])
        residuals[i] = min(max(residuals[i], -_LARGEST_RESIDUAL), _LARGEST_RESIDUAL) if known else 0.0
        squares[i] = fade * squares[i] + before[i] ** 2
    threshold = max(4 * math.log(size), _LEAST_THRESHOLD)
    for i in range(size):
        mean = 0.0
        for j in range(size):
            total = sums[0, i, j] = fade * sums[0, i, j] + residuals[i] * before[j]
            noise = sums[1, i, j] = fade**2 * sums[1, i, j] + (residuals[i] * before[j]) ** 2
            if trusted and total**2 > threshold * noise:
                mean += (total - threshold * noise / total) / (squares[j] + _FEWEST / 2) * residuals[j]
        for j in range(i, size if mean else 0):
            drift[j] += root[j, i] * mean if math.isfinite(root[j, i]) else 0.0
    return sums, squares, residuals, drift


@kernel
def _root(covariance: Matrix) -> Matrix:
    """Cholesky's, of a matrix that may be singular."""
    root = np.zeros(covariance.shape)
    for i in range(len(root)):
        for j in range(i + 1):
            left = covariance[i, j]
            for n in range(j):
                left -= root[i, n] * root[j, n]
            root[i, j] = left / root[j, j] if j < i else math.sqrt(max(left, _LEAST_PIVOT * covariance[i, i], 1e-300))
    return root

"""The likelihood of the correlations, whole or by pairs, and the matrix that they revert to."""

from typing import NamedTuple

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.covariance.correlation.kernels import sweep
from filters.matrices import correlation, definite

_FEW_OBSERVATIONS = 20
"""For each symbol. With fewer, the small eigenvalues of a sample correlation matrix are far too small."""


class Pass(NamedTuple):
    """The arguments of `sweep`."""

    scaling: int
    dynamics: Matrix
    target: Vector
    states: Matrix
    roots: Array
    shifts: Matrix
    loadings: Matrix

    def full(self) -> tuple[Matrix, Matrix]:
        """The (n, T) log densities, less their constant, and the states at the end."""
        return sweep(*self, True)

    def unscored(self) -> Matrix:
        return sweep(*self, False)[1]

    def composite(self) -> Matrix:
        """The mean log density of the pairs of neighbours (Pakel, Shephard, Sheppard and Engle 2021).

        Each element of the recursion depends on its own two symbols alone, so a pair is a model of two.
        """
        pairs = self.roots.shape[2] - 1
        total = np.zeros((len(self.dynamics), len(self.roots)))
        for i in range(pairs):
            own, neighbour = i * (i + 3) // 2, (i + 1) * (i + 4) // 2
            cells = [own, neighbour - 1, neighbour]
            total += self._replace(
                target=self.target[cells],
                states=self.states.take(cells, axis=1),
                roots=self.roots[:, :, i : i + 2].copy(),
                loadings=self.loadings[:, i : i + 2].copy(),
            ).full()[0]
        return total / pairs


def long_run_correlation(roots: Array, observations: float, shrinkage: float | None) -> Matrix:
    """The correlations of the (T, m, k) roots, shrunk towards their mean, and positive definite.

    `observations` is how many returns they are worth. With no `shrinkage` given, a short sample takes the
    share of the correlations' spread that is sampling error (Ledoit and Wolf 2004).
    """
    size = roots.shape[2]
    stacked = roots.reshape(-1, size)
    sample = correlation(stacked.T @ stacked)
    if size < 2:
        return sample
    pairs = sample[np.tril_indices(size, -1)]
    if shrinkage is None:
        error = ((1 - pairs**2) ** 2).mean() / observations
        shrinkage = min(error / max(pairs.var(), 1e-12), 1.0) if observations < _FEW_OBSERVATIONS * size else 0.0
    shrunk = (1 - shrinkage) * sample + shrinkage * pairs.mean()
    np.fill_diagonal(shrunk, 1.0)
    return definite(shrunk, 1e-6)

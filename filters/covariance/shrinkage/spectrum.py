"""Non-linear shrinkage of a moving correlation matrix, learned out of sample.

Sample eigenvalues are too far apart, and an optimiser seeks out the smallest. The best value for each eigenvector is
the variance along it of data that it was not estimated on (Ledoit and Wolf 2022). A stream brings such data for free:
each block of intervals is measured along the eigenvectors that stood before it. Those variances are averaged by rank
and made monotone. This also holds with more symbols than observations, and allows for correlations that drift.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import isotonic_regression

from filters.arrays import Matrix, Vector
from filters.matrices import correlation
from filters.state import saved

BLOCK = 20
"""Intervals between two eigendecompositions."""
_VARIANCE_MEMORY = 200
_LARGEST_FITTED, _LARGEST_MEASURED = 3.0, 8.0
"""In standard deviations: what a shock counts for in the correlations, and in the variances along their axes."""
_NULL, _LEAST = 1e-9, 1e-6
_MARGIN = 3.0


@saved("shrunk-spectrum")
@dataclass(frozen=True)
class Spectrum:
    shrunk: Matrix
    """(k, k) the covariance of the next shocks."""
    products: Matrix
    """(k, k) the faded sum of their outer products."""
    axes: Matrix
    """(k, k) the eigenvectors of its correlations, from the smallest eigenvalue up."""
    nulls: int
    """How many of those eigenvalues are zero. Their axes are arbitrary, and so share one variance."""
    variances: Vector
    """(k,) by rank, out of sample."""
    waiting: Matrix
    """(BLOCK, k) the shocks since the last decomposition."""
    count: int = 0

    @classmethod
    def unknown(cls, size: int) -> Self:
        return cls(np.eye(size), np.zeros((size, size)), np.eye(size), size, np.ones(size), np.zeros((BLOCK, size)))

    def after(self, shocks: Vector, memory: float) -> Self:
        """`shocks` have variances of about one. `memory` is the mean age of an interval in the correlations."""
        waiting = self.waiting.copy()
        waiting[self.count % BLOCK] = shocks
        taken = replace(self, waiting=waiting, count=self.count + 1)
        return taken if taken.count % BLOCK else taken._decomposed(memory)

    def _decomposed(self, memory: float) -> Self:
        measured = ((self.waiting.clip(-_LARGEST_MEASURED, _LARGEST_MEASURED) @ self.axes) ** 2).mean(axis=0)
        if self.nulls:
            measured[: self.nulls] = measured[: self.nulls].mean()
        # The first block had no axes to be measured along, and the second overwrites it.
        share = max(BLOCK / max(self.count - BLOCK, BLOCK), BLOCK / _VARIANCE_MEMORY)
        variances = self.variances + share * (measured - self.variances)

        block = self.waiting.clip(-_LARGEST_FITTED, _LARGEST_FITTED)
        products = (1 - 1 / memory) ** BLOCK * self.products + block.T @ block
        sample, axes = np.linalg.eigh(correlation(products))
        values = np.minimum(isotonic_regression(variances).x, _most(sample, min(self.count, memory)))
        root = axes * np.sqrt(np.maximum(values, _LEAST))
        nulls = int(np.count_nonzero(sample < _NULL))
        return replace(self, shrunk=root @ root.T, products=products, axes=axes, nulls=nulls, variances=variances)


def _most(sample: Vector, observations: float) -> Vector | float:
    """Sampling error shrinks an eigenvalue only so far (Marchenko and Pastur 1967). Without this limit, the spread of
    two near twins would take years to lose the variance that its rank had while the sample was short."""
    room = 1 - (len(sample) / observations) ** 0.5
    return _MARGIN * sample / room**2 if room > 0 else np.inf

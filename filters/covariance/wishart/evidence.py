"""What returns and realized covariances say about a covariance C, in the form that is conjugate to its prior.

An interval's likelihood is |C|^(-count / 2) exp(-trace(scatter @ inverse(C)) / 2), up to a constant.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import multigammaln

from filters.arrays import Array, Integers, Matrix, Vector
from filters.matrices import outer

_SINGULAR = 1e-6
"""An eigenvalue below this share of the largest counts as zero."""


@dataclass(frozen=True)
class Evidence:
    returns: Matrix
    """(T, k)"""
    realized: Array
    """(T, k, k), zero where there is none."""
    ranks: Integers
    """(T,) of `realized`."""
    log_determinants: Vector
    """(T,) of `realized`, and zero where it is singular."""

    @classmethod
    def of(cls, returns: Matrix, realized: Array | None = None) -> Self:
        length, size = returns.shape
        if realized is None:
            return cls(returns, np.zeros((length, size, size)), np.zeros(length, np.int64), np.zeros(length))
        values = np.linalg.eigvalsh(realized)
        ranks = (values > _SINGULAR * values[:, -1:]).sum(axis=1)
        return cls(returns, realized, ranks, np.log(np.where(ranks[:, None] == size, values, 1.0)).sum(axis=1))

    def __len__(self) -> int:
        return len(self.returns)

    def __getitem__(self, part: slice) -> "Evidence":
        return Evidence(self.returns[part], self.realized[part], self.ranks[part], self.log_determinants[part])

    @property
    def symbols(self) -> int:
        return self.returns.shape[1]

    def counts(self, measurement_freedom: float) -> Vector:
        """(T,) how many returns each interval is worth. A singular realized covariance is worth its rank."""
        return 1.0 + np.where(self.ranks == self.symbols, measurement_freedom, self.ranks)

    def weighted(self, measurement_freedom: float) -> tuple[Array, Vector]:
        """The (T, k, k) scatters and the (T,) counts."""
        counts = self.counts(measurement_freedom)
        return outer(self.returns) + (counts - 1)[:, None, None] * self.realized, counts

    def log_constant(self, measurement_freedom: float) -> float:
        """The sum of the log densities' terms that hold no covariance, less k log(2) / 2 for each count.

        The powers of two are left out because they cancel when the covariance is integrated out.
        """
        size, freedom = self.symbols, measurement_freedom
        constant = -len(self) * size * np.log(np.pi) / 2
        if full := (self.ranks == size).sum():
            constant += full * (freedom * size * np.log(freedom) / 2 - multigammaln(freedom / 2, size))
            constant += (freedom - size - 1) / 2 * self.log_determinants.sum()
        return float(constant)

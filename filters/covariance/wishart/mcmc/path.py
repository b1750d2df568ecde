"""A series of latent covariances, held as eigendecompositions with the dates on the last axis."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from filters.arrays import Array, Integers, Matrix, Vector
from filters.covariance.wishart.bartlett import bartlett_noise
from filters.simd import batched


@dataclass(frozen=True)
class Path:
    axes: Array
    """(k, k, dates), as `batched.diagonalise` leaves them."""
    logs: Matrix
    """(k, dates) log eigenvalues."""

    @classmethod
    def of(cls, batch: Array) -> Self:
        roots = batch.copy()
        batched.factorise(roots)
        return cls(roots, batched.diagonalise(roots))

    @classmethod
    def drawn(cls, scales: Array, freedom: float | Vector, random: np.random.Generator) -> Self:
        """One draw from each inverse Wishart."""
        roots, (size, _, count) = scales.copy(), scales.shape
        batched.factorise(roots)
        batched.perturb(roots, bartlett_noise(freedom, size, count, random))
        return cls(roots, batched.diagonalise(roots))

    @classmethod
    def exponential(cls, logarithms: Array) -> Self:
        """From symmetric matrix logarithms, which a shift makes definite and so fit for `of`."""
        size = len(logarithms)
        shift = 0.01 + np.sqrt(traces(logarithms, logarithms))
        shifted = cls.of(logarithms + np.eye(size)[..., None] * shift)
        logs = np.exp(shifted.logs) - shift
        return cls(shifted.axes * np.exp((logs - shifted.logs) / 2), logs)

    def take(self, dates: Integers) -> "Path":
        return Path(self.axes.take(dates, axis=-1), self.logs.take(dates, axis=-1))

    def replaced(self, dates: Integers, other: "Path") -> "Path":
        axes, logs = self.axes.copy(), self.logs.copy()
        axes[..., dates], logs[:, dates] = other.axes, other.logs
        return Path(axes, logs)

    def rescaled(self, log_factors: Vector) -> "Path":
        return Path(self.axes * np.exp(log_factors / 2), self.logs + log_factors)

    def power(self, exponent: float) -> Array:
        return batched.compose(self.axes, np.exp((exponent - 1) * self.logs))

    def logarithms(self) -> Array:
        return batched.compose(self.axes, self.logs * np.exp(-self.logs))

    @cached_property
    def precisions(self) -> Array:
        return self.power(-1.0)

    @cached_property
    def log_determinants(self) -> Vector:
        return self.logs.sum(axis=0)

    def innovations(self, opening: "Path", persistence: float) -> Array:
        """H @ precision @ H at each date, H being the covariance before it to the power persistence / 2."""
        bread = np.concatenate([opening.power(persistence / 2), self.power(persistence / 2)[..., :-1]], axis=-1)
        return batched.sandwich(bread, self.precisions)


def traces(left: Array, right: Array) -> Vector:
    """Of the product of the symmetric matrices of two batches."""
    return np.einsum("ijl,ijl->l", left, right)

"""Realized covariances as unconstrained vectors, free of units, and back. A vector is a lower triangle, row by row."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import exprel

from filters.arrays import Array, Matrix, Vector
from filters.matrices import diagonal, floor_variances, from_lower_triangle, lower_triangle, outer
from filters.observation import History, Observation
from filters.state import saved

_OUTER_PRODUCT_SHARE = 0.1
"""An outer product has rank one, and so neither transform. It moves the last matrix by this much instead."""
_SILENT = 1e-4
"""The share of its average below which a whole matrix counts as not measured."""
_SMALLEST_EIGENVALUE = 1e-3
"""As a share of their mean. Without it the null space of a singular matrix would swamp its logarithm."""


@saved("transformed.scaling")
@dataclass(frozen=True)
class Scaling:
    scales: Vector
    """(k,) the root of each symbol's mean realized variance."""
    latest: Matrix
    """The last scaled matrix."""

    @classmethod
    def of(cls, history: History) -> tuple["Scaling", Array]:
        """The scaling at the end of `history`, and its (T, k, k) scaled matrices."""
        mean = history.realized.mean(axis=0)
        scales = np.sqrt(floor_variances(diagonal(mean)))
        matrices = history.realized / outer(scales)
        for t in np.flatnonzero(~history.measured | (diagonal(matrices).mean(axis=1) < _SILENT)):
            matrices[t] = _blend(matrices[t - 1] if t else mean / outer(scales), matrices[t])
        return cls(scales, matrices[-1].copy()), matrices

    def after(self, observation: Observation) -> "Scaling":
        matrix = observation.realized / outer(self.scales)
        if observation.measurement is None or matrix.trace() < _SILENT * len(matrix):
            matrix = _blend(self.latest, matrix)
        return Scaling(self.scales, matrix)

    def observation(self, root: Matrix, random: Generator) -> Observation:
        """An interval whose scaled realized covariance is root root', with normal returns of that covariance."""
        root = self.scales[:, None] * root
        return Observation(root @ random.standard_normal(len(root)), root @ root.T)

    @property
    def log_jacobian(self) -> float:
        """What takes the log density of a scaled matrix to that of the matrix."""
        return -(len(self.scales) + 1) * float(np.log(self.scales).sum())


def _blend(before: Matrix, matrix: Matrix) -> Matrix:
    return before + _OUTER_PRODUCT_SHARE * (matrix - before)


def element_names(symbols: int) -> list[str]:
    return [f"[{row + 1},{column + 1}]" for row in range(symbols) for column in range(row + 1)]


def to_cholesky(matrices: Array) -> Array:
    ridge = 1e-9 * (1 + diagonal(matrices).sum(axis=-1))
    return lower_triangle(np.linalg.cholesky(matrices + ridge[..., None, None] * np.eye(matrices.shape[-1])))


def triangular(vectors: Array) -> Array:
    return np.tril(from_lower_triangle(vectors))


def cholesky_log_jacobian(vectors: Matrix) -> float:
    """What takes the joint log density of these factors to that of their matrices."""
    pivots = diagonal(from_lower_triangle(vectors))
    return -float((np.log(pivots) @ np.arange(pivots.shape[1], 0, -1)).sum() + pivots.size * np.log(2))


def to_logarithm(matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    floor = _SMALLEST_EIGENVALUE * np.maximum(values.mean(axis=-1, keepdims=True), _SILENT)
    return lower_triangle((vectors * np.log(np.maximum(values, floor))[..., None, :]) @ vectors.swapaxes(-1, -2))


def exponential(logarithms: Array) -> Array:
    values, vectors = np.linalg.eigh(from_lower_triangle(logarithms))
    roots = vectors * np.exp(values / 2)[..., None, :]
    return roots @ roots.swapaxes(-1, -2)


def logarithm_log_jacobian(logarithms: Matrix) -> float:
    """What takes the joint log density of these logarithms to that of their matrices."""
    values = np.linalg.eigvalsh(from_lower_triangle(logarithms))
    rows, columns = np.tril_indices(values.shape[1])
    return -float((values[:, columns] + np.log(exprel(values[:, rows] - values[:, columns]))).sum())

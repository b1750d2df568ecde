"""Operations on symmetric matrices that several models share."""

from functools import cache

import numpy as np

from filters.arrays import Array, Integers, Matrix, Vector


@cache
def _lower_indices(size: int) -> tuple[Integers, ...]:
    return np.tril_indices(size)


def lower_triangle(matrices: Array) -> Array:
    """(..., k, k) to (..., k (k + 1) / 2), row by row."""
    rows, columns = _lower_indices(matrices.shape[-1])
    return matrices[..., rows, columns]


def from_lower_triangle(triangles: Array) -> Array:
    """The symmetric matrices whose `lower_triangle` this is."""
    size = (round((8 * triangles.shape[-1] + 1) ** 0.5) - 1) // 2
    rows, columns = _lower_indices(size)
    matrices = np.empty((*triangles.shape[:-1], size, size))
    matrices[..., rows, columns] = triangles
    matrices[..., columns, rows] = triangles
    return matrices


def outer(vectors: Array) -> Array:
    """x x' for each vector along the last axis."""
    return vectors[..., :, None] * vectors[..., None, :]


def diagonal(matrices: Array) -> Array:
    return matrices.diagonal(axis1=-2, axis2=-1)


def correlation(covariances: Array) -> Array:
    """Scale to a unit diagonal. A series without variance is uncorrelated with the others."""
    deviations = np.sqrt(np.maximum(diagonal(covariances), 0))
    scaled = covariances / outer(np.where(deviations > 0, deviations, 1.0))
    size = scaled.shape[-1]
    scaled[..., range(size), range(size)] = 1.0
    return scaled


def floor_variances(variances: Vector, floor: float = 1e-8) -> Vector:
    """Raise each variance to at least `floor` times their mean, so that a constant series can be divided by."""
    return np.maximum(variances, max(floor * variances.mean(), np.finfo(float).tiny ** 0.25))


def definite(covariance: Matrix, shrinkage: float = 1e-8) -> Matrix:
    """Make a positive semidefinite matrix definite, by shrinking its correlations and flooring its variances."""
    shrunk = (1 - shrinkage) * covariance
    np.fill_diagonal(shrunk, floor_variances(diagonal(covariance)))
    return shrunk

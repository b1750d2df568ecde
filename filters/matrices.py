"""Operations on symmetric matrices that several models share."""

import math
from functools import cache

import numpy as np

from filters.arrays import Array, Integers, Matrix, Vector

_LEAST_VARIANCE = np.finfo(float).tiny ** 0.25


@cache
def _triangle(size: int) -> Integers:
    """Where the lower triangle lies in the flattened matrix."""
    return np.flatnonzero(np.tri(size))


@cache
def positions(size: int) -> Integers:
    """(k, k) where each element of a symmetric matrix lies in its lower triangle."""
    low, high = np.sort(np.indices((size, size)), axis=0)
    return high * (high + 1) // 2 + low


def lower_triangle(matrices: Array) -> Array:
    """(..., k, k) to (..., k (k + 1) / 2), row by row."""
    *others, size, _ = matrices.shape
    return matrices.reshape(*others, size * size).take(_triangle(size), axis=-1)


def from_lower_triangle(triangles: Array) -> Array:
    """The symmetric matrices whose `lower_triangle` this is."""
    return np.asarray(triangles, float).take(positions((math.isqrt(8 * triangles.shape[-1] + 1) - 1) // 2), axis=-1)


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
    return np.maximum(variances, max(floor * sum(variances.tolist()) / len(variances), _LEAST_VARIANCE))


def definite(covariance: Matrix, shrinkage: float = 1e-8) -> Matrix:
    """Make a positive semidefinite matrix definite, by shrinking its correlations and flooring its variances."""
    shrunk = (1 - shrinkage) * covariance
    shrunk.flat[:: len(shrunk) + 1] = floor_variances(covariance.diagonal())
    return shrunk

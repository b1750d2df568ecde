"""Linear algebra on many small matrices at once.

A batch has the shape (k, k, n): its last axis runs over particles, dates or regimes, so that neighbours load as
one SIMD vector. Each kernel applies its namesake in `linalg` to the whole batch.
"""

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel
from filters.simd import linalg
from filters.simd.vector import WIDTH, store


def to_batch(matrices: Array) -> Array:
    """(n, k, k) to a batch."""
    return np.ascontiguousarray(matrices.transpose(1, 2, 0))


def repeat(matrix: Matrix, count: int) -> Array:
    return np.repeat(matrix[..., None], count, axis=-1)


@kernel
def factorise(batch: Array) -> Vector:
    """Replace each matrix by its Cholesky factor, and give its log determinant. Only the lower triangle counts."""
    log_determinants = np.empty(batch.shape[2])
    for first in range(0, batch.shape[2], WIDTH):
        roots = linalg.read(batch, first)
        linalg.factorise(roots)
        linalg.write(batch, first, roots)
        store(log_determinants, (first,), linalg.log_determinant(roots))
    return log_determinants


@kernel
def perturb(roots: Array, noise: Matrix) -> None:
    """Turn the Cholesky factors of inverse-Wishart scales into those of one draw from each."""
    for first in range(0, roots.shape[2], WIDTH):
        matrix = linalg.read(roots, first)
        linalg.perturb(matrix, linalg.read_vectors(noise, first))
        linalg.write(roots, first, matrix)


@kernel
def diagonalise(roots: Array) -> Matrix:
    """Turn each F into the axes of F F', and give the (k, n) log eigenvalues."""
    logs = np.empty(roots.shape[1:])
    for first in range(0, roots.shape[2], WIDTH):
        matrix = linalg.read(roots, first)
        linalg.write_vectors(logs, first, linalg.diagonalise(matrix))
        linalg.write(roots, first, matrix)
    return logs


@kernel
def compose(axes: Array, factors: Matrix) -> Array:
    """The matrices with these axes, each eigenvalue multiplied by its factor in (k, n)."""
    result = np.empty(axes.shape)
    for first in range(0, axes.shape[2], WIDTH):
        linalg.write(result, first, linalg.compose(linalg.read(axes, first), linalg.read_vectors(factors, first)))
    return result


@kernel
def sandwich(bread: Array, filling: Array) -> Array:
    """H B H' for symmetric B."""
    result = np.empty(bread.shape)
    for first in range(0, bread.shape[2], WIDTH):
        linalg.write(result, first, linalg.sandwich(linalg.read(bread, first), linalg.read(filling, first)))
    return result

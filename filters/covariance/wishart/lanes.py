"""Linear algebra on many small matrices at once.

A batch has the shape (k, k, lanes): one matrix a lane, be it a particle, a date or a regime. Each kernel applies
its namesake in `tiles` to the whole batch.
"""

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel
from filters.covariance.wishart import tiles
from filters.covariance.wishart.packs import WIDTH, store


def to_lanes(matrices: Array) -> Array:
    """(lanes, k, k) to a batch."""
    return np.ascontiguousarray(matrices.transpose(1, 2, 0))


def repeat(matrix: Matrix, lanes: int) -> Array:
    return np.repeat(matrix[..., None], lanes, axis=-1)


@kernel
def factorise(batch: Array) -> Vector:
    """Replace each matrix by its Cholesky factor, and give its log determinant. Only the lower triangle counts."""
    log_determinants = np.empty(batch.shape[2])
    for first in range(0, batch.shape[2], WIDTH):
        roots = tiles.read(batch, first)
        tiles.factorise(roots)
        tiles.write(batch, first, roots)
        store(log_determinants, (first,), tiles.log_determinant(roots))
    return log_determinants


@kernel
def perturb(roots: Array, noise: Matrix) -> None:
    """Turn the Cholesky factors of inverse-Wishart scales into those of one draw from each."""
    for first in range(0, roots.shape[2], WIDTH):
        tile = tiles.read(roots, first)
        tiles.perturb(tile, tiles.read_vectors(noise, first))
        tiles.write(roots, first, tile)


@kernel
def diagonalise(roots: Array) -> Matrix:
    """Turn each F into the axes of F F', and give the (k, lanes) log eigenvalues."""
    logs = np.empty(roots.shape[1:])
    for first in range(0, roots.shape[2], WIDTH):
        tile = tiles.read(roots, first)
        tiles.write_vectors(logs, first, tiles.diagonalise(tile))
        tiles.write(roots, first, tile)
    return logs


@kernel
def compose(axes: Array, factors: Matrix) -> Array:
    """The matrices with these axes, each eigenvalue multiplied by its factor in (k, lanes)."""
    result = np.empty(axes.shape)
    for first in range(0, axes.shape[2], WIDTH):
        tiles.write(result, first, tiles.compose(tiles.read(axes, first), tiles.read_vectors(factors, first)))
    return result


@kernel
def sandwich(bread: Array, filling: Array) -> Array:
    """H B H' for symmetric B."""
    result = np.empty(bread.shape)
    for first in range(0, bread.shape[2], WIDTH):
        tiles.write(result, first, tiles.sandwich(tiles.read(bread, first), tiles.read(filling, first)))
    return result

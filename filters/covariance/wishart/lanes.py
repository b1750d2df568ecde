"""Linear algebra on many small matrices at once.

A batch has the shape (k, k, lanes): one matrix a lane, be it a particle, a date or a parameter vector. Every
innermost loop runs over the lanes and has no branch, so the compiler turns it into vector instructions.
"""

import math

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel_with

vectorised = kernel_with(fastmath={"contract"})

_MAX_SWEEPS = 20
EXACT = 1e-9
"""A tolerance for `diagonalise` at which its error is lost in that of a likelihood."""


def to_lanes(matrices: Array) -> Array:
    """(lanes, k, k) to a batch."""
    return np.ascontiguousarray(matrices.transpose(1, 2, 0))


@vectorised
def repeat(matrix: Matrix, lanes: int) -> Array:
    size = len(matrix)
    batch = np.empty((size, size, lanes))
    for i in range(size):
        for j in range(size):
            for lane in range(lanes):
                batch[i, j, lane] = matrix[i, j]
    return batch


@vectorised
def factorise(batch: Array) -> None:
    """Replace each matrix by its Cholesky factor. Only the lower triangle is read."""
    size, _, lanes = batch.shape
    inverse = np.empty(lanes)
    for j in range(size):
        for i in range(j, size):
            for m in range(j):
                for lane in range(lanes):
                    batch[i, j, lane] -= batch[i, m, lane] * batch[j, m, lane]
            if i == j:
                for lane in range(lanes):
                    inverse[lane] = 1 / math.sqrt(batch[j, j, lane])
            else:
                for lane in range(lanes):
                    batch[j, i, lane] = 0.0
            for lane in range(lanes):
                batch[i, j, lane] *= inverse[lane]


@vectorised
def log_determinant(roots: Array) -> Vector:
    """Of the matrices that have these Cholesky factors."""
    size, _, lanes = roots.shape
    result = np.ones(lanes)
    for j in range(size):
        for lane in range(lanes):
            result[lane] *= roots[j, j, lane]
    for lane in range(lanes):
        result[lane] = 2 * math.log(result[lane])
    return result


@vectorised
def perturb(roots: Array, noise: Matrix, first: int) -> None:
    """Turn the Cholesky factors of inverse-Wishart scales into those of one draw from each (Bartlett 1933).

    The lanes read the columns of `noise`, from `bartlett_noise`, that begin at `first`.
    """
    size, _, lanes = roots.shape
    inverse = np.empty(lanes)
    for j in range(size - 1, -1, -1):
        for m in range(j + 1, size):
            normal = noise[size + m * (m - 1) // 2 + j, first:]
            for i in range(m, size):
                for lane in range(lanes):
                    roots[i, j, lane] -= roots[i, m, lane] * normal[lane]
        gamma = noise[j, first:]
        for lane in range(lanes):
            inverse[lane] = 1 / math.sqrt(2 * gamma[lane])
        for i in range(j, size):
            for lane in range(lanes):
                roots[i, j, lane] *= inverse[lane]


def bartlett_noise(freedom: float | Vector, size: int, lanes: int, random: np.random.Generator) -> Matrix:
    """(k (k + 1) / 2, lanes): k rows of halved chi-squares, then standard normals."""
    noise = np.empty((size * (size + 1) // 2, lanes))
    for j in range(size):
        random.standard_gamma((freedom - size + 1 + j) / 2, out=noise[j])
    random.standard_normal(out=noise[size:])
    return noise


@vectorised
def diagonalise(roots: Array, tolerance: float) -> Matrix:
    """Rotate the columns of each F until they are orthogonal, and give the (k, lanes) log eigenvalues of F F'.

    This is one-sided Jacobi (Hestenes 1958). F F' does not change, and the columns end as its axes: each an
    eigenvector times the root of its eigenvalue. Convergence is quadratic, so a sweep that met no squared cosine
    above `tolerance` leaves cosines of about that size at worst.
    """
    size, _, lanes = roots.shape
    norms, work = np.empty((size, lanes)), np.empty((3, lanes))
    unsettled = 1
    for sweep in range(_MAX_SWEEPS + 1):
        for j in range(size):
            _column_products(roots, j, j, norms[j])
        if unsettled == 0 or sweep == _MAX_SWEEPS:
            break
        unsettled = 0
        for p in range(size - 1):
            for q in range(p + 1, size):
                unsettled += _rotate(roots, p, q, norms, tolerance, work)
    for j in range(size):
        for lane in range(lanes):
            norms[j, lane] = math.log(norms[j, lane])
    return norms


@vectorised
def _column_products(batch: Array, p: int, q: int, products: Vector) -> None:
    size, _, lanes = batch.shape
    for lane in range(lanes):
        products[lane] = batch[0, p, lane] * batch[0, q, lane]
    for i in range(1, size):
        for lane in range(lanes):
            products[lane] += batch[i, p, lane] * batch[i, q, lane]


@vectorised
def _rotate(batch: Array, p: int, q: int, norms: Matrix, tolerance: float, work: Matrix) -> int:
    """Make columns p and q orthogonal, keep their squared `norms` current, and count the lanes that needed it."""
    size, _, lanes = batch.shape
    products, cosines, sines = work[0], work[1], work[2]
    _column_products(batch, p, q, products)
    unsettled = 0
    for lane in range(lanes):
        first, second, product = norms[p, lane], norms[q, lane], products[lane]
        unsettled += product * product > tolerance * first * second
        gap = (first - second) / 2
        # The tiny term gives orthogonal columns of equal length no rotation, in place of 0 / 0.
        radius = math.copysign(math.sqrt(gap * gap + product * product) + 1e-150, gap)
        length = math.copysign(1 / math.sqrt((gap + radius) ** 2 + product * product), gap)
        cosines[lane], sines[lane] = (gap + radius) * length, product * length
        norms[p, lane], norms[q, lane] = first + (radius - gap), second - (radius - gap)
    for i in range(size):
        for lane in range(lanes):
            left, right = batch[i, p, lane], batch[i, q, lane]
            batch[i, p, lane] = cosines[lane] * left + sines[lane] * right
            batch[i, q, lane] = cosines[lane] * right - sines[lane] * left
    return unsettled


@vectorised
def compose(axes: Array, factors: Matrix) -> Array:
    """The matrices with these axes, each eigenvalue multiplied by its factor in (k, lanes)."""
    size, _, lanes = axes.shape
    scaled = np.empty_like(axes)
    for i in range(size):
        for j in range(size):
            for lane in range(lanes):
                scaled[i, j, lane] = axes[i, j, lane] * factors[j, lane]
    return _symmetric_product(scaled, axes)


@vectorised
def power(axes: Array, logs: Matrix, exponents: Vector) -> Array:
    """Raise each matrix, given as `diagonalise` leaves it, to its exponent."""
    size, lanes = logs.shape
    factors = np.empty_like(logs)
    for j in range(size):
        for lane in range(lanes):
            factors[j, lane] = math.exp((exponents[lane] - 1) * logs[j, lane])
    return compose(axes, factors)


@vectorised
def sandwich(bread: Array, filling: Array) -> Array:
    """H B H for symmetric H and B."""
    size = len(bread)
    half = np.empty_like(bread)
    for i in range(size):
        for j in range(size):
            _row_products(bread, i, filling, j, half[i, j])
    return _symmetric_product(half, bread)


@vectorised
def _symmetric_product(left: Array, right: Array) -> Array:
    """A B', where that is known to be symmetric."""
    size, _, lanes = left.shape
    result = np.empty_like(left)
    for i in range(size):
        for j in range(i + 1):
            _row_products(left, i, right, j, result[i, j])
        for j in range(i):
            for lane in range(lanes):
                result[j, i, lane] = result[i, j, lane]
    return result


@vectorised
def _row_products(left: Array, i: int, right: Array, j: int, products: Vector) -> None:
    size, _, lanes = left.shape
    for lane in range(lanes):
        products[lane] = left[i, 0, lane] * right[j, 0, lane]
    for m in range(1, size):
        for lane in range(lanes):
            products[lane] += left[i, m, lane] * right[j, m, lane]

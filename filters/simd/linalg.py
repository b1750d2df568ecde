"""Linear algebra inside kernels. A `SimdMatrix` is a (k, k) array of `SimdFloat`: one small matrix in each lane."""

from typing import Any, TypeAlias

from filters.arrays import Array, Matrix
from filters.compiled import subroutine
from filters.simd.elementary import exp, log
from filters.simd.vector import (
    SimdArray,
    SimdFloat,
    any_positive,
    broadcast,
    copysign,
    empty,
    load,
    sqrt,
    store,
    where,
)

SimdMatrix: TypeAlias = Any

_MAX_SWEEPS = 30
_TOLERANCE = 1e-10


@subroutine
def read(batch: Array, first: int) -> SimdMatrix:
    """The matrices of a (k, k, n) batch from number `first` on."""
    size = len(batch)
    matrix = empty((size, size))
    for i in range(size):
        for j in range(size):
            matrix[i, j] = load(batch, (i, j, first))
    return matrix


@subroutine
def write(batch: Array, first: int, matrix: SimdMatrix) -> None:
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            store(batch, (i, j, first), matrix[i, j])


@subroutine
def read_vectors(vectors: Matrix, first: int) -> SimdArray:
    """The columns of (k, n) from `first` on."""
    columns = empty((len(vectors),))
    for i in range(len(vectors)):
        columns[i] = load(vectors, (i, first))
    return columns


@subroutine
def write_vectors(vectors: Matrix, first: int, columns: SimdArray) -> None:
    for i in range(len(vectors)):
        store(vectors, (i, first), columns[i])


@subroutine
def transposed(matrix: SimdMatrix) -> SimdMatrix:
    return repeat(matrix.T)


@subroutine
def repeat(source: Matrix | SimdMatrix) -> SimdMatrix:
    """A plain matrix in every lane, or a copy of a `SimdMatrix`."""
    size = len(source)
    matrix = empty((size, size))
    for i in range(size):
        for j in range(size):
            matrix[i, j] = source[i, j]
    return matrix


@subroutine
def choose(matrices: Array, regime: SimdFloat) -> SimdMatrix:
    """The first of the (regimes, k, k) matrices in lanes where `regime` is 0, and the last where it is 1."""
    size = matrices.shape[1]
    matrix = empty((size, size))
    for i in range(size):
        for j in range(size):
            matrix[i, j] = where(regime > 0.5, broadcast(matrices[-1, i, j]), matrices[0, i, j])
    return matrix


@subroutine
def exponentials(logs: SimdArray, exponent: float) -> SimdArray:
    """The numbers that have these logarithms, raised to a power."""
    powers = empty((len(logs),))
    for i in range(len(logs)):
        powers[i] = exp(exponent * logs[i])
    return powers


@subroutine
def factorise(matrix: SimdMatrix) -> None:
    """Replace each matrix by its Cholesky factor. Only the lower triangle is read."""
    for j in range(len(matrix)):
        for i in range(j, len(matrix)):
            rest = matrix[i, j]
            for m in range(j):
                rest -= matrix[i, m] * matrix[j, m]
            matrix[j, i] = 0.0
            matrix[i, j] = rest
        inverse = 1.0 / sqrt(matrix[j, j])
        for i in range(j, len(matrix)):
            matrix[i, j] *= inverse


@subroutine
def log_determinant(roots: SimdMatrix) -> SimdFloat:
    """Of the matrices that have these Cholesky factors."""
    product = roots[0, 0]
    for j in range(1, len(roots)):
        product *= roots[j, j]
    return 2.0 * log(product)


@subroutine
def perturb(roots: SimdMatrix, noise: SimdArray) -> None:
    """Turn the Cholesky factors of inverse-Wishart scales into those of one draw from each, given `draw_noise`."""
    size = len(roots)
    for j in range(size - 1, -1, -1):
        for m in range(j + 1, size):
            normal = noise[size + m * (m - 1) // 2 + j]
            for i in range(m, size):
                roots[i, j] -= roots[i, m] * normal
        inverse = 1.0 / sqrt(2.0 * noise[j])
        for i in range(j, size):
            roots[i, j] *= inverse


@subroutine
def diagonalise(roots: SimdMatrix) -> SimdArray:
    """Rotate the columns of each F until they are orthogonal, and give the log eigenvalues of F F'.

    This is one-sided Jacobi (Hestenes 1958). F F' does not change, and the columns end as its axes: each an
    eigenvector times the root of its eigenvalue. No cosine between two of them is left above `_TOLERANCE`.
    """
    size = len(roots)
    norms = empty((size,))
    for _ in range(_MAX_SWEEPS):
        for j in range(size):
            norms[j] = _column_product(roots, j, j)
        settled = True
        for p in range(size - 1):
            for q in range(p + 1, size):
                first, second, product = norms[p], norms[q], _column_product(roots, p, q)
                if any_positive(product * product - _TOLERANCE**2 * first * second):
                    settled = False
                    cosine, sine, transfer = _rotation(0.5 * (first - second), product)
                    norms[p], norms[q] = first + transfer, second - transfer
                    for i in range(size):
                        left, right = roots[i, p], roots[i, q]
                        roots[i, p], roots[i, q] = cosine * left + sine * right, cosine * right - sine * left
        if settled:
            break
    for j in range(size):
        norms[j] = log(norms[j])
    return norms


@subroutine
def decompose(matrix: SimdMatrix) -> SimdArray:
    """Replace any symmetric matrices by their unit eigenvectors, and give their eigenvalues."""
    size, squares = len(matrix), broadcast(0.0)
    for j in range(size):
        squares += _column_product(matrix, j, j)
    shift = 0.01 + sqrt(squares)  # Enough to make them definite.
    for j in range(size):
        matrix[j, j] += shift
    factorise(matrix)
    values = diagonalise(matrix)
    for j in range(size):
        inverse = exp(-0.5 * values[j])
        for i in range(size):
            matrix[i, j] *= inverse
        values[j] = exp(values[j]) - shift
    return values


@subroutine
def _column_product(matrix: SimdMatrix, p: int, q: int) -> SimdFloat:
    total = matrix[0, p] * matrix[0, q]
    for i in range(1, len(matrix)):
        total += matrix[i, p] * matrix[i, q]
    return total


@subroutine
def _rotation(gap: SimdFloat, product: SimdFloat) -> tuple[SimdFloat, SimdFloat, SimdFloat]:
    """The cosine and sine that make two columns orthogonal, and the squared length that passes to the first."""
    # The tiny term gives orthogonal columns of equal length no rotation, in place of 0 / 0.
    radius = copysign(sqrt(gap * gap + product * product) + 1e-150, gap)
    side = gap + radius
    length = copysign(1.0 / sqrt(side * side + product * product), gap)
    return side * length, product * length, radius - gap


@subroutine
def compose(axes: SimdMatrix, factors: SimdArray) -> SimdMatrix:
    """The matrices with these axes, each eigenvalue multiplied by its factor."""
    size = len(axes)
    scaled = empty((size, size))
    for i in range(size):
        for j in range(size):
            scaled[i, j] = axes[i, j] * factors[j]
    return _symmetric_product(scaled, axes)


@subroutine
def power(roots: SimdMatrix, exponent: SimdFloat) -> tuple[SimdMatrix, SimdFloat]:
    """F F' raised to a power, and the log determinant of F F'. The roots F are turned into axes."""
    factors, total = diagonalise(roots), broadcast(0.0)
    for j in range(len(factors)):
        total += factors[j]
        factors[j] = exp((exponent - 1.0) * factors[j])
    return compose(roots, factors), total


@subroutine
def raised(axes: SimdMatrix, logs: SimdArray, exponent: float) -> SimdMatrix:
    """A power of the matrices that have these axes and log eigenvalues."""
    return compose(axes, exponentials(logs, exponent - 1))


@subroutine
def trace(left: SimdMatrix, right: SimdMatrix) -> SimdFloat:
    """Of A B'."""
    total = broadcast(0.0)
    for i in range(len(left)):
        total += _row_product(left, i, right, i)
    return total


@subroutine
def sandwich(bread: SimdMatrix, filling: SimdMatrix) -> SimdMatrix:
    """H B H' for symmetric B."""
    return _symmetric_product(product(bread, filling), bread)


@subroutine
def product(left: SimdMatrix, right: SimdMatrix) -> SimdMatrix:
    """A B'"""
    size = len(left)
    result = empty((size, size))
    for i in range(size):
        for j in range(size):
            result[i, j] = _row_product(left, i, right, j)
    return result


@subroutine
def _symmetric_product(left: SimdMatrix, right: SimdMatrix) -> SimdMatrix:
    """A B', where that is known to be symmetric."""
    size = len(left)
    result = empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            result[i, j] = result[j, i] = _row_product(left, i, right, j)
    return result


@subroutine
def _row_product(left: SimdMatrix, i: int, right: SimdMatrix, j: int) -> SimdFloat:
    total = left[i, 0] * right[j, 0]
    for m in range(1, len(left)):
        total += left[i, m] * right[j, m]
    return total

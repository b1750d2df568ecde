"""Each batched kernel against NumPy's plain linear algebra."""

import numpy as np
import pytest

from filters.covariance.wishart.mcmc.path import Path
from filters.covariance.wishart.parameters import matrix_function, matrix_power
from filters.simd import batched

sizes = pytest.mark.parametrize("size", [1, 2, 5, 12])


def matrices(size, count=37):
    """Among them the identity, whose eigenvalues are all equal, and one with a condition number of a million."""
    roots = np.random.default_rng(size).standard_normal((count, size, 2 * size))
    stack = roots @ roots.mT
    stack[0], stack[1] = np.eye(size), 1 + 1e-6 * size * np.eye(size)
    return stack


@sizes
def test_cholesky_factors_and_determinants_match_numpy(size):
    stack = matrices(size)
    roots = batched.to_batch(stack).copy()
    log_determinants = batched.factorise(roots)
    np.testing.assert_allclose(roots, batched.to_batch(np.linalg.cholesky(stack)), atol=1e-10)
    np.testing.assert_allclose(log_determinants, np.linalg.slogdet(stack)[1], atol=1e-8)


@sizes
def test_powers_logarithms_and_sandwiches_match_numpy(size):
    stack = matrices(size)
    path = Path.of(batched.to_batch(stack))
    bread = matrix_power(stack, 0.45)
    np.testing.assert_allclose(path.power(0.45).T, bread, atol=1e-8)
    np.testing.assert_allclose(path.logarithms().T, matrix_function(stack, np.log), atol=1e-7)
    np.testing.assert_allclose(Path.exponential(path.logarithms()).power(1.0).T, stack, atol=1e-6)
    sandwiches = batched.sandwich(batched.to_batch(bread), batched.repeat(stack[2], len(stack)))
    np.testing.assert_allclose(sandwiches.T, bread @ stack[2] @ bread, atol=1e-9)


def test_draws_have_the_wishart_mean_and_variance():
    scale, freedom, count = matrices(3)[2], 7.5, 20_000
    precisions = Path.drawn(batched.repeat(scale, count), freedom, np.random.default_rng(1)).precisions
    inverse = np.linalg.inv(scale)
    variances = freedom * (inverse**2 + np.outer(inverse.diagonal(), inverse.diagonal()))
    squares = (precisions - freedom * inverse[..., None]) ** 2
    assert (abs(precisions.mean(axis=-1) - freedom * inverse) < 4 * np.sqrt(variances / count)).all()
    assert (abs(squares.mean(axis=-1) - variances) < 4 * squares.std(axis=-1) / np.sqrt(count)).all()

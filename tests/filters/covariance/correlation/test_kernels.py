"""The correlation kernels against a plain twin."""

import numpy as np
import pytest

from filters.covariance.correlation.kernels import CORRECTED, PLAIN, UNIT, expect
from filters.covariance.correlation.likelihood import Pass, long_run_correlation
from filters.covariance.correlation.search import interior_peak
from filters.matrices import correlation, from_lower_triangle, lower_triangle


def problem(scaling, draws, length, rows, size, shifted):
    random = np.random.default_rng(4)
    target = lower_triangle(np.atleast_2d(np.corrcoef(random.standard_normal((size, 40)) + random.standard_normal(40))))
    dynamics = random.uniform([0.01, 0.6], [0.1, 0.85], (draws, 2))
    shifts = random.uniform(-0.01, 0.2, (draws, length * shifted))
    loadings = random.uniform(0.5, 1.5, (draws, size * shifted))
    roots = random.standard_normal((length, rows, size)) / np.sqrt(rows)
    return Pass(scaling, dynamics, target, np.tile(target, (draws, 1)), roots, shifts, loadings)


def plain_pass(run, n, symbols=slice(None)):
    target = from_lower_triangle(run.target)[symbols, symbols]
    (a, b), state, densities = run.dynamics[n], target, []
    for t, root in enumerate(run.roots[:, :, symbols]):
        shock, quasi = root.T @ root, state
        if run.shifts.size:
            quasi = state + run.shifts[n, t] * np.outer(run.loadings[n, symbols], run.loadings[n, symbols])
        matrix = correlation(quasi)
        densities.append(-0.5 * (np.linalg.slogdet(matrix)[1] + np.trace(np.linalg.solve(matrix, shock))))
        scales = np.sqrt(
            {PLAIN: np.ones(len(shock)), CORRECTED: quasi.diagonal(), UNIT: 1 / shock.diagonal()}[run.scaling]
        )
        state = (1 - a - b) * target + a * np.outer(scales, scales) * shock + b * state
    return np.array(densities), lower_triangle(state)


@pytest.mark.parametrize("scaling", [PLAIN, CORRECTED, UNIT])
@pytest.mark.parametrize(
    ("draws", "length", "rows", "size", "shifted"),
    [(1, 150, 1, 7, False), (5, 30, 3, 3, True), (70, 3, 1, 10, True), (100, 1, 2, 2, False), (1, 1, 1, 1, False)],
)
def test_the_recursion_and_its_likelihood_are_their_plain_twin(scaling, draws, length, rows, size, shifted):
    run = problem(scaling, draws, length, rows, size, shifted)
    densities, states = zip(*(plain_pass(run, n) for n in range(draws)), strict=True)
    np.testing.assert_allclose(run.full()[0], densities, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(run.full()[1], states, atol=1e-12)
    np.testing.assert_array_equal(run.unscored(), run.full()[1])


def test_the_composite_likelihood_is_the_mean_over_neighbours():
    run = problem(CORRECTED, 2, 40, 1, 5, True)
    expected = [np.mean([plain_pass(run, n, slice(i, i + 2))[0] for i in range(4)], axis=0) for n in range(2)]
    np.testing.assert_allclose(run.composite(), expected, atol=1e-11)


def test_the_forecast_is_the_weighted_mean_of_each_draws():
    run, weights = problem(PLAIN, 3, 4, 1, 4, True), np.array([0.5, 0.3, 0.2])
    states, variances = run.full()[1], np.arange(1.0, 17).reshape(4, 4)
    expected = np.zeros((4, 4, 4))
    for n, step in np.ndindex(3, 4):
        quasi = from_lower_triangle(run.target + run.dynamics[n].sum() ** step * (states[n] - run.target))
        quasi += run.shifts[n, step] * np.outer(run.loadings[n], run.loadings[n])
        expected[step] += weights[n] * correlation(quasi) * np.sqrt(np.outer(variances[step], variances[step]))
    found = expect(run.dynamics, weights, run.target, states, run.shifts, run.loadings, variances)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_target_of_a_short_sample_is_shrunk_towards_the_truth_and_that_of_a_long_one_is_not():
    random = np.random.default_rng(6)
    betas = random.uniform(0.4, 0.7, 60)
    truth = np.outer(betas, betas) + np.diag(1 - betas**2)
    roots = random.multivariate_normal(np.zeros(60), truth, (1500, 1))
    shrunk, plain = (long_run_correlation(roots[:50], 50, shrinkage) for shrinkage in (None, 0.0))
    assert np.linalg.norm(shrunk - truth) < 0.8 * np.linalg.norm(plain - truth)
    assert np.linalg.eigvalsh(shrunk)[0] > 0.1
    np.testing.assert_array_equal(long_run_correlation(roots, 1500, None), long_run_correlation(roots, 1500, 0.0))


def test_newton_finds_an_interior_peak_and_gives_up_on_one_at_the_boundary():
    def bowl(peak):
        return lambda draws: -(((draws - peak) / [0.01, 0.02]) ** 2)

    start = np.array([0.04, 0.92])
    np.testing.assert_allclose(interior_peak(bowl([0.035, 0.93]), start), [0.035, 0.93], atol=1e-4)
    assert interior_peak(bowl([-0.01, 0.93]), start) is None

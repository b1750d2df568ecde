import numpy as np
import pytest
from scipy import stats

from filters.covariance.pooling import MatrixPool

SIZE = 20
BETAS = np.linspace(0.4, 1.6, SIZE)
SCALE = np.linspace(3, 1, SIZE)


def test_the_matrix_pool_combines_two_wrong_forecasts_into_a_right_one():
    truth, random, pool = np.array([[1, 0.5], [0.5, 1]]), np.random.default_rng(1), MatrixPool()
    paths = {"low": 0.5 * truth[None], "high": 2.5 * truth[None], "wild": 10 * np.eye(2)[None]}
    combined = []
    for outcome in stats.wishart(20, truth / 20).rvs(1500, random_state=random):
        combined.append(pool.combine(paths, np.ones(2))[0])
        pool.record(paths, np.ones(2))
        pool.learn(outcome)
    np.testing.assert_allclose(np.mean(combined[500:], axis=0), truth, atol=0.06)


def market(betas):
    return np.outer(betas, betas) + 0.3 * np.eye(SIZE)


def taught(pool, forecasts, truth):
    """The pooled forecast after many outcomes of `truth`. The pool sees each symbol in a unit of its own."""
    units = np.outer(SCALE, SCALE)
    paths = {name: forecast[None] / units for name, forecast in forecasts.items()}
    for _ in range(1500):
        pool.record(paths, SCALE)
        pool.learn(truth / units)
    return pool.combine(paths, SCALE)[0] * units


def test_a_wide_pool_keeps_some_weight_on_a_model_that_a_plain_one_drops():
    forecasts, weights = {"right": market(BETAS), "wrong": 3 * np.eye(SIZE)}, []
    for pool in (MatrixPool(), MatrixPool().for_optimisers(100)):
        taught(pool, forecasts, market(BETAS))
        weights.append(pool.weights["wrong"])
    assert weights == pytest.approx([0, 0.25], abs=0.01)


def test_the_pool_finds_the_risk_of_betas_that_close_up_and_leaves_equal_exposures_alone():
    truth = market(BETAS) + 0.5 * np.outer(1 - BETAS, 1 - BETAS)
    pooled = taught(MatrixPool().for_optimisers(SIZE), dict.fromkeys("ab", market(BETAS)), truth)
    np.testing.assert_allclose(pooled, truth, atol=0.005)
    assert pooled.sum() == pytest.approx(market(BETAS).sum())


def test_right_forecasts_are_left_as_they_are():
    pooled = taught(MatrixPool().for_optimisers(SIZE), dict.fromkeys("ab", market(BETAS)), market(BETAS))
    np.testing.assert_allclose(pooled, market(BETAS))

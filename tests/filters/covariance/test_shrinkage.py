"""The model of a wide book, against markets whose covariance is known."""

import numpy as np
import pytest

from filters.covariance.factor_form import factor_form
from filters.observation import History, Observation
from filters.registry import MODELS

MODEL = MODELS["factor-shrinkage"]


def truth(size):
    """A market, four sectors, and unequal specific risk."""
    random = np.random.default_rng(size)
    loadings = np.column_stack([random.uniform(0.5, 1.5, size), 0.7 * np.eye(4)[np.arange(size) % 4]])
    return loadings @ loadings.T + np.diag(random.uniform(0.5, 2, size) ** 2)


def sample(covariance, count):
    return np.random.default_rng(1).standard_normal((count, len(covariance))) @ np.linalg.cholesky(covariance).T


def fit(returns):
    return MODEL.fit(History.of(returns), None, np.random.default_rng(1))


def least_risk(forecast, covariance):
    weights = np.linalg.solve(forecast, np.ones(len(forecast)))
    return np.sqrt(weights @ covariance @ weights) / weights.sum()


def test_an_optimiser_finds_less_true_risk_with_it_than_with_the_sample_covariance():
    covariance = truth(100)
    returns = sample(covariance, 200)
    best = least_risk(covariance, covariance)
    excess = least_risk(MODEL.forecast(fit(returns), 1)[0], covariance) - best
    assert excess < (least_risk(returns.T @ returns, covariance) - best) / 2


def test_with_more_symbols_than_observations_no_portfolio_looks_riskless():
    covariance = truth(200)
    forecast = MODEL.forecast(fit(sample(covariance, 100)), 1)[0]
    ratios = np.linalg.eigvals(np.linalg.solve(forecast, covariance)).real
    assert np.median(ratios) == pytest.approx(1, abs=0.2)
    assert ratios.max() < 10


def test_the_order_of_the_symbols_does_not_matter_while_some_axes_are_arbitrary():
    returns = sample(truth(150), 100)
    forecast, turned = (MODEL.forecast(fit(one), 1)[0] for one in (returns, returns[:, ::-1]))
    np.testing.assert_allclose(turned[::-1, ::-1], forecast, atol=1e-7)


def test_the_spread_of_two_near_twins_keeps_its_small_variance():
    returns = sample(truth(30), 300)
    returns[:, 1] = returns[:, 0] + 0.02 * np.random.default_rng(2).standard_normal(300)
    forecast = MODEL.forecast(fit(returns), 1)[0]
    assert 0.5 < np.sqrt(forecast[0, 0] + forecast[1, 1] - 2 * forecast[0, 1]) / 0.02 < 4


def test_a_fall_of_the_market_raises_its_variance_more_than_a_rise_and_both_fade():
    state = fit(sample(truth(20), 300))
    usual = MODEL.forecast(state, 1).sum()
    fall, rise = (
        MODEL.forecast(MODEL.update(state, Observation(move * state.betas), None), 300).sum(axis=(1, 2)) / usual
        for move in (-5, 5)
    )
    assert fall[0] > 2 * rise[0] > 2 * 1.2
    assert fall[-1] == pytest.approx(rise[-1], rel=0.1)


@pytest.mark.parametrize("size", [1, 2, 7])
def test_the_factor_form_is_exact_with_one_factor_fewer_than_symbols(size):
    loadings, specific = factor_form(truth(size), 50)
    assert loadings.shape == (size, size - 1)
    np.testing.assert_allclose(loadings @ loadings.T + np.diag(specific), truth(size), atol=1e-10)


def test_five_factors_give_back_a_market_of_five_with_every_variance_and_the_least_risk():
    covariance = truth(100)
    loadings, specific = factor_form(covariance, 5)
    near = loadings @ loadings.T + np.diag(specific)
    np.testing.assert_allclose(near.diagonal(), covariance.diagonal())
    assert least_risk(near, covariance) == pytest.approx(least_risk(covariance, covariance), rel=1e-3)
    assert (loadings[:, 0] > 0).all()


def test_the_factor_form_of_a_singular_matrix_is_definite():
    returns = sample(truth(10), 3) * (np.arange(10) > 0)
    loadings, specific = factor_form(returns.T @ returns, 5)
    assert specific.min() > 0
    np.testing.assert_allclose(loadings @ loadings.T + np.diag(specific), returns.T @ returns, atol=1e-7)

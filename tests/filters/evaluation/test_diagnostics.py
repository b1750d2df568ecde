import numpy as np
import pytest

from filters.covariance.ewma import Ewma
from filters.evaluation.diagnostics import ljung_box, normality, residuals
from filters.observation import History
from filters.registry import MODELS


def generator():
    return np.random.default_rng(1)


def diagnosed(model, history):
    found = residuals(model, model.fit(history, None, generator()), history, generator(), lambda _: None)
    return ljung_box(found.products), normality(found.scores)


def test_ljung_box_matches_its_formula_and_passes_over_a_constant():
    products = np.ones((400, 2, 2))
    products[:, 1, 0] = series = generator().standard_normal(400)
    series -= series.mean()
    correlations = np.correlate(series, series, "full")[400:450] / (series @ series)
    (test,) = ljung_box(products)
    assert (test.symbols, test.lags) == ((0, 1), 50)
    assert test.statistic == pytest.approx(400 * 402 * (correlations**2 / (400 - np.arange(1, 51))).sum())


def test_the_true_model_passes_both_tests_and_one_that_hardly_moves_fails_both():
    true = MODELS["bayesian-garch"]
    history = true.simulate(true.at(np.array([0, 0.03, 0.12, 0.85, 6]), 1.0, np.ones(1)), 2000, generator())
    assert min(test.p_value for (test,) in diagnosed(true, history)) > 0.01
    assert max(test.p_value for (test,) in diagnosed(Ewma(decay=0.9999), history)) < 1e-4


def test_a_model_of_realized_covariances_is_tested_on_them_and_not_on_returns():
    level = np.exp(np.sin(np.arange(600) / 20))[:, None, None]
    history = History.of(np.zeros((600, 2)), level * np.eye(2))
    serial, normal = diagnosed(Ewma(), history)
    assert [test.symbols for test in serial if test.p_value < 1e-6] == [(0, 0), (1, 1)]
    assert normal == []

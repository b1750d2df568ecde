import numpy as np
import pytest
from scipy import integrate, optimize, stats

from filters.risk.mixture import likelihoods, risk_figures
from filters.risk.tables import LEVELS, SCORES

PROBABILITIES = np.array([0.05, 0.025, 0.01, 0.001])
STUDENT = stats.t(5)
TABLES = np.array([SCORES, STUDENT.ppf(LEVELS)])


def figures(deviations, weights):
    scores = stats.norm.ppf(PROBABILITIES)
    var, es = risk_figures(TABLES[None, None], np.array([[deviations]]), np.array([[weights]]), PROBABILITIES, scores)
    return var[0, 0], es[0, 0]


def test_a_normal_table_is_exact():
    var, es = figures([2.0, 0.0], [1.0, 0.0])
    quantiles = stats.norm.ppf(PROBABILITIES)
    np.testing.assert_allclose(var[[0, 2]], [-2 * quantiles] * 2, rtol=1e-10)
    np.testing.assert_allclose(es[[0, 2]], [2 * stats.norm.pdf(quantiles) / PROBABILITIES] * 2, rtol=1e-10)
    assert not var[1].any()


def test_the_pool_has_the_quantile_and_tail_mean_of_the_mixture_not_their_averages():
    parts = [(0.7, stats.norm(scale=1.0)), (0.3, stats.t(5, scale=3.0))]
    var, es = figures([1.0, 3.0], [0.7, 0.3])
    for column, probability in enumerate(PROBABILITIES):
        quantile = optimize.brentq(lambda x, p=probability: sum(w * law.cdf(x) for w, law in parts) - p, -100, 0)
        tail = integrate.quad(lambda x: x * sum(w * law.pdf(x) for w, law in parts), -np.inf, quantile)[0]
        assert var[2, column] == pytest.approx(-quantile, rel=2e-3)
        assert es[2, column] == pytest.approx(-tail / probability, rel=2e-3)
    assert var[2, 2] > 1.3 * (0.7 * var[0, 2] + 0.3 * var[1, 2])


@pytest.mark.parametrize("outcome", [-3.0, 0.4])
def test_the_censored_likelihood_is_a_density_in_the_tail_and_a_probability_outside(outcome):
    laws, tail = [stats.norm(scale=2), STUDENT], 0.15
    deviations, weights = np.array([[2.0, 1.0]]), np.array([[0.25, 0.75]])
    (found,) = likelihoods(TABLES[None], deviations, weights, np.array([outcome]), stats.norm.ppf(tail))
    threshold = np.mean([law.ppf(tail) for law in laws])
    densities = [law.pdf(outcome) for law in laws]
    censored = densities if outcome < threshold else [law.sf(threshold) for law in laws]
    # The table's density is a step function, within a few per cent of the true one.
    np.testing.assert_allclose(found[:, :2], [densities, censored], rtol=0.04)
    np.testing.assert_allclose(found[:, 2], found[:, :2] @ [0.25, 0.75])


def test_an_outcome_that_no_model_can_explain_has_a_positive_likelihood():
    assert (likelihoods(TABLES[None], np.ones((1, 2)), np.full((1, 2), 0.5), np.array([-1e9]), -1.0) > 0).all()

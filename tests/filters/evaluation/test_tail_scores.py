import numpy as np
import pytest
from scipy import stats

from filters.evaluation.tail_scores import censored_scores

CONFIDENCES = np.array([0.9, 0.95, 0.99])


def scores(law, outcomes, bound):
    var, es = law.ppf(CONFIDENCES), law.expect(lb=law.ppf(0.99), conditional=True)
    each = np.ones(len(outcomes))
    return censored_scores(outcomes, bound * each, np.outer(var, each), es * each, CONFIDENCES)


@pytest.mark.parametrize("bound", [-1.0, -3.5, -6.0])
def test_a_normal_forecast_gets_its_exact_score(bound):
    law, outcomes = stats.norm(scale=2), np.linspace(-9, 3, 30)
    np.testing.assert_allclose(
        scores(law, outcomes, bound), np.where(outcomes < bound, law.logpdf(outcomes), law.logsf(bound))
    )


def test_a_fat_tail_is_a_distribution_with_the_given_var_and_es():
    law, step = stats.t(4), 1e-3
    outcomes = -law.ppf(0.9) - step * (np.arange(60_000) + 0.5)
    masses = np.exp(scores(law, outcomes, -law.ppf(0.9))) * step
    beyond = outcomes < -law.ppf(0.99)
    assert (masses.sum(), masses[beyond].sum()) == pytest.approx((0.1, 0.01), rel=2e-3)
    shortfall = law.expect(lb=law.ppf(0.99), conditional=True)
    assert -np.average(outcomes[beyond], weights=masses[beyond]) == pytest.approx(shortfall, rel=1e-3)


def test_figures_that_are_missing_or_describe_no_distribution_have_no_score():
    var = np.array([[1, 1, 1, -1, 1, 1], [2, 1, np.nan, 2, 2, 2.0]])
    es, outcomes = np.array([3, 3, 3, 3, 2, 3.0]), np.array([-1.5, -1.5, 0, 0, 0, np.nan])
    found = censored_scores(outcomes, -np.ones(6), var, es, CONFIDENCES[1:])
    assert np.isfinite(found).tolist() == [True, True, False, False, False, False]

import numpy as np
import pytest
from scipy import stats

from filters.risk.residuals import ResidualDistribution
from filters.risk.tables import LEVELS

ONE = np.array([1])


def learned(errors):
    tails = ResidualDistribution.unlearned(1, 1)
    for error in errors:
        tails = tails.learn(np.array([[error]]), ONE)
    return tails.tables()[0, 0]


def test_without_errors_it_is_a_unit_variance_student_t():
    np.testing.assert_allclose(learned([np.nan]), stats.t(5, scale=0.6**0.5).ppf(LEVELS), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("law", [stats.norm(scale=0.2), stats.t(3, scale=4), stats.skewnorm(-5, loc=0.78)])
def test_it_learns_the_size_and_the_shape_of_the_errors(law):
    table = learned(law.rvs(8000, random_state=1))
    for level in (0.01, 0.05):
        # Fading over 2,000 errors is worth 4,000 of them; the size's own noise is about as large again.
        error = np.sqrt(2 * level * (1 - level) / 4000)
        assert law.cdf(np.interp(level, LEVELS, table)) == pytest.approx(level, abs=3 * error)


@pytest.mark.parametrize("errors", [[0.0] * 500, [-1e12], [1e12, -1e12] * 50])
def test_the_table_stays_finite_and_increasing(errors):
    table = learned(errors)
    assert np.isfinite(table).all()
    assert (np.diff(table) > 0).all()


def test_learning_a_run_at_once_equals_learning_it_step_by_step():
    errors, horizons = np.random.default_rng(1).standard_t(4, (600, 2, 3)), np.array([1, 5])
    errors[::7, :, 1] = np.nan
    stepwise = start = ResidualDistribution.unlearned(2, 3)
    for row in errors:
        stepwise = stepwise.learn(row, horizons)
    np.testing.assert_allclose(start.learn_through(errors, horizons).tables(), stepwise.tables(), rtol=3e-3, atol=1e-3)


def test_one_jump_does_not_make_the_far_tail_but_several_do():
    def far_quantile(jumps):
        errors = np.random.default_rng(1).standard_normal(200)
        errors[100 : 100 + 10 * jumps : 10] = -40
        learned = ResidualDistribution.unlearned(1, 1).learn_through(errors[:, None, None], np.ones(1, int))
        return -np.interp(0.002, LEVELS, learned.tables()[0, 0])

    assert far_quantile(1) < 1.7 * far_quantile(0)
    assert far_quantile(8) > 4 * far_quantile(0)

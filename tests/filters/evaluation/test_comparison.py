import numpy as np
import pytest
from arch.bootstrap import MCS
from scipy import optimize, signal, stats

from filters.evaluation.comparison import diebold_mariano, model_confidence_set
from filters.evaluation.dominance import second_order_dominance
from filters.evaluation.losses import frobenius, qlike, tick_loss
from filters.evaluation.portfolios import efficient_frontier, least_variance
from filters.evaluation.resampling import REPLICATIONS, SEED, batched, resampled_means


@pytest.fixture
def random():
    return np.random.default_rng(7)


def within_three_errors(rejections, level):
    return np.mean(rejections) < level + 3 * np.sqrt(level * (1 - level) / len(rejections))


def test_tick_loss_weighs_breaches_by_the_confidence():
    np.testing.assert_allclose(tick_loss(np.array([-3.0, 1.0]), np.array([2.0, 2.0]), 0.95), [0.95, 0.15])


def test_matrix_losses_have_their_closed_forms():
    forecast, outcome = np.diag([1.0, 4.0]), np.array([[2.0, 1.0], [1.0, 2.0]])
    assert frobenius(forecast, outcome) == pytest.approx(np.sqrt(7))
    assert qlike(forecast, outcome) == pytest.approx(np.log(4) + 2.5)


def test_diebold_mariano_is_a_newey_west_t_statistic(random):
    from statsmodels.regression.linear_model import OLS

    first, second = random.normal(0.2, 1, 500), random.normal(0, 1, 500)
    fit = OLS(first - second, np.ones(500)).fit(cov_type="HAC", cov_kwds={"maxlags": 5})
    statistic, p = diebold_mariano(first, second)
    assert statistic == pytest.approx(fit.tvalues[0] * np.sqrt(499 / 500))
    assert p == pytest.approx(2 * stats.t.sf(statistic, 499))
    assert diebold_mariano(first, first) == (0, 1)


def test_diebold_mariano_holds_its_level_on_overlapping_losses(random):
    overlapping = signal.lfilter(np.ones(5), 1, random.normal(size=(300, 1000)))
    assert within_three_errors([diebold_mariano(row, 0 * row, horizon=5)[1] < 0.05 for row in overlapping], 0.05)


@pytest.mark.parametrize("count", [400, 20_000])
def test_the_confidence_set_drops_the_worse_model_and_keeps_twins(random, count):
    losses = random.normal(size=(count, 3))
    losses = losses - losses.mean(axis=0) + np.array([8, 0, 0.5]) / np.sqrt(count)
    worse, best, close, twin = model_confidence_set(losses[:, [0, 1, 2, 1]])
    assert worse < 0.01 < 0.5 < close < best == twin == 1


def test_batching_keeps_the_mean_and_its_standard_error(random):
    values = signal.lfilter([1], [1, -0.5], random.normal(size=30_001))[:, None]
    assert batched(values)[0].mean() == pytest.approx(values.mean())
    # An AR(1) has a long-run deviation of 1 / (1 - 0.5). The estimate's own error is about 3%.
    assert resampled_means(values).std() == pytest.approx(2 / np.sqrt(len(values)), rel=0.1)


def test_added_noise_is_dominated(random):
    calm = random.normal(size=2000)
    noisy = calm + 1.5 * random.permutation(calm - calm.mean()) - 0.05
    forward, backward = second_order_dominance(calm, noisy), second_order_dominance(noisy, calm)
    assert forward.kaur_p < 0.01 < 0.5 < forward.linton_p
    assert backward.linton_p < 0.01 < 0.5 < backward.kaur_p
    assert backward.linton_subsampled_p < 0.01 < 0.5 < forward.linton_subsampled_p


def test_subsampled_critical_values_are_the_statistics_of_each_run(random):
    first, second = random.normal(size=(2, 125))
    thresholds = np.quantile([first, second], np.arange(1, 100) / 100)

    def statistic(days):
        gaps = [(x - first[days]).clip(0).mean() - (x - second[days]).clip(0).mean() for x in thresholds]
        return np.sqrt(len(first[days])) * max(gaps)

    plain = np.mean([statistic(slice(t, t + 25)) >= statistic(slice(None)) for t in range(101)])
    assert 0 < second_order_dominance(first, second).linton_subsampled_p == plain < 1


def test_dominance_tests_hold_their_level_on_equal_distributions(random):
    results = [second_order_dominance(*(random.normal(size=(2, 300)) + random.normal(size=300))) for _ in range(150)]
    assert within_three_errors([result.linton_p < 0.1 for result in results], 0.1)
    assert within_three_errors([result.kaur_p < 0.1 for result in results], 0.1)
    assert any(result.linton_p < 0.1 for result in results)


def solved(covariance, constraints, short_sales=True):
    return optimize.minimize(
        lambda weights: weights @ covariance @ weights,
        np.ones(5) / 5,
        bounds=None if short_sales else [(0, None)] * 5,
        constraints=[optimize.LinearConstraint(row, level, level) for row, level in constraints],
        method="SLSQP",
        tol=1e-14,
    ).x


@pytest.fixture
def covariances(random):
    return stats.wishart(7, np.eye(5) + 0.8).rvs(4, random) / 7


MEANS = np.array([0.5, -0.2, 1.0, 0.3, 0.8])


@pytest.mark.parametrize("short_sales", [True, False])
@pytest.mark.parametrize("payoff", [np.ones(5), MEANS])
def test_portfolios_match_a_general_solver(covariances, payoff, short_sales):
    weights = least_variance(1e-4 * covariances, payoff, short_sales)
    np.testing.assert_allclose(weights, [solved(each, [(payoff, 1)], short_sales) for each in covariances], atol=1e-5)
    assert (weights < 0).any() == short_sales


def test_a_target_that_no_long_position_reaches_has_no_portfolio(covariances):
    assert np.isnan(least_variance(covariances, -np.ones(5), short_sales=False)).all()


def test_the_frontier_matches_a_general_solver(covariances):
    targets = np.array([0.0, 0.9])
    expected = [[solved(each, [(np.ones(5), 1), (MEANS, target)]) for target in targets] for each in covariances]
    np.testing.assert_allclose(efficient_frontier(covariances, MEANS, targets), expected, atol=1e-5)


@pytest.mark.parametrize(("count", "horizon"), [(300, 1), (300, 10), (5000, 1)])
def test_the_confidence_set_has_the_p_values_of_arch(random, count, horizon):
    losses = random.standard_normal((count, 5)) + np.linspace(0, 4, 5) / np.sqrt(count)
    rows, block = batched(losses, horizon)
    peer = MCS(rows, size=0.1, reps=REPLICATIONS, block_size=block, seed=SEED)
    peer.compute()
    np.testing.assert_equal(model_confidence_set(losses, horizon), peer.pvalues.sort_index().to_numpy().ravel())

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, signal, stats
from scipy.special import logsumexp

from benchmarks.speed.particles import check_same_answer
from benchmarks.wishart.filter_noise import repeated
from benchmarks.wishart.published import BASIC, OPENING, SWITCHING
from filters.covariance.scale_mixture import ScaleMixture
from filters.covariance.wishart.evidence import Evidence
from filters.covariance.wishart.filter import particles
from filters.covariance.wishart.filter.approximation import approximate, log_likelihoods
from filters.covariance.wishart.filter.forecasts import expected_covariances, next_return
from filters.covariance.wishart.mcmc.marginal import Twist, twisted_log_likelihood
from filters.covariance.wishart.parameters import Parameters, matrix_power
from filters.covariance.wishart.simulation import simulate
from filters.inference.selection import Health, select
from filters.matrices import from_lower_triangle
from filters.risk.tables import LEVELS

SMALL = Parameters(0.8, 15.0, SWITCHING.levels[:, :2, :2].copy(), SWITCHING.transition)
SMALL_OPENING = OPENING[:2, :2].copy()


@pytest.fixture
def random():
    return np.random.default_rng(3)


def assert_same_mean_likelihood(first, second):
    """Each run estimates the likelihood, not its logarithm, without bias."""
    ratios = [np.exp(np.array(runs) - np.mean(first)) for runs in (first, second)]
    error = np.hypot(*map(stats.sem, ratios))
    assert error < 0.08
    assert abs(ratios[0].mean() - ratios[1].mean()) < 3.5 * error


def filtered(parameters, opening, count, random):
    evidence = simulate(parameters, opening, 5, random).evidence
    *_, (cloud, _) = particles.follow(particles.begin(parameters, opening, count), parameters, evidence, random)
    return cloud


def test_a_step_equals_its_numpy_twin():
    check_same_answer()


def test_the_likelihood_agrees_with_a_bootstrap_filter(random):
    evidence = simulate(SMALL, SMALL_OPENING, 8, random).evidence
    assert_same_mean_likelihood(*repeated(SMALL, evidence, SMALL_OPENING, 500, 20, random))


def test_the_likelihood_varies_half_as_much_as_a_bootstrap_filters(random):
    parameters = replace(BASIC, freedom=25.0)
    adapted, plain = repeated(parameters, simulate(parameters, OPENING, 12, random).evidence, OPENING, 32, 60, random)
    assert adapted.var() < plain.var() / 2


def test_a_realized_covariance_has_its_wishart_density(random):
    parameters = replace(SMALL, measurement_freedom=4.5)
    returns, realized, bread = (
        np.array([0.5, -1.0]),
        np.array([[2.0, 0.3], [0.3, 0.7]]),
        matrix_power(SMALL_OPENING, 0.4),
    )
    evidence, logs = Evidence.of(returns[None], realized[None]), []
    for scale in bread @ SMALL.scales @ bread:
        # Bayes' rule: likelihood times prior over posterior, at any covariance.
        likelihood = stats.norm.logpdf(returns).sum() + stats.wishart.logpdf(realized, 4.5, np.eye(2) / 4.5)
        posterior = stats.invwishart.logpdf(np.eye(2), 20.5, scale + np.outer(returns, returns) + 4.5 * realized)
        logs.append(likelihood + stats.invwishart.logpdf(np.eye(2), 15, scale) - posterior)
    exact = particles.log_likelihood(particles.begin(parameters, SMALL_OPENING, 16), parameters, evidence, random)
    assert exact == pytest.approx(logsumexp(logs, b=SMALL.transition[0]))


def test_a_singular_or_absent_realized_covariance_counts_for_its_rank():
    evidence = Evidence.of(np.ones((3, 2)), np.array([np.eye(2), np.ones((2, 2)), np.zeros((2, 2))]))
    assert evidence.counts(9.5).tolist() == [10.5, 2, 1]


@pytest.mark.parametrize("measurement_freedom", [0.0, 3.0])
def test_looking_ahead_estimates_the_same_likelihood(measurement_freedom, random):
    parameters = replace(SMALL, measurement_freedom=measurement_freedom)
    evidence, covariances, regimes = simulate(parameters, SMALL_OPENING, 6, random)
    twist = Twist.around(covariances, np.eye(2)[regimes], parameters, evidence)
    cloud = particles.begin(parameters, SMALL_OPENING, 300)
    assert_same_mean_likelihood(
        [twisted_log_likelihood(parameters, evidence, SMALL_OPENING, twist, 300, random) for _ in range(30)],
        [particles.log_likelihood(cloud, parameters, evidence, random) for _ in range(30)],
    )


@pytest.mark.parametrize("spread", [0.1, 2.0])
def test_selection_is_unbiased_with_and_without_resampling(spread, random):
    log_weights = spread * random.standard_normal((2, 20))
    received, runs = np.zeros((2, 20)), 2000
    for _ in range(runs):
        chosen = select(log_weights, Health(20), random)
        np.add.at(received, (chosen.regimes, chosen.parents), chosen.weights / runs)
    assert chosen.health.resamplings == (spread > 1)
    assert chosen.log_total == pytest.approx(logsumexp(log_weights))
    # One run's share is within a child's weight, about 1/20, of its mean.
    np.testing.assert_allclose(received, np.exp(log_weights - chosen.log_total), atol=4 * 0.03 / np.sqrt(runs))


def test_even_weights_still_give_each_particle_its_own_history_of_regimes(random):
    regimes = [select(np.log(np.tile([[0.7], [0.3]], 500)), Health(500), random).regimes for _ in range(8)]
    assert np.std(np.sum(regimes, axis=0)) == pytest.approx(np.sqrt(8 * 0.3 * 0.7), rel=4 / np.sqrt(1000))


@pytest.mark.parametrize(("parameters", "count"), [(BASIC, 30_000), (SWITCHING, 100_000)], ids=["basic", "switching"])
def test_forecasts_follow_the_simulated_process_for_thirty_steps(parameters, count, random):
    """Evidence worth nothing makes the filter a simulator, whose standard error at these counts is under 0.5%."""
    cloud = filtered(parameters, 4 * OPENING, count, random)
    forecasts = expected_covariances(cloud, parameters, 30)
    for forecast in forecasts:
        simulated = from_lower_triangle(np.einsum("rn,rpn->p", cloud.weights, cloud.scales)) / (parameters.freedom - 6)
        assert forecast.sum() == pytest.approx(simulated.sum(), rel=0.04)
        assert np.trace(np.linalg.solve(forecast, simulated)) / 5 == pytest.approx(1, abs=0.04)
        cloud, _ = particles.step(cloud, parameters, np.zeros((5, 5)), 0.0, random)


def test_the_skew_of_the_jumps_is_that_of_a_simulated_chain(random):
    stays = random.geometric([0.08, 0.4], (50_000, 2))
    regimes = np.repeat(np.tile([0, 1], len(stays)), stays.ravel())
    faded = signal.lfilter([1], [1, -0.89], regimes)
    for regime, skew in enumerate(SWITCHING.jump_skews):
        parts = np.array_split(faded[:-1][regimes[1:] == regime], 30)
        skews = [stats.skew(part) * part.std() for part in parts]
        assert skew == pytest.approx(np.mean(skews), abs=4 * stats.sem(skews))


def test_a_portfolios_quantiles_are_those_of_the_student_mixture(random):
    cloud, weights = filtered(SMALL, SMALL_OPENING, 50, random), np.array([2.0, -1.0])
    scales = np.sqrt(from_lower_triangle(cloud.scales.transpose(0, 2, 1)) @ weights @ weights / 14)
    law = next(next_return(cloud, SMALL, weights[None]))
    assert law.deviation**2 == pytest.approx(weights @ expected_covariances(cloud, SMALL, 1)[0] @ weights)
    for index in (0, 21, 39, 53):
        level = LEVELS[index]
        exact = optimize.brentq(lambda x, p=level: (cloud.weights * stats.t.cdf(x / scales, 14)).sum() - p, -99, 99)
        assert law.quantiles()[index] * law.deviation == pytest.approx(exact, rel=2e-4)
        assert law.normal_score(exact) == pytest.approx(stats.norm.ppf(level), rel=2e-4)


@pytest.mark.parametrize("variance", [0.0, 3.0])
def test_one_normal_component_gives_normal_quantiles_even_for_an_empty_portfolio(variance):
    law = ScaleMixture(np.full(2, variance), np.full(2, 0.5))
    np.testing.assert_allclose(law.quantiles(), stats.norm.ppf(LEVELS), atol=1e-6)


def test_the_approximate_likelihood_is_exact_without_persistence(random):
    """Covariances are then independent, and one inverse Wishart is the whole truth."""
    parameters = replace(BASIC, persistence=0.0, measurement_freedom=9.0)
    evidence = simulate(parameters, OPENING, 40, random).evidence
    exact = particles.log_likelihood(particles.begin(parameters, OPENING, 16), parameters, evidence, random)
    assert log_likelihoods([parameters], evidence)[0] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("measurement_freedom", [0.0, 25.0])
def test_the_quick_estimate_lands_near_the_truth(measurement_freedom, random):
    """From returns alone it overstates freedom by about a fifth."""
    truth = replace(BASIC, measurement_freedom=measurement_freedom)
    found, _ = approximate(simulate(truth, OPENING, 1500, random).evidence)
    assert found.persistence == pytest.approx(0.95, abs=0.015)
    assert found.freedom == pytest.approx(69, rel=0.4)
    assert found.measurement_freedom == pytest.approx(measurement_freedom, rel=0.1)
    np.testing.assert_allclose(found.levels, truth.levels, atol=0.04)

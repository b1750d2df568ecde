"""The Rao-Blackwellised filters against plain twins, and the posterior on their likelihood."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from benchmarks.wishart.published import OPENING, SWITCHING
from filters.covariance.wishart.evidence import Evidence
from filters.covariance.wishart.filter.approximation import log_likelihoods, opening_covariance
from filters.covariance.wishart.jump.beliefs import collapsed_run, particle_log_likelihoods
from filters.covariance.wishart.jump.dynamics import stationary
from filters.covariance.wishart.jump.parameters import Specification
from filters.covariance.wishart.jump.study import Target, report, sample_posterior
from filters.covariance.wishart.jump.switching import Switching
from filters.covariance.wishart.mcmc.prior import Prior
from filters.covariance.wishart.parameters import Parameters
from filters.covariance.wishart.simulation import simulate

RETURNS = np.random.default_rng(1).standard_normal((6, 2)) * np.array([[1], [1], [3], [2], [2], [1]])
TRUTH = Parameters(0.89, 60.0, SWITCHING.levels[:, :2, :2].copy(), SWITCHING.transition)


def at_prior_mean(regimes, student, copies=1):
    specification = Specification(2, regimes, student)
    return specification.dynamics(np.tile(specification.space.start, (copies, 1)))


def along(path, own):
    """The log density of the returns, given the regimes."""
    scale, total, memory, persistence = np.eye(2), 0.0, own.memory[0], own.persistence[0]
    for regime, move in zip(path, RETURNS, strict=True):
        fall, jump, root = -move[0] / np.sqrt(scale[0, 0]), own.jumps[regime, 0], np.linalg.cholesky(scale)
        scale = root @ np.diag(np.exp([jump * (1 + own.market_share[0]), jump])) @ root.T
        shape = scale * memory / (memory - 1)
        total += stats.multivariate_t(shape=shape, df=1 / (1 / (memory - 1) + own.tail[0])).logpdf(move)
        worth = (1 + 2 * own.tail[0]) / (1 + own.tail[0] * move @ np.linalg.solve(shape, move))
        scale = (memory * scale + worth * np.outer(move, move)) / (memory + 1)
        size = np.linalg.det(scale) ** 0.5
        factor = np.exp(own.drift[0] + own.leverage[0] * fall / np.hypot(1, fall / 4)) * size ** (persistence - 1)
        scale = factor * (persistence * scale + (1 - persistence) * size * np.eye(2))
    return total


def over_all_paths(own):
    first, transition = stationary(own.transition)[:, 0], own.transition[..., 0]
    paths = list(product(range(own.regimes), repeat=len(RETURNS)))
    chances = [first[path[0]] * transition[path[:-1], path[1:]].prod() for path in paths]
    return logsumexp([along(path, own) for path in paths], b=chances)


@pytest.mark.parametrize(("regimes", "student"), [(2, False), (2, True), (3, True)])
def test_with_a_particle_for_every_history_of_regimes_the_likelihood_is_exact(regimes, student):
    own = at_prior_mean(regimes, student)
    found = particle_log_likelihoods(own, np.eye(2), RETURNS, regimes**5, np.random.default_rng(1))
    assert found[0] == pytest.approx(over_all_paths(own), abs=1e-8)


def test_with_few_particles_the_likelihood_is_unbiased():
    found = particle_log_likelihoods(at_prior_mean(2, False, 4000), np.eye(2), RETURNS, 4, np.random.default_rng(1))
    ratios = np.exp(found - over_all_paths(at_prior_mean(2, False)))
    assert ratios.std() > 0.01
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios)


def test_the_collapsed_filter_is_near_the_particles_and_the_same_in_two_parts():
    own = at_prior_mean(2, True)
    whole, parts = (collapsed_run(own, np.eye(2), RETURNS, left)[0][0] for left in (0, 2))
    assert whole == parts == pytest.approx(over_all_paths(own), abs=0.15)


def test_without_jumps_the_matrix_power_gives_the_one_regime_filter():
    """They start differently, so what is compared is the effect of reversing the later returns."""
    evidence = simulate(TRUTH, OPENING[:2, :2], 300, np.random.default_rng(1)).evidence
    switching, point = Switching(evidence), np.array([[2.5, 4.0, -30.0, -3.0, 0.5, 0.01, 0.0, -0.02]])
    both = TRUTH.with_vector(switching.vectors(point)[0])
    one = replace(both, levels=both.levels[:1], transition=np.ones((1, 1)))
    opening, dynamics = opening_covariance(evidence), switching.dynamics(point)
    samples = evidence.returns, np.vstack([evidence.returns[:150], evidence.returns[:149:-1]])
    ours = [collapsed_run(dynamics, opening, sample)[0][0] for sample in samples]
    theirs = [log_likelihoods([one], Evidence.of(sample))[0] for sample in samples]
    assert ours[1] - ours[0] == pytest.approx(theirs[1] - theirs[0], abs=1e-4)


def test_the_prior_in_coordinates_is_the_samplers_prior_times_the_jacobian():
    switching = Switching(simulate(TRUTH, OPENING[:2, :2], 60, np.random.default_rng(1)).evidence)
    point, prior = np.array([2.5, 4.0, -0.7, -3.0, 0.5, 0.2, 0.3, -0.1]), Prior()
    steps = 1e-6 * np.eye(8)[[0, 1, 3, 4, 5, 6, 7]]
    jacobian = (switching.vectors(point + steps) - switching.vectors(point - steps))[:, :7] / 2e-6
    both = TRUTH.with_vector(switching.vectors(point[None])[0])
    turbulent = stats.wishart.logpdf(both.levels[1], 2 + prior.level_excess, prior.level_scale * np.eye(2)) + np.log(2)
    expected = prior.log_density(both) - turbulent + stats.norm.logpdf(-0.7, -0.5, 0.5) + np.linalg.slogdet(jacobian)[1]
    assert switching.log_prior(point[None])[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("most", [100, 2000])
def test_the_marginal_likelihood_is_the_likelihood_averaged_over_the_prior_or_is_withheld(most):
    specification, random = Specification(2, 2, True), np.random.default_rng(1)
    start = specification.space.start
    target = Target(RETURNS, np.eye(2), specification.dynamics, specification.log_prior, start, len(start))
    sample = sample_posterior(target, most, random, lambda _: None)
    statistics = report(sample, specification.values(sample.draws), 0.0)[1]
    if most == 100:
        assert "log_marginal_likelihood" not in statistics
        return
    deviations = (-2 * (specification.log_prior(start + np.eye(9)) - specification.log_prior(start[None]))) ** -0.5
    likelihoods = np.exp(target.log_likelihoods(random.normal(start, deviations, (5000, 9)), 32, random))
    error = np.hypot(statistics["log_marginal_likelihood_error"], stats.sem(likelihoods) / likelihoods.mean())
    assert statistics["log_marginal_likelihood"] == pytest.approx(np.log(likelihoods.mean()), abs=4 * error)

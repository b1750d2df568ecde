import doctest

import numpy as np
import pytest
from scipy import integrate, stats

from filters.inference import mitisem
from filters.inference.importance import CollapsedWeightsError, NoMassError, Sample
from filters.inference.mitisem import Mitisem
from filters.inference.mixture import MixtureFit, StudentMixture
from filters.inference.mode import find_mode
from filters.model import FitError


def generator(seed=1):
    return np.random.default_rng(seed)


def gelman_meng(points):
    x, y = points.T
    return -(x**2 * y**2 + x**2 + y**2 - 6 * x - 6 * y) / 2


def normal(mean, deviation=1.0):
    return lambda points: stats.norm.logpdf(points, mean, deviation).sum(axis=1)


def assert_mean(sample, expected):
    mean, _, error = sample.moments()
    assert (np.abs(mean - expected) < 4 * error).all()


def assert_log_integral(sample, expected):
    assert abs(sample.log_integral - expected) < 4 * sample.log_integral_error


def test_the_example_in_the_docstring_runs():
    assert doctest.testmod(mitisem) == (0, 4)


def test_the_gelman_meng_mean_and_integral_match_quadrature():
    def marginal(x):
        return np.sqrt(2 * np.pi / (1 + x**2)) * np.exp(9 / (2 * (1 + x**2)) - x**2 / 2 + 3 * x)

    mass, moment = (integrate.quad(lambda x, p=power: x**p * marginal(x), -15, 20)[0] for power in (0, 1))
    sample = Mitisem().fit(gelman_meng, np.array([3.0, 4.0]), generator()).sample
    assert_mean(sample, moment / mass)
    assert_log_integral(sample, np.log(mass))
    assert sample.variation < 0.34, "R's MitISEM reaches 0.34"


def test_tempering_finds_all_of_twenty_distant_modes():
    grid = np.stack(np.meshgrid(np.arange(5), np.arange(4)), axis=-1).reshape(20, 2)
    modes = 2.2 * grid + generator().uniform(-0.4, 0.4, grid.shape)

    def squared_distances(points):
        return (points[:, :1] - modes[:, 0]) ** 2 + (points[:, 1:] - modes[:, 1]) ** 2

    def kernel(points):
        return np.logaddexp.reduce(-squared_distances(points) / 0.02, axis=1) - np.log(20 * 2 * np.pi * 0.01)

    sampler = Mitisem(draws=4000, temperature=5, components=30, patience=3, sufficient=0.45)
    sample = sampler.fit(kernel, np.zeros(2), generator()).sample
    masses = np.bincount(squared_distances(sample.draws).argmin(axis=1), sample.weights, 20)
    np.testing.assert_allclose(masses, 0.05, atol=4 * np.sqrt(0.05 / sample.effective_size))
    assert sample.variation <= 0.5
    assert_log_integral(sample, 0)


TWO = StudentMixture(
    np.array([0.3, 0.7]),
    np.array([[-6.0, 1.0], [5.0, 0.0]]),
    np.array([[[1.0, 0.5], [0.5, 1.0]], [[2.0, -0.3], [-0.3, 0.5]]]),
    np.array([3.0, 10.0]),
)


def test_the_mixture_density_matches_scipy():
    points = TWO.draw(50, generator())
    parts = zip(TWO.probabilities, TWO.locations, TWO.scales, TWO.degrees, strict=True)
    expected = sum(share * stats.multivariate_t(*part).pdf(points) for share, *part in parts)
    np.testing.assert_allclose(TWO.log_density(points), np.log(expected), rtol=1e-12)


def test_em_recovers_a_mixture_and_its_degrees_of_freedom_and_prunes_a_stray_component():
    start = StudentMixture(
        np.full(3, 1 / 3),
        np.array([[-3.0, 0], [3, 0], [0, 1e4]]),
        np.tile(np.eye(2), (3, 1, 1)),
        np.array([1.0, 1, 30]),
    )
    draws = TWO.draw(40_000, generator())
    fitted, log_density = MixtureFit(draws, np.full(40_000, 1 / 40_000)).improve(start, 200, 1e-8)
    np.testing.assert_allclose(log_density, fitted.log_density(draws), rtol=1e-9)
    np.testing.assert_allclose(fitted.probabilities, TWO.probabilities, atol=0.01)
    np.testing.assert_allclose(fitted.locations, TWO.locations, atol=0.04)
    np.testing.assert_allclose(fitted.scales, TWO.scales, atol=0.08)
    np.testing.assert_allclose(fitted.degrees, TWO.degrees, rtol=0.12)


def test_the_mode_search_measures_a_normal_whatever_its_units():
    mode = find_mode(normal(1000.0, np.array([1e-4, 50.0])), np.ones(2), generator())
    assert mode.found
    np.testing.assert_allclose(mode.point, 1000, rtol=1e-6)
    np.testing.assert_allclose(np.sqrt(mode.scale.diagonal()), [1e-4, 50], rtol=1e-3)


def test_a_mode_on_the_boundary_and_a_start_outside_are_a_reported_recovery():
    def exponential(points):
        return np.where((points > 0).all(axis=1), -points.sum(axis=1), np.nan)

    approximation = Mitisem(draws=4000).fit(exponential, np.array([-1.0, 1.0]), generator())
    assert not approximation.mode_found
    assert_mean(approximation.sample, 1)
    assert_log_integral(approximation.sample, 0)


@pytest.mark.parametrize(
    ("kernel", "error", "words"),
    [
        (lambda points: np.full(len(points), -np.inf), NoMassError, "no mass"),
        (lambda points: np.zeros(len(points)), FitError, "does not fall off"),
        (lambda points: 1e3 * np.sin(1e9 * points[:, 0] ** 2) - 1e4 * (points**2).sum(axis=1), None, "collapsed"),
        (lambda points: points, ValueError, "one value for each"),
    ],
)
def test_a_hopeless_target_is_refused_by_name(kernel, error, words):
    with pytest.raises(error or CollapsedWeightsError, match=words):
        Mitisem(draws=200).fit(kernel, np.ones(2), generator())


@pytest.mark.parametrize(
    ("kernel", "mean", "decision"),
    [
        (normal(0.02), 0.02, "reused"),
        (normal(1.0), 1.0, "adapted"),
        (lambda points: np.logaddexp(normal(-2.0, 0.6)(points), normal(2.0, 0.6)(points)), 0.0, "extended"),
        (normal(30.0, 0.1), 30.0, "rebuilt"),
    ],
)
def test_a_refit_does_the_least_that_the_moved_target_needs(kernel, mean, decision):
    sampler = Mitisem(draws=5000, sufficient=0.3, degrees=8)
    first = sampler.fit(normal(0.0), np.ones(2), generator())
    second = sampler.refit(kernel, first.sample.candidate, first.reference, generator(2))
    assert second.decision == decision
    assert second.reference == (first.reference if decision == "reused" else second.sample.variation)
    assert_mean(second.sample, mean)


def test_the_independence_chain_corrects_a_poor_candidate():
    candidate = StudentMixture.single(np.zeros(1), 4 * np.eye(1), 5.0)
    chain = Sample.draw(normal(1.0, 0.5), candidate, 40_000, generator()).chain(generator(2))
    assert 0.15 < chain.acceptance < 0.35
    assert stats.kstest(chain.draws[::40, 0], stats.norm(1, 0.5).cdf).pvalue > 0.001


@pytest.mark.parametrize("options", [{"draws": 99}, {"draws": 100_001}, {"temperature": 0.5}, {"components": 0}])
def test_options_out_of_range_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Mitisem(**options)

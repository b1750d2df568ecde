from itertools import product

import numpy as np
import pytest
from scipy import signal, stats

from benchmarks.wishart.published import SWITCHING
from benchmarks.wishart.sampler_checks import geweke_scores, recovery
from filters.covariance.wishart.evidence import Evidence
from filters.covariance.wishart.mcmc.marginal import gelfand_dey
from filters.covariance.wishart.mcmc.prior import Prior
from filters.covariance.wishart.mcmc.regime_moves import draw_regimes
from filters.covariance.wishart.mcmc.study import study
from filters.covariance.wishart.parameters import Parameters


def test_the_sampler_passes_gewekes_joint_distribution_test():
    """Two regimes and realized covariances together use every move."""
    assert np.abs(geweke_scores(2, True, 900, np.random.default_rng(1))).max() < 4


def test_intervals_cover_the_truth_of_a_simulation():
    truth = Parameters(0.89, 40.0, SWITCHING.levels[:, :2, :2].copy(), SWITCHING.transition)
    _, covered, errors, _ = np.transpose(list(recovery(truth, 600, 300, np.random.default_rng(1)).values()))
    assert covered.sum() >= stats.binom.ppf(0.01, len(covered), 0.95)
    assert np.abs(errors).max() < 4


def test_the_regimes_keep_their_places_where_the_data_cannot_tell_them_apart():
    random = np.random.default_rng(1)
    start = Parameters(0.5, 50.0, np.array([[[0.95]], [[1.05]]]), SWITCHING.transition)
    found = study(Evidence.of(random.standard_normal((20, 1))), start, Prior(), 45, random)
    assert (found.draws[:, -1] > found.draws[:, -2]).all()


def test_regimes_are_drawn_with_their_exact_probabilities():
    random, draws = np.random.default_rng(1), 4000
    log_densities = random.standard_normal((2, 3))
    misfits = SWITCHING.freedom * SWITCHING.log_determinants[:, None] - 2 * log_densities
    paths = list(product((0, 1), repeat=3))
    exact = np.array(
        [
            SWITCHING.transition[(0, *path[:-1]), path].prod() * np.exp(log_densities[path, range(3)].sum())
            for path in paths
        ]
    )
    counts = np.bincount([draw_regimes(misfits, SWITCHING, random) @ [4, 2, 1] for _ in range(draws)], minlength=8)
    assert stats.chisquare(counts, draws * exact / exact.sum()).pvalue > 0.001


def test_gelfand_dey_finds_a_known_normalising_constant():
    posterior = stats.multivariate_t([1.0, -2.0, 0.0], 0.5 + np.diag([1, 2, 3]), df=30, seed=1)
    draws = posterior.rvs(2000)
    value, error = gelfand_dey(draws, np.arange(0, 2000, 10), posterior.logpdf(draws[::10]) - 123.0)
    assert error < 0.03
    assert value == pytest.approx(-123.0, abs=3.5 * error)


def test_gelfand_dey_is_not_biased_by_a_chain_whose_draws_are_alike():
    """A weighting function fitted to the draws that it judges would put this mean ratio far above one."""
    random, rows = np.random.default_rng(1), np.arange(0, 2000, 100)
    values = []
    for _ in range(20):
        chain = signal.lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], random.standard_normal((2500, 17)), axis=0)[500:]
        values.append(gelfand_dey(chain, rows, stats.norm.logpdf(chain[rows]).sum(axis=1))[0])
    assert abs(np.exp(-np.array(values)).mean() - 1) < 0.5


def test_a_parameter_vector_round_trips_under_its_names():
    named = dict(zip(SWITCHING.names(), SWITCHING.vector(), strict=True))
    assert (named["calm_exit"], named["turbulent_level[3,1]"]) == pytest.approx((0.08, 0.2))
    again = SWITCHING.with_vector(SWITCHING.vector())
    np.testing.assert_allclose(again.transition, SWITCHING.transition)
    np.testing.assert_equal(again.levels, SWITCHING.levels)

import numpy as np
import pytest
from scipy import optimize, stats

from filters.covariance.factor_sv.likelihood import FactorParameters, GridFilter
from filters.covariance.factor_sv.model import FactorState, FactorVolatility
from filters.inference.selection import Health

TRUTH = FactorParameters(np.array([0.9, 0.6, -0.4, 0.7]), np.array([0.3, 0.5, 0.8, 0.4]), 0.95, 0.8)
UNITS = np.array([0.01, 0.02, 0.01, 0.03])


def stationary(particles, random):
    log_variances = TRUTH.spread * random.standard_normal(particles)
    return FactorState(UNITS, TRUTH, log_variances, np.full(particles, 1 / particles), Health(particles))


@pytest.fixture(scope="module")
def history():
    random = np.random.default_rng(1)
    return FactorVolatility().simulate(stationary(1024, random), 2000, random)


def test_it_recovers_its_parameters_from_its_own_simulation(history):
    estimate = FactorVolatility().estimate(history, np.random.default_rng(2), lambda _: None)
    values, errors = np.transpose([(row.value, row.error) for row in estimate.parameters])
    truth = TRUTH.vector() * np.r_[UNITS, UNITS, 1, 1]
    assert (np.abs(values - truth) < 3.5 * errors).all()
    assert (errors < 0.15 * np.abs(truth)).all()


def test_the_gradient_matches_differences(history):
    returns, point = history.returns[:200] / UNITS, 0.9 * TRUTH.vector()
    differences = optimize.approx_fprime(point, lambda x: GridFilter(x, returns).log_densities.mean())
    np.testing.assert_allclose(GridFilter(point, returns).score()[1], differences, atol=1e-5)


def test_the_density_is_the_normal_with_the_factor_integrated_out(history):
    returns = history.returns[:3] / UNITS
    covariance = np.exp(0.7) * np.outer(TRUTH.loadings, TRUTH.loadings) + np.diag(TRUTH.noise**2)
    expected = stats.multivariate_normal.logpdf(returns, cov=covariance)
    np.testing.assert_allclose(TRUTH.log_densities(returns, np.array([0.7]))[:, 0], expected)


def test_the_particles_and_the_grid_give_the_same_predictive_densities(history):
    random, model = np.random.default_rng(2), FactorVolatility()
    state, densities = stationary(10_000, random), []
    for observation in history[:30]:
        densities.append(np.exp(TRUTH.log_densities(observation.returns / UNITS, state.log_variances)) @ state.weights)
        state = model.update(state, observation, random)
    exact = GridFilter(TRUTH.vector(), history.returns[:30] / UNITS).log_densities
    np.testing.assert_allclose(np.log(densities), exact, atol=5 / np.sqrt(10_000))


def test_forecasts_tend_to_the_stationary_covariance():
    covariance = np.exp(0.32) * np.outer(TRUTH.loadings, TRUTH.loadings) + np.diag(TRUTH.noise**2)
    forecast = FactorVolatility().forecast(stationary(16, np.random.default_rng(1)), 250)[-1]
    np.testing.assert_allclose(forecast, covariance * np.outer(UNITS, UNITS), rtol=1e-4)

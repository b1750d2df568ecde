from functools import cache

import numpy as np
import pytest
from scipy import linalg, stats
from scipy.signal import lfilter

from filters.covariance.transformed.factor_filter import AVERAGES, LAGS, FactorFilter, FactorParameters
from filters.covariance.transformed.factor_sampler import count_factors, draw_factors, draw_own, whitened_moments
from filters.covariance.transformed.log_factor import LogFactor
from filters.covariance.transformed.transforms import exponential
from filters.matrices import lower_triangle
from filters.observation import History


def generator(seed=1):
    return np.random.default_rng(seed)


def truth(symbols):
    """A factor for the variances and one for the correlations."""
    random, on_diagonal = generator(0), lower_triangle(np.eye(symbols))
    series = len(on_diagonal)
    loadings = np.c_[0.02 + 0.15 * on_diagonal, 0.25 / symbols * (1 - on_diagonal)] * random.uniform(
        0.8, 1.2, (series, 2)
    )
    har = np.array([[0.4, 0.3, 0.0, 0.25], [0.1, 0.4, 0.1, 0.3]])
    gain, variance = random.uniform(0.2, 0.4, series), 0.005 + 0.03 * on_diagonal
    return FactorParameters(loadings, har, random.uniform(0.7, 0.9, series), gain, variance)


def simulate(parameters, length, seed=1):
    random, (series, _) = generator(seed), parameters.loadings.shape
    factors = [
        lfilter([1], np.r_[1, -lags], random.standard_normal(length + 200)) for lags in parameters.har @ AVERAGES
    ]
    own = [lfilter([1], [1, -each], random.standard_normal(length + 200)) for each in parameters.persistence]
    values = np.transpose(factors) @ parameters.loadings.T + np.transpose(own) * np.sqrt(parameters.shock_variance)
    return values[200:] + random.standard_normal((length, series)) * np.sqrt(parameters.noise_variance)


def market(symbols, length):
    """Each variance has mean one, so that the model's scaling leaves the logarithms nearly as they were made."""
    values = simulate(truth(symbols), length)
    for _ in range(3):
        values -= lower_triangle(np.diag(np.log(exponential(values).mean(axis=0).diagonal())))
    return History.of(np.zeros((length, symbols)), 1e-4 * exponential(values))


@cache
def fitted():
    return LogFactor(factors=2).fit(market(3, 1500), None, generator())


class Fixed:
    """In place of a generator: the `normals` given."""

    def __init__(self, normals):
        self.standard_normal = lambda _: normals


def test_the_structured_filter_agrees_with_a_dense_kalman_filter():
    parameters = truth(3)
    model, values = FactorFilter.of(parameters), simulate(parameters, 400)
    transition = linalg.block_diag(model.transition, np.diag(parameters.persistence))
    design = np.c_[parameters.loadings, np.zeros((6, 2 * LAGS - 2)), np.eye(6)]
    shocks = np.diag(np.r_[1, 1, np.zeros(2 * LAGS - 2), parameters.shock_variance])
    noise = np.diag(parameters.noise_variance)
    uncertainty = linalg.solve_discrete_are(transition.T, design.T, shocks, noise)
    spread = design @ uncertainty @ design.T + noise
    state, expected = np.zeros(len(transition)), []
    for value in values:
        expected.append(design @ state)
        state = transition @ (state + uncertainty @ design.T @ np.linalg.solve(spread, value - expected[-1]))
    predicted = model.mean(*model.run(values))[:-1]
    np.testing.assert_allclose(predicted, expected, atol=1e-3)
    dense = stats.multivariate_normal(cov=spread).logpdf(values - expected).sum()
    assert model.log_likelihood(values - predicted) == pytest.approx(dense, abs=0.02)


def test_the_banded_draw_of_the_factors_has_the_dense_mean_and_covariance():
    parameters, length = truth(3), 30
    values, weighted = simulate(parameters, length), parameters.loadings / parameters.noise_variance[:, None]
    precision = np.kron(np.eye(length), parameters.loadings.T @ weighted)
    for factor, lags in enumerate(parameters.har @ AVERAGES):
        equations = np.tril(linalg.toeplitz(np.r_[1, -lags, np.zeros(length - LAGS - 1)]))[LAGS:]
        precision[factor::2, factor::2] += equations.T @ equations + np.diag(0.01 * (np.arange(length) < LAGS))
    mean = draw_factors(values, parameters, Fixed(np.zeros(2 * length))).ravel()
    root = np.array([draw_factors(values, parameters, Fixed(unit)).ravel() - mean for unit in np.eye(2 * length)])
    np.testing.assert_allclose(mean, np.linalg.solve(precision, (values @ weighted).ravel()), atol=1e-9)
    np.testing.assert_allclose(root.T @ root, np.linalg.inv(precision), atol=1e-9)


def test_a_series_own_path_and_likelihood_follow_from_its_dense_covariance():
    own = FactorParameters(None, None, np.array([0.9]), np.array([0.3]), np.array([2.0]))
    length, arguments = 12, (own.persistence, own.gain, own.variance)
    values, factor = generator().standard_normal((2, length, 1))
    mixing = np.tril(linalg.toeplitz(0.9 ** np.arange(length)))
    prior = mixing * np.r_[own.variance * own.gain, np.repeat(own.shock_variance, length - 1)] @ mixing.T
    total = prior + own.noise_variance * np.eye(length)
    mean = draw_own(values, *arguments, np.zeros((length, 1)))
    root = np.hstack([draw_own(values, *arguments, unit[:, None].copy()) - mean for unit in np.eye(length)])
    np.testing.assert_allclose(mean, prior @ np.linalg.solve(total, values), atol=1e-12)
    np.testing.assert_allclose(root @ root.T, prior - prior @ np.linalg.solve(total, prior), atol=1e-12)
    both = np.c_[factor, values]
    moments = whitened_moments(values, factor, own.persistence, own.gain)[:, :, 0] / own.variance
    np.testing.assert_allclose(moments, np.tril(both.T @ np.linalg.solve(total, both)), atol=1e-12)


@pytest.mark.parametrize("count", [0, 1, 3])
def test_onatskis_criterion_counts_the_factors_in_autocorrelated_noise(count):
    random = generator()
    noise = lfilter([1], [1, -0.5], random.standard_normal((500, 100)), axis=0)
    assert count_factors(noise + random.standard_normal((500, count)) @ random.normal(0, 0.4, (count, 100)), 8) == count


def test_the_sampler_recovers_the_parameters():
    true = truth(4)
    estimate = LogFactor(factors=2, sweeps=200).estimate(market(4, 1000), generator(), lambda _: None)
    loadings = true.loadings.T[np.tri(10, 2, dtype=bool).T]
    expected = np.r_[true.har.ravel(), loadings, true.persistence, true.shock_variance**0.5, true.noise_variance**0.5]
    scores = np.array([(p.value - value) / p.error for p, value in zip(estimate.parameters, expected, strict=True)])
    assert np.abs(scores).max() < 4
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.5


@pytest.mark.parametrize("steps", [1, 4])
def test_the_forecast_is_the_mean_of_the_exponential_and_not_the_exponential_of_the_mean(steps):
    state, random = fitted(), generator()
    model = state.filter
    spread = model.design @ model.uncertainty @ model.design.T + np.diag(model.parameters.variance)
    impulses = [
        np.array(part) for part in zip(*(model.step(0 * state.lags, 0, unit) for unit in np.eye(6)), strict=True)
    ]
    responses = [np.eye(6), *(model.mean(*model.ahead(*impulses, lag)) for lag in range(steps - 1))]
    errors = random.multivariate_normal(np.zeros(6), sum(each.T @ spread @ each for each in responses), 20_000)
    centre, units = state.mean + model.mean(*model.ahead(state.lags, state.own, steps - 1)), state.scaling.scales**2
    expected = exponential(centre + errors).mean(axis=0).diagonal() @ units
    assert LogFactor().forecast(state, steps)[-1].trace() == pytest.approx(expected, rel=0.01)
    assert exponential(centre).diagonal() @ units < 0.97 * expected


def test_thirty_assets_need_no_matrix_of_series_by_series():
    model, history = LogFactor(factors=2, sweeps=10), market(30, 260)
    state = model.fit(history[:250], None, generator())
    assert max(np.size(part) for part in vars(state.filter).values()) == 465 * 2 * LAGS
    for observation in history[250:]:
        forecast = model.forecast(state, 1)[0]
        assert 0.4 < np.linalg.solve(forecast, observation.realized).trace() / 30 < 2.5
        state = model.update(state, observation, None)

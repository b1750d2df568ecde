from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.signal import fftconvolve, lfilter

from filters.covariance.transformed import fractional, transforms
from filters.covariance.transformed.varfima import Varfima
from filters.matrices import from_lower_triangle, lower_triangle
from filters.observation import History, Observation

MEAN = np.array([1.0, 0.5, 0.9, 0.3, 0.2, 1.2])


def generator(seed=1):
    return np.random.default_rng(seed)


def difference_weights(order, length):
    lags = np.arange(1, length)
    return np.r_[1, np.cumprod((lags - 1 - order) / lags)]


def simulate(ar, ma, orders, length, seed=1):
    """By the definition, with every lag kept, and errors that are correlated across the elements."""
    random = generator(seed)
    shocks = 0.05 * (random.standard_normal((length, 6)) + 0.7 * random.standard_normal((length, 1)))
    short = lfilter([1, ma], [1, -ar], shocks, axis=0)
    weights = np.transpose([difference_weights(-order, length) for order in np.broadcast_to(orders, 6)])
    factors = 0.01 * transforms.triangular(MEAN + fftconvolve(short, weights, axes=0)[:length])
    return History.of(np.zeros((length, 3)), factors @ factors.swapaxes(1, 2))


@pytest.mark.parametrize("order", [0.0, 0.1, 0.3, 0.499])
def test_the_running_sums_give_the_errors_that_all_the_lags_would(order):
    values = generator().standard_normal((3000, 1)).cumsum(axis=0) / 30
    differenced = np.convolve(values[:, 0], difference_weights(order, 3000))[:3000]
    expected = lfilter([1, -0.4], [1, -0.2], differenced)
    np.testing.assert_allclose(fractional.errors(np.array([0.4, -0.2, order]), values)[:, 0], expected, atol=2e-4)


@pytest.mark.parametrize("point", [[0.3, -0.1, 0.25], [0.3, -0.1, 0.1, 0.2, 0.4]])
def test_the_gradient_matches_finite_differences(point):
    score = fractional.score(generator().standard_normal((200, 3)))
    expected = approx_fprime(point, lambda x: score(x)[0], 1e-7)
    np.testing.assert_allclose(score(np.array(point))[1], expected, atol=1e-5)


@pytest.mark.parametrize(("memory", "orders"), [("scalar", [0.3]), ("elementwise", [0.4, 0.1, 0.3, 0.2, 0.15, 0.35])])
def test_it_recovers_its_parameters(memory, orders):
    estimate = Varfima(memory=memory).estimate(simulate(0.2, 0.3, orders, 3000), generator(), lambda _: None)
    for parameter, truth in zip(estimate.parameters, [0.2, 0.3, *orders], strict=True):
        assert abs(parameter.value - truth) < 3.5 * parameter.error < 0.15, parameter.name


def test_the_standard_errors_match_the_spread_over_repeated_samples():
    states = [Varfima().fit(simulate(0.2, 0.3, 0.3, 600, seed), None, None) for seed in range(24)]
    errors = [p.error for p in Varfima().estimate(simulate(0.2, 0.3, 0.3, 600), None, lambda _: None).parameters]
    np.testing.assert_allclose(np.std([state.parameters for state in states], axis=0), errors, rtol=3 / np.sqrt(48))


def test_the_corrected_forecast_is_the_mean_of_its_own_simulation_and_the_plain_one_is_too_low():
    model, random = Varfima(bias_correction="constant"), generator()
    state = model.fit(simulate(0.5, 0.3, 0.3, 500), None, random)
    state = replace(state, shock_root=2 * state.shock_root, spread=4 * state.spread)
    ends = np.array([model.simulate(state, 3, random).realized[-1] for _ in range(800)])
    error = ends.std(axis=0) / np.sqrt(len(ends))
    assert (np.abs(model.forecast(state, 3)[-1] - ends.mean(axis=0)) < 4 * error).all()
    plain = Varfima(bias_correction="none").forecast(state, 3)[-1]
    assert (ends.mean(axis=0) - plain)[2, 2] > 4 * error[2, 2]


def test_updating_reaches_the_state_that_a_fit_filters_to():
    history, model = simulate(0.2, 0.3, 0.3, 400), Varfima()
    whole = model.fit(history, None, None)
    state = replace(whole, memory=fractional.blank_memory(6))
    for observation in history:
        state = model.update(state, observation, None)
    np.testing.assert_allclose(model.forecast(state, 4), model.forecast(whole, 4), rtol=1e-5)


def test_marginal_effects_match_finite_differences_of_the_forecast():
    history = simulate(0.2, 0.3, [0.4, 0.1, 0.3, 0.2, 0.15, 0.35], 400)
    model = Varfima(memory="elementwise", bias_correction="none")
    estimate = model.estimate(history, None, lambda _: None)
    state = replace(estimate.state, memory=fractional.blank_memory(6))
    for observation in history[:-1]:
        state = model.update(state, observation, None)

    def slope(a, b):
        bump = np.zeros((3, 3))
        bump[a, b] = bump[b, a] = 1e-9
        seen = [Observation(np.zeros(3), history.realized[-1] + sign * bump) for sign in (1, -1)]
        up, down = (model.forecast(model.update(state, each, None), 1)[0] for each in seen)
        return (up - down) / 2e-9

    for a, b in np.ndindex(3, 3):
        assert estimate.series["effect_of_variance"][-1, a, b] == pytest.approx(slope(a, a)[a, b], abs=1e-6)
        assert estimate.series["effect_of_covariance"][-1, a, b] == pytest.approx(slope(a, b)[a, a], abs=1e-6)


@pytest.mark.parametrize(
    ("transform", "log_jacobian"),
    [
        (transforms.to_cholesky, transforms.cholesky_log_jacobian),
        (transforms.to_logarithm, transforms.logarithm_log_jacobian),
    ],
)
def test_the_jacobians_that_make_likelihoods_comparable_match_finite_differences(transform, log_jacobian):
    matrix = np.array([[2.0, 0.5, 0.3], [0.5, 1.0, -0.2], [0.3, -0.2, 0.7]])
    slopes = approx_fprime(lower_triangle(matrix), lambda x: transform(from_lower_triangle(x)))
    assert log_jacobian(transform(matrix[None])) == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)

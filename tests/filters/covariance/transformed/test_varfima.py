from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.signal import fftconvolve, lfilter

from filters.covariance.transformed import fractional, transforms, unrestricted
from filters.covariance.transformed.varfima import Varfima
from filters.matrices import from_lower_triangle, lower_triangle
from filters.observation import History, Observation
from filters.state import pack, unpack

MEAN = np.array([1.0, 0.5, 0.9, 0.3, 0.2, 1.2])
MIXING = 0.4 * np.eye(6, k=-3) - 0.3 * np.eye(6, k=1)


def generator(seed=1):
    return np.random.default_rng(seed)


def difference_weights(order, length):
    lags = np.arange(1, length)
    return np.r_[1, np.cumprod((lags - 1 - order) / lags)]


def simulate(ar, ma, orders, length, seed=1, mixing=0 * MIXING, shifts=0.0):
    """By the definition, with every lag kept, and errors that are correlated across the elements."""
    random = generator(seed)
    shocks = 0.05 * (random.standard_normal((length, 6)) + 0.7 * random.standard_normal((length, 1)))
    moving = lfilter(np.append(1, ma), [1], shocks, axis=0)
    moving[1:] += shocks[:-1] @ mixing.T
    short = lfilter([1], np.append(1, -np.array(ar)), moving, axis=0)
    weights = np.transpose([difference_weights(-order, length) for order in np.broadcast_to(orders, 6)])
    factors = 0.01 * transforms.triangular(MEAN + shifts + fftconvolve(short, weights, axes=0)[:length])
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


@pytest.mark.parametrize("form", ["scalar", "full"])
def test_the_corrected_forecast_is_the_mean_of_its_own_simulation_and_the_plain_one_is_too_low(form):
    model, random = Varfima(bias_correction="constant", moving_average=form), generator()
    state = model.fit(simulate(0.5, 0.3, 0.3, 500, mixing=MIXING * (form == "full")), None, random)
    state = replace(state, shock_root=2 * state.shock_root, spread=4 * state.spread)
    ends = np.array([model.simulate(state, 3, random).realized[-1] for _ in range(800)])
    error = ends.std(axis=0) / np.sqrt(len(ends))
    assert (np.abs(model.forecast(state, 3)[-1] - ends.mean(axis=0)) < 4 * error).all()
    plain = replace(model, bias_correction="none").forecast(state, 3)[-1]
    assert (ends.mean(axis=0) - plain)[2, 2] > 4 * error[2, 2]


def test_updating_reaches_the_state_that_a_fit_filters_to():
    history, model = simulate(0.2, 0.3, 0.3, 400), Varfima()
    whole = model.fit(history, None, None)
    state = replace(whole, memory=fractional.blank_memory(6))
    for observation in history:
        state = model.update(state, observation, None)
    np.testing.assert_allclose(model.forecast(state, 4), model.forecast(whole, 4), rtol=1e-5)


@pytest.mark.parametrize("form", ["scalar", "full"])
def test_marginal_effects_match_finite_differences_of_the_forecast(form):
    history = simulate(0.2, 0.3, [0.4, 0.1, 0.3, 0.2, 0.15, 0.35], 400)
    model = Varfima(memory="elementwise", bias_correction="none", moving_average=form)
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


@pytest.mark.parametrize(("ar", "ma"), [([], []), ([0.4, -0.2], []), ([], [0.3, 0.1]), ([0.5, -0.3, 0.1], [0.2, -0.4])])
def test_the_errors_of_any_order_are_those_of_the_definition(ar, ma):
    values = generator().standard_normal((300, 1))
    differenced = np.convolve(values[:, 0], difference_weights(0.3, 300))[:300]
    expected = lfilter([1, *-np.array(ar)], [1, *ma], differenced)
    found = fractional.errors(np.array([*ar, *ma, 0.3]), values, (len(ar), len(ma)))
    np.testing.assert_allclose(found[:, 0], expected, atol=2e-4)


def assert_recovered(model, history, truth, widest):
    estimate = model.estimate(history, None, lambda _: None)
    gaps = np.array([(each.value - value) / each.error for each, value in zip(estimate.parameters, truth, strict=True)])
    assert np.abs(gaps).max() < 4
    assert max(each.error for each in estimate.parameters) < widest
    return estimate, gaps


def test_it_recovers_two_lags_of_each_kind():
    history = simulate([0.3, -0.4], [0.3, 0.2], 0.3, 3000)
    assert_recovered(Varfima(order=(2, 2)), history, [0.3, -0.4, 0.3, 0.2, 0.3], 0.06)


def test_the_unrestricted_model_recovers_its_matrix_with_errors_of_the_right_size():
    orders, model = [0.4, 0.1, 0.3, 0.2, 0.15, 0.35], Varfima(memory="elementwise", moving_average="full")
    history = simulate(0.2, 0.3, orders, 3000, mixing=MIXING)
    scales = np.sqrt(history.realized.mean(axis=0).diagonal())[[0, 1, 1, 2, 2, 2]]
    truth = [0.2, *orders, *(0.3 * np.eye(6) + MIXING * scales / scales[:, None]).ravel()]
    estimate, gaps = assert_recovered(model, history, truth, 0.05)
    assert gaps.std() == pytest.approx(1, abs=3 / np.sqrt(2 * len(gaps)))
    assert estimate.parameters[8].name == "ma[1,1][2,1]"


def test_the_unrestricted_gradient_matches_finite_differences():
    values, point = generator().standard_normal((200, 2)), np.array([0.3, 0.1, 0.4, *np.linspace(-0.2, 0.3, 8)])

    def score(point):
        return unrestricted.score(point[:3], point[3:].reshape(2, 2, 2), values, 1)

    np.testing.assert_allclose(np.append(*score(point)[1:]), approx_fprime(point, lambda x: score(x)[0]), atol=1e-5)


def test_the_penalty_on_wide_roots_has_the_right_gradient():
    mixing = generator().standard_normal((2, 3, 3))
    value, gradient = unrestricted.penalty(mixing)
    slopes = approx_fprime(mixing.ravel(), lambda x: unrestricted.penalty(x.reshape(2, 3, 3))[0])
    assert value > 0
    np.testing.assert_allclose(gradient.ravel(), slopes, atol=1e-4)


def driven(length):
    """Each close's covariate moves the next factor's first element by 0.1, and no other."""
    covariate = lfilter([0.6], [1, -0.8], generator(5).standard_normal(length))
    plain = simulate(0.2, 0.3, 0.3, length, shifts=np.outer(np.roll(covariate, 1), 0.1 * np.eye(6)[0]))
    return History.of(plain.returns, plain.realized, {"vix": 20 + 5 * covariate})


def test_it_recovers_the_loadings_of_a_regressor_and_forecasts_with_its_last_value():
    history, model = driven(2000), Varfima(covariate="vix", bias_correction="none")
    loading = 0.1 * history.covariate("vix").std() / 5 * 0.01 / np.sqrt(history.realized[:, 0, 0].mean())
    state = assert_recovered(model, history, [0.2, 0.3, 0.3, loading, 0, 0, 0, 0, 0], 0.05)[0].state
    low, high = (
        np.sqrt(
            model.forecast(model.update(state, replace(history.observations[-1], covariates={"vix": vix}), None), 1)
        )
        for vix in (15.0, 25.0)
    )
    assert (high - low)[0, 0, 0] == pytest.approx(0.01 * 0.1 * 2, rel=0.1)


def test_a_saved_state_with_every_option_updates_to_where_a_fit_filters():
    history, model = driven(400), Varfima(order=(2, 2), moving_average="full", covariate="vix")
    whole = model.fit(history, None, None)
    state = unpack(pack(replace(whole, memory=0 * whole.memory, spread=0 * whole.spread)))
    for observation in history:
        state = model.update(state, observation, None)
    np.testing.assert_allclose(model.forecast(state, 4), model.forecast(whole, 4), rtol=2e-3)
    assert model.draw(state, generator()).covariates.keys() == {"vix"}


@pytest.mark.parametrize(
    "options", [{"order": (4, 1)}, {"order": (1, -1)}, {"order": (1, 0), "moving_average": "full"}]
)
def test_an_impossible_order_is_refused(options):
    with pytest.raises(ValueError, match="order"):
        Varfima(**options)

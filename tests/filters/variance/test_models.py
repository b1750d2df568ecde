from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from filters.model import FitError
from filters.observation import History, Observation
from filters.risk.tables import LEVELS, SCORES
from filters.variance import MODELS
from filters.variance.covariates import covariate_path, fit_covariates
from tests.support import data_file

PATHS = 40_000


def generator():
    return np.random.default_rng(5)


def state_at(model, parameters, length=300):
    """On a sample with mean square one, in which the parameters need no change of units."""
    random = generator()
    returns, measures = random.standard_normal(length), random.gamma(3, 1, length)
    returns, measures = returns / np.sqrt(np.mean(returns**2)), measures / measures.mean()
    covariate = lfilter([1], [1, -0.9], random.standard_normal(length))
    covariate[:2] = -12, 12  # a range wide enough never to hold a simulated value back
    covariate = (covariate - covariate.mean()) / covariate.std()
    history = History.of(returns[:, None], measures[:, None, None], {"covariate": covariate})
    return model.at(np.array(parameters), *model.prepare(history, None, random))


def garch_returns(length, random):
    returns, variance = np.empty(length), 1.0
    for t, shock in enumerate(random.standard_t(6, length) / 1.5**0.5):
        returns[t] = np.sqrt(variance) * shock
        variance = 0.02 + 0.08 * returns[t] ** 2 + 0.9 * variance
    return returns[:, None]


def test_garch_gives_the_dem_gbp_benchmark():
    returns = pd.read_csv(data_file("dem_gbp_1984-1991.csv"))[["return_pct"]].to_numpy()
    estimate = MODELS["garch"].estimate(History.of(returns), generator(), lambda _: None)
    values = [parameter.value for parameter in estimate.parameters]
    np.testing.assert_allclose(values, [-0.006190, 0.010761, 0.153134, 0.805974], atol=3e-6)
    assert estimate.log_likelihood == pytest.approx(-1106.608, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "truth"),
    [
        ("garch", {"distribution": "laplace"}, [0.05, 0.05, 0.1, 0.85]),
        ("gjr", {}, [0.04, 0.03, 0.12, 0.86, 0.15, -0.2]),
        ("gjr", {"distribution": "normal"}, [0.04, 0.12, -0.1, 0.88]),
        ("gas", {"distribution": "student-t"}, [0.04, 0.12, 0.84, 0.2]),
        ("heavy", {}, [0.05, 0.4, 0.55, 0.1, -0.1]),
        ("realized-garch", {"distribution": "normal"}, [0.05, 0.4, 0.55, 0.05, 0.7, 0.2, 0.4, 0.2]),
        ("spline-garch-x", {}, [0.1, 0.15, 0.1, 0.7, 0.4, 0.12]),
    ],
)
def test_a_model_recovers_its_parameters_from_its_own_simulation(name, options, truth):
    model = replace(MODELS[name], **options)
    history = model.simulate(state_at(model, truth), 2000, generator())
    if model.covariates():
        truth = [truth[0] * np.exp(truth[4] * history.covariate("covariate").mean()), *truth[1:]]
    parameters = model.estimate(history, generator(), lambda _: None).parameters
    for parameter, value in zip(parameters, truth, strict=False):
        assert parameter.error, parameter
        assert abs(parameter.value - value) < 3.5 * parameter.error < 0.45, parameter


@pytest.mark.parametrize("name", ["garch", "gjr", "heavy"])
def test_persistence_does_not_depend_on_units(name):
    returns = garch_returns(1000, generator())
    small, plain, large = (MODELS[name].fit(History.of(returns * c), None, generator()) for c in (1e-4, 1, 100))
    for state, factor in ((small, 1e-4), (large, 100)):
        np.testing.assert_allclose(state.mode, plain.mode, atol=1e-5)
        expected = MODELS[name].forecast(plain, 5) * factor**2
        np.testing.assert_allclose(MODELS[name].forecast(state, 5), expected, rtol=1e-4)


def simulated_sums(variance, omega, alpha, gamma, beta, shocks):
    total = 0.0
    for shock in shocks:
        returns = np.sqrt(variance) * shock
        total, variance = total + returns, omega + (alpha + gamma * (returns < 0)) * returns**2 + beta * variance
    return total


def test_forecasts_tend_to_the_long_run_variance_and_sum_as_simulation_does():
    model = MODELS["garch"]
    state = model.update(state_at(model, [0, 0.01, 0.1, 0.85]), Observation(np.array([3.0])), generator())
    path = model.forecast(state, 400)[:, 0, 0]
    assert path[-1] == pytest.approx(0.2, rel=1e-6)
    squares = simulated_sums(path[0], 0.01, 0.1, 0, 0.85, generator().standard_normal((10, PATHS))) ** 2
    assert abs(path[:10].sum() - squares.mean()) < 3 * squares.std() / np.sqrt(PATHS)


@pytest.mark.parametrize("confidence", [0.01, 0.05, 0.95])
def test_quantiles_over_ten_intervals_are_those_of_a_plain_simulation(confidence):
    model, truth = replace(MODELS["gjr"], distribution="normal"), [0.03, 0.01, 0.2, 0.86]
    table = model.quantiles(state_at(model, truth), 10, generator())
    sums = simulated_sums(1.0, *truth, generator().standard_normal((10, PATHS))) / np.sqrt(10)
    share = np.mean(sums < np.interp(confidence, LEVELS, table))
    assert abs(share - confidence) < 3 * np.sqrt(2 * confidence * (1 - confidence) / PATHS)
    assert table[20] < 1.1 * SCORES[20], "falls raise the variance, so losses compound"


def test_without_ticks_heavy_is_a_garch():
    history, garch = History.of(garch_returns(2000, generator())), replace(MODELS["garch"], mean="zero")
    models = garch, replace(MODELS["heavy"], distribution="normal")
    states = [model.fit(history, None, generator()) for model in models]
    np.testing.assert_allclose(*(m.forecast(s, 10) for m, s in zip(models, states, strict=True)), rtol=1e-3)
    tables = [model.quantiles(state, 10, generator()) for model, state in zip(models, states, strict=True)]
    np.testing.assert_allclose(*tables, atol=0.02)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("gjr", [0.03, 0.02, 0.25, 0.75, 0.1, -0.5]),
        ("heavy", [0.05, 0.4, 0.5, 0.05, 0.0]),
        ("realized-garch", [0.05, 0.4, 0.5, 0.05, 0.0, 0.05, 0.6, 0.2, 0.4, 0.2]),
    ],
)
def test_a_forecast_is_the_mean_of_the_forecasts_one_interval_later(name, truth):
    model, random = MODELS[name], generator()
    state = state_at(model, truth)
    later = np.array([model.forecast(model.update(state, model.draw(state, random), random), 3) for _ in range(1000)])
    assert (abs(later.mean(axis=0) - model.forecast(state, 4)[1:]) < 3.5 * later.std(axis=0) / np.sqrt(1000)).all()


@pytest.mark.parametrize("name", ["gjr", "gas", "heavy", "realized-garch"])
def test_the_var_holds_where_many_returns_and_realized_variances_are_zero(name):
    model, random = MODELS[name], generator()
    moves = garch_returns(6000, random) * random.dirichlet(np.ones(4), 6000) * (random.random((6000, 1)) > 0.6)
    history = History.of(moves.sum(axis=1, keepdims=True), (moves**2).sum(axis=1)[:, None, None])
    assert np.mean(history.realized == 0) > 0.5
    state, deviations = model.fit(history[:2000], None, random), []
    quantile = np.interp(0.01, LEVELS, model.quantiles(state, 1, random))
    assert (np.diff(model.quantiles(state, 2, random)) > 0).all()
    for observation in history[2000:]:
        deviations.append(np.sqrt(model.forecast(state, 1)[0, 0, 0]))
        state = model.update(state, observation, random)
    errors = history.returns[2000:, 0] / deviations
    # The error of the share in the test sample, and that of the quantile from the sample of the fit.
    assert np.mean(errors < quantile) == pytest.approx(0.01, abs=3 * np.sqrt(0.01 / 4000 + 0.01 / 2000))
    assert errors.std() == pytest.approx(1, abs=0.15)


def test_a_sample_that_calms_down_leaves_a_model_that_still_reacts():
    model, random = replace(MODELS["garch"], mean="zero"), generator()
    returns = np.exp(-np.arange(120) / 200) * np.where(np.arange(120) % 2, 1.5, -0.5)
    state = model.fit(History.of(returns[:, None]), None, random)
    for shock in random.standard_normal((500, 1)):
        state = model.update(state, Observation(shock), random)
    assert model.forecast(state, 1)[0, 0, 0] > 0.2


def test_a_skewed_gjr_on_a_trending_variance_is_stationary():
    random = generator()
    shocks = (1 - random.gamma(4, 0.25, 1500)) * 2
    returns = shocks * np.exp(lfilter([0, -0.08], [1, -0.995], shocks))
    estimate = MODELS["gjr"].estimate(History.of(returns[:, None]), random, lambda _: None)
    assert 0.998 < estimate.statistics["persistence"] < 1


def test_with_a_zero_loading_the_spline_garch_x_is_a_gjr():
    child, parent = MODELS["spline-garch-x"], replace(MODELS["gjr"], distribution="student-t")
    with_zero, without = (
        state_at(child, [0.05, 0.03, 0.1, 0.85, 0, 0.1]),
        state_at(parent, [0.05, 0.03, 0.1, 0.85, 0.1]),
    )
    np.testing.assert_allclose(child.forecast(with_zero, 10), parent.forecast(without, 10), rtol=1e-13)


def test_a_covariate_far_outside_the_sample_counts_as_the_largest_in_it():
    model = MODELS["spline-garch-x"]
    state = state_at(model, [0.05, 0.03, 0.1, 0.85, 0.5, 0.1])
    edge, far = (
        model.forecast(model.update(state, Observation(np.ones(1), None, {"covariate": value}), generator()), 1)
        for value in (state.context.covariates.highest[0], 1e6)
    )
    np.testing.assert_allclose(far, edge)


def test_a_covariate_is_forecast_by_its_arma():
    noise = generator().standard_normal(4000)
    series = 20 + lfilter([1, -0.4], [1, -0.95], noise)
    covariates, _ = fit_covariates(["index"], History.of(np.zeros((4000, 1)), covariates={"index": series}))
    expected = 20 + (0.95 * (series[-1] - 20) - 0.4 * noise[-1]) * 0.95 ** np.arange(10)
    forecast = covariates.centres + covariates.scales * covariate_path(covariates, 10)[:, 0]
    np.testing.assert_allclose(forecast, expected, atol=0.2)


def test_an_empirical_distribution_leaves_the_quantiles_to_the_caller():
    model = replace(MODELS["gjr"], distribution="empirical")
    assert model.quantiles(state_at(model, [0.05, 0.03, 0.1, 0.85]), 1, generator()) is None


def test_a_posterior_forecasts_much_as_the_maximum_does():
    history, plain = History.of(garch_returns(1000, generator())), MODELS["gjr"]
    models = plain, replace(plain, inference="mitisem")
    states = [model.fit(history[:-20], None, generator()) for model in models]
    for observation in history[-20:]:
        states = [model.update(state, observation, generator()) for model, state in zip(models, states, strict=True)]
    np.testing.assert_allclose(*(m.forecast(s, 5) for m, s in zip(models, states, strict=True)), rtol=0.15)


@pytest.mark.parametrize(
    ("name", "history", "cause"),
    [
        ("gjr", History.of(np.zeros((200, 1))), "do not vary"),
        ("gjr", History.of(np.eye(200, 2)), "one series"),
        ("gas", History.of(np.eye(200, 1)), "only 1 of 200 returns are not zero"),
        ("heavy", History.of(np.tri(200, 1, -99), np.zeros((200, 1, 1))), "every realized variance is zero"),
        ("spline-garch-x", History.of(np.tri(300, 1, -99)), "covariate is not known"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused_with_the_cause(name, history, cause):
    with pytest.raises(FitError, match=cause):
        MODELS[name].fit(history, None, generator())


@pytest.mark.parametrize("option", [{"distribution": "cauchy"}, {"order": (0, 1)}, {"covariate": ("vix", "vix")}])
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        replace(MODELS["garch"], **option)

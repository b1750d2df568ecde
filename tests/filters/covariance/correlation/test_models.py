from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from filters.covariance.correlation import MODELS
from filters.matrices import correlation, from_lower_triangle
from filters.observation import History, Observation
from tests.support import data_file, reference

DCC = replace(MODELS["dcc"], inference="likelihood")
NORMAL_GJR = {"margins": "gjr", "distribution": "normal"}


def generator():
    return np.random.default_rng(8)


def market(symbols=3, length=400):
    random = generator()
    level = lfilter([0.1], [1, -0.95], random.standard_normal(length))
    moves = random.standard_normal((length, 12, symbols)) + random.standard_normal((length, 12, 1))
    moves *= np.exp(level)[:, None, None] / 500
    covariate = lfilter([1], [1, -0.9], random.standard_normal(length))
    covariate[:2] = -12, 12  # a range wide enough never to hold a simulated value back
    covariate = (covariate - covariate.mean()) / covariate.std()
    return History.of(moves.sum(axis=1), moves.transpose(0, 2, 1) @ moves, {"covariate": covariate})


def state_at(model, parameters, margin):
    """`margin` holds the parameters of the margins, for series with mean square one. The target is one half."""
    context, inputs = model.prepare(market(), None, generator())
    equation, target = model.margin_equation(3), np.array([1, 0.5, 1, 0.5, 0.5, 1])
    margins = replace(context.margins, coefficients=np.ones((3, 1)) * margin @ equation.placement).rewound(equation)
    context = replace(context, margins=margins, target=target)
    if model.shifted:
        context = replace(context, precision=np.linalg.inv(from_lower_triangle(target)))
    return model.at(np.array(parameters, float), context, inputs[:1] * 0)


def study(model, history):
    return model.estimate(history, generator(), lambda _: None)


def dow(symbols):
    return History.of(pd.read_csv(data_file("daily_dow30_returns_1987-2009.csv"))[symbols].to_numpy())


def test_dcc_on_five_stocks_is_that_of_rmgarch():
    expected = reference("dcc.json")["first_5"]
    estimate = study(DCC, dow(expected["symbols"]))
    np.testing.assert_allclose(estimate.state.mode, [expected["dcc_a"], expected["dcc_b"]], atol=0.002)
    assert estimate.log_likelihood == pytest.approx(expected["log_likelihood"], abs=2)
    np.testing.assert_allclose(DCC.forecast(estimate.state, 1)[0], expected["next_day_covariance"], rtol=0.01)


def test_dcc_on_thirty_stocks_is_at_least_as_likely_as_that_of_rmgarch():
    expected = reference("dcc.json")["first_30"]
    estimate = study(MODELS["dcc"], dow(expected["symbols"]))
    np.testing.assert_allclose(estimate.state.mode, [expected["dcc_a"], expected["dcc_b"]], atol=0.001)
    assert estimate.log_likelihood > expected["log_likelihood"] - 5


GARCH, GJR_X, MEM = [0, 0.05, 0.1, 0.85], [0, 0.08, 0.03, 0.1, 0.84, 0.3], [0.1, 0.3, 0.6]
SPILLOVERS = [[0.1, 0.3, 0.2, 0.1, 0.3], [0.1, 0.1, 0.4, 0.1, 0.3], [0.1, 0.15, 0.1, 0.35, 0.3]]


@pytest.mark.parametrize(
    ("name", "options", "truth", "margin"),
    [
        ("dcc", {"inference": "likelihood"}, [0.05, 0.9], GARCH),
        ("dcc", {"likelihood": "composite"}, [0.05, 0.9], GARCH),
        ("cdcc", {}, [0.05, 0.9], GARCH),
        ("ccc", {"order": (1, 2)}, [], [0, 0.1, 0.05, 0.15, 0.7]),
        ("mem", {}, [], MEM),
        ("mem", {"covariate": "covariate"}, [], [*MEM, 0.3]),
        ("vmem", {}, [], SPILLOVERS),
        ("dcc-caw", {}, [0.1, 0.8], [0.1, 0.3, 0.35, 0.25]),
        ("dcc-caw-mem", {}, [0.1, 0.8], MEM),
        ("dc-x", NORMAL_GJR, [0.15], GJR_X),
        ("dc-x-f", NORMAL_GJR, [0.15, 0.5, 1.0], GJR_X),
        ("cdcc-x", NORMAL_GJR, [0.04, 0.8, 0.12], GJR_X),
    ],
)
def test_a_model_recovers_its_parameters_from_its_own_simulation(name, options, truth, margin):
    model = replace(MODELS[name], **options)
    length = 600 if model.target == "realized" else 1500
    estimate = study(model, model.simulate(state_at(model, truth, margin), length, generator()))
    values = [*truth, *(np.ones((3, 1)) * margin).flat]
    for parameter, value in zip(estimate.parameters, values, strict=True):
        if not parameter.name.startswith("omega"):  # which is in the units of the data
            assert abs(parameter.value - value) < 4 * parameter.error, parameter
            assert parameter.error < 0.3, parameter


@pytest.mark.parametrize("name", ["factor-spline-garch", "factor-spline-garch-x"])
def test_a_factor_model_recovers_its_betas_and_dynamics(name):
    model = replace(MODELS[name], market=1, **NORMAL_GJR)
    inner = replace(MODELS["cdcc"], covariate=model.covariate, **NORMAL_GJR)
    state = state_at(inner, [0.05, 0.9], GJR_X if model.covariate else GJR_X[:-1])
    target = np.array([1, 0, 1, 0, 0.3, 1.0])
    state = replace(state, context=replace(state.context, target=target), recursions=target[None])
    parts = inner.simulate(state, 1500, generator())
    returns = parts.returns @ np.array([[1, 0, 0], [0.7, 1, 0], [1.4, 0, 1]]).T
    history = History.of(returns, covariates={key: parts.covariate(key) for key in model.covariates()})
    found = {parameter.name: parameter for parameter in study(model, history).parameters}
    truth = {"a": 0.05, "b": 0.9, "beta[2]": 0.84, "gamma[3]": 0.1} | {
        f"kappa[{x}][1]": 0.3 for x in model.covariates()
    }
    assert all(abs(found[key].value - value) < 4 * found[key].error for key, value in truth.items())
    # The correlation of a residual with the market wanders, which White's errors do not allow for.
    np.testing.assert_allclose([found[f"market_beta[{i}]"].value for i in (1, 2, 3)], [1, 0.7, 1.4], atol=0.15)


@pytest.mark.parametrize("name", ["ccc", "cdcc", "cdcc-x", "factor-spline-garch"])
def test_the_likelihood_is_that_of_the_forecasts_made_one_interval_at_a_time(name):
    model, history = MODELS[name], market(length=250)
    estimate = study(model, history)
    context = estimate.state.context
    context = replace(context, margins=context.margins.rewound(model.margin_equation(3)))
    state, total = replace(estimate.state, context=context, recursions=model.start(context, estimate.state.draws)), 0
    for observation in history:
        total += multivariate_normal.logpdf(observation.returns, model.means(state), model.forecast(state, 1)[0])
        state = model.update(state, observation, generator())
    assert estimate.log_likelihood == pytest.approx(total, rel=1e-10)
    np.testing.assert_allclose(model.forecast(state, 1), model.forecast(estimate.state, 1), rtol=1e-10)


@pytest.mark.parametrize(
    ("child", "parameters", "parent", "inherited"),
    [
        ("dc-x", [0], "ccc", []),
        ("dc-x-f", [0, 0.5, 1.2], "ccc", []),
        ("cdcc-x", [0.05, 0.9, 0], "cdcc", [0.05, 0.9]),
        ("cdcc", [0, 0], "ccc", []),
    ],
)
def test_with_zero_loadings_a_model_is_its_parent(child, parameters, parent, inherited):
    paths = []
    for name, values in ((child, parameters), (parent, inherited)):
        model = replace(MODELS[name], **NORMAL_GJR)
        state = state_at(model, values, GJR_X[:-1] + [0] * len(model.covariates()))
        for observation in market()[:50]:
            state = model.update(state, observation, generator())
        paths.append(model.forecast(state, 10))
    np.testing.assert_allclose(*paths, rtol=1e-9)


def test_cdcc_x_is_the_recursion_that_opschoor_prints():
    model, (a, b, gamma) = replace(MODELS["cdcc-x"], **NORMAL_GJR), (0.03, 0.6, 0.03)
    context, inputs = model.prepare(market(), None, generator())
    quasi = level = target = from_lower_triangle(context.target)
    for *shock, covariate in inputs:
        scaled, following = np.sqrt(quasi.diagonal()) * shock, target + gamma * covariate
        quasi, level = following + a * (np.outer(scaled, scaled) - level) + b * (quasi - level), following
    forecast = model.forecast(model.at(np.array([a, b, gamma]), context, inputs), 1)[0]
    np.testing.assert_allclose(correlation(forecast), correlation(quasi), rtol=1e-10)


@pytest.mark.parametrize(("name", "parameters"), [("dc-x", [1]), ("dc-x-f", [-1, 2.5, 0]), ("cdcc-x", [0.2, 0.79, 1])])
def test_no_covariate_can_break_positive_definiteness(name, parameters):
    model, random = replace(MODELS[name], **NORMAL_GJR), generator()
    state = state_at(model, parameters, GJR_X)
    for returns, value in zip(market().returns[:100], random.choice([-1e6, -3, 0, 3, 1e6], 100), strict=True):
        state = model.update(state, Observation(returns, None, {"covariate": value}), random)
        assert np.linalg.eigvalsh(correlation(model.forecast(state, 10))).min() > 1e-6


def test_a_vector_mem_forecast_is_the_recursion_fed_its_own_expectations():
    model = MODELS["vmem"]
    state = state_at(model, [], SPILLOVERS)
    state = model.update(state, market().observations[0], generator())
    for expected in model.forecast(state, 5):
        np.testing.assert_allclose(model.forecast(state, 1)[0], expected, rtol=1e-12)
        state = model.update(state, Observation(np.zeros(3), expected), generator())


def test_a_posterior_is_held_for_a_small_book_and_agrees_with_the_maximum():
    history = DCC.simulate(state_at(DCC, [0.05, 0.9], GARCH), 1000, generator())
    sampled, peak = (model.fit(history, None, generator()) for model in (MODELS["dcc"], DCC))
    assert len(sampled.draws) > 100
    np.testing.assert_allclose(MODELS["dcc"].forecast(sampled, 5), DCC.forecast(peak, 5), rtol=0.05)


@pytest.mark.parametrize("options", [{}, {"likelihood": "composite"}])
def test_a_wide_books_posterior_is_as_wide_as_the_sandwich_errors_and_is_reweighted(options):
    random, size, quasi = generator(), 14, 0.5 + 0.5 * np.eye(14)
    returns = np.empty((700, size))
    for row in returns:
        row[:] = np.linalg.cholesky(correlation(quasi)) @ random.standard_normal(size)
        quasi = 0.05 * (0.5 + 0.5 * np.eye(size)) + 0.05 * np.outer(row, row) + 0.9 * quasi
    history, model = History.of(returns), replace(MODELS["dcc"], **options)
    state, peak = model.fit(history, None, random), model.estimate(history, random, float).parameters[0]
    mean = state.weights @ state.draws[:, 0]
    assert abs(mean - peak.value) < peak.error
    assert 0.6 < np.sqrt(state.weights @ (state.draws[:, 0] - mean) ** 2) / peak.error < 1.6
    assert not np.allclose(model.update(state, history.observations[0], random).weights, state.weights)


@pytest.mark.parametrize("symbols", [1, 120])
def test_dcc_serves_one_symbol_and_more_symbols_than_returns(symbols):
    """With one symbol constant and two the same."""
    random = generator()
    returns = random.standard_normal((110, symbols)) + random.standard_normal((110, 1))
    returns[:, 1:2], returns[:, 2:3] = 0, returns[:, :1]
    history, model = History.of(returns), MODELS["dcc"]
    state = model.fit(history[:100], None, random)
    for observation in history[100:]:
        state = model.update(state, observation, random)
    assert len(state.draws) == 1
    assert np.linalg.eigvalsh(correlation(model.forecast(state, 2))).min() > 0.01


@pytest.mark.parametrize("name", ["mem", "vmem", "dcc-caw", "dcc-caw-mem"])
def test_realized_variances_of_zero_leave_a_usable_forecast_and_a_quasi_likelihood(name):
    history, model = market(), MODELS[name]
    traded = generator().random((400, 3)) > 0.3
    estimate = study(
        model, History.of(history.returns * traded, history.realized * traded[:, None] * traded[..., None])
    )
    assert estimate.log_likelihood is None
    assert np.isfinite(estimate.statistics["quasi_log_likelihood"])
    assert np.linalg.eigvalsh(model.forecast(estimate.state, 3)).min() > 0


@pytest.mark.parametrize(("name", "symbols"), [("vmem", 31), ("dcc-caw", 101), ("dc-x-f", 16), ("cdcc-x", 1)])
def test_a_book_of_the_wrong_size_is_pointed_to_another_model(name, symbols):
    assert "use" in MODELS[name].refusal(symbols)
    assert MODELS[name].refusal(5) is None


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("dcc", {"shrinkage": 2}),
        ("dcc", {"margins": "gas"}),
        ("dc-x", {"covariate": ()}),
        ("factor-spline-garch", {"market": 0}),
    ],
)
def test_a_bad_option_is_named(name, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        replace(MODELS[name], **option)

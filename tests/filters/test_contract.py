"""What every registered model promises. The models of `cheats` show that the subtler checks can fail."""

import dataclasses
import inspect
import os
import re
from functools import cache

import numpy as np
import pytest

from filters import registry
from filters.model import FitError, Model
from filters.observation import History, Observation
from filters.parametric import ParametricModel
from filters.risk.tables import LEVELS
from filters.state import pack, unpack
from tests.filters import cheats

STEPS = 40
MODELS = registry.MODELS | cheats.MODELS
CAUSES = {"identical": "collinear", "constant": "do(es)? not vary|never moved|realized variance is (always )?zero"}
"""What a failed fit must say of each fault in the data."""

every_model = pytest.mark.parametrize("name", registry.MODELS)


def generator(*key):
    return np.random.default_rng([7, *key])


@cache
def market(name):
    """Fat-tailed returns with persistent volatility, their realized covariances, and any covariates needed."""
    model = MODELS[name]
    symbols = 1 if model.scope == "portfolio" else 2 if model.refusal(3) else 3
    length, random = max(model.minimum_history, 300) + STEPS, generator()
    level = np.zeros(length)
    for t in range(1, length):
        level[t] = 0.96 * level[t - 1] + 0.12 * random.standard_normal()
    volatility = 0.01 * np.exp(level[:, None] + 0.1 * random.standard_normal((length, symbols)))
    root = np.linalg.cholesky(0.5 + 0.5 * np.eye(symbols))
    moves = random.standard_normal((length, 20, symbols)) @ root.T * volatility[:, None, :] / np.sqrt(20)
    covariates = {key: np.exp(level + 0.1 * random.standard_normal(length)) for key in model.covariates()}
    return History.of(moves.sum(axis=1), moves.transpose(0, 2, 1) @ moves, covariates)


@cache
def fitted(name):
    return MODELS[name].fit(market(name)[:-STEPS], None, generator())


def follow(name, state, observations, first=0):
    for t, observation in enumerate(observations, first):
        state = MODELS[name].update(state, observation, generator(t))
    return state


def with_another_future(name, known):
    """The market, but for all that follows its first `known` intervals."""
    history = market(name)
    factors = np.where(np.arange(len(history)) < known, 1.0, -1.5)
    covariates = {key: history.covariate(key) * abs(factors) for key in MODELS[name].covariates()}
    return History.of(history.returns * factors[:, None], history.realized * factors[:, None, None] ** 2, covariates)


@cache
def refitted(name):
    """From the running state, on a market that went another way after the first fit."""
    history = with_another_future(name, len(market(name)) - STEPS)
    return MODELS[name].fit(history, follow(name, fitted(name), history[-STEPS:]), generator())


@cache
def fitted_with_hindsight(name):
    """The first fit again, once the model has been shown another future, and from arrays that hold that future."""
    refitted(name)
    np.random.seed(99)  # noqa: NPY002
    return MODELS[name].fit(with_another_future(name, len(market(name)) - STEPS)[:-STEPS], None, generator())


def leaves(tree):
    if isinstance(tree, dict):
        return [leaf for item in tree.values() for leaf in leaves(item)]
    if isinstance(tree, list):
        return [leaf for item in tree for leaf in leaves(item)]
    return [tree]


def copied(tree):
    if isinstance(tree, dict):
        return {key: copied(item) for key, item in tree.items()}
    if isinstance(tree, list):
        return [copied(item) for item in tree]
    return tree.copy() if isinstance(tree, np.ndarray) else tree


def changed(history, change):
    return History([Observation(*change(o.returns, o.measurement), o.covariates) for o in history])


def assert_definite(forecast):
    assert np.isfinite(forecast).all()
    np.testing.assert_allclose(forecast, forecast.transpose(0, 2, 1), rtol=1e-9, atol=1e-12 * forecast.max())
    assert np.linalg.eigvalsh(forecast).min() > 0


@every_model
def test_the_same_seed_gives_the_same_bits_whatever_the_global_generator_does(name):
    np.testing.assert_equal(
        pack(follow(name, fitted_with_hindsight(name), market(name)[-STEPS:])),
        pack(follow(name, fitted(name), market(name)[-STEPS:])),
    )


@pytest.mark.parametrize("name", ["dcc", "caw", "bayesian-garch"])
def test_a_posterior_is_the_same_bits_on_one_core_and_on_four(name, monkeypatch):
    states = []
    for cores in (1, 4):
        monkeypatch.setattr(os, "cpu_count", lambda cores=cores: cores)
        states.append(MODELS[name].fit(market(name)[:-STEPS], None, generator()))
    assert len(states[0].draws) > 128, "too few draws to be shared among threads"
    np.testing.assert_equal(pack(states[0]), pack(states[1]))


@every_model
def test_saving_and_restoring_mid_stream_changes_nothing(name):
    later, half = market(name)[-STEPS:], STEPS // 2
    restored = unpack(copied(pack(follow(name, fitted(name), later[:half]))))
    resumed, straight = follow(name, restored, later[half:], half), follow(name, fitted(name), later)
    np.testing.assert_equal(pack(resumed), pack(straight))
    np.testing.assert_equal(MODELS[name].forecast(resumed, 3), MODELS[name].forecast(straight, 3))


@every_model
def test_an_update_leaves_the_earlier_state_and_its_forecast_as_they_were(name):
    state, model = fitted(name), MODELS[name]
    before, forecast = copied(pack(state)), model.forecast(state, 2).copy()
    later = follow(name, state, market(name)[-STEPS:])
    np.testing.assert_equal(pack(state), before)
    np.testing.assert_equal(model.forecast(state, 2), forecast)
    assert not np.array_equal(model.forecast(later, 2), forecast)


def check_forecasts_ignore_the_future(name):
    model, history = MODELS[name], market(name)
    state, other = fitted(name), fitted_with_hindsight(name)
    for t in range(len(history) - STEPS, len(history) - STEPS + 10):
        np.testing.assert_equal(model.forecast(other, 2), model.forecast(state, 2), "it looked ahead")
        state = follow(name, state, history[t : t + 1], t)
        other = follow(name, other, with_another_future(name, t + 1)[t : t + 1], t)


@every_model
def test_two_markets_with_one_past_get_the_same_forecasts_whatever_follows(name):
    check_forecasts_ignore_the_future(name)


@pytest.mark.parametrize("name", ["peeks in a fit", "peeks in an update", "remembers"])
def test_a_forecast_that_looks_ahead_is_caught(name):
    with pytest.raises(AssertionError, match="it looked ahead"):
        check_forecasts_ignore_the_future(name)


def check_densities_ignore_the_future(name):
    """A fit runs the recursion over the whole sample at once, so there the future is within its reach."""
    model, state = MODELS[name], fitted(name)
    context, rows = state.context, []
    for observation in market(name)[-STEPS:]:
        context, row = model.observe(context, observation, generator())
        rows.append(row)
    whole, *cut = (
        model.advance(context, state.draws, state.recursions, np.concatenate(rows[:length]))[0]
        for length in (STEPS, 1, STEPS // 2)
    )
    assert np.isfinite(whole).any(axis=0).all()
    for part in cut:
        np.testing.assert_allclose(part, whole[:, : part.shape[1]], 1e-9, 1e-9, err_msg="it looked ahead")


@pytest.mark.parametrize(
    "name", [name for name, model in registry.MODELS.items() if isinstance(model, ParametricModel)]
)
def test_the_likelihood_of_an_interval_does_not_depend_on_later_ones(name):
    check_densities_ignore_the_future(name)


def test_a_likelihood_that_looks_ahead_is_caught():
    with pytest.raises(AssertionError, match="it looked ahead"):
        check_densities_ignore_the_future("smooths")


@every_model
def test_units_do_not_matter(name):
    factor, model = 128.0, MODELS[name]
    scaled = changed(market(name), lambda returns, realized: (returns * factor, realized * factor**2))
    state = follow(name, model.fit(scaled[:-STEPS], None, generator()), scaled[-STEPS:])
    expected = model.forecast(follow(name, fitted(name), market(name)[-STEPS:]), 5)
    np.testing.assert_allclose(model.forecast(state, 5) / factor**2, expected, rtol=1e-6)


@every_model
def test_forecasts_are_positive_definite_and_of_the_right_size(name):
    state, history = fitted(name), market(name)
    for t, observation in enumerate(history[-STEPS:]):
        state = follow(name, state, [observation], t)
        forecast = MODELS[name].forecast(state, 10)
        assert forecast.shape == (10, history.symbols, history.symbols)
        assert_definite(forecast)
    recent = np.trace(history[-20:].realized.mean(axis=0))
    assert 1 / 3 < np.trace(forecast[0]) / recent < 3


@pytest.mark.parametrize("name", [name for name, model in registry.MODELS.items() if model.scope == "portfolio"])
def test_series_and_intervals_taken_together_go_as_they_would_one_by_one(name):
    model, later = MODELS[name], market(name)[-STEPS:].observations
    states = [fitted(name), model.fit(market(name)[::-1], None, generator()), follow(name, fitted(name), later[:9])]
    together = model.update_each(states, later[-3:], map(generator, range(3)))
    alone = [follow(name, state, [later[t - 3]], t) for t, state in enumerate(states)]
    np.testing.assert_equal(pack(together), pack(alone))
    np.testing.assert_equal(model.forecast_each(together, 4), [model.forecast(state, 4) for state in alone])
    at_once = model.update_through(fitted(name), later[:9], map(generator, range(9)))
    np.testing.assert_equal(pack(at_once), pack(states[2]))


@every_model
def test_state_is_bounded(name):
    early = follow(name, fitted(name), market(name)[:150])
    late = follow(name, early, market(name)[150:300])
    assert sum(map(np.size, leaves(pack(late)))) <= sum(map(np.size, leaves(pack(early))))


@every_model
def test_a_refit_from_the_running_state_is_usable(name):
    assert_definite(MODELS[name].forecast(refitted(name), 2))


@every_model
def test_the_model_outlives_a_fifty_sigma_return_and_an_interval_without_ticks(name):
    model, later = MODELS[name], market(name)[-STEPS:]
    deviation = np.sqrt(model.forecast(fitted(name), 1)[0].diagonal())
    shocks = [
        dataclasses.replace(later.observations[0], returns=returns, measurement=None)
        for returns in (-50 * deviation, 0 * deviation)
    ]
    state = follow(name, fitted(name), [*shocks, *later])
    assert_definite(model.forecast(state, 2))
    assert np.isfinite(list(model.indicators(state).values())).all()


def check_singular_market(name, fault):
    mixing = np.eye(market(name).symbols)
    mixing[-1] = mixing[0] if fault == "identical" else 0
    singular = changed(market(name), lambda returns, realized: (mixing @ returns, mixing @ realized @ mixing.T))
    try:
        state = MODELS[name].fit(singular[:-STEPS], None, generator())
    except FitError as error:
        message = str(error)
    else:
        assert np.isfinite(MODELS[name].forecast(follow(name, state, singular[-STEPS:]), 2)).all()
        return
    assert re.search(CAUSES[fault], message), "it does not name the cause"


@every_model
@pytest.mark.parametrize("fault", CAUSES)
def test_a_singular_market_gives_a_finite_forecast_or_a_refusal_that_names_the_cause(name, fault):
    check_singular_market(name, fault)


@pytest.mark.parametrize(("name", "fault"), [("vague", "identical"), ("vague", "constant"), ("misleading", "constant")])
def test_a_refusal_that_gives_no_cause_or_the_wrong_one_is_caught(name, fault):
    with pytest.raises(AssertionError, match="it does not name the cause"):
        check_singular_market(name, fault)


def check_refusals_offer_a_way_out(name):
    """At the first size that is refused, and at the first beyond a size that is served."""
    model = MODELS[name]
    for symbols in range(1, 1001):
        if (refusal := model.refusal(symbols)) and (symbols == 1 or not model.refusal(symbols - 1)):
            offered = set(re.findall(r"[\w-]+", refusal.partition("use ")[2]))
            others = [other for other in offered & registry.MODELS.keys() if not MODELS[other].refusal(symbols)]
            assert others or offered & vars(model).keys(), f"it offers no way out for {symbols} symbols"


@every_model
def test_a_model_that_refuses_a_size_names_an_option_or_a_model_that_serves_it(name):
    check_refusals_offer_a_way_out(name)


@pytest.mark.parametrize("name", ["vague", "misleading"])
def test_a_refusal_with_no_way_out_is_caught(name):
    with pytest.raises(AssertionError, match="no way out"):
        check_refusals_offer_a_way_out(name)


def test_a_model_needs_only_fit_update_and_forecast():
    name = "minimal"
    check_forecasts_ignore_the_future(name)
    model, state, later = MODELS[name], fitted(name), market(name)[-STEPS:].observations
    assert Model.__abstractmethods__ == {"fit", "update", "forecast"}
    np.testing.assert_equal(model.estimate(market(name)[:-STEPS], generator(), print).state, state)
    np.testing.assert_equal(
        model.update_through(state, later, map(generator, range(STEPS))), follow(name, state, later)
    )
    assert model.simulate(state, 5, generator()).returns.shape == (5, 3)


@every_model
def test_a_model_says_its_equation_and_its_source(name):
    text = inspect.cleandoc(type(MODELS[name]).__doc__)
    assert re.search(r"^    \S.* [=~] ", text, re.MULTILINE)
    assert re.search(r"[A-Z]\w+ \(?(19|20)\d\d", text)


@every_model
def test_simulated_intervals_and_quantiles_are_usable(name):
    model = MODELS[name]
    assert np.isfinite(model.simulate(fitted(name), 5, generator()).realized).all()
    for horizon in (1, 5):
        table = model.quantiles(fitted(name), horizon, generator())
        assert table is None or (table.shape == LEVELS.shape and (np.diff(table) > 0).all())

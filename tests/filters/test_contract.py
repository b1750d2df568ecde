"""What every registered model promises."""

import dataclasses
import os
from functools import cache

import numpy as np
import pytest

from filters.model import FitError
from filters.observation import History, Observation
from filters.registry import MODELS
from filters.risk.tables import LEVELS
from filters.state import pack, unpack

STEPS = 40

every_model = pytest.mark.parametrize("name", MODELS)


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
    np.random.seed(99)  # noqa: NPY002
    again = MODELS[name].fit(market(name)[:-STEPS], None, generator())
    np.testing.assert_equal(
        pack(follow(name, again, market(name)[-STEPS:])),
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
def test_later_observations_never_reach_an_earlier_state_or_forecast(name):
    state, model = fitted(name), MODELS[name]
    before, forecast = copied(pack(state)), model.forecast(state, 2).copy()
    later = follow(name, state, market(name)[-STEPS:])
    np.testing.assert_equal(pack(state), before)
    np.testing.assert_equal(model.forecast(state, 2), forecast)
    assert not np.array_equal(model.forecast(later, 2), forecast)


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


@pytest.mark.parametrize("name", [name for name, model in MODELS.items() if model.scope == "portfolio"])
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
    running = follow(name, fitted(name), market(name)[-STEPS:])
    assert_definite(MODELS[name].forecast(MODELS[name].fit(market(name), running, generator()), 2))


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


@every_model
@pytest.mark.parametrize("fault", ["identical", "constant"])
def test_a_singular_market_gives_a_finite_forecast_or_a_named_refusal(name, fault):
    mixing = np.eye(market(name).symbols)
    mixing[-1] = mixing[0] if fault == "identical" else 0
    singular = changed(market(name), lambda returns, realized: (mixing @ returns, mixing @ realized @ mixing.T))
    try:
        state = MODELS[name].fit(singular[:-STEPS], None, generator())
    except FitError as error:
        outcome = len(str(error)) > 10
    else:
        outcome = np.isfinite(MODELS[name].forecast(follow(name, state, singular[-STEPS:]), 2)).all()
    assert outcome


@every_model
def test_simulated_intervals_and_quantiles_are_usable(name):
    model = MODELS[name]
    assert np.isfinite(model.simulate(fitted(name), 5, generator()).realized).all()
    for horizon in (1, 5):
        table = model.quantiles(fitted(name), horizon, generator())
        assert table is None or (table.shape == LEVELS.shape and (np.diff(table) > 0).all())

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from filters.covariance.autoregressive.har.model import HarDcc, HarState
from filters.covariance.autoregressive.har.regression import DECAYS, Panel, interpolation
from filters.matrices import correlation, diagonal, outer
from filters.observation import History
from tests.filters.covariance.autoregressive.markets import assert_recovered, generator, market

MODEL = HarDcc()


def fit(history):
    return MODEL.fit(history, None, generator())


@cache
def log_normal_market():
    """Log variances that are an AR(1) with slope 0.9 and unit variance, whose forecasts have a closed form."""
    random, logs = generator(), np.zeros((4000, 4))
    for t in range(1, len(logs)):
        logs[t] = 0.9 * logs[t - 1] + np.sqrt(1 - 0.81) * random.standard_normal(4)
    return History.of(np.exp(logs / 2) * random.standard_normal(logs.shape), np.exp(logs)[:, :, None] * np.eye(4)), logs


def test_it_recovers_its_coefficients_from_its_own_simulation():
    state = fit(market(200, 4))
    margins = np.array([0.3, 0.3, 0.2, -0.1, -0.05, 0.1, -0.05, 0.0, 0.0, 0.0])
    pairs = np.array([0.1, 0.3, 0.4, 0.0, 0.0, 0.0])
    state = HarState(
        replace(state.variances, coefficients=np.tile(margins, (len(state.variances.coefficients), 1)), freedom=12.0),
        replace(state.correlations, coefficients=np.tile(pairs, (len(state.correlations.coefficients), 1))),
    )
    result = MODEL.estimate(MODEL.simulate(state, 2500, generator(3)), generator(), lambda share: None)
    names = [parameter.name for parameter in result.parameters]
    assert_recovered(result.parameters, dict(zip(names, [*margins, *pairs], strict=True)))
    assert result.state.variances.freedom == pytest.approx(12, rel=0.1)
    assert result.statistics["bic"] == pytest.approx(27 * np.log(2500) - 2 * result.log_likelihood)


def test_forecasts_are_means_and_not_medians_at_every_step():
    history, logs = log_normal_market()
    state, ratios = fit(history[:3500]), []
    fading = 0.9 ** np.arange(1, 31)[:, None]
    for observation, level in zip(history[3500:], logs[3500:], strict=True):
        state = MODEL.update(state, observation, generator())
        ratios.append(diagonal(MODEL.forecast(state, 30)) / np.exp(fading * level + (1 - fading**2) / 2))
    # A median would be low by 9% at one step and by 39% at thirty.
    errors = np.log(ratios)
    assert abs(errors[:, 0].mean()) < 0.03
    assert np.abs(errors.mean(axis=(0, 2))).max() < 0.1
    assert errors.std(axis=(0, 2)).max() < 0.2


def test_distant_forecasts_tend_to_the_mean_variance():
    history = market(300, 3)
    np.testing.assert_allclose(
        diagonal(MODEL.forecast(fit(history), 20_000)[-1]), diagonal(history.realized).mean(0), rtol=0.01
    )


def test_updates_reach_the_averages_that_a_fit_computes():
    history = market(500, 3)
    state, whole = fit(history[:490]), fit(history)
    for observation in history[490:]:
        state = MODEL.update(state, observation, generator())
    np.testing.assert_allclose(state.variances.averages, whole.variances.averages, rtol=1e-9)
    np.testing.assert_allclose(state.variances.signs, whole.variances.signs, atol=1e-9)
    np.testing.assert_allclose(state.correlations.averages, whole.correlations.averages, rtol=1e-6)


def test_the_compiled_correlations_equal_the_plain_ones():
    pairs = fit(market(200, 4)).correlations
    pairs = replace(pairs, coefficients=pairs.coefficients + np.array([0, 0, 0, 0.3, -0.2, 0.5]))
    recent, axis = correlation(pairs.averages), pairs.component
    for forecast, row in zip(
        pairs.forecast(6), interpolation(len(pairs.coefficients) - 1, 6) @ pairs.coefficients, strict=True
    ):
        mixed = pairs.long_run + np.tensordot(row[: len(DECAYS)], recent - pairs.long_run, 1)
        growth = np.prod((recent @ axis @ axis) ** row[len(DECAYS) :]) - 1
        np.testing.assert_allclose(forecast, correlation(mixed + growth * outer(mixed @ axis) / (axis @ mixed @ axis)))


def test_the_pooled_regression_is_least_squares_within_its_bounds():
    random = generator()
    features = random.standard_normal((300, 5, 2))
    targets = np.roll(features @ [0.5, -0.4], 1, axis=0) + random.standard_normal((300, 5))
    free, bounded = (Panel(features, targets, np.zeros(2), 1e-9, lower).fit()[0] for lower in (-np.inf, 0.0))
    rows, outcomes = features[:-1].reshape(-1, 2), targets[1:].ravel()
    np.testing.assert_allclose(free, np.linalg.lstsq(rows, outcomes)[0])
    np.testing.assert_allclose(bounded, [np.linalg.lstsq(rows[:, :1], outcomes)[0][0], 0])


def test_a_book_with_more_symbols_than_returns_gets_a_sound_minimum_variance_portfolio():
    moves = generator().standard_normal((100, 2, 301))
    moves = moves[..., :1] + moves[..., 1:]
    forecast = MODEL.forecast(fit(History.of(moves.sum(axis=1), moves.mT @ moves)), 1)[0]
    weights = np.linalg.solve(forecast, np.ones(300))
    weights /= weights.sum()
    # The true minimum is 2 (1 + 1 / 300). The sample covariance is singular, and would promise none.
    assert weights @ (2 + 2 * np.eye(300)) @ weights < 4
    assert weights @ forecast @ weights > 0.5


def test_one_symbol_and_intervals_without_a_price_change_are_served():
    history = market(200, 1)
    realized = history.realized * (np.arange(200) % 7 > 0)[:, None, None]
    forecast = MODEL.forecast(fit(History.of(history.returns, realized)), 2)
    assert 0.5 < forecast[0, 0, 0] / realized[-15:].mean() < 2


def test_a_frozen_symbol_that_wakes_hardly_moves_the_others():
    history, live = market(300, 8), np.arange(8) > 0
    frozen = History.of(history.returns * live, history.realized * outer(1.0 * live))
    states = [fit(frozen[:290])] * 2
    for pair in zip(history[290:], frozen[290:], strict=True):
        states = [
            MODEL.update(state, observation, generator()) for state, observation in zip(states, pair, strict=True)
        ]
    woken, asleep = (diagonal(MODEL.forecast(state, 1)[0]) for state in states)
    np.testing.assert_allclose(woken[1:], asleep[1:], rtol=0.25)
    assert woken[0] > 0.1 * history.realized[290:, 0, 0].mean()

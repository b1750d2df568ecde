"""`jump-wmsv` as a book uses it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from filters.covariance.wishart.jump.beliefs import Beliefs
from filters.covariance.wishart.jump.parameters import Specification
from filters.matrices import correlation
from filters.observation import History, Observation
from filters.registry import MODELS
from filters.risk.tables import LEVELS
from tests.monitor.markets import days, new_book, run, simulated_returns

MODEL = MODELS["jump-wmsv"]


@cache
def market(symbols):
    return History.of(simulated_returns(400, symbols=symbols)[:, 0])


@cache
def fitted(symbols):
    return MODEL.fit(market(symbols), None, np.random.default_rng(1))


def after(state, returns):
    return MODEL.update(state, Observation(returns), np.random.default_rng(1))


def deviations(state):
    return np.sqrt(MODEL.forecast(state, 1)[0].diagonal())


@pytest.mark.parametrize("symbols", [1, 6, 120])
def test_a_book_of_any_width_is_forecast_with_its_correlation_and_its_size(symbols):
    forecast = MODEL.forecast(fitted(symbols), 3)
    assert np.linalg.eigvalsh(forecast).min() > 0
    assert correlation(forecast[0]).mean() == pytest.approx(0.5 + 0.5 / symbols, abs=0.15)
    assert 0.6 < np.trace(forecast[0]) / (market(symbols).returns[-20:] ** 2).mean(axis=0).sum() < 1.6


def test_a_wide_book_outlives_a_constant_symbol_and_two_that_are_the_same():
    returns = market(120).returns[:160, :20].copy()
    returns[:, 0], returns[:, 1] = 0, returns[:, 2]
    state = after(MODEL.fit(History.of(returns), None, np.random.default_rng(1)), returns[0])
    assert np.linalg.eigvalsh(correlation(MODEL.forecast(state, 2))).min() > 0


def test_one_symbols_own_shock_raises_its_variance_and_hardly_the_others():
    state = fitted(120)
    ratios = deviations(after(state, 10 * deviations(state) * np.eye(120)[7])) / deviations(state)
    assert ratios[7] > 1.5 > 1.05 > np.median(ratios)


def test_a_market_wide_fall_is_taken_for_a_jump_and_counts_for_more_than_a_rise():
    state = fitted(6)
    calm, fall = after(state, np.zeros(6)), after(state, -6 * deviations(state))
    assert MODEL.indicators(fall)["turbulent_probability"] > 2 * MODEL.indicators(calm)["turbulent_probability"]
    assert correlation(MODEL.forecast(fall, 1)).mean() > correlation(MODEL.forecast(calm, 1)).mean()
    falling, rising = (after(replace(state, draws=with_leverage(state)), sign * deviations(state)) for sign in (-1, 1))
    assert (deviations(falling) > 1.05 * deviations(rising)).all()


def with_leverage(state):
    return np.where(np.arange(state.draws.shape[1]) == 3, 0.1, state.draws)


def test_student_returns_discount_an_outlier_that_normal_ones_take_for_a_new_level():
    growth = {}
    for distribution in ("normal", "student-t"):
        model, random = replace(MODEL, distribution=distribution, regimes=3), np.random.default_rng(1)
        state = model.fit(market(6), None, random)
        shocked = model.update(state, Observation(30 * deviations(fitted(6))), random)
        growth[distribution] = np.trace(model.forecast(shocked, 1)[0]) / np.trace(model.forecast(state, 1)[0])
    assert growth["normal"] > 1.5 * growth["student-t"] > 1.5


def test_predictive_quantiles_match_the_models_own_draws():
    state, random, weights = fitted(6), np.random.default_rng(1), np.array([3.0, -2, 1, 0, 0, -1])
    draws = np.array([MODEL.draw(state, random).returns @ weights for _ in range(800)])
    table = MODEL.predictive(state, weights[None])[0] * np.sqrt(weights @ MODEL.forecast(state, 1)[0] @ weights)
    assert stats.kstest(np.interp(draws, table, LEVELS), "uniform").pvalue > 0.001


def test_later_forecasts_are_the_mean_of_the_one_step_forecasts_along_simulated_paths():
    """From far above the usual level, with small jumps: after large ones the paths have too fat a tail to average.

    Beside the Monte Carlo error, the moment approximation is allowed 3%.
    """
    state, random = fitted(1), np.random.default_rng(2)
    state = replace(
        state,
        draws=Specification(1, 2, True).space.start[None] - np.eye(9)[4],
        weights=np.ones(1),
        posterior=replace(state.posterior, log_weights=np.zeros(1)),
        beliefs=Beliefs(30 * state.beliefs.scales[:1], state.beliefs.weights[:1]),
    )
    ends = []
    for _ in range(200):
        path = state
        for _ in range(19):
            path = MODEL.update(path, MODEL.draw(path, random), random)
        ends.append(MODEL.forecast(path, 1).sum())
    first, *_, last = MODEL.forecast(state, 20).sum(axis=(1, 2))
    assert abs(last - np.mean(ends)) < 3 * stats.sem(ends) + 0.03 * last < first - last


def test_in_a_book_the_draws_are_renewed_as_soon_as_a_crisis_thins_them():
    returns = simulated_returns(260)
    returns[165:] *= 8
    health = [close.models["jump-wmsv"] for close in run(new_book(models=["jump-wmsv"]), days(returns))]
    sizes = np.array([one.indicators["effective_sample_size"] for one in health[160:]])
    thin = 160 + np.argmax(sizes < 40)
    assert 165 <= thin < 173
    assert health[thin + 2].refits > health[164].refits
    assert np.median(sizes[-60:]) > 60
    assert health[-1].indicators["resamplings"] > 100


@pytest.mark.parametrize(
    "option", [{"particles": 3}, {"particles": 5000}, {"draws": 99}, {"factors": 0}, {"regimes": 4}]
)
def test_an_option_out_of_range_is_named(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must be"):
        replace(MODEL, **option)

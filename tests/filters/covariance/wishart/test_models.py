"""The exact particle filters as a book uses them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from benchmarks.wishart.published import OPENING, SWITCHING
from filters.covariance import factor_sv, wishart
from filters.covariance.wishart.parameters import Parameters
from filters.covariance.wishart.simulation import simulate
from filters.evaluation.losses import qlike
from filters.model import FitError
from filters.observation import History, Observation
from filters.risk.tables import LEVELS
from filters.state import pack, unpack
from tests.monitor.markets import days, new_book, run, simulated_returns

MODELS = {name: model for name, model in wishart.MODELS.items() if name != "jump-wmsv"} | factor_sv.MODELS
every_model = pytest.mark.parametrize("name", MODELS)
TRUTH = Parameters(0.89, 60.0, SWITCHING.levels[:, :2, :2].copy(), SWITCHING.transition, 20.0)
UNITS = np.array([0.01, 0.03])


@cache
def market():
    """Its first five returns are missing, which the engine hands on as zeros when it knows nothing else."""
    evidence, covariances, _ = simulate(TRUTH, OPENING[:2, :2], 700, np.random.default_rng(1))
    scale = np.outer(UNITS, UNITS)
    history = History.of(evidence.returns * UNITS, evidence.realized * scale)
    return History([Observation(np.zeros(2))] * 5 + list(history[5:])), covariances * scale


@cache
def fitted(name):
    return MODELS[name].fit(market()[0][:200], None, np.random.default_rng(1))


def follow(model, state, observations, first=0):
    for t, observation in enumerate(observations, first):
        state = model.update(state, observation, np.random.default_rng(t))
    return state


@every_model
def test_a_book_waits_for_enough_history_and_keeps_the_parameters_when_a_refit_fails(name):
    """From day 160 one price stands still, and a refit on those days alone has nothing to learn."""
    returns = simulated_returns(400, moves=6)
    returns[160:, :, 0] = 0
    book = new_book(models=[name], options={name: {"particles": 32}}, window=150, refit_every=80)
    health = [close.models[name] for close in run(book, days(returns))]
    assert [health[day].status for day in (4, 99, 160, -1)] == ["warming_up", "warming_up", "live", "live"]
    assert health[-1].failed_refits >= 1


@every_model
def test_a_thousand_updates_equal_five_hundred_a_restore_and_five_hundred_more(name):
    model, later = MODELS[name], market()[0][200:]
    half = follow(model, fitted(name), later)
    np.testing.assert_equal(pack(follow(model, unpack(pack(half)), later, 500)), pack(follow(model, half, later, 500)))


@every_model
def test_a_fifty_sigma_return_is_reported_as_a_collapse_and_then_forgotten(name):
    model, state, later = MODELS[name], fitted(name), market()[0][200:500]
    deviations = np.sqrt(model.forecast(state, 1)[0].diagonal())
    shocked = follow(model, state, [Observation(50 * deviations)])
    assert model.indicators(shocked)["collapses"] == 1
    assert 1 <= model.indicators(shocked)["effective_sample_size"] < 0.02 * model.particles
    assert (model.forecast(shocked, 1)[0].diagonal() > 1.5 * deviations**2).all()
    recovered, spared = follow(model, shocked, later), follow(model, state, later)
    assert model.indicators(recovered)["effective_sample_size"] > 0.1 * model.particles
    np.testing.assert_allclose(*(np.trace(model.forecast(each, 1)[0]) for each in (recovered, spared)), rtol=0.35)


@pytest.mark.parametrize("name", ["wmsv", "ms-wmsv", "realized-wmsv"])
def test_one_thread_or_two_give_the_same_bits(name):
    """With enough particles for three blocks, the last of them ragged."""
    small = fitted(name)
    copies = {
        key: np.repeat(getattr(small.cloud, key), 35, axis=-1)[..., :-3]
        for key in ("scales", "log_determinants", "weights")
    }
    large = replace(small, cloud=replace(small.cloud, **copies))
    one = follow(replace(MODELS[name], threads=1), large, market()[0][200:204])
    np.random.seed(5)  # noqa: NPY002
    np.testing.assert_equal(pack(follow(replace(MODELS[name], threads=2), large, market()[0][200:204])), pack(one))
    assert len(np.unique(one.cloud.log_determinants[0])) == 35 * 256 - 3


@every_model
def test_the_counts_go_on_through_a_refit(name):
    model, history = MODELS[name], market()[0]
    running = follow(model, fitted(name), history[200:240])
    refitted = model.fit(history[:240], running, np.random.default_rng(1))
    assert model.indicators(fitted(name))["resamplings"] == 0
    assert 0 < model.indicators(running)["resamplings"] == model.indicators(refitted)["resamplings"]


@every_model
def test_predictive_quantiles_match_the_models_own_draws(name):
    model, state, random = MODELS[name], fitted(name), np.random.default_rng(1)
    weights = np.array([3.0, -2.0])
    draws = np.array([model.draw(state, random).returns @ weights for _ in range(800)])
    table = model.predictive(state, weights[None])[0] * np.sqrt(weights @ model.forecast(state, 1)[0] @ weights)
    assert stats.kstest(np.interp(draws, table, LEVELS), "uniform").pvalue > 0.001


def test_a_large_return_raises_the_turbulent_probability():
    model, state = MODELS["ms-wmsv"], fitted("ms-wmsv")
    deviations = np.sqrt(model.forecast(state, 1)[0].diagonal())
    calm, wild = (model.indicators(follow(model, state, [Observation(size * deviations)])) for size in (0, 6))
    assert calm["turbulent_probability"] < 0.3 < 0.5 < wild["turbulent_probability"]


def test_a_refit_revives_a_regime_that_had_fallen_empty():
    model, state = MODELS["ms-wmsv"], fitted("ms-wmsv")
    dead = replace(
        state.parameters, levels=state.parameters.levels[[0, 0]], transition=np.array([[1, 1e-9], [0.4, 0.6]])
    )
    refitted = model.fit(market()[0][:400], replace(state, parameters=dead), np.random.default_rng(1))
    assert refitted.parameters.transition[0, 1] > 0.02


def test_a_lasting_rise_in_volatility_asks_for_a_refit_which_then_settles_it():
    model, returns = MODELS["wmsv"], market()[0].returns[:300].copy()
    returns[200:] *= 6
    history = History.of(returns)
    running = follow(model, fitted("wmsv"), history[200:])
    refitted = model.fit(history, running, np.random.default_rng(1))
    assert [model.wants_refit(state) for state in (fitted("wmsv"), running, refitted)] == [False, True, False]


def test_realized_covariances_improve_the_forecast():
    history, truth = market()
    losses = {}
    for name in ("wmsv", "realized-wmsv"):
        state, forecasts = fitted(name), []
        for t, observation in enumerate(history[200:400]):
            forecasts.append(MODELS[name].forecast(state, 1)[0])
            state = follow(MODELS[name], state, [observation], t)
        losses[name] = qlike(np.array(forecasts), truth[200:400]).mean()
    assert losses["realized-wmsv"] < losses["wmsv"]


@pytest.mark.parametrize("name", ["ms-wmsv", "realized-wmsv"])
def test_a_study_is_reported_in_the_units_of_the_data(name):
    history, told = market()[0][5:65], []
    doubled = History.of(2 * history.returns, 4 * history.realized)
    model = replace(MODELS[name], sweeps=60)
    study, other = (model.estimate(sample, np.random.default_rng(1), told.append) for sample in (history, doubled))
    # Two returns a day, and for the realized model three covariances of twice the power.
    shift = 60 * np.log(2) * (8 if model.needs_measurements() else 2)
    assert study.log_likelihood - other.log_likelihood == pytest.approx(shift)
    assert "log_marginal_likelihood" not in study.statistics, "so short a chain cannot support one"
    assert all(0 < row.numerical_error < row.error for row in study.parameters)
    errors = np.log(study.series["volatility"] ** 2 / market()[1][5:65].diagonal(axis1=1, axis2=2))
    assert np.abs(errors).mean() < 0.5
    assert 0.7 < study.series["transformed_return"].std() < 1.3
    assert 0.85 < max(told) <= 1


@pytest.mark.parametrize(("name", "options"), [("wmsv", {"sweeps": 600}), ("ms-wmsv", {"refit_sweeps": 30})])
def test_a_marginal_likelihood_is_reported_in_the_units_of_the_data(name, options):
    returns, model = market()[0].returns[5:65], replace(MODELS[name], **options)
    study, other = (model.estimate(History.of(size * returns), np.random.default_rng(1), float) for size in (1, 2))
    marginals = [each.statistics["log_marginal_likelihood"] for each in (study, other)]
    assert marginals[0] - marginals[1] == pytest.approx(120 * np.log(2))
    assert marginals[0] < study.log_likelihood
    assert [row.name for row in study.parameters] == study.state.parameters.names()


@pytest.mark.parametrize(("name", "symbols", "alternative"), [("ms-wmsv", 13, "factor-sv"), ("factor-sv", 101, "dcc")])
def test_a_wide_book_is_refused_with_the_alternative(name, symbols, alternative):
    assert MODELS[name].refusal(symbols - 1) is None
    assert alternative in MODELS[name].refusal(symbols)


@pytest.mark.parametrize(
    "option", [{"particles": 15}, {"particles": 200_001}, {"threads": 0}, {"sweeps": 1}, {"refit_sweeps": 0}]
)
def test_an_option_out_of_range_is_named(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must be from"):
        replace(MODELS["ms-wmsv"], **option)


def test_the_realized_model_says_when_it_has_no_realized_covariances():
    with pytest.raises(FitError, match="no interval has a realized covariance"):
        MODELS["realized-wmsv"].fit(History.of(market()[0].returns), None, np.random.default_rng(1))

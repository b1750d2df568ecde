from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from filters.covariance.autoregressive import MODELS
from filters.covariance.autoregressive.caw import Bekk, Caw, HarCaw
from filters.covariance.autoregressive.components import MidasCaw, NpRebekk
from filters.covariance.autoregressive.long_run import LongRun, beta_weights
from filters.matrices import lower_triangle, outer
from filters.observation import History
from filters.state import pack, unpack
from tests.filters.covariance.autoregressive.markets import assert_recovered, filtered, generator, market

MEAN = np.array([[1.0, 0.4], [0.4, 1.0]])
FULL = {"persistence": np.array([[0.8, 0.1], [-0.05, 0.75]]), "reaction": np.array([[0.5, -0.1], [0.1, 0.55]])}


def scalars(**weights):
    return {name: np.sqrt(weight) * np.eye(2) for name, weight in weights.items()}


def simulated(model, loadings, length, freedom=15.0, long_run=None):
    """A history from the model's own `draw`, and the parameters behind it by name."""
    context, _ = model.prepare(market(100, 2), None, generator())
    recursion = model.dynamics(context).recursion
    peak, target = recursion.parameters(loadings), lower_triangle(np.eye(2) if context.long_run else MEAN)
    recent = np.tile(target, (len(context.recent), 1))
    context = replace(context, scales=np.array([0.01, 0.03]), target=target, recent=recent, freedom=freedom)
    context = replace(context, long_run=long_run or context.long_run)
    state = model.at(peak, context, np.empty((0, 1)))
    truth = dict(zip(recursion.names, peak * model.units(context)[0], strict=True))
    return model.simulate(state, length, generator(2)), truth


def estimate(model, history):
    return model.estimate(history, generator(), lambda share: None)


@cache
def scalar_market():
    return simulated(Caw(), scalars(persistence=0.65, reaction=0.3), 1200)


@pytest.mark.parametrize(
    ("model", "loadings"),
    [
        (Caw(), scalars(persistence=0.65, reaction=0.3)),
        (Caw(form="diagonal"), {"persistence": np.diag([0.8, 0.7]), "reaction": np.diag([0.5, 0.6])}),
        (Caw(form="full", targeting=False), FULL | {"intercept": np.array([[0.3, 0], [0.1, 0.25]])}),
        (HarCaw(windows=(1, 5, 20)), scalars(window_1=0.3, window_5=0.35, window_20=0.25)),
        (NpRebekk(), scalars(persistence=0.5, reaction=0.3)),
    ],
    ids=["scalar", "diagonal", "full", "har", "np"],
)
def test_a_realized_model_recovers_its_parameters_from_its_own_simulation(model, loadings):
    history, truth = simulated(model, loadings, 1000)
    assert_recovered(estimate(model, history).parameters, truth | {"freedom": 15.0})


def test_midas_recovers_its_parameters_from_its_own_simulation():
    model = MidasCaw(periods=6, period_length=5)
    long_run = LongRun.before(lower_triangle(MEAN)[None], 0.85, beta_weights(2.0, 6, 5)[0])
    history, truth = simulated(model, scalars(persistence=0.3, reaction=0.3), 1500, long_run=long_run)
    assert_recovered(estimate(model, history).parameters, truth | {"share": 0.85, "decay": 2.0})


@pytest.mark.parametrize(
    ("model", "loadings"),
    [
        (Bekk(), {"persistence": np.diag([0.94, 0.9]), "reaction": np.diag([0.28, 0.35])}),
        (Bekk(form="full", targeting=False), FULL | {"intercept": np.array([[0.3, 0], [0.1, 0.25]])}),
    ],
    ids=["diagonal", "full"],
)
def test_bekk_recovers_its_parameters_from_its_own_simulation(model, loadings):
    history, truth = simulated(model, loadings, 2500, freedom=1.0)
    assert not history.measured.any()
    assert_recovered(estimate(model, history).parameters, truth)


@pytest.mark.parametrize(
    ("order", "weights"),
    [
        ((0, 1), {"reaction": 0.6}),
        ((1, 1), {"persistence": 0.6, "reaction": 0.3}),
        ((0, 2), {"reaction": 0.3, "reaction_2": 0.5}),
    ],
)
def test_bic_finds_the_order(order, weights):
    history, _ = simulated(Caw(order=order), scalars(**weights), 600)
    statistics = estimate(Caw(order=(2, 2), select_order=True), history).statistics
    assert (statistics["order_p"], statistics["order_q"]) == order


def test_each_model_is_at_least_as_likely_as_those_it_nests():
    history = market(300, 2)
    ladder = [("scalar", (0, 1)), ("scalar", (1, 1)), ("diagonal", (1, 1)), ("full", (1, 1)), ("full", (2, 2))]
    found = [estimate(Caw(form=form, order=order, targeting=False), history).log_likelihood for form, order in ladder]
    assert (np.diff(found) > 0).all()


def test_the_likelihood_is_the_wishart_density_of_the_data_in_their_own_units():
    model, history = Caw(), market(150, 3)
    result = estimate(model, history)
    context = result.state.context
    expected = filtered(model, model.dynamics(context).recursion.loadings(context.peak), history.realized)

    def plain(freedom):
        pairs = zip(history.realized, expected, strict=False)
        return sum(stats.wishart.logpdf(matrix, freedom, mean / freedom) for matrix, mean in pairs)

    assert result.log_likelihood == pytest.approx(plain(context.freedom), abs=1e-3)
    assert plain(context.freedom) > max(plain(context.freedom - 0.1), plain(context.freedom + 0.1))
    assert result.statistics["bic"] == pytest.approx(9 * np.log(150) - 2 * result.log_likelihood)


def test_the_likelihood_of_bekk_is_the_normal_density_of_the_returns_even_where_there_are_ticks():
    model, history = Bekk(form="scalar"), market(150, 3)
    result = estimate(model, history)
    loadings = model.dynamics(result.state.context).recursion.loadings(result.state.mode)
    pairs = zip(history.returns, filtered(model, loadings, outer(history.returns)), strict=False)
    plain = sum(stats.multivariate_normal.logpdf(returns, cov=covariance) for returns, covariance in pairs)
    assert result.log_likelihood == pytest.approx(plain, abs=1e-3)


def test_for_wishart_matrices_the_posterior_has_their_degrees_of_freedom():
    context = MODELS["caw"].fit(scalar_market()[0], None, generator()).context
    assert context.effective_freedom == pytest.approx(15, rel=0.2)


@pytest.mark.parametrize("moves", [1, 2, 30], ids=["outer products", "singular", "regular"])
def test_the_posterior_is_as_wide_as_the_robust_errors(moves):
    history = market(900, 3, moves)
    state, errors = MODELS["caw"].fit(history, None, generator()), estimate(Caw(), history).parameters[:2]
    spread = np.sqrt(np.cov(state.draws.T, aweights=state.weights).diagonal())
    np.testing.assert_allclose(spread, [parameter.error for parameter in errors], rtol=0.35)


def test_singular_matrices_have_no_likelihood_but_degrees_of_freedom_by_moments():
    moves = generator().standard_normal((800, 2, 4))
    result = estimate(Caw(), History.of(moves.sum(axis=1), moves.mT @ moves))
    assert result.log_likelihood is None
    assert result.state.context.freedom == pytest.approx(2, rel=0.1)


def test_a_posterior_study_reports_the_same_likelihood_as_its_peak():
    history = scalar_market()[0][:300]
    posterior, peak = estimate(MODELS["caw"], history), estimate(Caw(), history)
    assert posterior.log_likelihood == peak.log_likelihood
    assert posterior.statistics["bic"] == peak.statistics["bic"]
    assert [parameter.interval is not None for parameter in posterior.parameters] == [True, True, False]


def test_a_wide_book_with_singular_matrices_is_fitted_without_a_posterior():
    model = MODELS["caw"]
    state = model.fit(market(120, 40, moves=6), None, generator())
    assert len(state.draws) == 1
    assert state.mode.sum() > 0.8
    assert np.linalg.eigvalsh(model.forecast(state, 3)).min() > 0


@pytest.mark.parametrize("model", [MODELS["caw"], Caw(targeting=False), MidasCaw(), NpRebekk()])
def test_a_variance_that_grows_without_end_gives_a_usable_forecast(model):
    history, growth = market(300, 2), np.exp(np.arange(300) / 60)
    realized = history.realized * growth[:, None, None] ** 2
    forecast = model.forecast(model.fit(History.of(history.returns, realized), None, generator()), 5)
    assert np.linalg.eigvalsh(forecast).min() > 0
    assert 0.3 < np.trace(forecast[0]) / np.trace(realized[-5:].mean(axis=0)) < 3


@pytest.mark.parametrize(
    ("model", "most"),
    [
        (Caw(), 200),
        (Bekk(), 50),
        (Caw(form="full"), 10),
        (Caw(targeting=False), 12),
        (MidasCaw(), 12),
        (NpRebekk(), 50),
    ],
)
def test_too_wide_a_book_is_refused_with_the_limit(model, most):
    assert model.refusal(most) is None
    assert f"up to {most} symbols" in model.refusal(most + 1)


@pytest.mark.parametrize(
    ("kind", "option", "value"),
    [
        (Caw, "order", (1, 0)),
        (Caw, "form", "square"),
        (HarCaw, "windows", (5, 5)),
        (NpRebekk, "bandwidth", 1),
        (MidasCaw, "targeting", False),
        (MidasCaw, "periods", 2),
    ],
)
def test_a_bad_option_is_named(kind, option, value):
    with pytest.raises(ValueError, match=option):
        kind(**{option: value})


def test_midas_recovers_a_free_intercept_in_the_units_of_the_data():
    model = MidasCaw(periods=6, period_length=5, free_intercept=True)
    long_run = LongRun.before(lower_triangle(MEAN)[None], 0.7, beta_weights(2.0, 6, 5)[0])
    history, truth = simulated(model, scalars(persistence=0.3, reaction=0.2), 1500, long_run=long_run)
    root = lower_triangle(np.linalg.cholesky(0.3 * MEAN * outer(np.array([0.01, 0.03]))))
    truth |= {f"long_run_intercept[{cell}]": value for cell, value in zip(["1,1", "2,1", "2,2"], root, strict=True)}
    free, targeted = estimate(model, history), estimate(replace(model, free_intercept=False), history)
    assert_recovered(free.parameters, truth | {"share": 0.7})
    gain = free.log_likelihood - targeted.log_likelihood
    assert gain > 0
    assert free.statistics["bic"] == pytest.approx(targeted.statistics["bic"] - 2 * gain)


@cache
def one_way_market():
    loadings = {"persistence": np.diag([0.7, 0.65]), "reaction": np.array([[0.5, 0.0], [0.2, 0.5]])}
    return simulated(Caw(form="full"), loadings, 1500)


def test_a_restricted_fit_keeps_the_true_spillover_alone_and_forecasts_by_it_after_a_restart():
    (history, truth), model = one_way_market(), Caw(form="full", significance=0.001)
    found = estimate(model, history[:-5])
    kept = {name: value for name, value in truth.items() if value}
    assert [parameter.name for parameter in found.parameters] == [*kept, "freedom"]
    assert_recovered(found.parameters, kept)
    assert found.statistics["bic"] < estimate(Caw(form="full"), history[:-5]).statistics["bic"]

    state = unpack(pack(found.state))
    for observation in history[-5:]:
        state = model.update(state, observation, generator())
    context = state.context
    loadings, units = model.dynamics(context).recursion.loadings(context.peak), outer(context.scales)
    plain = filtered(model, loadings, history.realized / units, history.realized[:-5].mean(axis=0) / units, ahead=3)
    np.testing.assert_allclose(model.forecast(state, 3), plain[-3:] * units, rtol=1e-6)


@pytest.mark.parametrize(
    "model",
    [MidasCaw(periods=4, period_length=5, free_intercept=True), HarCaw(windows=(1, 5)), Caw(inference="mitisem")],
    ids=["midas", "har", "posterior"],
)
def test_each_recursion_can_be_restricted_and_refitted(model):
    model, history = replace(model, form="full", significance=0.01), one_way_market()[0][:600]
    first = model.fit(history, None, generator())
    second = model.fit(history, first, generator())
    assert second.context.zeros == first.context.zeros != ()
    np.testing.assert_allclose(model.forecast(second, 2), model.forecast(first, 2), rtol=0.02)


@pytest.mark.parametrize("options", [{"significance": 0.05}, {"significance": 5, "form": "full"}])
def test_a_significance_needs_the_full_form_and_a_level(options):
    with pytest.raises(ValueError, match="significance is a level"):
        Caw(**options)

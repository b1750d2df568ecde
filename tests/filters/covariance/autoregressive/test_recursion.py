from dataclasses import replace

import numpy as np
import pytest

from filters.covariance.autoregressive.caw import Caw, HarCaw
from filters.covariance.autoregressive.components import MidasCaw, NpRebekk
from filters.covariance.autoregressive.kernels import LANES
from filters.covariance.autoregressive.long_run import MidasLikelihood
from filters.covariance.autoregressive.model import shape
from filters.covariance.autoregressive.moments import Moments
from filters.matrices import from_lower_triangle, lower_triangle, outer
from tests.filters.covariance.autoregressive.markets import expectation, filtered, generator, market, quasi_likelihoods

SHAPES = [
    Caw(),
    Caw(order=(0, 2), targeting=False),
    Caw(form="diagonal", order=(2, 1)),
    Caw(form="diagonal", targeting=False),
    Caw(form="full", order=(1, 2)),
    Caw(form="full", order=(2, 2), targeting=False),
    HarCaw(form="diagonal"),
]
every_shape = pytest.mark.parametrize("model", SHAPES, ids=range(len(SHAPES)))


def some_parameters(recursion, count, total=0.8):
    loadings = {name: np.sqrt(total / len(recursion.terms)) * np.eye(recursion.size) for name in recursion.terms}
    centre = recursion.parameters(loadings | {"intercept": 0.4 * np.eye(recursion.size)})
    return centre + 0.02 * generator(1).uniform(-1, 1, (count, len(centre)))


def likelihood_of(model, size=3, length=60):
    triangles = model._sample(market(length, size)).triangles
    return model._likelihood(shape(model, size), triangles, triangles.mean(axis=0)), from_lower_triangle(triangles)


def assert_gradient(score, point):
    steps = 1e-6 * np.eye(len(point))
    differences = [(score(point + step)[0] - score(point - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(score(point)[1], differences, rtol=1e-5, atol=1e-7)


@every_shape
def test_many_draws_side_by_side_equal_the_plain_recursion(model):
    likelihood, matrices = likelihood_of(model)
    recursion = likelihood.dynamics.recursion
    draws = some_parameters(recursion, LANES + 3)
    values = likelihood.values(draws)
    for row in (0, LANES - 1, -1):
        plain = quasi_likelihoods(filtered(model, recursion.loadings(draws[row]), matrices)[:-1], matrices)
        np.testing.assert_allclose(values[row], plain, rtol=1e-10)
        assert likelihood.score(draws[row])[0] == pytest.approx(plain.mean(), rel=1e-10)


@every_shape
def test_the_gradient_matches_finite_differences(model):
    likelihood, _ = likelihood_of(model)
    assert_gradient(likelihood.score, some_parameters(likelihood.dynamics.recursion, 1)[0])


def test_an_indefinite_intercept_is_penalised_with_the_right_gradient():
    likelihood, _ = likelihood_of(Caw(form="diagonal"))
    point = np.array([0.9, 0.95, 0.85, 0.43, 0.31, 0.52])
    assert np.linalg.eigvalsh(likelihood.dynamics.implied_intercept(point))[0] < 0
    assert likelihood.score(point)[0] < likelihood.values(point[None]).mean() - 1e-3
    assert_gradient(likelihood.score, point)


def test_a_wide_likelihood_adds_up_blocks_that_cover_every_symbol():
    model = Caw(form="diagonal")
    likelihood, matrices = likelihood_of(model, size=14, length=40)
    point = some_parameters(likelihood.dynamics.recursion, 1)[0]
    expected = filtered(model, likelihood.dynamics.recursion.loadings(point), matrices)[:-1]
    blocks = [slice(0, 6), slice(6, 12), slice(8, 14)]
    plain = sum(quasi_likelihoods(expected[:, block, block], matrices[:, block, block]) for block in blocks)
    np.testing.assert_allclose(likelihood.values(point[None])[0], plain, rtol=1e-10)
    assert likelihood.score(point)[0] == pytest.approx(plain.mean())
    assert_gradient(likelihood.score, point)


@pytest.mark.parametrize("model", [Caw(), Caw(form="full", order=(2, 2))], ids=["scalar", "full"])
@pytest.mark.parametrize("free", [False, True], ids=["mean", "free intercept"])
def test_the_midas_gradient_matches_finite_differences(model, free):
    recursion, identity = shape(model, 3), lower_triangle(np.eye(3))
    triangles = model._sample(market(90, 3)).triangles
    joint = MidasLikelihood(triangles, lambda purged: model._likelihood(recursion, purged, identity), 5, 4, free)
    point = np.append(some_parameters(recursion, 1)[0], [0.7, 2.5, *joint.space.start[2:]])
    assert joint.score(point)[0] == pytest.approx(joint.values(point[None]).mean())
    assert_gradient(joint.score, point)


def test_an_indefinite_expectation_has_no_likelihood():
    likelihood, _ = likelihood_of(Caw())
    assert np.isnan(likelihood.values(np.array([[0.0, -5.0]]))).any()


@every_shape
def test_forecasts_after_updates_are_the_weighted_mean_of_each_draws_plain_forecasts(model):
    history, random = market(130, 2), generator()
    context, inputs = model.prepare(history[:100], None, random)
    recursion = model.dynamics(context).recursion
    draws, weights = some_parameters(recursion, 3), np.array([0.5, 0.3, 0.2])
    state = model.at(draws[0], context, inputs)
    state = replace(state, draws=draws, weights=weights, recursions=model.run(context, draws, inputs)[1])
    for observation in history[100:]:
        state = model.update(state, observation, random)
    matrices = history.realized / outer(context.scales)
    paths = [filtered(model, recursion.loadings(draw), matrices, matrices[:100].mean(axis=0), 25) for draw in draws]
    plain = np.tensordot(weights, paths, 1)[-25:] * outer(context.scales)
    np.testing.assert_allclose(model.forecast(state, 25), plain, rtol=1e-7)
    np.testing.assert_allclose(model.forecast(state, 1), plain[:1], rtol=1e-7)


@pytest.mark.parametrize("model", [NpRebekk(bandwidth=30), MidasCaw(periods=4, period_length=5)], ids=["np", "midas"])
def test_a_long_run_model_uses_only_the_past_in_the_fit_and_in_updates(model):
    history, random = market(150, 2), generator()
    state = model.fit(history[:120], None, random)
    context, matrices = state.context, history.realized / outer(state.context.scales)
    for observation in history[120:]:
        state = model.update(state, observation, random)

    weights, mean = context.long_run.weights, matrices[:120].mean(axis=0)
    past = [mean] * len(weights) + list(matrices)
    roots = np.linalg.cholesky(
        [(1 - weights.sum()) * mean + np.tensordot(weights[::-1], past[t : t + len(weights)], 1) for t in range(151)]
    )
    purged = np.linalg.inv(roots[:-1]) @ matrices @ np.linalg.inv(roots[:-1]).mT
    short_run = filtered(model, model.dynamics(context).recursion.loadings(context.peak), purged, np.eye(2))[-1]
    plain = roots[-1] @ short_run @ roots[-1].T * outer(context.scales)
    np.testing.assert_allclose(model.forecast(state, 3)[0], plain, rtol=1e-6)


def test_the_moments_of_one_series_are_those_of_garch():
    """With one degree of freedom R is a squared normal return: Bollerslev (1986, 1988)."""
    omega, alpha, beta = 0.1, 0.1, 0.85
    moments = Moments(1, np.array([omega]), np.full((1, 1, 1), alpha), np.full((1, 1, 1), beta), 1.0)
    fourth = 3 * omega**2 * (1 + alpha + beta) / ((1 - alpha - beta) * (1 - beta**2 - 2 * alpha * beta - 3 * alpha**2))
    assert moments.mean == pytest.approx([2.0])
    assert moments.autocovariance(0)[0, 0] == pytest.approx(fourth - 4)
    first = alpha * (1 - alpha * beta - beta**2) / (1 - 2 * alpha * beta - beta**2)
    assert moments.autocovariance(3)[0, 0] / (fourth - 4) == pytest.approx(first * (alpha + beta) ** 2)


def test_moments_that_do_not_exist_are_refused():
    heavy = Moments(1, np.ones(1), np.full((1, 1, 1), 0.6), np.zeros((1, 1, 1)), 1.0)
    assert heavy.radii() == pytest.approx({"mean_radius": 0.6, "variance_radius": 2 * 0.36 / 0.64})
    with pytest.raises(ValueError, match="no finite variance"):
        heavy.autocovariance(0)
    with pytest.raises(ValueError, match="no finite mean"):
        replace(heavy, feedbacks=np.full((1, 1, 1), 0.5)).autocovariance(0)


@pytest.mark.parametrize(
    "model", [Caw(form="full", order=(2, 1), targeting=False), HarCaw(form="full", windows=(1, 3))], ids=["caw", "har"]
)
def test_the_moment_formulas_match_simulation(model):
    dynamics, random, freedom, chains = likelihood_of(model, size=2)[0].dynamics, generator(), 10, 8000
    parameters = some_parameters(dynamics.recursion, 1, total=0.6)[0]
    parameters[1] += 0.15
    moments = Moments.of(dynamics, parameters, model._windows(dynamics.recursion), freedom)
    loadings, target = dynamics.recursion.loadings(parameters), from_lower_triangle(dynamics.target)
    realized = expected = [np.tile(target, (chains, 1, 1))] * 3
    for _ in range(30):
        expected = [*expected[-2:], expectation(model, loadings, target, realized, expected)]
        moves = np.linalg.cholesky(expected[-1] / freedom) @ random.standard_normal((chains, 2, freedom))
        realized = [*realized[-2:], moves @ moves.mT]

    deviations = lower_triangle(np.array(realized)) - moments.mean
    samples = [(deviations[-1], 0.0)]
    samples += [
        (deviations[-1, :, :, None] * deviations[-1 - lag, :, None], moments.autocovariance(lag)) for lag in (0, 2)
    ]
    for sample, formula in samples:
        assert (np.abs(sample.mean(axis=0) - formula) < 4 * sample.std(axis=0) / np.sqrt(chains)).all()

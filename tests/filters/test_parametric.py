"""The sequential posterior, on a model whose posterior is known in closed form."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln

from filters.inference.likelihood import ParameterSpace
from filters.observation import History, Observation
from filters.parametric import ParametricModel

LARGEST = 50.0


@dataclass(frozen=True, kw_only=True)
class ConstantVariance(ParametricModel):
    """Normal returns. Under the flat prior the variance's posterior is inverse gamma."""

    inference: str = "mitisem"

    def prepare(self, history, previous, random):
        return None, history.returns[:, 0]

    def observe(self, context, observation, random):
        return None, observation.returns

    def space(self, context):
        return ParameterSpace(("variance",), np.ones(1), np.full(1, 1e-9), np.full(1, LARGEST))

    def start(self, context, draws):
        return draws[:, 0]

    def advance(self, context, draws, recursions, inputs):
        with np.errstate(over="ignore"):
            return -(np.log(2 * np.pi * draws) + inputs**2 / draws) / 2, recursions

    def project(self, state, steps):
        return np.full((steps, 1, 1), state.weights @ state.recursions)


def generator(seed=1):
    return np.random.default_rng(seed)


RETURNS = History.of(2 * generator(0).standard_normal((400, 1)))


def exact(history):
    """The posterior, and the log of the likelihood's integral."""
    shape, scale = len(history) / 2 - 1, (history.returns**2).sum() / 2
    log_integral = gammaln(shape) - shape * np.log(scale) - len(history) / 2 * np.log(2 * np.pi)
    return stats.invgamma(shape, scale=scale), log_integral


def follow(model, state, observations):
    for observation in observations:
        state = model.update(state, observation, generator())
    return state


def assert_posterior(model, state, history):
    posterior, log_integral = exact(history)
    error = 1 / np.sqrt(model.indicators(state)["effective_sample_size"])
    assert abs(model.forecast(state, 1)[0, 0, 0] - posterior.mean()) < 4 * error * posterior.std()
    assert abs(state.posterior.log_integral - log_integral) < 4 * error


def test_reweighting_follows_the_posterior_and_the_predictive_likelihood_on_an_expanding_window():
    model = ConstantVariance(draws=4000)
    state = model.fit(RETURNS[:60], None, generator())
    assert_posterior(model, state, RETURNS[:60])
    assert_posterior(model, follow(model, state, RETURNS[60:]), RETURNS)


def test_a_refit_forgets_what_left_the_moving_window_and_counts_its_decision():
    model = ConstantVariance()
    state = follow(model, model.fit(RETURNS[:300], None, generator()), RETURNS[300:310])
    assert not model.wants_refit(state)
    state = model.fit(RETURNS[10:310], state, generator(2))
    assert_posterior(model, state, RETURNS[10:310])
    indicators = model.indicators(state)
    assert (indicators["posterior_built"], indicators["posterior_reused"]) == (1, 1)


def test_a_fifty_sigma_return_is_reported_as_a_collapse_and_the_refit_recovers():
    model, shock = ConstantVariance(), Observation(np.array([100.0]))
    state = follow(model, model.fit(RETURNS, None, generator()), [shock, *RETURNS[:5]])
    assert model.wants_refit(state)
    assert model.indicators(state)["posterior_collapsed"] == 1
    history = History([*RETURNS, shock, *RETURNS[:5]])
    state = model.fit(history, state, generator())
    assert model.indicators(state)["posterior_rebuilt"] == 1
    assert_posterior(model, state, history)


def test_an_observation_that_no_draw_can_explain_leaves_a_finite_forecast_and_asks_for_a_refit():
    model = ConstantVariance()
    state = follow(model, model.fit(RETURNS, None, generator()), [Observation(np.array([1e200]))])
    assert model.wants_refit(state)
    assert 3 < model.forecast(state, 1)[0, 0, 0] < 5
    assert np.isfinite(list(model.indicators(state).values())).all()


def test_the_estimate_gives_the_posterior_the_peak_and_the_marginal_likelihood():
    shares = []
    estimate = ConstantVariance(draws=20_000).estimate(RETURNS[:40], generator(), shares.append)
    (variance,), (posterior, log_integral) = estimate.parameters, exact(RETURNS[:40])
    assert abs(variance.value - posterior.mean()) < 4 * variance.numerical_error
    assert variance.error == pytest.approx(posterior.std(), rel=0.04)
    assert variance.interval == pytest.approx(posterior.interval(0.95), rel=0.02)
    assert variance.maximum_likelihood == pytest.approx((RETURNS[:40].returns ** 2).mean(), rel=1e-4)
    assert estimate.statistics["log_marginal_likelihood"] == pytest.approx(log_integral - np.log(LARGEST), abs=0.02)
    assert shares == sorted(shares)


@pytest.mark.parametrize("options", [{"draws": 10**6}, {"inference": "gibbs"}, {"refit_share": 1}])
def test_options_out_of_range_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ConstantVariance(**options)

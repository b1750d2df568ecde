import numpy as np
import pandas as pd
import pytest
from scipy import stats

from filters.bayesian import MODELS
from filters.bayesian.dcc import BayesianDcc, DccSample
from filters.bayesian.egarch import MixtureEgarch
from filters.bayesian.garch import BayesianGarch
from filters.inference.mitisem import Mitisem
from filters.matrices import lower_triangle
from filters.observation import History, Observation
from filters.risk.tables import LEVELS
from tests.support import data_file, reference

GARCH = np.array([0.05, 0.04, 0.1, 0.86, 6.0])
EGARCH = np.array([0.85, 0.25, 0.03, -0.005, -0.1, 0.15, 0.95])
DCC = np.r_[[0.05, 0.1, 0.85] * 5, 0.04, 0.92]
TARGET = 0.4 + 0.6 * np.eye(5)
DCC_SAMPLE = DccSample(np.zeros(5), np.ones(5), lower_triangle(TARGET), DCC[:-2])


def generator(seed=1):
    return np.random.default_rng(seed)


def plain_garch(parameters, returns):
    mean, omega, alpha, beta, degrees = parameters
    variances = [1.0]
    for value in returns:
        variances.append(omega + alpha * (value - mean) ** 2 + beta * variances[-1])
    return stats.t.logpdf(returns, degrees, mean, np.sqrt(np.array(variances[:-1]) * (1 - 2 / degrees)))


def mixture_deviations(calm, ratio):
    return np.sqrt(np.array([1, 1 / ratio]) / (calm + (1 - calm) / ratio))


def plain_egarch(parameters, returns):
    calm, ratio, mean, omega, gamma, alpha, beta = parameters
    shares, deviations, log_variance, densities = np.array([calm, 1 - calm]), mixture_deviations(calm, ratio), 0, []
    for value in returns:
        densities.append(shares @ stats.norm.pdf(value, mean, deviations * np.exp(log_variance / 2)))
        shock = (value - mean) / np.exp(log_variance / 2)
        size = abs(shock) - shares @ deviations * np.sqrt(2 / np.pi)
        log_variance = omega + gamma * shock + alpha * size + beta * log_variance
    return np.log(densities)


def plain_dcc(parameters, returns):
    (omega, alpha, beta), (a, b) = parameters[:-2].reshape(-1, 3).T, parameters[-2:]
    variances, quasi, densities = np.ones(5), TARGET, []
    for row in returns:
        scales = np.sqrt(variances / quasi.diagonal())
        densities.append(stats.multivariate_normal.logpdf(row, cov=quasi * np.outer(scales, scales)))
        quasi = (1 - a - b) * TARGET + a * np.outer(row, row) / np.sqrt(np.outer(variances, variances)) + b * quasi
        variances = omega + alpha * row**2 + beta * variances
    return densities


CASES = {
    "bayesian-garch": (GARCH, 1.0, (), plain_garch),
    "mixture-egarch": (EGARCH, 1.0, (), plain_egarch),
    "bayesian-dcc": (DCC, DCC_SAMPLE, (5,), plain_dcc),
}


def at_truth(name):
    truth, context, shape, _ = CASES[name]
    return MODELS[name].at(truth, context, np.ones((1, *shape)))


@pytest.mark.parametrize("name", CASES)
def test_the_kernel_across_draws_matches_its_plain_twin(name):
    (truth, context, shape, plain), model, random = CASES[name], MODELS[name], generator()
    draws, returns = truth * random.uniform(0.9, 1, (11, len(truth))), random.standard_normal((70, *shape))
    expected = np.array([plain(draw, returns) for draw in draws])
    np.testing.assert_allclose(model.log_densities(context, returns)(draws), expected, rtol=1e-10)
    np.testing.assert_allclose(model.run(context, draws, returns)[0], expected.sum(axis=1), rtol=1e-10)


@pytest.mark.parametrize("name", CASES)
def test_the_posterior_covers_the_parameters_that_made_the_data(name):
    model, truth = MODELS[name], CASES[name][0]
    state = model.fit(model.simulate(at_truth(name), 1500, generator()), None, generator())
    values = state.draws * model.units(state.context)[0]
    mean = state.weights @ values
    assert (np.abs(mean - truth) < 3.5 * np.sqrt(state.weights @ (values - mean) ** 2)).all()
    assert model.indicators(state)["effective_sample_size"] > 60


def test_the_egarch_forecast_and_quantiles_match_simulation():
    model, state, random, paths = MixtureEgarch(), at_truth("mixture-egarch"), generator(), 200_000
    calm, ratio, _, omega, gamma, alpha, beta = EGARCH
    shocks = random.standard_normal((10, paths)) * random.choice(
        mixture_deviations(calm, ratio), (10, paths), p=[calm, 1 - calm]
    )
    logs = [np.full(paths, state.recursions[0])]
    for shock in shocks[:-1]:
        logs.append(omega + gamma * shock + alpha * (np.abs(shock) - np.abs(shocks).mean()) + beta * logs[-1])
    np.testing.assert_allclose(model.forecast(state, 10)[:, 0, 0], np.exp(logs).mean(axis=1), rtol=0.005)
    sums, body = (shocks * np.exp(np.array(logs) / 2)).sum(axis=0), slice(22, -22)
    np.testing.assert_allclose(model.quantiles(state, 1, random)[body], np.quantile(shocks, LEVELS[body]), atol=0.015)
    expected = np.quantile(sums / sums.std(), LEVELS[body])
    np.testing.assert_allclose(model.quantiles(state, 10, random)[body], expected, atol=0.1)


def test_the_dcc_forecast_starts_from_the_filter_and_tends_to_the_unconditional_covariance():
    model, state, returns = BayesianDcc(), at_truth("bayesian-dcc"), np.array([1, -2, 0.5, 0, 1.0])
    forecast = model.forecast(state, 500)
    expected = plain_dcc(DCC, [np.ones(5), returns])[1]
    assert stats.multivariate_normal.logpdf(returns, cov=forecast[0]) == pytest.approx(expected)
    np.testing.assert_allclose(forecast[-1], TARGET, atol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_a_fifty_sigma_return_is_reported_and_a_refit_restores_the_sample(name):
    model, random = MODELS[name], generator()
    history = model.simulate(at_truth(name), 330, random)
    later = [Observation(np.full(history.symbols, -50.0)), *history[300:]]
    state = model.fit(history[:300], None, random)
    for observation in later:
        state = model.update(state, observation, random)
    assert np.isfinite(state.weights).all()
    assert model.wants_refit(state)
    degenerate = model.indicators(state)["effective_sample_size"]
    state = model.fit(History([*history[:300], *later]), state, random)
    assert model.indicators(state)["effective_sample_size"] > max(15, 3 * degenerate)
    assert np.linalg.eigvalsh(model.forecast(state, 5)).min() > 0


def test_sequential_updates_give_the_predictive_likelihood_of_a_fresh_start():
    model, random = MixtureEgarch(draws=2000), generator()
    history = model.simulate(at_truth("mixture-egarch"), 650, random)
    state = model.fit(history[:600], None, random)
    for observation in history[600:]:
        state = model.update(state, observation, random)
    fresh = model.fit(history, None, random)
    # The priors are set in standard deviations of the sample, which the 50 days move a little.
    integrals = [each.posterior.log_integral - 650 * np.log(each.context) for each in (state, fresh)]
    error = np.sqrt(sum(1 / model.indicators(each)["effective_sample_size"] for each in (state, fresh)))
    assert abs(integrals[0] - integrals[1]) < 4 * error


@pytest.fixture
def dem_gbp():
    return pd.read_csv(data_file("dem_gbp_1984-1991.csv"))["return_pct"].to_numpy()


def assert_matches_r(mean, deviation, error, variation):
    checks = [run["check"] for run in reference("mitisem.json")["garch_t"]]
    theirs = {key: np.mean([check[key] for check in checks], axis=0) for key in ("mean", "sd", "nse")}
    assert (np.abs(mean - theirs["mean"]) < 4 * np.hypot(error, theirs["nse"])).all()
    np.testing.assert_allclose(deviation, theirs["sd"], rtol=0.05)
    assert variation <= min(check["cv_all_draws"] for check in checks)


def test_the_garch_t_posterior_matches_r(dem_gbp):
    estimate = BayesianGarch(draws=10_000).estimate(History.of(dem_gbp[:, None]), generator(), lambda _: None)
    columns = np.transpose([(each.value, each.error, each.numerical_error) for each in estimate.parameters])
    assert_matches_r(*columns, estimate.statistics["coefficient_of_variation"])


def test_the_garch_t_kernel_as_r_has_it_gives_the_same_integral_with_draws_outside_the_support(dem_gbp):
    model, scale, expected = BayesianGarch(), dem_gbp.std(ddof=1), reference("mitisem.json")
    factors, term = model.units(scale)

    def kernel(points):
        values = model.run(scale, points / factors, dem_gbp / scale)[0] + model.log_prior(scale, points)
        inside = (points[:, 1:4] > 0).all(axis=1) & (points[:, 2] + points[:, 3] < 1) & (points[:, 4] > 2)
        return np.where(inside, values + len(dem_gbp) * term, -np.inf)

    start = expected["garch_t_log_kernel_at_start"]
    assert kernel(np.array([start["theta"]]))[0] == pytest.approx(start["value"], abs=1e-8)
    sample = Mitisem().fit(kernel, np.array(start["theta"]), generator()).sample
    assert_matches_r(*sample.moments(), sample.variation)
    assert abs(sample.log_integral - expected["garch_t"][0]["check"]["log_integral"]) < 4 * sample.log_integral_error

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import norm

from filters.model import FitError
from filters.observation import History
from filters.order_flow.spline_garch import TIME_OF_DAY, IntradaySplineGarch
from filters.variance.garch import Garch
from tests.support import data_file, tailwatch

RANDOM = np.random.default_rng(0)
MODEL = IntradaySplineGarch(news=("flow", "jobs"), state="recession", lags=(0, 1), harmonics=1)
TRUTH = {
    "alpha": 0.08,
    "beta": 0.85,
    "mean: return lag 1": -0.1,
    "mean: flow lag 0": 0.5,
    "mean: flow lag 0 x recession": 0.3,
    "mean: jobs lag 0": -1.0,
    "variance: flow lag 0": 0.4,
    "variance: jobs lag 0": 1.0,
    "variance: jobs lag 1": 0.5,
    "variance: recession": 0.4,
    "variance: cosine 1": 0.6,
}


@cache
def simulated(length=6000):
    """The model as its equations read: the history, and each return's mean and variance."""
    random, time = np.random.default_rng(1), np.arange(length)
    flow, jobs = random.normal(size=length), random.choice([-1.0, 1.0], length) * (time % 40 == 7)
    flow /= np.sqrt((flow**2).mean())
    recession, phase = (time // 500 % 2).astype(float), (time % 26 + 0.5) / 26
    returns, means, variances, unit = np.zeros(length), np.zeros(length), np.ones(length), 1.0
    for t in range(1, length):
        means[t] = -0.1 * returns[t - 1] + (0.5 + 0.3 * recession[t - 1]) * flow[t] - jobs[t]
        news = 0.4 * abs(flow[t]) + abs(jobs[t]) + 0.5 * abs(jobs[t - 1])
        level = np.exp(news + 0.4 * recession[t - 1] + 0.6 * np.cos(2 * np.pi * phase[t]))
        error = np.sqrt(unit * level) * random.normal()
        returns[t], variances[t] = means[t] + error, unit * level
        unit = 0.07 + 0.08 * error**2 / level + 0.85 * unit
    covariates = {"flow": flow, "jobs": jobs, "recession": recession, TIME_OF_DAY: np.roll(phase, -1)}
    return History.of(returns[:, None], covariates=covariates), means, variances


@cache
def study():
    return MODEL.estimate(simulated()[0], RANDOM, lambda share: None)


def test_the_parameters_of_its_own_simulation_are_recovered_within_three_and_a_half_errors():
    parameters = {parameter.name: parameter for parameter in study().parameters}
    assert set(TRUTH) < set(parameters)
    for name in set(parameters) - {"mean", "level"}:
        assert abs(parameters[name].value - TRUTH.get(name, 0.0)) < 3.5 * parameters[name].error < 1.5, name


def test_the_likelihood_and_the_volatilities_are_those_of_the_true_model():
    history, means, variances = simulated()
    excess = study().log_likelihood - norm.logpdf(history.returns[:, 0], means, np.sqrt(variances)).sum()
    assert 0 < excess < len(study().parameters)
    assert np.std(np.log(study().series["volatility"][:, 0] ** 2 / variances)) < 0.1


def test_with_zero_loadings_it_is_a_garch():
    history, parent = simulated()[0][:1500], Garch(distribution="normal", mean="constant")
    theirs = parent.estimate(history, RANDOM, lambda share: None)
    mean, omega, alpha, beta = (parameter.value for parameter in theirs.parameters)
    design, inputs = MODEL.prepare(history, None, RANDOM)
    values = np.zeros(len(MODEL.space(design).names))
    values[:4] = mean, omega / (1 - alpha - beta), alpha, beta
    ours = MODEL.at(values / MODEL.units(design)[0], design, inputs)
    np.testing.assert_allclose(MODEL.forecast(ours, 5) - mean**2, parent.forecast(theirs.state, 5), rtol=1e-9)


def test_a_forecast_averages_over_the_coming_news_and_is_right_on_average():
    history, means, variances = simulated()
    state, ratios = MODEL.fit(history[:4000], None, RANDOM), []
    for t, observation in enumerate(history[4000:], 4000):
        ratios.append((variances[t] + means[t] ** 2) / MODEL.forecast(state, 1)[0, 0, 0])
        state = MODEL.update(state, observation, RANDOM)
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


def test_news_already_seen_widens_the_next_forecast():
    last = simulated()[0].observations[-1]
    calm, after = (
        MODEL.forecast(
            MODEL.update(study().state, replace(last, covariates={**last.covariates, "jobs": jobs}), RANDOM), 1
        )
        for jobs in (0.0, 1.0)
    )
    assert after > 1.2 * calm


def test_a_term_that_the_sample_cannot_estimate_is_left_out_and_a_missing_series_is_named():
    history = simulated()[0][:120]
    names = MODEL.space(MODEL.prepare(history, None, RANDOM)[0]).names
    assert not [name for name in names if "jobs" in name or "recession" in name]
    with pytest.raises(FitError, match="no input supplies sales"):
        IntradaySplineGarch(news="sales").fit(history, None, RANDOM)


@pytest.mark.parametrize(
    "options", [{"lags": ()}, {"lags": (-1,)}, {"harmonics": 99}, {"return_lags": -1}, {"news": ""}]
)
def test_a_bad_option_is_refused(options):
    with pytest.raises(ValueError, match="must be"):
        IntradaySplineGarch(**options)


def test_on_real_trades_and_quotes_buying_lifts_the_price():
    files = data_file("trades_us4_2013-10.csv.gz"), data_file("quotes_us3_2013-10.csv.gz")
    flags = "--symbols", "IBM", "--calendar", "XNYS", "--interval", "1m", "--option", "lags=[0]", "--json"
    (fit,) = json.loads(tailwatch("fit", "intraday-spline-garch", *files, *flags).stdout)["fits"]
    (effect,) = (row for row in fit["parameters"] if row["name"] == "mean: unexpected_flow:* lag 0")
    assert effect["value"] > 4 * effect["error"]


def test_order_flow_has_an_effect_of_its_own_in_each_regime_of_dispersion():
    random = np.random.default_rng(2)
    flow, ranges = random.normal(size=4000), np.repeat(random.gamma(3, [1e4, 0.1], (40, 2)), 100, axis=0)
    index = ((ranges - ranges.mean(axis=0)) / ranges.std(axis=0)).sum(axis=1)
    regime = np.digitize(index, np.quantile(index, [0.3, 0.7]))
    returns = np.array([0.2, 0.5, 1.0])[np.roll(regime, 1)] * flow + random.normal(size=4000)
    history = History.of(returns[:, None], covariates={"flow": flow, "jobs": ranges[:, 0], "prices": ranges[:, 1]})
    model = IntradaySplineGarch(news="flow", state=("jobs", "prices"), regimes=(0.3, 0.7), lags=(0,), harmonics=0)
    found = {each.name: each for each in model.estimate(history, random, lambda _: None).parameters}
    for name, truth in {"": 0.2, " x regime 2": 0.3, " x regime 3": 0.8}.items():
        assert abs(found[f"mean: flow lag 0{name}"].value - truth) < 4 * found[f"mean: flow lag 0{name}"].error < 0.2

    design, inputs = model.prepare(history, None, random)
    for t in (1000, 2000, 3000):
        for observation in history[t : t + 2]:
            design, row = model.observe(design, observation, random)
        np.testing.assert_allclose(row[0], inputs[t + 1])


@pytest.mark.parametrize("options", [{"regimes": (0.5,)}, {"state": "a", "regimes": (30, 70)}, {"state": ("a", "b")}])
def test_regimes_and_their_state_must_agree(options):
    with pytest.raises(ValueError, match="regimes"):
        IntradaySplineGarch(**options)

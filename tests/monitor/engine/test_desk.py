"""Portfolios close together, as rows of arrays. Each must come out as a plain reckoning of it alone would."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from connectors.codecs.state import encode_state
from filters.evaluation.backtests import backtest
from filters.observation import History, Observation
from filters.registry import MODELS
from filters.variance.garch import Gjr
from monitor.engine.forecasting.projection import Stretch, project_each
from monitor.engine.risk.evaluation import evaluate
from tests.monitor.markets import days, figure, new_book, run, simulated_returns

PORTFOLIOS = {
    "flat": {"exposures": {"A": 0}},
    "desk": {"exposures": {"A": 1e6, "B": 5e5, "C": -3e5}, "var_limit": 3e4},
    "fund": {"quantities": {"C": 100}},
}


@pytest.mark.parametrize("horizon", [1, 3])
def test_breaches_backtests_and_the_correction_follow_from_the_published_figures(horizon):
    keys = {"portfolios": PORTFOLIOS, "horizons": [1, 3], "confidence": [0.9], "backtest_window": 50}
    book = new_book(**keys)
    risk = [close.risk[2] for close in run(book, days(simulated_returns(150, moves=10)))]
    var, es = np.transpose([(row.var, row.es) for row in (figure(one, "pool", horizon, 0.9) for one in risk)])
    outcomes = np.convolve([one.pnl for one in risk[1:]], np.ones(horizon), "valid")
    breached = outcomes < -var[:-horizon]
    assert [any(breach.horizon == horizon for breach in one.breaches) for one in risk[horizon:]] == breached.tolist()
    assert breached.any()

    gross = np.array([one.gross_exposure for one in risk[:-horizon]])
    expected = backtest(*(100 * np.array([outcomes, var[:-horizon], es[:-horizon]]) / gross)[:, -50:], 0.9, horizon)
    (published,) = [test.plain() for test in risk[-1].backtests if test.horizon == horizon]
    assert published == pytest.approx({"horizon": horizon, "confidence": 0.9, **vars(expected)})

    uncorrected = figure(risk[-1], "ewma", horizon, 0.9).var
    aftershock = book.basis().forecast.calibration.lifts[2] * np.mean(0.5 ** np.arange(horizon))
    assert var[-1] == pytest.approx(uncorrected * np.exp(0.005 * (breached - 0.1).sum() + aftershock))


def test_the_scores_are_those_of_the_return_on_gross_exposure():
    closes = run(new_book(portfolios=PORTFOLIOS, options={"ewma": {"tails": "normal"}}), days(simulated_returns(60)))
    for before, now in pairwise(closes[10:]):
        forecast, outcome = before.risk[1], now.risk[1].pnl / before.risk[1].gross_exposure
        law = stats.norm(scale=figure(forecast, "ewma").var / stats.norm.ppf(0.99) / forecast.gross_exposure)
        censored = law.logpdf(outcome) if outcome < law.ppf(0.15) else np.log(0.85)
        assert now.risk[1].scores["ewma"].plain() == pytest.approx({"log": law.logpdf(outcome), "censored": censored})
        assert not now.risk[0].scores


def test_a_projection_is_the_portfolios_return_and_quadratic_form():
    random = np.random.default_rng(1)
    moves, weights = random.standard_normal((9, 5)), random.standard_normal((4, 5)) * (random.random((4, 5)) < 0.6)
    observation = Observation(moves.sum(axis=0), moves.T @ moves)
    for own, one in zip(weights, project_each(observation, weights), strict=True):
        np.testing.assert_equal(vars(Stretch([History([observation] * 2)]).series(own[None])[0][1]), vars(one))
        np.testing.assert_allclose(one.returns, [(moves @ own).sum()])
        np.testing.assert_allclose(one.measurement, [[np.square(moves @ own).sum()]])


@dataclass(frozen=True, kw_only=True)
class Fragile(Gjr):
    """It fails on a series that has just jumped."""

    minimum_history: int = 50
    fault: str = ""

    def scaled(self, contexts, runs):
        moves = super().scaled(contexts, runs)
        if abs(moves).max() > 20 and self.fault == "update":
            raise ZeroDivisionError("oops")
        return np.where(abs(moves) > 20, np.inf, moves)


@pytest.mark.parametrize(("fault", "reason"), [("update", "ZeroDivisionError: oops"), ("forecast", "not finite")])
def test_a_model_that_fails_on_one_portfolio_goes_on_for_the_others(monkeypatch, fault, reason):
    monkeypatch.setitem(MODELS, "fragile", Fragile(fault=fault))
    returns = simulated_returns(80)
    returns[-1, 0, 0] = 0.6
    portfolios = {symbol: {"exposures": {symbol: 1}} for symbol in "AB"}
    hit, spared = run(new_book(models=["ewma", "fragile"], portfolios=portfolios), days(returns))[-1].risk
    (alone,) = run(new_book(models=["ewma", "fragile"], portfolios={"B": portfolios["B"]}), days(returns))[-1].risk
    assert (hit.status, list(hit.weights)) == ("degraded", ["ewma"])
    assert reason in hit.reasons[0]
    assert (spared.status, figure(spared, "fragile")) == ("ok", figure(alone, "fragile"))


def test_evaluating_changes_nothing():
    intervals = days(simulated_returns(80, moves=10))
    keys = {"models": ["ewma", "gjr"], "options": {"gjr": {"minimum_history": 50}}, "portfolios": PORTFOLIOS}
    book = new_book(**keys)
    close, before = run(book, intervals[:70])[-1], encode_state(book.save())
    forecast = book.basis().forecast
    evaluate(forecast, -3 * book.ledger.sizes)
    assert encode_state(book.save()) == before
    run(book, intervals[70:])
    published = [message.headline.var for message in close.risk]
    exposures = np.array([[0, 0, 0], [1e6, 5e5, -3e5], [0, 0, 100 * close.interval.prices[2]]])
    assert evaluate(forecast, exposures).headline.var.tolist() == published


def test_a_model_that_fails_on_all_its_portfolios_together_is_logged(monkeypatch, caplog):
    monkeypatch.setitem(MODELS, "fragile", Fragile(fault="update"))
    returns = simulated_returns(80)
    returns[-1, 0, 0] = 0.9
    run(new_book(models=["ewma", "fragile"]), days(returns))
    assert "portfolios together, and is run on each: ZeroDivisionError('oops')" in caplog.text

"""The engine's side of the model protocol, with models that misbehave on purpose."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from connectors.schema.events import Positions
from filters.covariance.ewma import Ewma
from filters.model import FitError
from filters.registry import MODELS
from tests.monitor.markets import days, figure, new_book, run, simulated_returns


@dataclass(frozen=True, kw_only=True)
class Fragile(Ewma):
    minimum_history: int = 20
    fault: str = ""

    def fit(self, history, previous, random):
        if previous is not None and self.fault == "refit":
            raise FitError("no convergence")
        return super().fit(history, None, random)

    def update(self, state, observation, random):
        if self.fault == "update" and abs(observation.returns[0]) > 20 and state.weight > 16:
            raise ZeroDivisionError("oops")
        return super().update(state, observation, random)

    def forecast(self, state, steps):
        overflowed = self.fault == "forecast" and state.average[0, 0] > 50
        return super().forecast(state, steps) * (np.nan if overflowed else 1)


@pytest.fixture
def book(monkeypatch):
    monkeypatch.setitem(MODELS, "fragile", Fragile())
    return lambda fault, **keys: new_book(models=["ewma", "fragile"], options={"fragile": {"fault": fault}}, **keys)


@pytest.mark.parametrize("delay", [1, 7])
def test_a_fit_is_adopted_a_fixed_number_of_closes_later_and_has_caught_up(book, delay):
    risk = [close.risk[0] for close in run(book("", refit_delay=delay), days(simulated_returns(40)))]
    first = next(message for message in risk if "fragile" in message.weights)
    assert first.sequence == 20 + delay
    normal = {"ewma": {"tails": "normal"}, "fragile": {"tails": "normal"}}
    last = run(new_book(models=["ewma", "fragile"], options=normal), days(simulated_returns(22)))[-1].risk[0]
    assert figure(last, "fragile").var == pytest.approx(figure(last, "ewma").var)


def test_a_failed_refit_leaves_the_old_parameters_and_is_counted(book):
    close = run(book("refit", refit_every=20), days(simulated_returns(100)))[-1]
    health = close.models["fragile"]
    assert (health.status, health.refits, close.risk[0].status) == ("live", 1, "ok")
    assert health.failed_refits >= 3


@pytest.mark.parametrize(("fault", "reason"), [("update", "ZeroDivisionError: oops"), ("forecast", "not finite")])
def test_a_model_that_fails_leaves_the_pool_is_named_and_comes_back(book, fault, reason):
    returns = simulated_returns(250)
    returns[100] = 0.6
    closes = run(book(fault, refit_every=50, window=50), days(returns))
    failed = closes[100].risk[0]
    assert (failed.status, failed.weights, closes[100].models["fragile"].status) == ("degraded", {"ewma": 1}, "failed")
    assert "model fragile failed" in failed.reasons[0]
    assert reason in failed.reasons[0]
    assert (closes[-1].risk[0].status, len(closes[-1].risk[0].weights)) == ("ok", 2)


@dataclass(frozen=True, kw_only=True)
class Thin(Fragile):
    def wants_renewal(self, state):
        return True


@pytest.mark.parametrize(("fault", "tries"), [("", 20), ("refit", 2)])
def test_a_thin_posterior_is_renewed_without_waiting_unless_its_refits_fail(monkeypatch, fault, tries):
    monkeypatch.setitem(MODELS, "thin", Thin(fault=fault))
    health = run(new_book(models=["thin"]), days(simulated_returns(60)))[-1].models["thin"]
    assert health.refits + health.failed_refits == tries + bool(fault)


def test_a_portfolio_that_turns_round_takes_the_peak_at_once_and_a_posterior_at_the_next_refit():
    intervals = days(simulated_returns(260))
    trade = Positions(timestamp=intervals[210].slot.end, portfolio="desk", exposures={"A": -1e6, "B": -5e5})
    intervals[210] = replace(intervals[210], events=(trade,))
    engine, draws = new_book(models=["ewma", "gjr"], options={"gjr": {"inference": "mitisem"}}), []
    for interval in intervals:
        assert engine.close(interval).risk[0].status in ("ok", "warming_up")
        state = engine.desk.models[0].runners[0].saved.state
        draws.append(state and len(state.draws))
    assert draws[210] == 1 < 100 < min(draws[209], draws[-1])

import dataclasses
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from filters.matrices import from_lower_triangle
from tests.monitor.markets import days, encoded, figure, halted, new_book, run, simulated_returns

MIXED = {"models": ["ewma", "dcc", "gjr"], "horizons": [1, 5], "refit_every": 40}


def test_a_book_warms_up_gives_ewma_first_and_brings_in_each_model():
    risk = [close.risk[0] for close in run(new_book(**MIXED), days(simulated_returns(300)))]
    assert [bool(message.risk) for message in risk[:6]] == [False] * 4 + [True] * 2
    assert (risk[4].status, set(risk[4].weights)) == ("warming_up", {"ewma"})
    assert any("model dcc has 5 of" in reason for reason in risk[4].reasons)
    assert (risk[-1].status, risk[-1].reasons, set(risk[-1].weights)) == ("ok", [], {"ewma", "dcc", "gjr"})
    assert [message.sequence for message in risk] == list(range(1, 301))


def test_one_measured_interval_is_enough_for_a_first_figure():
    (close,) = run(new_book(), days(simulated_returns(1, moves=50)))
    assert figure(close.risk[0]).var > 0
    assert close.risk[0].status == "warming_up"


def test_ewma_with_normal_tails_is_riskmetrics():
    returns = simulated_returns(60)
    close = run(new_book(options={"ewma": {"tails": "normal"}}, horizons=[1, 4]), days(returns))[-1]
    weights, exposures = 0.94 ** np.arange(60)[::-1], np.array([1e6, 5e5, -3e5])
    covariance = (returns[:, 0].T * weights) @ returns[:, 0] / weights.sum()
    deviation = np.sqrt(exposures @ covariance @ exposures)
    np.testing.assert_allclose(from_lower_triangle(np.array(close.covariance[1].covariance)), 4 * covariance, rtol=1e-6)
    assert figure(close.risk[0], "ewma").var == pytest.approx(stats.norm.ppf(0.99) * deviation)
    assert figure(close.risk[0], "ewma").es == pytest.approx(stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01 * deviation)
    assert close.risk[0].pnl == pytest.approx(exposures @ np.expm1(returns[-1, 0]))


def test_refits_on_another_thread_change_nothing():
    intervals = days(simulated_returns(320))
    threaded, started = [], threading.Event()
    with ThreadPoolExecutor(2, initializer=started.set) as executor:
        book = new_book(executor, **MIXED)
        for interval in intervals:
            threaded.append(book.close(interval))
            book.start_refits()
    assert started.is_set()
    assert encoded(threaded) == encoded(run(new_book(**MIXED), intervals))
    assert threaded[-1].models["dcc"].refits > 1


@pytest.mark.parametrize("factor", [1e-4, 100])
def test_units_do_not_matter(factor):
    """A posterior would add its Monte Carlo error, so the correlation is at the likelihood's peak."""
    returns, keys = simulated_returns(300) / 100, {**MIXED, "options": {"dcc": {"inference": "likelihood"}}}
    plain, scaled = (run(new_book(**keys), days(returns * c))[-1].covariance[0] for c in (1, factor))
    np.testing.assert_allclose(np.array(scaled.covariance) / factor**2, plain.covariance, rtol=1e-3)


def test_the_pool_holds_its_coverage_and_its_flags_agree_with_its_figures():
    closes = run(new_book(models=["ewma", "gjr"], backtest_window=2000), days(simulated_returns(2500, seed=2)))
    risk = [close.risk[0] for close in closes[499:]]
    hits = [now.pnl < -figure(before, confidence=0.95).var for before, now in itertools.pairwise(risk)]
    assert np.mean(hits) == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 2000))
    assert hits == [any(breach.confidence == 0.95 for breach in message.breaches) for message in risk[1:]]
    assert (risk[-1].backtests[0].observations, risk[-1].backtests[0].breaches) == (2000, sum(hits))


def test_a_long_horizon_reverts_to_the_mean_and_is_no_square_root_of_time():
    returns = simulated_returns(900, seed=3)
    returns[-1] = -0.08
    message = run(new_book(models=["garch"], horizons=[1, 100]), days(returns))[-1].risk[0]
    assert figure(message, "garch", 100, 0.95).var < 0.75 * np.sqrt(100) * figure(message, "garch", 1, 0.95).var


def test_contributions_sum_to_the_total_and_a_hedge_contributes_less_than_nothing():
    portfolios = {"desk": {"exposures": {"A": 1e6, "B": 5e5, "C": -3e5}, "var_limit": 1000}}
    message = run(new_book(portfolios=portfolios), days(simulated_returns(100)))[-1].risk[0]
    total = figure(message)
    assert sum(part.var for part in message.contributions) == pytest.approx(total.var)
    assert sum(part.es for part in message.contributions) == pytest.approx(total.es)
    assert [part.var > 0 for part in message.contributions] == [True, True, False]
    assert (message.limit.use, message.limit.breached) == (total.var / 1000, True)


def test_flat_hedged_and_short_portfolios_have_finite_figures():
    """B is a copy of A, and C never moves."""
    returns = simulated_returns(300)
    returns[..., 1], returns[..., 2] = returns[..., 0], 0
    exposures = {"flat": {}, "hedged": {"A": 1e6, "B": -1e6}, "short": {"A": -1e6}, "still": {"C": 1e6}}
    portfolios = {name: {"exposures": held} for name, held in exposures.items()}
    flat, hedged, short, still = run(new_book(models=["ewma", "gjr"], portfolios=portfolios), days(returns))[-1].risk
    assert figure(flat).var == 0
    assert 0 <= figure(hedged).var < 1e-3 * figure(short).var
    assert 0 <= figure(still).var < 1e-3 * figure(short).var
    assert 1e4 < figure(short).var < 1e5
    assert {message.status for message in (flat, hedged, short, still)} == {"ok"}


def test_more_symbols_than_returns_gives_a_finite_var():
    symbols = [f"S{number}" for number in range(40)]
    book = new_book(symbols=symbols, portfolios={"all": {"exposures": dict.fromkeys(symbols, 1.0)}})
    assert 0 < figure(run(book, days(simulated_returns(8, symbols=40)))[-1].risk[0]).var < 10


@pytest.mark.parametrize("moves", [1, 20])
def test_a_halted_symbol_degrades_its_holders_only_and_keeps_its_variance(moves):
    portfolios = {"holds": {"exposures": {"B": 1e6}}, "spared": {"exposures": {"A": 1e6}}}
    intervals = days(simulated_returns(600, moves=moves))
    closes = run(new_book(portfolios=portfolios), intervals[:100] + [halted(one, 1) for one in intervals[100:]])
    holds, spared = closes[-1].risk
    assert (holds.status, holds.reasons, spared.status) == ("degraded", ["stale price for B"], "ok")
    ratios = [figure(close.risk[0]).var / figure(closes[99].risk[0]).var for close in closes[100:]]
    assert 0.5 < min(ratios) < max(ratios) < 2


def test_a_symbol_that_never_trades_is_named_and_taken_to_be_like_the_others():
    portfolios = {name: {"exposures": {name: 1e6}} for name in "AB"}
    intervals = [halted(one, 1) for one in days(simulated_returns(60))]
    traded, silent = run(new_book(portfolios=portfolios), intervals)[-1].risk
    assert silent.status == "degraded"
    assert "no price yet for B" in silent.reasons
    assert 0.25 < figure(silent).var / figure(traded).var < 4


def test_a_suspect_price_degrades_its_holders():
    *intervals, last = days(simulated_returns(50))
    message = run(new_book(), [*intervals, dataclasses.replace(last, suspect={"C": "it is negative"})])[-1].risk[0]
    assert (message.status, message.reasons) == ("degraded", ["suspect price for C: it is negative"])


def test_a_fifty_sigma_return_is_a_breach_and_every_model_outlives_it():
    returns = simulated_returns(400)
    returns[300] = -0.5
    closes = run(new_book(**MIXED), days(returns))
    assert {breach.confidence for breach in closes[300].risk[0].breaches} == {0.95, 0.975, 0.99}
    assert figure(closes[300].risk[0]).var > 3 * figure(closes[299].risk[0]).var
    assert closes[-1].risk[0].status == "ok"


def test_realized_covariances_are_linked_to_returns_that_also_hold_the_night():
    intervals = days(simulated_returns(1500, moves=30))
    open_hours = [dataclasses.replace(one, realized=one.realized / 2) for one in intervals]
    message = run(new_book(), open_hours)[-1].covariance[0]
    # 1,000 effective squared returns in each of three symbols give the link to about 4%.
    np.testing.assert_allclose(np.divide(message.covariance, message.expected_realized), 2, rtol=0.13)


def test_default_models_that_need_realized_covariances_wait_for_them_without_complaint():
    plain = run(new_book(models=None), days(simulated_returns(300)))[-1]
    measured = run(new_book(models=None), days(simulated_returns(300, moves=20)))[-1]
    assert (plain.risk[0].status, measured.risk[0].status) == ("ok", "ok")
    assert set(measured.risk[0].weights) - set(plain.risk[0].weights) == {"caw", "har-dcc", "heavy"}
    assert plain.covariance[0].expected_realized is None

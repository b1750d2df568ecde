"""A pool whose tail lies below a quantile of the portfolio's own past returns."""

import numpy as np
import pytest
from scipy import stats

from connectors.codecs.state import decode_state, encode_state
from filters.risk.relearning import GivenTables, PoolRules, PortfolioPast, relearn_pool
from filters.risk.tables import SCORES
from monitor.engine.resume import resume_book
from tests.monitor.markets import configure, days, encoded, figure, new_book, run, simulated_returns

KEYS = {
    "portfolios": {"flat": {"exposures": {"A": 0}}, "desk": {"exposures": {"A": 1e6, "B": -5e5}}},
    "options": {"ewma": {"tails": "normal"}},
    "pool": {"tail": 0.25, "tail_window": 30},
}


def test_the_censored_score_is_bounded_by_the_quantile_of_the_returns_before_it():
    risk = [close.risk[1] for close in run(new_book(**KEYS), days(simulated_returns(90)))]
    returns = np.array([one.pnl / one.gross_exposure for one in risk])
    for t in range(40, len(risk)):
        law = stats.norm(scale=figure(risk[t - 1], "ewma").var / stats.norm.ppf(0.99) / risk[t].gross_exposure)
        bound = np.quantile(returns[t - 30 : t], 0.25)
        expected = law.logpdf(returns[t]) if returns[t] < bound else law.logsf(bound)
        assert risk[t].scores["ewma"].censored == pytest.approx(expected)


def test_learning_again_uses_the_same_bound():
    pnl, deviations = np.random.default_rng(0).standard_normal(80), np.tile([1.0, 2.0], (80, 1, 1))
    given = GivenTables(np.ones(2, bool), np.tile(SCORES, (1, 2, 1)))
    rules = PoolRules(np.array([1]), np.array([0.99]), "censored", 0.25, 100, 1, tail_window=30)
    pool = relearn_pool(PortfolioPast(pnl, deviations, np.zeros(80), np.ones(80), np.full(80, -1)), given, rules)
    np.testing.assert_array_equal(pool.outcomes, pnl[-30:])
    narrow, wide = pool.likelihoods[:, -40:]
    bounds, law = [np.quantile(pnl[t - 30 : t], 0.25) for t in range(40, 80)], stats.norm(scale=[[1], [2]])
    expected = np.where(pnl[40:] < bounds, law.pdf(pnl[40:]), law.sf(bounds))
    np.testing.assert_allclose(narrow / wide, expected[0] / expected[1])


def test_a_restart_changes_no_bit():
    book, intervals = new_book(**KEYS), days(simulated_returns(60))
    run(book, intervals[:45])
    resumed = resume_book(configure(**KEYS), "main", decode_state(encode_state(book.save())))
    assert encoded(run(resumed, intervals[45:])) == encoded(run(book, intervals[45:]))

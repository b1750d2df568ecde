"""A market that closes earlier follows the others' last move at its next close."""

from functools import cache

import numpy as np
import pytest

from connectors.codecs.state import decode_state, encode_state
from filters.risk.lead_lag import LeadLag
from monitor.engine.resume import resume_book
from tests.monitor.markets import configure, days, encoded, figure, new_book, run

KEYS = {"portfolios": {"tokyo": {"exposures": {"C": 1e6}}}, "horizons": [1, 3], "confidence": [0.95]}


@cache
def lagging():
    returns = 0.01 * np.random.default_rng(1).standard_normal((700, 1, 3))
    returns[1:, 0, 2] = 0.5 * returns[:-1, 0, 0] + 0.87 * returns[1:, 0, 2]
    return returns


def drifts(returns, covariance):
    learned, found = LeadLag.unlearned(returns.shape[1]), []
    for row in returns:
        learned = learned.after(row, covariance, np.ones(len(row), bool))
        found.append(learned.drift)
    return np.array(found)


def test_the_mean_is_the_regression_on_the_market_that_leads():
    returns = 100 * lagging()[:, 0]
    slopes = np.linalg.lstsq(returns[500:], drifts(returns, np.eye(3))[500:])[0]
    np.testing.assert_allclose(slopes, [[0, 0, 0.5], [0, 0, 0], [0, 0, 0]], atol=0.12)


def test_markets_that_close_together_have_next_to_no_mean_even_if_two_are_the_same():
    returns = np.random.default_rng(2).standard_normal((1500, 4))[:, [0, 0, 1, 2, 3]]
    assert np.abs(drifts(returns, np.cov(returns.T))).mean() < 0.005


def test_the_pool_allows_for_it_unless_corrections_are_off():
    def excess(**keys):
        risk = [close.risk[0] for close in run(new_book(**KEYS, **keys), days(lagging()))[400:]]
        return np.array([figure(one, "pool", 1, 0.95).var - figure(one, "ewma", 1, 0.95).var for one in risk])

    assert np.polyfit(1e6 * lagging()[400:, 0, 0], excess(), 1)[0] == pytest.approx(-0.5, abs=0.15)
    assert excess(pool={"correct_coverage": False}) == pytest.approx(0, abs=1e-6)


def test_a_restart_changes_nothing():
    book, intervals = new_book(**KEYS), days(lagging())
    run(book, intervals[:300])
    resumed = resume_book(configure(**KEYS), "main", decode_state(encode_state(book.save())))
    assert encoded(run(resumed, intervals[300:310])) == encoded(run(book, intervals[300:310]))

"""No price that the feed can send may stop a book: it would stop it again at every restart."""

import numpy as np
import pytest

from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME, InputBatch
from connectors.times import SECOND
from tests.monitor.markets import START, SYMBOLS, encoded, figure, new_book


@pytest.mark.parametrize("wild", [1e-300, 2e-30, 5e29, 1e300])
@pytest.mark.parametrize("minute", [0, 125])
def test_a_lasting_wild_price_and_its_return_leave_finite_figures(wild, minute):
    count, random = 140 * 20, np.random.default_rng(1)
    prices = 100 * np.exp(random.normal(0, 1e-4, (count, 3)).cumsum(axis=0))
    prices[20 * minute + 5 : 20 * minute + 50, 0] *= wild / 100
    times = START + SECOND * np.arange(1, 3 * count + 1)
    ticks = Ticks(tuple(SYMBOLS), times, np.tile(np.arange(3, dtype=np.int32), count), prices.ravel())
    portfolios = {"desk": {"exposures": {"A": 1e15}}, "fund": {"quantities": {"A": 1e15, "B": 1}}}
    book = new_book(interval="1m", models=["ewma", "dcc", "har-dcc", "gjr"], portfolios=portfolios, horizons=[1, 3])
    closes = list(book.process(InputBatch(ticks, END_OF_TIME)))
    assert encoded(closes)
    assert len(closes) == 140
    assert all(0 < figure(message).var < np.inf for message in closes[-1].risk)

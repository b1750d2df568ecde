from itertools import islice, pairwise

import numpy as np

from connectors.schema.ticks import Ticks
from connectors.simulator import CRASH, CYCLE, SimulatedFeed, SimulatedMarket
from connectors.times import MINUTE

SYMBOLS = ("A", "B", "C", "D", "E", "F")
INTERVAL = 5 * MINUTE
START = 1000 * CYCLE * INTERVAL


def market(seed=1):
    return SimulatedMarket(SYMBOLS, INTERVAL, seed)


def log_prices(ticks, symbol):
    return np.log(ticks.price[ticks.symbol == symbol])


def test_a_restarted_feed_goes_on_where_it_would_have_been():
    cuts = [START - 7 * MINUTE, START - 1, START, START + 123_456_789, START + 9 * MINUTE]
    whole = market().ticks(cuts[0], cuts[-1])
    joined = Ticks.concatenate([market().ticks(*span) for span in pairwise(cuts)])
    assert (np.diff(whole.time) >= 0).all()
    np.testing.assert_equal(joined.columns(), whole.columns())
    assert not np.array_equal(market(2).ticks(cuts[0], cuts[-1]).price, whole.price)
    assert np.abs(np.diff(log_prices(whole, 0))).max() < 0.002


def test_trading_is_uneven_and_prices_are_noisy():
    ticks = market().ticks(START, START + 100 * INTERVAL)
    counts = np.bincount(ticks.symbol)
    assert counts.max() > 2 * counts.min()
    moves = np.diff(log_prices(ticks, 0))
    # Noise makes successive moves reverse; without it their correlation is 0 with this standard error.
    assert np.corrcoef(moves[1:], moves[:-1])[0, 1] < -5 / np.sqrt(len(moves))


def test_the_market_crashes_and_stays_turbulent():
    ticks = market().ticks(START, START + CYCLE * INTERVAL)
    ends = np.searchsorted(ticks.time[ticks.symbol == 0], START + INTERVAL * np.arange(1, CYCLE + 1)) - 1
    returns = np.diff(log_prices(ticks, 0)[ends], prepend=log_prices(ticks, 0)[0])
    calm = np.median(np.abs(returns[:CRASH]))
    assert returns[CRASH] < -7 * calm
    assert np.median(np.abs(returns[CRASH + 1 : CRASH + 21])) > 1.5 * calm


def test_a_feed_hurries_to_the_present_and_goes_no_further():
    present = START + 2 * INTERVAL + MINUTE
    batches = list(islice(SimulatedFeed(market(), START, lambda position: present), 4))
    assert [batch.watermark for batch in batches] == [START + INTERVAL, START + 2 * INTERVAL, present, present]
    assert sum(len(batch.ticks) for batch in batches) == len(market().ticks(START, present))

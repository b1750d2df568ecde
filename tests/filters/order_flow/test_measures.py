import numpy as np
import pytest
from scipy.signal import lfilter

from filters.order_flow.measures import new_flow_moments, sidedness, standardised_surprise, unexpected_flow
from filters.order_flow.signing import new_signing_state, sign_trades


def inferred(log_prices):
    count = len(log_prices)
    time, none = 1_700_000_000 * 10**9 + np.arange(count) * 10**9, np.zeros(count)
    return sign_trades(time, np.zeros(count, np.int32), np.exp(log_prices), none, none, new_signing_state(1))


def test_the_filter_signs_as_a_kalman_filter_that_knows_the_parameters_and_better_than_the_tick_test():
    random, half_spread, volatility = np.random.default_rng(1), 1e-4, 7e-5
    signs = random.choice([-1.0, 1.0], 20_000)
    prices = 4 + volatility * random.normal(size=len(signs)).cumsum() + half_spread * signs
    level, variance, exact = prices[0], half_spread**2, []
    for price in prices:
        variance += volatility**2
        gain = variance / (variance + half_spread**2)
        exact.append(np.sign(price - level))
        level, variance = level + gain * (price - level), (1 - gain) * variance
    ours = inferred(prices)
    assert (ours == exact).mean() > 0.97
    assert (ours == signs).mean() > (np.sign(np.diff(prices)) == signs[1:]).mean() + 0.03


def test_a_trade_at_an_unchanged_price_keeps_the_last_sign():
    assert inferred(np.log([100, 100.01, 100.01, 100, 100])).tolist() == [0, 1, 1, -1, -1]


def test_unexpected_flow_is_the_innovation_of_an_autoregression_in_standard_deviations():
    shocks = np.random.default_rng(2).normal(size=3000)
    moments, found = new_flow_moments(1), []
    for flow in lfilter([5000], [1, -0.6], shocks):
        moments, unexpected = unexpected_flow(moments, np.array([flow]))
        found.append(unexpected[0])
    assert np.std((found - shocks)[500:]) < 0.06


def test_sidedness_is_the_correlation_over_the_spells_with_trades():
    buys, sells = np.random.default_rng(3).poisson(5, (2, 1, 20)) + 1.0
    quiet = ((0, 0), (0, 10))
    assert sidedness(np.pad(buys, quiet), np.pad(sells, quiet))[0] == pytest.approx(np.corrcoef(buys, sells)[0, 1])
    assert sidedness(0 * buys, 0 * sells)[0] == 0


def test_a_surprise_is_divided_by_the_root_mean_square_of_those_so_far():
    size = 0.0
    for releases, miss in enumerate([0.0, 3.0, -4.0]):
        size, surprise = standardised_surprise(releases, size, miss)
    assert surprise == pytest.approx(-4 / np.sqrt(25 / 3))

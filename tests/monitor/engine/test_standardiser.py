import numpy as np

from connectors.times import DAY
from monitor.engine.forecasting.standardiser import Standardiser
from tests.monitor.markets import days, halted, simulated_returns


def test_the_levels_and_the_link_follow_the_symbols_that_traded():
    intervals, random = days(simulated_returns(60, moves=10)), np.random.default_rng(1)
    intervals[-1] = halted(intervals[-1], 1)
    standardiser = Standardiser.starting_with(intervals[0], DAY)
    levels, sums = np.ones((2, 3)), np.zeros((2, 3))
    for count, interval in enumerate(intervals, 2):
        standardiser.observe(interval, {}, random)
        variances = np.array([interval.returns**2, interval.realized.diagonal()]) / standardiser.scale**2
        sums += (interval.ticks > 0) * (variances / levels[1] - sums / 500)
        levels += (interval.ticks > 0) * (variances - levels) / min(count, 20)
    np.testing.assert_allclose([standardiser.levels, standardiser.link_sums], [levels, sums], rtol=1e-12)

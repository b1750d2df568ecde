import numpy as np
import pytest
from scipy.signal import lfilter

from filters.order_flow.liquidity import VolumeFilter


def unexpected(volumes, times):
    state, found = VolumeFilter(), []
    for volume, time in zip(volumes, times, strict=True):
        state, surprise = state.after(volume, time)
        found.append(surprise)
    return np.array(found)


@pytest.mark.parametrize("unit", [1e-4, 1e6])
def test_unexpected_volume_is_the_shock_behind_a_daily_pattern_and_an_arma(unit):
    shocks, times = np.random.default_rng(0).standard_normal(1500), (np.arange(1500) % 26 + 0.5) / 26
    volumes = 30 + 6 * np.cos(2 * np.pi * times) + lfilter([1, 0.4], [1, -0.5, -0.3], shocks)
    found = unexpected(unit * volumes, times)[500:]
    assert np.corrcoef(found, shocks[500:])[0, 1] > 0.97
    assert found.std() == pytest.approx(1, abs=0.15)


def test_a_constant_volume_is_never_unexpected():
    assert not unexpected(np.full(50, 0.3), np.full(50, 0.5)).any()

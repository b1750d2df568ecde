import numpy as np
import pytest
from statsmodels.api import OLS, add_constant
from statsmodels.tsa.api import VAR

from filters.evaluation.predictability import f_tests, portmanteau


def noise(length=300, seed=0):
    return np.random.default_rng(seed).standard_normal((length, 3)) @ np.tri(3)


def test_the_portmanteau_test_is_that_of_statsmodels():
    found = portmanteau(noise())
    peer = VAR(noise()).fit(0).test_whiteness(found.lags, adjusted=True)
    assert found[:2] == pytest.approx((peer.test_statistic, peer.pvalue))


def test_the_f_test_is_that_of_statsmodels():
    residuals, observed = noise(), 1e-8 * noise(seed=1) ** 2
    found = f_tests(residuals, observed)[1]
    past = np.array([observed[t - found.lags : t].ravel() for t in range(found.lags, 300)])
    peer = OLS(residuals[found.lags :, 1], add_constant(1e8 * past)).fit()
    assert found[:2] == pytest.approx((peer.fvalue, peer.f_pvalue))


def test_a_series_that_follows_another_is_found():
    series = np.random.default_rng(2).standard_normal((2000, 3))
    series[1:, 2] += 0.5 * series[:-1, 0]
    assert [verdict.p_value < 0.001 for verdict in f_tests(series, series).values()] == [False, False, True]
    assert portmanteau(series).p_value < 0.001


def test_a_repeated_or_constant_series_changes_nothing():
    padded = np.column_stack([noise(), 2 * noise()[:, 0], np.ones(300)])
    assert portmanteau(padded) == pytest.approx(portmanteau(noise()))
    assert list(f_tests(padded, padded)) == [0, 1, 2, 3]


@pytest.mark.parametrize("series", [noise(10), np.ones((300, 2))], ids=["short", "constant"])
def test_too_little_gives_no_verdict(series):
    assert portmanteau(series) is None
    assert f_tests(series, series) == {}

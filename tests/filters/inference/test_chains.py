import numpy as np
from scipy.signal import lfilter

from filters.inference.chains import autocorrelation_times


def test_the_autocorrelation_time_of_an_ar1_chain_matches_its_closed_form():
    shocks = np.random.default_rng(1).standard_normal(100_000)
    draws = np.c_[lfilter([1], [1, -0.8], shocks), shocks, np.ones(len(shocks))]
    np.testing.assert_allclose(autocorrelation_times(draws), [1.8 / 0.2, 1, 1], rtol=0.1)

import numpy as np

from filters.covariance.imputation import impute
from filters.observation import Observation

COVARIANCE = np.array([[1.0, 0.6, 0.3], [0.6, 2.0, 0.5], [0.3, 0.5, 4.0]])
MISSING = np.array([False, True, False])


def test_filled_in_returns_and_realized_covariances_have_the_covariance_that_was_expected():
    random, link, count = np.random.default_rng(1), np.array([1.0, 2.0, 1.5]), 5000
    realized = COVARIANCE / np.outer(link, link)
    silent = realized * np.outer(~MISSING, ~MISSING)
    filled = [
        impute(Observation(returns * ~MISSING, silent), MISSING, COVARIANCE, link, random)
        for returns in random.multivariate_normal(np.zeros(3), COVARIANCE, count)
    ]
    errors = np.sqrt((np.outer(COVARIANCE.diagonal(), COVARIANCE.diagonal()) + COVARIANCE**2) / count)
    assert (np.abs(np.cov([one.returns for one in filled], rowvar=False) - COVARIANCE) < 3 * errors).all()
    np.testing.assert_allclose(filled[0].measurement, realized, rtol=5e-3)

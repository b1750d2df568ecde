"""MitISEM on a GARCH-t beside the same in NumPy, and sequential updating beside starting afresh."""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from benchmarks.mitisem import egarch_exercise
from benchmarks.speed.timing import Row, seconds
from filters.bayesian.garch import BayesianGarch
from filters.inference.mitisem import Mitisem
from filters.inference.unbounded import to_coordinates, to_parameters
from tests.support import SHARED


def numpy_log_likelihoods(draws, returns):
    mean, omega, alpha, beta, degrees = draws.T.copy()
    variances, widening = np.ones(len(draws)), 1 / (degrees - 2)
    narrow, wide = np.zeros((2, len(draws)))
    for value in returns:
        squares = (value - mean) ** 2
        narrow += np.log(variances)
        wide += np.log(variances + widening * squares)
        variances = omega + alpha * squares + beta * variances
    constant = gammaln((degrees + 1) / 2) - gammaln(degrees / 2) - np.log(np.pi * (degrees - 2)) / 2
    return len(returns) * constant + (degrees * narrow - (degrees + 1) * wide) / 2


def garch_row():
    returns = pd.read_csv(SHARED / "data" / "dem_gbp_1984-1991.csv")["return_pct"].to_numpy()
    model, returns = BayesianGarch(), returns / returns.std(ddof=1)
    space = model.space(1.0)
    start = to_coordinates(space, model.search(1.0, returns, None))

    def numpy_kernel(coordinates):
        draws, log_jacobian = to_parameters(space, coordinates)
        return numpy_log_likelihoods(draws, returns) + model.log_prior(1.0, draws) + log_jacobian

    def posterior(kernel):
        return Mitisem(draws=10_000).fit(kernel, start, np.random.default_rng(1)).sample

    ours = model.posterior_kernel(1.0, returns)
    np.testing.assert_allclose(posterior(ours).moments()[0], posterior(numpy_kernel).moments()[0], rtol=1e-4)
    times = [seconds(lambda each=each: posterior(each), repeats=2, warm_up=False) for each in (ours, numpy_kernel)]
    return Row(
        "MitISEM, GARCH-t on DEM/GBP, 10,000 draws, two threads", "the same with a vectorised NumPy kernel", *times, 5
    )


def rows():
    yield garch_row()
    exercise = egarch_exercise(draws=2000)
    work = "Mixture EGARCH posterior, 50 days one at a time"
    yield Row(work, "MitISEM afresh each day", exercise.sequential_seconds, exercise.fresh_seconds, 100)

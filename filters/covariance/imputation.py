"""Fills in the symbols that had no price in an interval, so that no model takes their silence for calm."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from filters.arrays import Flags, Matrix, Vector
from filters.matrices import definite, outer
from filters.observation import Observation


def impute(
    observation: Observation, missing: Flags, covariance: Matrix, link: Vector, random: Generator
) -> Observation:
    """Draw the missing returns given the others, and give their realized covariances the conditional mean.

    `covariance` is that of the returns; dividing by `link` on both sides makes it the realized covariance.
    """
    known = ~missing
    covariance = definite(covariance, 1e-3)
    across = covariance[np.ix_(known, missing)]
    slopes = np.linalg.solve(covariance[np.ix_(known, known)], across).T
    residual = covariance[np.ix_(missing, missing)] - slopes @ across
    returns = observation.returns.copy()
    returns[missing] = slopes @ returns[known] + np.linalg.cholesky(residual) @ random.standard_normal(len(slopes))
    if observation.measurement is None:
        return replace(observation, returns=returns)
    slopes = slopes * link[known] / link[missing, None]
    measurement = observation.measurement.copy()
    explained = slopes @ measurement[np.ix_(known, known)]
    measurement[np.ix_(missing, known)] = explained
    measurement[np.ix_(known, missing)] = explained.T
    own = explained @ slopes.T + residual / outer(link[missing])
    measurement[np.ix_(missing, missing)] = (own + own.T) / 2
    return replace(observation, returns=returns, measurement=measurement)

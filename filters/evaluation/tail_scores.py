"""Censored likelihoods (Diks, Panchenko and van Dijk 2011) of forecasts that are known only by their VaR and ES.

A forecast's quantile is taken to be linear in the normal score: from a median of zero through each VaR, and beyond
the last with the slope that gives its ES. That is exact for a normal forecast. It is a distribution whatever the
forecast, so the score stays proper.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri

from filters.arrays import Matrix, Vector

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


def censored_scores(outcomes: Vector, bounds: Vector, var: Matrix, es: Vector, confidences: Vector) -> Vector:
    """(T,) for the tail of the outcomes below `bounds`; NaN where the figures describe no distribution.

    `var` is (C, T) at rising `confidences` above a half, and `es` is at the last. Both are positive losses.
    """
    depths, knots = np.append(0, ndtri(confidences)), np.vstack([np.zeros(len(es)), var])
    mean_excess = np.exp(-(depths[-1] ** 2) / 2 - _LOG_ROOT_TWO_PI) / (1 - confidences[-1]) - depths[-1]
    slopes = np.vstack([np.diff(knots, axis=0) / np.diff(depths)[:, None], (es - var[-1]) / mean_excess])
    slopes[:, ~((slopes >= 0).all(axis=0) & (slopes[[0, -1]] > 0).all(axis=0))] = np.nan

    def depth_and_slope(losses: Vector) -> tuple[Vector, Vector]:
        segment = (losses >= var).sum(axis=0)
        place = segment, np.arange(len(losses))
        return depths[segment] + (losses - knots[place]) / slopes[place], slopes[place]

    depth, slope = depth_and_slope(-outcomes)
    inside, outside = -(depth**2) / 2 - _LOG_ROOT_TWO_PI - np.log(slope), log_ndtr(depth_and_slope(-bounds)[0])
    return np.where(np.isnan(outcomes), np.nan, np.where(outcomes < bounds, inside, outside))

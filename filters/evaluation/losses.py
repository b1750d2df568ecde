"""How wrong a forecast was, one number for each forecast. Lower is better."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.linalg.lapack import dposv

from filters.arrays import Array, Matrix, Vector


def tick_loss(pnl: Vector, var: Vector, confidence: float) -> Vector:
    """The loss that the true quantile minimises (Giacomini and Komunjer 2005), in the units of `pnl`."""
    return (1 - confidence - (pnl < -var)) * (pnl + var)


def frobenius(forecasts: Array, outcomes: Array) -> Array:
    """The Frobenius norm of the error, for (..., k, k) matrices."""
    return np.sqrt(((forecasts - outcomes) ** 2).sum(axis=(-2, -1)))


def qlike(forecasts: Array, outcomes: Array) -> Array:
    """log|S| + tr(S^-1 R), for (..., k, k) forecasts S and outcomes R.

    The usual form subtracts log|R| + k. That is the same for every model, and infinite for a singular R.
    """
    return np.linalg.slogdet(forecasts)[1] + (np.linalg.inv(forecasts) * outcomes).sum(axis=(-2, -1))


def qlike_of_returns(forecasts: Iterable[Matrix], returns: Vector) -> list[float]:
    """`qlike` against the outer product of `returns`, with no inverse. NaN where a forecast is not definite."""
    return [
        math.nan if singular else 2 * float(np.log(root.diagonal()).sum()) + float(solved @ returns)
        for root, solved, singular in (dposv(forecast, returns) for forecast in forecasts)
    ]

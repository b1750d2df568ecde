"""Whether several residual series can be predicted from the past of them all (Gribisch 2012, sections 4.3 and 5.2)."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from filters.arrays import Matrix

_LAGS = 50
_ROWS_A_TERM = 4
"""The lags are cut until there are this many observations for each lag of each series."""
_MOST_REGRESSORS = 750


class Verdict(NamedTuple):
    statistic: float
    p_value: float
    lags: int


def portmanteau(residuals: Matrix) -> Verdict | None:
    """Hosking's (1980) modified test for serial and cross-correlation in (T, n) residuals; None if T is too small."""
    basis = _orthonormal(residuals)
    length, rank = basis.shape
    if not (lags := _lags(length, rank)):
        return None
    # In this basis the covariance is the identity, and each trace is a sum of squared correlations.
    terms = (((basis[lag:].T @ basis[:-lag]) ** 2).sum() / (length - lag) for lag in range(1, lags + 1))
    statistic = float(length**2 * sum(terms))
    return Verdict(statistic, float(chdtrc(rank**2 * lags, statistic)), lags)


def f_tests(residuals: Matrix, observed: Matrix) -> dict[int, Verdict]:
    """By column of the (T, n) residuals that varies: its regression on a constant and lags of all that is observed."""
    lags = min(_lags(*observed.shape), _MOST_REGRESSORS // observed.shape[1])
    if not lags:
        return {}
    basis = _orthonormal(np.hstack([observed[lags - lag : -lag] for lag in range(1, lags + 1)]))
    (length, rank), verdicts = basis.shape, {}
    for column, series in enumerate(residuals[lags:].T):
        if rank and np.ptp(series) > 0:
            explained, left = ((series @ basis) ** 2).sum() / (length * series.var()), length - rank - 1
            statistic = float(explained / max(1 - explained, 1e-12) * left / rank)
            verdicts[column] = Verdict(statistic, float(fdtrc(rank, left, statistic)), lags)
    return verdicts


def _lags(length: int, series: int) -> int:
    return min(_LAGS, length // (_ROWS_A_TERM * series + 1)) if series else 0


def _orthonormal(columns: Matrix) -> Matrix:
    """A basis of the columns less their means. One that is constant, or repeats others, adds nothing to it."""
    varying = columns[:, np.ptp(columns, axis=0) > 0]
    standard = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    values, vectors = np.linalg.eigh(standard.T @ standard)
    kept = values > 1e-10 * len(columns)
    return standard @ (vectors[:, kept] / np.sqrt(values[kept]))

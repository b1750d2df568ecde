"""The returns and variances of linear portfolios, and each position's share of them.

Portfolios are the rows of arrays. BLAS rounds a row differently as the number of rows changes, so these are plain
loops: a portfolio has the same bits alone and among others. Most portfolios hold few symbols; the rest are skipped.
"""

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel


@kernel
def project_onto(returns: Vector, measurement: Matrix, weights: Matrix, moves: Matrix, variances: Array) -> None:
    """Write the (P, 1) `moves` and (P, 1, 1) `variances`."""
    for p in range(len(weights)):
        move = variance = 0.0
        for i in range(len(returns)):
            if weights[p, i] != 0:
                along = 0.0
                for j in range(len(measurement)):
                    along += measurement[i, j] * weights[p, j]
                move, variance = move + weights[p, i] * returns[i], variance + weights[p, i] * along
        moves[p, 0], variances[p, 0, 0] = move, abs(variance)


@kernel
def symbol_covariances(exposures: Matrix, covariance: Matrix) -> Matrix:
    """(P, k) the covariance of each symbol's return with each portfolio's P&L."""
    found = np.zeros_like(exposures)
    for p in range(len(exposures)):
        own, row = exposures[p], found[p]
        for i in range(len(own)):
            if own[i] != 0:
                for j in range(len(own)):
                    row[j] += own[i] * covariance[i, j]
    return found


@kernel
def portfolio_variances(exposures: Matrix, covariances: Array) -> Matrix:
    """(P, H) under each of the (H, k, k) covariances."""
    variances = np.zeros((len(exposures), len(covariances)))
    for h in range(len(covariances)):
        along = symbol_covariances(exposures, covariances[h])
        for p in range(len(exposures)):
            for i in range(exposures.shape[1]):
                variances[p, h] += along[p, i] * exposures[p, i]
    return variances


def marginal_shares(exposures: Matrix, covariance: Matrix) -> Matrix:
    """(P, k) the share of a portfolio's variance in one more unit of money in each symbol (Euler's allocation)."""
    along = symbol_covariances(exposures, covariance)
    variances = (along * exposures).sum(axis=1, keepdims=True)
    return along / np.where(variances > 0, variances, np.inf)


def pnl_correlations(one: Matrix, other: Matrix, covariance: Matrix) -> Vector:
    """(P,) between the P&L of two sets of exposures; 0 where either has no variance."""
    variances = portfolio_variances(one, covariance[None]) * portfolio_variances(other, covariance[None])
    shared = (symbol_covariances(one, covariance) * other).sum(axis=1)
    return shared / np.sqrt(np.where(variances[:, 0] > 0, variances[:, 0], np.inf))

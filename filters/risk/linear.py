"""The returns and variances of linear portfolios, and each position's share of them.

Portfolios are the rows of arrays. BLAS rounds a row differently as the number of rows changes, so these are plain
loops: a portfolio has the same bits alone and among others. Most portfolios hold few symbols; the rest are skipped.
"""

import numpy as np

from filters.arrays import Array, Flags, Integers, Matrix, Vector
from filters.compiled import kernel


@kernel
def project_onto(
    returns: Matrix, realized: Array, measured: Flags, weights: Matrix, moves: Matrix, variances: Matrix, at: int
) -> None:
    """Write T intervals into the columns of `moves` and `variances` from `at` on, a row for each of `weights`."""
    held = np.empty(weights.shape[1], np.int64)
    for p in range(len(weights)):
        own, count = weights[p], 0
        for i in range(len(own)):
            held[count], count = i, count + (own[i] != 0)
        for t in range(len(returns)):
            move = variance = 0.0
            for a in range(count):
                i, along = held[a], 0.0
                for b in range(count if measured[t] else 0):
                    along += realized[t, i, held[b]] * own[held[b]]
                move, variance = move + own[i] * returns[t, i], variance + own[i] * along
            moves[p, at + t], variances[p, at + t] = move, abs(variance) if measured[t] else move * move


@kernel
def combined(weights: Matrix, rows: Matrix) -> Matrix:
    """`weights @ rows`"""
    found = np.zeros((len(weights), rows.shape[1]))
    for p in range(len(weights)):
        total = found[p]
        for i, weight in enumerate(weights[p]):
            if weight != 0:
                for j in range(len(total)):
                    total[j] += weight * rows[i, j]
    return found


@kernel
def portfolio_variances(exposures: Matrix, covariances: Array) -> Matrix:
    """(P, H) under each of the (H, k, k) covariances."""
    variances = np.zeros((len(exposures), len(covariances)))
    for h in range(len(covariances)):
        along = combined(exposures, covariances[h])
        for p in range(len(exposures)):
            for i in range(exposures.shape[1]):
                variances[p, h] += along[p, i] * exposures[p, i]
    return variances


def marginal_shares(exposures: Matrix, covariance: Matrix) -> Matrix:
    """(P, k) the share of a portfolio's variance in one more unit of money in each symbol (Euler's allocation)."""
    along = combined(exposures, covariance)
    variances = (along * exposures).sum(axis=1, keepdims=True)
    return along / np.where(variances > 0, variances, np.inf)


def pnl_correlations(one: Matrix, other: Matrix, covariance: Matrix) -> Vector:
    """(P,) between the P&L of two sets of exposures; 0 where either has no variance."""
    variances = portfolio_variances(one, covariance[None]) * portfolio_variances(other, covariance[None])
    shared = (combined(one, covariance) * other).sum(axis=1)
    return shared / np.sqrt(np.where(variances[:, 0] > 0, variances[:, 0], np.inf))


@kernel
def gathered(sizes: Matrix, factors: Integers, loadings: Matrix, count: int) -> Matrix:
    """(P, count) exposures to factors, of (P, N) positions that each load on a few: (N, few) `factors`."""
    exposures = np.zeros((len(sizes), count))
    for p in range(len(sizes)):
        for i in range(sizes.shape[1]):
            if sizes[p, i] != 0:
                for j in range(factors.shape[1]):
                    exposures[p, factors[i, j]] += sizes[p, i] * loadings[i, j]
    return exposures


def simple_moves(returns: Array, in_differences: Flags) -> Array:
    """What an exposure of one makes: the simple return from a log return, and a difference as it is."""
    return np.where(in_differences, returns, np.expm1(returns))

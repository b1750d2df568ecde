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
def variance_parts(exposures: Matrix, covariance: Matrix) -> Matrix:
    """(P, k) each position's covariance with its portfolio. A row sums to the variance (Euler's allocation)."""
    parts = np.zeros_like(exposures)
    for p in range(len(exposures)):
        own, row = exposures[p], parts[p]
        for i in range(len(own)):
            if own[i] != 0:
                for j in range(len(own)):
                    row[j] += own[i] * covariance[i, j]
        for j in range(len(own)):
            row[j] *= own[j]
    return parts


@kernel
def portfolio_variances(exposures: Matrix, covariances: Array) -> Matrix:
    """(P, H) under each of the (H, k, k) covariances."""
    variances = np.empty((len(exposures), len(covariances)))
    for h in range(len(covariances)):
        parts = variance_parts(exposures, covariances[h])
        for p in range(len(exposures)):
            variances[p, h] = parts[p].sum()
    return variances

"""The portfolios that a covariance forecast recommends (Markowitz 1952)."""

import numpy as np
from scipy.optimize import nnls

from filters.arrays import Array, Vector


def least_variance(covariances: Array, payoff: Vector, short_sales: bool) -> Array:
    """For (T, k, k) positive definite matrices, the (T, k) weights w of least variance with w'payoff = 1.

    A payoff of ones gives the minimum-variance portfolio. Expected excess returns over their target give the
    target-return portfolio of Chiriac and Voev (2011), whose rest is in cash. NaN where the payoff is out of reach.
    """
    directions = np.linalg.solve(covariances, payoff)
    if not short_sales:
        # With x >= 0, x'Sx / 2 - payoff'x is least at a multiple of the answer, and is a sum of squares.
        for row in np.flatnonzero((directions < 0).any(axis=1)):
            root = np.linalg.cholesky(covariances[row]).T
            directions[row] = nnls(root, root @ directions[row], maxiter=30 * len(payoff))[0]
    reached = directions @ payoff
    return directions / np.where(reached > 0, reached, np.nan)[:, None]


def efficient_frontier(covariances: Array, means: Vector, targets: Vector) -> Array:
    """(T, targets, k) weights of least variance that sum to one and expect each target (Gribisch 2012, eq. 5.19).

    Short sales are allowed. The `means` must not all be equal.
    """
    # Centred and scaled, so that means close to one another do not make the two constraints nearly one.
    centre, spread = means.mean(), means.std()
    constraints = np.column_stack([np.ones(len(means)), (means - centre) / spread])
    funds = np.linalg.solve(covariances, constraints)
    levels = np.array([np.ones(len(targets)), (targets - centre) / spread])
    return (funds @ np.linalg.solve(constraints.T @ funds, levels)).swapaxes(1, 2)

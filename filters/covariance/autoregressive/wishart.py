"""The Wishart distribution of a realized covariance R about its expectation S: nu R ~ Wishart(nu, S)."""

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import digamma, multigammaln

from filters.arrays import Array, Matrix, Vector
from filters.evaluation.losses import qlike
from filters.matrices import correlation, diagonal
from filters.observation import Observation

MOST_FREEDOM = 1e4


def has_density(realized: Array, tolerance: float) -> bool:
    """Whether every one of the (T, k, k) matrices has eigenvalues above `tolerance`."""
    try:
        np.linalg.cholesky(realized - tolerance * np.eye(realized.shape[-1]))
    except np.linalg.LinAlgError:
        return False
    return True


def freedom_by_moments(ratios: Array, least: float = 1) -> float:
    """From (blocks, k, k, T) S^-1 R, by E tr((S^-1 R - I)^2) = k (k + 1) / nu. R may be singular."""
    size = ratios.shape[1]
    errors = ratios - np.eye(size)[..., None]
    spread = np.einsum("bijt,bjit->bt", errors, errors).mean()
    return float(np.clip(size * (size + 1) / max(spread, 1 / MOST_FREEDOM), least, MOST_FREEDOM))


def log_densities(quasi: Vector, log_determinants: Vector, size: int, freedom: float) -> Vector:
    """From -(log|S| + tr(S^-1 R)) / 2 and log|R|."""
    constant = freedom * size / 2 * np.log(freedom / 2) - multigammaln(freedom / 2, size)
    return constant + freedom * quasi + (freedom - size - 1) / 2 * log_determinants


def freedom_scores(quasi: Vector, log_determinants: Vector, size: int, freedom: float) -> Vector:
    """The derivatives of `log_densities` in the degrees of freedom."""
    constant = size * (np.log(freedom / 2) + 1) - digamma((freedom - np.arange(size)) / 2).sum()
    return quasi + (constant + log_determinants) / 2


def freedom_by_likelihood(quasi: Vector, log_determinants: Vector, size: int) -> float:
    def slope(freedom: float) -> float:
        return float(freedom_scores(quasi, log_determinants, size, freedom).mean())

    return MOST_FREEDOM if slope(MOST_FREEDOM) >= 0 else brentq(slope, size - 1 + 1e-9, MOST_FREEDOM)


def profile_likelihood(expected: Array, realized: Array) -> float | None:
    """Of (T, k, k) matrices, at the best degrees of freedom; None if one of them is singular."""
    if not has_density(correlation(realized), 1e-7) or diagonal(realized).min() <= 0:
        return None
    terms = -qlike(expected, realized) / 2, np.linalg.slogdet(realized)[1], realized.shape[-1]
    return float(log_densities(*terms, freedom_by_likelihood(*terms)).sum())


def draw_interval(expected: Matrix, freedom: float, random: Generator) -> Observation:
    """A realized covariance, and returns that are normal given it. One degree of freedom is a return alone."""
    size = len(expected)
    if freedom > max(size, 1.5):
        # Bartlett's decomposition. Importing scipy.stats for it would add seconds to every start.
        bartlett = np.tril(random.standard_normal((size, size)), -1)
        bartlett[np.diag_indices(size)] = np.sqrt(random.chisquare(freedom - np.arange(size)))
        root = np.linalg.cholesky(expected / freedom) @ bartlett
        return Observation(root @ random.standard_normal(size), root @ root.T)
    count = round(freedom)
    moves = random.standard_normal((count, size)) @ np.linalg.cholesky(expected / count).T
    return Observation(moves.sum(axis=0), moves.T @ moves if count > 1 else None)

"""A quick estimate of the one-regime model, from a deterministic approximation of its likelihood.

A particle filter's likelihood is too noisy and too dear to maximise at every refit. Here the filtering
distribution is held to a single inverse Wishart, which takes in evidence exactly and is carried through the
transition by matching the mean precision and the expected log determinant. The level matrix is tied to the
sample's typical covariance, which leaves three parameters, or four with realized covariances.
"""

import math
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from filters.arrays import Array, Integers, Matrix, Vector
from filters.compiled import kernel, subroutine
from filters.covariance.wishart.evidence import Evidence
from filters.covariance.wishart.parameters import Parameters, matrix_function
from filters.matrices import outer
from filters.model import FitError
from filters.simd import batched, linalg
from filters.simd.elementary import exp, log, log_gamma
from filters.simd.vector import WIDTH, SimdFloat, broadcast, load, store, where

# A point is logit(persistence), log(freedom - k - 1), the log of the level over the typical covariance, and
# log(measurement freedom - k + 1). The normal prior on it is for short or dull samples: calm years alone suggest
# a covariance that reverts fast or barely moves, and a filter so tuned cannot follow a crisis.
_PRIOR_MEAN = np.array([4.0, 5.0, 0.0, 2.5])
_PRIOR_DEVIATION = np.array([0.6, 0.6, 1.0, 1.5])

_MAX_PASSES = 25
_DIFFERENCE = 0.01
_BLOCK = 30
_OPENING_BELIEF = 30.0
"""The degrees of freedom with which the opening covariance is known."""


def approximate(evidence: Evidence, start: Vector | None = None) -> tuple[Parameters, Vector]:
    """The posterior mode, and the point that warm-starts the next search. It takes at most `_MAX_PASSES` passes."""
    typical = typical_log_covariance(evidence)
    dimension = 4 if evidence.ranks.any() else 3
    if start is None or len(start) != dimension:
        start = _PRIOR_MEAN[:dimension]
    stencil = _stencil(dimension)
    to_coefficients = np.linalg.pinv(_quadratic_terms(stencil))

    @lru_cache(maxsize=2)
    def expansion(*point: float) -> tuple[float, Vector, Matrix]:
        points = point + _DIFFERENCE * stencil
        prior = (((points - _PRIOR_MEAN[:dimension]) / _PRIOR_DEVIATION[:dimension]) ** 2).sum(axis=1) / 2
        losses = prior - log_likelihoods([_parameters(each, typical) for each in points], evidence)
        if not np.isfinite(losses).all():
            return np.inf, np.zeros(dimension), np.eye(dimension)
        gradient, hessian = np.split((to_coefficients @ (losses - losses[0]))[1:], [dimension])
        return losses[0], gradient / _DIFFERENCE, hessian.reshape(dimension, dimension) / _DIFFERENCE**2

    result = minimize(
        lambda point: expansion(*point)[:2],
        start,
        jac=True,
        hess=lambda point: expansion(*point)[2],
        method="trust-exact",
        options={"maxiter": _MAX_PASSES, "gtol": 0.03 * np.sqrt(len(evidence)), "max_trust_radius": 2.0},
    )
    if not np.isfinite(result.fun):
        raise FitError("the likelihood is not finite on these data")
    return _parameters(result.x, typical), result.x


def log_likelihoods(candidates: list[Parameters], evidence: Evidence) -> Vector:
    """The approximate log-likelihood of each one-regime candidate, all in one pass through the data."""
    measurement = np.array([each.measurement_freedom for each in candidates])
    return np.array([evidence.log_constant(freedom) for freedom in measurement]) + _filter(
        evidence.returns,
        evidence.realized,
        evidence.ranks,
        _OPENING_BELIEF * opening_covariance(evidence),
        np.array([each.persistence for each in candidates]),
        np.array([each.freedom for each in candidates]),
        measurement,
        batched.to_batch(np.array([each.levels[0] for each in candidates])),
    )


def opening_covariance(evidence: Evidence, first: int = 0) -> Matrix:
    """The covariance that a filter starts from: that of the few intervals around its first."""
    return _block_covariances(evidence)[first // _BLOCK]


def _block_covariances(evidence: Evidence) -> Array:
    """The covariance of each block of returns, drawn towards the whole sample's so that none is singular."""
    squares = outer(evidence.returns)
    starts = np.arange(0, max(len(squares) - _BLOCK // 2, 1), _BLOCK)
    sizes = np.diff(starts, append=len(squares))
    return (np.add.reduceat(squares, starts) + squares.mean(axis=0)) / (sizes + 1)[:, None, None]


def typical_log_covariance(evidence: Evidence) -> Matrix:
    """The process reverts in logarithms, and their mean is not ruled by one crash as the sample covariance is."""
    return matrix_function(_block_covariances(evidence), np.log).mean(axis=0)


def _parameters(point: Vector, typical: Matrix) -> Parameters:
    size = len(typical)
    persistence, freedom = float(expit(point[0])), size + 1 + math.exp(point[1])
    shift = (1 - persistence) * point[2] - (size + 1) / (2 * (freedom - freedom_offset(size)))
    levels = math.exp(shift) * matrix_function((1 - persistence) * typical, np.exp)
    measurement_freedom = size - 1 + math.exp(point[3]) if len(point) > 3 else 0.0
    return Parameters(persistence, freedom, levels[None], np.ones((1, 1)), measurement_freedom)


def _stencil(dimension: int) -> Matrix:
    """The origin and enough neighbours to fix a quadratic."""
    axes = np.eye(dimension)
    return np.array([0 * axes[0], *axes, *-axes, *(first + second for first, second in combinations(axes, 2))])


def _quadratic_terms(points: Matrix) -> Matrix:
    return np.column_stack([np.ones(len(points)), points, outer(points).reshape(len(points), -1) / 2])


@subroutine
def freedom_offset(size: int) -> float:
    """The b for which (log |mean| - mean log |.|) / k of a Wishart(n) is (k + 1) / (2 (n - b)), to second order."""
    return (2 * size**2 + 3 * size - 1) / (6 * (size + 1))


@kernel
def _filter(
    returns: Matrix,
    realized: Array,
    ranks: Integers,
    opening_scale: Matrix,
    persistence: Vector,
    freedom: Vector,
    measurement_freedom: Vector,
    levels: Array,
) -> Vector:
    size, offset, totals = len(levels), freedom_offset(len(levels)), np.empty(len(persistence))
    for first in range(0, len(totals), WIDTH):
        d, level, level_roots = load(persistence, (first,)), linalg.read(levels, first), linalg.read(levels, first)
        noise, worth = 1.0 / (load(freedom, (first,)) - offset), load(measurement_freedom, (first,))
        linalg.factorise(level_roots)
        # The belief is an inverse Wishart whose scale is `roots` times its transpose.
        roots, belief, total = linalg.repeat(opening_scale), broadcast(_OPENING_BELIEF), broadcast(0.0)
        linalg.factorise(roots)
        level_log = linalg.log_determinant(level_roots)
        for t in range(len(returns)):
            bread, last = linalg.power(roots, 0.5 * d)
            roots, doubt = linalg.sandwich(bread, level), 1.0 / (belief - offset)
            prior = offset + 1.0 / (d * d * doubt + noise)
            prior = where(prior < size - 0.5, size - 0.5, prior)
            log_factor = log(prior) - d * log(belief) + d * (1.0 - d) * ((size + 1) / 2) * doubt
            factor, measured = exp(log_factor), worth if ranks[t] == size else broadcast(ranks[t])
            for i in range(size):
                for j in range(i + 1):
                    roots[i, j] = factor * roots[i, j] + returns[t, i] * returns[t, j] + measured * realized[t, i, j]
            linalg.factorise(roots)
            belief = prior + 1.0 + measured
            total += 0.5 * (prior * (size * log_factor + d * last + level_log) - belief * linalg.log_determinant(roots))
            total += _log_gamma_ratio(prior, belief, size, ranks[t] > 0)
        store(totals, (first,), total)
    return totals


@subroutine
def _log_gamma_ratio(before: SimdFloat, after: SimdFloat, size: int, measured: bool) -> SimdFloat:
    """The log of the multivariate gamma function at `after` / 2 over that at `before` / 2."""
    if not measured:  # They are then one apart, and all other terms cancel.
        return log_gamma(0.5 * after) - log_gamma(0.5 * (after - size))
    ratio = broadcast(0.0)
    for j in range(size):
        ratio += log_gamma(0.5 * (after - j)) - log_gamma(0.5 * (before - j))
    return ratio

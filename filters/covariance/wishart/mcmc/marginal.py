"""The marginal likelihood of the Wishart model (Gelfand and Dey 1994).

The method needs the likelihood at posterior draws. Over years of real returns the online filter's estimate falls
short of it by a hundred or more, because a rare jump finds no particle waiting. With the whole sample at hand the
filter can look ahead (a twisted filter; Guarniero, Johansen and Lee 2017): what later intervals say about a
covariance is approximated by conjugate evidence, added to the interval's own and divided out again at the next.
Any approximation leaves the estimate unbiased, and a good one makes it precise.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.special import chdtri, logsumexp, multigammaln

from filters.arrays import Array, Integers, Matrix, Vector
from filters.covariance.wishart.evidence import Evidence
from filters.covariance.wishart.mcmc.path import Path
from filters.covariance.wishart.parameters import Parameters, matrix_function, matrix_power
from filters.inference.selection import Health, select
from filters.simd import batched

_TRUNCATION = 0.99


@dataclass(frozen=True)
class Twist:
    """The twisting functions: conjugate evidence that stands in for all later intervals."""

    scatters: Array
    """(T, k, k)"""
    counts: Vector

    @classmethod
    def around(cls, covariances: Array, shares: Matrix, parameters: Parameters, evidence: Evidence) -> Self:
        """Right in slope and curvature near the smoothed (T, k, k) covariances and (T, regimes) probabilities."""
        persistence, freedom = parameters.persistence, parameters.freedom
        own_scatters, own_counts = evidence.weighted(parameters.measurement_freedom)
        bread, roots = matrix_power(covariances[:-1], persistence / 2), matrix_power(covariances, 0.5)
        scales = bread @ np.tensordot(shares[1:], parameters.scales, axes=1) @ bread
        carriers = roots[:-1] @ matrix_power(scales, 0.5)
        scatters, counts = np.zeros_like(covariances), np.zeros(len(covariances))
        for t in range(len(covariances) - 2, -1, -1):
            count, scatter = own_counts[t + 1] + counts[t + 1], own_scatters[t + 1] + scatters[t + 1]
            counts[t] = persistence**2 * count * freedom / (count + freedom)
            pull = (freedom + count) * carriers[t] @ np.linalg.solve(scales[t] + scatter, carriers[t].T)
            wanted = (counts[t] + persistence * freedom) * covariances[t] - persistence * pull
            scatters[t] = matrix_function(wanted, lambda values: np.maximum(values, 0))
        return cls(scatters, counts)


def twisted_log_likelihood(
    parameters: Parameters, evidence: Evidence, opening: Matrix, twist: Twist, particles: int, random: Generator
) -> float:
    """The log of an unbiased estimate of the likelihood."""
    freedom, size = parameters.freedom, parameters.symbols
    scatters, counts = evidence.weighted(parameters.measurement_freedom)
    scatters, counts = scatters + twist.scatters, counts + twist.counts
    total = (multigammaln((freedom + counts) / 2, size) - multigammaln(freedom / 2, size)).sum()
    total += evidence.log_constant(parameters.measurement_freedom) + twist.counts.sum() * size * np.log(2) / 2

    # The batch holds each pair of regime and particle.
    fillings = batched.to_batch(parameters.scales).repeat(particles, axis=-1)
    log_transition, health = np.log(parameters.transition.T), Health(particles)
    covariances = Path.of(batched.repeat(opening, particles))
    log_weights = np.repeat(log_transition[:, :1] - np.log(particles), particles, axis=1)
    for t, (scatter, count) in enumerate(zip(scatters, counts, strict=True)):
        bread = np.tile(covariances.power(parameters.persistence / 2), parameters.regimes)
        posteriors = batched.sandwich(bread, fillings) + scatter[..., None]
        before = parameters.log_determinants[:, None] + parameters.persistence * covariances.log_determinants
        after = batched.factorise(posteriors.copy()).reshape(before.shape)
        chosen = select(log_weights + (freedom * before - (freedom + count) * after) / 2, health, random)
        total += chosen.log_total
        pairs = chosen.regimes * particles + chosen.parents
        covariances = Path.drawn(posteriors.take(pairs, axis=-1), freedom + count, random)
        misfits = np.einsum("ij,ijl->l", twist.scatters[t], covariances.precisions)
        undone = (twist.counts[t] * covariances.log_determinants + misfits) / 2
        log_weights = log_transition.take(chosen.regimes, axis=1) + np.log(chosen.weights) + undone
    return float(total)


def gelfand_dey(draws: Matrix, rows: Integers, log_kernels: Vector) -> tuple[float, float]:
    """The log marginal likelihood and its standard error, from the log of likelihood times prior at well-spaced `rows`.

    A row is weighted by a truncated normal with the moments of the other half of the chain. One fitted to the row's own
    neighbours would be too high there, and the result too low by far more than its error.
    """
    middle, log_ratios = len(draws) // 2, -log_kernels
    for own, others in ((rows < middle, draws[middle:]), (rows >= middle, draws[:middle])):
        log_ratios[own] += _log_truncated_normal(draws[rows[own]], others)
    log_mean = logsumexp(log_ratios) - np.log(len(rows))
    return float(-log_mean), float(np.exp(log_ratios - log_mean).std(ddof=1) / np.sqrt(len(rows)))


def _log_truncated_normal(points: Matrix, draws: Matrix) -> Vector:
    dimension, root = draws.shape[1], np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))
    distances = (np.linalg.solve(root, (points - draws.mean(axis=0)).T) ** 2).sum(axis=0)
    log_normal = -(distances + dimension * np.log(2 * np.pi)) / 2 - np.log(root.diagonal()).sum()
    return np.where(distances <= chdtri(dimension, 1 - _TRUNCATION), log_normal - np.log(_TRUNCATION), -np.inf)

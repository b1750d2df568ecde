"""Runs the two filters of `kernels` for many parameter draws. It loads them only when it is called."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.covariance.wishart.jump.dynamics import Dynamics, stationary
from filters.matrices import lower_triangle
from filters.state import saved


@saved("jump-beliefs")
@dataclass(frozen=True)
class Beliefs:
    """A filter of m particles for each of n draws."""

    scales: Array
    """(n, cells, m) each particle's S, as a lower triangle."""
    weights: Array
    """(n, regimes, m) of a particle and the next interval's regime. Each draw's sum to one."""

    @classmethod
    def starting(cls, dynamics: Dynamics, scales: Matrix, particles: int) -> "Beliefs":
        """From (n, cells). The weight is all on one particle, so that the others make way for its descendants."""
        weights = np.zeros((len(scales), dynamics.regimes, particles))
        weights[:, :, 0] = stationary(dynamics.transition).T
        return cls(np.repeat(scales[..., None], particles, axis=-1), weights)


class Followed(NamedTuple):
    beliefs: Beliefs
    log_likelihoods: Vector
    """(n,)"""
    regimes: Matrix
    """(n, regimes) the probabilities in the last interval."""
    effective_sizes: Vector
    """(n,) of the pairs of particle and regime in the last interval."""


def follow(beliefs: Beliefs, dynamics: Dynamics, returns: Matrix, random: Generator) -> Followed:
    """The particle filters through the (T, k) returns."""
    from filters.covariance.wishart.jump.kernels import particles

    scales, weights = beliefs.scales.copy(), beliefs.weights.copy()
    uniforms = random.random((len(scales), len(returns)))
    totals, last = particles(
        dynamics.table, dynamics.levels_row, np.array(returns, order="C"), uniforms, scales, weights
    )
    return Followed(Beliefs(scales, weights), totals, last[:, :-1], last[:, -1])


def particle_log_likelihoods(
    dynamics: Dynamics, opening: Matrix, returns: Matrix, particles: int, random: Generator
) -> Vector:
    """(n,) logs of unbiased estimates, from the (k, k) `opening` on."""
    scales = np.tile(lower_triangle(opening), (len(dynamics.memory), 1))
    return follow(Beliefs.starting(dynamics, scales, particles), dynamics, returns, random).log_likelihoods


def collapsed_run(dynamics: Dynamics, opening: Matrix, returns: Matrix, left: int = 0) -> tuple[Vector, Matrix]:
    """The collapsed filter's (n,) log-likelihoods, and its (n, cells) scales when `left` returns were still to come."""
    from filters.covariance.wishart.jump.kernels import collapsed

    count, (early, late) = len(dynamics.memory), np.split(np.array(returns, order="C"), [len(returns) - left])
    scales = np.repeat(lower_triangle(opening)[:, None], count, axis=1)
    carried = scales, np.ascontiguousarray(stationary(dynamics.transition)), np.zeros(count)
    totals, kept = collapsed(dynamics.table, dynamics.levels_row, early, *carried), scales.T.copy()
    return totals + collapsed(dynamics.table, dynamics.levels_row, late, *carried), kept

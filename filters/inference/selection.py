"""Chooses the parents of the next generation of particles, and keeps the record of how evenly they were weighted."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from filters.arrays import Integers, Matrix, Vector
from filters.compiled import kernel
from filters.state import saved

MIN_PARTICLES = 16
MAX_PARTICLES = 200_000

_RESAMPLE_BELOW = 0.75
_COLLAPSE_BELOW = 0.02
"""Effective sample sizes, as shares of the particles."""


def check_particles(particles: int) -> None:
    if not MIN_PARTICLES <= particles <= MAX_PARTICLES:
        raise ValueError(f"particles must be from {MIN_PARTICLES} to {MAX_PARTICLES:,}, not {particles:,}")


@saved("particle-health")
@dataclass(frozen=True)
class Health:
    effective_sample_size: float
    """At the last interval, before any resampling."""
    resamplings: int = 0
    collapses: int = 0
    """Intervals that left nearly all the weight on a handful of particles."""

    def continuing(self, earlier: "Health | None") -> "Health":
        """After a fit: the counts go on from the live filter's, and leave out the run through history."""
        return replace(earlier or Health(0.0), effective_sample_size=self.effective_sample_size)

    def indicators(self) -> dict[str, float]:
        return {name: float(value) for name, value in vars(self).items()}


class Selection(NamedTuple):
    parents: Integers
    regimes: Integers
    weights: Vector
    """(n,) of the children, summing to one."""
    regime_probabilities: Vector
    log_total: float
    """The log of the sum of the weights that were given."""
    health: Health


def select(log_weights: Matrix, health: Health, random: Generator) -> Selection:
    """Choose n of the (regimes, n) pairs: by systematic resampling, or one for each particle while weights are even."""
    parents, regimes, weights, shares, log_total, effective = _select(
        log_weights, random.random(log_weights.shape[1] + 1)
    )
    resampled = effective < _RESAMPLE_BELOW * len(parents)
    collapsed = effective < max(_COLLAPSE_BELOW * len(parents), 2)
    health = Health(effective, health.resamplings + resampled, health.collapses + collapsed)
    return Selection(parents, regimes, weights, shares, log_total, health)


@kernel
def _select(log_weights: Matrix, uniforms: Vector) -> tuple[Integers, Integers, Vector, Vector, float, float]:
    states, count = log_weights.shape
    largest = -math.inf
    for value in log_weights.flat:
        largest = max(largest, value)
    joint, marginal, shares = np.empty((states, count)), np.zeros(count), np.zeros(states)
    for regime in range(states):
        for i in range(count):
            # The floor keeps a hopeless particle's weight above zero, so that it has a logarithm.
            joint[regime, i] = math.exp(max(log_weights[regime, i] - largest, -600.0))
            marginal[i] += joint[regime, i]
            shares[regime] += joint[regime, i]
    total = squares = 0.0
    for i in range(count):
        total += marginal[i]
        squares += marginal[i] ** 2
    for regime in range(states):
        shares[regime] /= total
    effective = total**2 / squares
    resample = effective < _RESAMPLE_BELOW * count

    parents, regimes, weights = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    parent, reach, offset = -1, 0.0, uniforms[count]
    for child in range(count):
        while parent < count - 1 and (reach <= (child + offset) * total / count if resample else parent < child):
            parent += 1
            reach += marginal[parent]
        # Each child has its own draw. A shared one would give particles of even weight the same history of regimes.
        regime, remainder = 0, uniforms[child] * marginal[parent]
        while regime < states - 1 and remainder >= joint[regime, parent]:
            remainder -= joint[regime, parent]
            regime += 1
        parents[child], regimes[child] = parent, regime
        weights[child] = 1 / count if resample else marginal[parent] / total
    return parents, regimes, weights, shares, largest + math.log(total), effective

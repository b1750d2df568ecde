"""Moves of the two regimes and of the probabilities of switching between them.

`misfits` is (2, T): the trace of each date's precision times the scale that the date before implies in each regime.
The regime before the first date is the first.
"""

import math

import numpy as np
from numpy.random import Generator

from filters.arrays import Integers, Matrix, Vector
from filters.compiled import kernel
from filters.covariance.wishart.parameters import Parameters
from filters.covariance.wishart.prior import Prior

_MAX_REACH = 200


def draw_regimes(misfits: Matrix, parameters: Parameters, random: Generator) -> Integers:
    """All at once given the covariances, by forward filtering and backward sampling."""
    log_densities = (parameters.freedom * parameters.log_determinants[:, None] - misfits) / 2
    densities = np.exp(log_densities - log_densities.max(axis=0))
    return _filter_and_sample(densities, parameters.transition, random.random(len(misfits[0])))


def flip_regimes(
    regimes: Integers, misfits: Matrix, surprises: Vector, counts: Vector, parameters: Parameters, random: Generator
) -> tuple[Integers, Vector]:
    """New regimes, and the log factor by which each date's covariance must be multiplied.

    Covariances all but give their regimes away, so `draw_regimes` alone would never change one. Here each date
    is offered the other regime together with the jump that this implies, fading through the dates that follow.
    `surprises` is the trace of each date's precision times its scatter.
    """
    size, persistence = parameters.symbols, parameters.persistence
    jump = float(parameters.log_determinants[1] - parameters.log_determinants[0]) / size
    jumps = jump * persistence ** np.arange(_MAX_REACH)
    # The jump is cut off where it has become small beside a date's own noise.
    reach = min(1 + int((jumps**2 * parameters.freedom * size > 0.2).sum()), _MAX_REACH - 1)
    flipped, log_factors = regimes.copy(), np.zeros(len(regimes))
    thresholds = -random.standard_exponential(len(regimes))
    terms = misfits.copy(), surprises.copy(), size * counts, size * parameters.freedom, np.log(parameters.transition)
    _flip(flipped, log_factors, jumps[: reach + 1], *terms, thresholds)
    return flipped, log_factors


def draw_transition(regimes: Integers, prior: Prior, random: Generator) -> Matrix:
    moves = np.bincount(2 * np.append(0, regimes[:-1]) + regimes, minlength=4)
    first, second = random.beta(prior.switches + moves[[1, 2]], prior.stays + moves[[0, 3]]).clip(1e-9, 1 - 1e-9)
    return np.array([[1 - first, first], [second, 1 - second]])


@kernel
def _filter_and_sample(densities: Matrix, transition: Matrix, uniforms: Vector) -> Integers:
    length = len(uniforms)
    filtered, second = np.empty(length), 0.0
    for t in range(length):
        predicted = (1 - second) * transition[0, 1] + second * transition[1, 1]
        second = predicted * densities[1, t] / (predicted * densities[1, t] + (1 - predicted) * densities[0, t])
        filtered[t] = second
    regimes = np.empty(length, np.int64)
    for t in range(length - 1, -1, -1):
        first, second = 1 - filtered[t], filtered[t]
        if t < length - 1:
            first, second = first * transition[0, regimes[t + 1]], second * transition[1, regimes[t + 1]]
        regimes[t] = uniforms[t] * (first + second) < second
    return regimes


@kernel
def _flip(
    regimes: Integers,
    log_factors: Vector,
    jumps: Vector,
    misfits: Matrix,
    surprises: Vector,
    counts: Vector,
    freedom: float,
    log_transition: Matrix,
    thresholds: Vector,
) -> None:
    length, reach = len(regimes), len(jumps) - 1
    # Row r holds what leaving regime r does to the precisions that follow.
    factors = np.empty((2, reach + 1))
    for lag in range(reach + 1):
        factors[0, lag], factors[1, lag] = math.exp(-jumps[lag]), math.exp(jumps[lag])
    for t in range(length):
        old, before, end = regimes[t], regimes[t - 1] if t else 0, t + reach
        new, sign = 1 - old, 1 - 2 * old
        gain = log_transition[before, new] - log_transition[before, old]
        if t + 1 < length:
            gain += log_transition[new, regimes[t + 1]] - log_transition[old, regimes[t + 1]]
        loss = misfits[new, t] * factors[old, 0] - misfits[old, t]
        for lag in range(min(reach, length - t)):
            loss += counts[t + lag] * sign * jumps[lag] + surprises[t + lag] * (factors[old, lag] - 1)
        if end < length:
            loss += misfits[regimes[end], end] * (factors[new, reach] - 1) - freedom * sign * jumps[reach]
        if gain - loss / 2 > thresholds[t]:
            regimes[t] = new
            for lag in range(min(reach, length - t)):
                log_factors[t + lag] += sign * jumps[lag]
                surprises[t + lag] *= factors[old, lag]
            if end < length:
                misfits[0, end] *= factors[new, reach]
                misfits[1, end] *= factors[new, reach]

"""Moves of the two regimes, of their levels and of the probabilities of switching between them.

The regime before the first date is the first.
"""

import math
from dataclasses import replace

import numpy as np
import scipy
from numpy.random import Generator

from filters.arrays import Array, Integers, Matrix, Vector
from filters.compiled import kernel
from filters.covariance.wishart.mcmc.density import Density
from filters.covariance.wishart.mcmc.path import Path, traces
from filters.covariance.wishart.mcmc.prior import Prior
from filters.covariance.wishart.parameters import Parameters
from filters.simd import batched


def draw_regimes(misfits: Matrix, parameters: Parameters, random: Generator) -> Integers:
    """All at once given the covariances, by forward filtering and backward sampling.

    `misfits` is (2, T): the trace of each date's precision times the scale that the date before implies in each regime.
    """
    log_densities = (parameters.freedom * parameters.log_determinants[:, None] - misfits) / 2
    densities = np.exp(log_densities - log_densities.max(axis=0))
    return _filter_and_sample(densities, parameters.transition, random.random(len(misfits[0])))


def draw_transition(regimes: Integers, prior: Prior, random: Generator) -> Matrix:
    moves = np.bincount(2 * np.append(0, regimes[:-1]) + regimes, minlength=4)
    first, second = random.beta(prior.switches + moves[[1, 2]], prior.stays + moves[[0, 3]]).clip(1e-9, 1 - 1e-9)
    return np.array([[1 - first, first], [second, 1 - second]])


def draw_levels(innovations: Array, regimes: Integers, freedom: float, prior: Prior, random: Generator) -> Array:
    """From their Wishart distributions given the (k, k, T) `Path.innovations`, in whatever order they fall."""
    size, members = len(innovations), np.eye(2)[regimes]
    rates = np.eye(size) / prior.level_scale + freedom * (innovations @ members).T
    freedoms = size + prior.level_excess + freedom * members.sum(axis=0)
    return Path.drawn(batched.to_batch(rates), freedoms, random).precisions.T.copy()


def widen_jumps(path: Path, parameters: Parameters, density: Density, random: Generator) -> tuple[Path, Parameters]:
    """Offer to make every jump of the path larger or smaller, at no change in the average level."""
    counts, shifts = parameters.symbols * density.counts, np.arange(2) - density.regimes.mean()
    level_count, level_surprises = density.prior.of_level_factors(parameters.levels)
    faded = scipy.signal.lfilter([1.0], [1.0, -parameters.persistence], shifts[density.regimes])
    # The Fisher information sets the size of the step.
    change = 2.4 * random.standard_normal() / math.sqrt((counts @ faded**2 + level_count * shifts @ shifts) / 2)
    shifts, faded = change * shifts, change * faded
    loss = counts @ faded + traces(density.scatters, path.precisions) @ np.expm1(-faded)
    loss += level_surprises @ np.expm1(shifts) - level_count * shifts.sum()
    levels = parameters.levels * np.exp(shifts)[:, None, None]
    if loss / 2 < random.standard_exponential() and density.prior.admits(levels):
        return path.rescaled(faded), replace(parameters, levels=levels)
    return path, parameters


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

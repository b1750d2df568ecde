"""Offers each date the other regime, and changes the covariances to suit.

Covariances all but give their regimes away, so drawing regimes given them would never change one. A flip
therefore brings along the jump between the two levels, and leaves it to the evidence to object:

- Its size multiplies the covariances that follow, fading as in the model. That needs no linear algebra.
- Its shape tilts the covariances of a block of `WIDTH` dates, by a step at the date less a ramp across the block.
- Both levels give way by its size over the number of dates, or the sample's average volatility would pin the number
  of turbulent ones.

Only a flip that passes a screen on its size is tried in full (Christen and Fox 2005).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Integers, Matrix, Vector
from filters.compiled import kernel, subroutine
from filters.covariance.wishart.mcmc.density import Density
from filters.covariance.wishart.mcmc.path import Path, traces
from filters.covariance.wishart.parameters import Parameters, matrix_function
from filters.simd import linalg
from filters.simd.elementary import exp
from filters.simd.vector import WIDTH, empty, load, store, where

_MAX_REACH = 200
_SAWTEETH = np.triu(np.ones((WIDTH, WIDTH))) - np.arange(WIDTH) / WIDTH
"""Row p is the share of the tilt in each lane, when the flipped date is in lane p."""


class _Given(NamedTuple):
    """What no flip changes. Freedom and counts are multiplied by the number of symbols."""

    persistence: float
    freedom: float
    counts: Vector
    scatters: Array
    scales: Array
    log_transition: Matrix
    level_count: float
    level_surprise: float
    jumps: Vector
    """The log factor of each covariance from a flip into the second regime on, as far as it reaches."""
    ramp: Vector
    """(T,) that of each covariance when the levels give way."""
    tilt_logs: Vector
    tilt_axes: Matrix
    """Of half the difference of the log levels, less its size."""


def flip_regimes(
    path: Path, opening: Path, parameters: Parameters, misfits: Matrix, density: Density, random: Generator
) -> tuple[Path, Parameters, Integers]:
    """`misfits` is as for `draw_regimes`, and `density` holds the regimes before the move."""
    size, length = path.logs.shape
    log_levels = matrix_function(parameters.levels, np.log)
    differences, tilt_axes = np.linalg.eigh(log_levels[1] - log_levels[0])
    jump = differences.mean()
    jumps = jump * parameters.persistence ** np.arange(length)
    # The jump is cut off where it has become small beside a date's own noise.
    reach = min(1 + (jumps**2 * parameters.freedom * size > 0.2).sum(), _MAX_REACH)
    level_count, level_surprises = density.prior.of_level_factors(parameters.levels)
    given = _Given(
        persistence=parameters.persistence,
        freedom=size * parameters.freedom,
        counts=size * density.counts,
        scatters=density.scatters,
        scales=parameters.scales,
        log_transition=np.log(parameters.transition),
        level_count=2 * level_count,
        level_surprise=level_surprises.sum(),
        jumps=jumps[:reach],
        ramp=-jumps.cumsum() / length,
        tilt_logs=(differences - jump) / 2,
        tilt_axes=np.ascontiguousarray(tilt_axes),
    )
    axes, logs = np.concatenate([opening.axes, path.axes], axis=-1), np.concatenate([opening.logs, path.logs], axis=-1)
    regimes, fits = density.regimes.astype(float), np.vstack([misfits, traces(density.scatters, path.precisions)])
    log_factors, level_shift = _flip(regimes, axes, logs, fits, given, -random.standard_exponential((length, 2)))
    return (
        Path(axes[..., 1:], logs[:, 1:]).rescaled(log_factors[1:]),
        replace(parameters, levels=parameters.levels * math.exp(level_shift)),
        regimes.astype(np.int64),
    )


@kernel
def _flip(
    regimes: Vector, axes: Array, logs: Matrix, fits: Matrix, given: _Given, thresholds: Matrix
) -> tuple[Vector, float]:
    """Flip and tilt in place, and give the log factors that are still to be applied to covariances and levels.

    The path and its factors begin with the opening. The rows of `fits` are each regime's misfit and the trace of
    precision times scatter, all without those factors; `surprises` is the last with them.
    """
    length, reach = len(regimes), len(given.jumps)
    factors, trial_factors, level_shift = np.zeros(length + 1), np.zeros(length + 1), 0.0
    surprises, trial_surprises, fades = np.zeros(length), np.zeros(length), np.zeros(2 * reach)
    for lag in range(reach):
        fades[lag], fades[reach + lag] = math.expm1(-given.jumps[lag]), math.expm1(given.jumps[lag])
    current = _log_density(regimes, factors, level_shift, fits, given, surprises)
    for t in range(length):
        gain, forth = _screen(t, regimes, surprises, fades, given)
        if forth < thresholds[t, 0]:
            continue
        sign, anchor = 1 - 2 * regimes[t], max(t + 1 - WIDTH // 2, 0)
        before = linalg.read(axes, anchor), linalg.read_vectors(logs, anchor), linalg.read_vectors(fits, anchor)
        _tilt(axes, logs, anchor, t + 1 - anchor, sign, given)
        _refit(axes, logs, anchor, fits, given)
        for date in range(length):
            trial_factors[date + 1] = factors[date + 1] + sign * given.ramp[date]
        for lag in range(min(reach, length - t)):
            trial_factors[t + lag + 1] += sign * given.jumps[lag]
        regimes[t], trial_shift = 1 - regimes[t], level_shift + sign * given.ramp[0]
        trial = _log_density(regimes, trial_factors, trial_shift, fits, given, trial_surprises)
        _, back = _screen(t, regimes, trial_surprises, fades, given)
        if gain + trial - current + min(back, 0.0) - min(forth, 0.0) > thresholds[t, 1]:
            factors, trial_factors, surprises, trial_surprises = trial_factors, factors, trial_surprises, surprises
            current, level_shift = trial, trial_shift
        else:
            regimes[t] = 1 - regimes[t]
            linalg.write(axes, anchor, before[0])
            linalg.write_vectors(logs, anchor, before[1])
            linalg.write_vectors(fits, anchor, before[2])
    return factors, level_shift


@subroutine
def _screen(t: int, regimes: Vector, surprises: Vector, fades: Vector, given: _Given) -> tuple[float, float]:
    """What a flip at t adds to the log density of the regimes, and to that with the evidence on the jump's size."""
    old, earlier, reach, chances = (
        int(regimes[t]),
        int(regimes[t - 1]) if t else 0,
        len(given.jumps),
        given.log_transition,
    )
    gain, loss = chances[earlier, 1 - old] - chances[earlier, old], 0.0
    if t + 1 < len(regimes):
        gain += chances[1 - old, int(regimes[t + 1])] - chances[old, int(regimes[t + 1])]
    for lag in range(min(reach, len(regimes) - t)):
        loss += (1 - 2 * old) * given.counts[t + lag] * given.jumps[lag] + surprises[t + lag] * fades[old * reach + lag]
    return gain, gain - loss / 2


@subroutine
def _tilt(axes: Array, logs: Matrix, anchor: int, lane: int, sign: float, given: _Given) -> None:
    """Turn each C of a block into G C G', where G is a power of the tilt as the model applies it after `anchor`.

    G has the determinant one and the anchor does not move, so the reverse flip undoes this exactly.
    """
    size, shares = len(logs), sign * load(_SAWTEETH, (lane, 0))
    frame, frame_logs, powers = empty((size, size)), empty((size,)), empty((size,))
    for i in range(size):
        frame_logs[i], powers[i] = logs[i, anchor], exp(shares * given.tilt_logs[i])
        for j in range(size):
            frame[i, j] = axes[i, j, anchor]
    tilt, half = linalg.compose(linalg.repeat(given.tilt_axes), powers), given.persistence / 2
    carrier = linalg.product(
        linalg.product(linalg.raised(frame, frame_logs, half), tilt), linalg.raised(frame, frame_logs, -half)
    )
    roots = linalg.product(carrier, linalg.transposed(linalg.read(axes, anchor)))
    linalg.write_vectors(logs, anchor, linalg.diagonalise(roots))
    linalg.write(axes, anchor, roots)


@subroutine
def _refit(axes: Array, logs: Matrix, anchor: int, fits: Matrix, given: _Given) -> None:
    """Of the block of dates after `anchor`."""
    bread = linalg.raised(linalg.read(axes, anchor), linalg.read_vectors(logs, anchor), given.persistence / 2)
    precision = linalg.raised(linalg.read(axes, anchor + 1), linalg.read_vectors(logs, anchor + 1), -1.0)
    innovation = linalg.sandwich(bread, precision)
    for regime in range(2):
        store(fits, (regime, anchor), linalg.trace(linalg.repeat(given.scales[regime]), innovation))
    store(fits, (2, anchor), linalg.trace(linalg.read(given.scatters, anchor), precision))


@subroutine
def _log_density(
    regimes: Vector, factors: Vector, level_shift: float, fits: Matrix, given: _Given, surprises: Vector
) -> float:
    """Of the covariances, the evidence and the levels, up to a constant. It fills `surprises`."""
    terms = np.zeros(len(regimes))
    for first in range(0, len(regimes), WIDTH):
        factor, regime = load(factors, (first + 1,)), load(regimes, (first,))
        rise = level_shift + given.persistence * load(factors, (first,)) - factor
        misfit = where(regime > 0.5, load(fits, (1, first)), load(fits, (0, first))) * exp(rise)
        surprise = load(fits, (2, first)) * exp(-factor)
        store(surprises, (first,), surprise)
        evidence = load(given.counts, (first,)) * factor + surprise
        store(terms, (first,), given.freedom * (rise + regime * given.jumps[0]) - misfit - evidence)
    total = given.level_count * level_shift - given.level_surprise * math.exp(level_shift)
    for term in terms:
        total += term
    return total / 2

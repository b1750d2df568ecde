"""The joint log density of the evidence, the covariances and the parameters given the regimes, and its gradient.

Covariances and levels enter by their matrix logarithms, which may be any symmetric matrices. The gradient passes
through a function of a matrix by the divided differences of that function at its eigenvalues (Daleckii and Krein).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

from filters.arrays import Array, Integers, Matrix, Vector
from filters.compiled import kernel, subroutine
from filters.covariance.wishart.mcmc.prior import Prior
from filters.simd import linalg
from filters.simd.elementary import log
from filters.simd.linalg import SimdMatrix
from filters.simd.vector import WIDTH, SimdArray, SimdFloat, broadcast, empty, load, store, where

_CLOSE = 1e-5
"""Log eigenvalues nearer than this have a derivative in place of their divided difference."""


class Point(NamedTuple):
    """A value of each unknown, or the gradient with respect to each."""

    persistence: float
    freedom: float
    log_levels: Array
    """(regimes, k, k)"""
    logarithms: Array
    """(k, k, T) of the covariances."""


@dataclass(frozen=True)
class Density:
    opening: Matrix
    """The logarithm of the covariance before the first date."""
    regimes: Integers
    scatters: Array
    """(k, k, T)"""
    counts: Vector
    prior: Prior

    def __call__(self, point: Point) -> tuple[float, Point]:
        """Up to a constant."""
        persistence, freedom, log_levels, logarithms = point
        size, _, length = logarithms.shape
        level_logs, level_axes = np.linalg.eigh(log_levels)
        levels = level_axes * np.exp(level_logs)[:, None, :] @ level_axes.mT
        # Each date's log determinant counts against its own density, and for that of the date after it.
        weights = (persistence - 1) * freedom - self.counts
        weights[-1] -= persistence * freedom
        dated = np.concatenate([self.opening[..., None], logarithms], axis=-1)
        terms, bread_slopes, innovations, slopes = _transitions(
            dated, *self._dated, np.append(0.0, weights / 2), freedom * levels, persistence
        )
        members = self.regimes == np.arange(len(levels))[:, None]
        sums = (members @ innovations.reshape(size**2, -1)[:, :-1].T).reshape(levels.shape)
        stays, determinants, halves = members.sum(axis=1), np.trace(dated), (freedom - np.arange(size)) / 2
        earlier, misfit = determinants[:-1].sum(), np.vdot(levels, sums)
        constant = length * (size * freedom / 2 * np.log(freedom / 2) - gammaln(halves).sum())
        level_terms, level_slopes = _level_terms(
            level_logs,
            level_axes,
            (size + self.prior.level_excess + freedom * stays) / 2,
            (np.eye(size) / self.prior.level_scale + freedom * sums) / 2,
        )
        value = terms[1:].sum() + persistence * freedom * determinants[0] / 2 + constant + level_terms
        freedom_slope = persistence * earlier - determinants[1:].sum() - misfit + stays @ level_logs.sum(axis=1)
        freedom_slope += length * (size * (np.log(freedom / 2) + 1) - digamma(halves).sum())
        return value + self.prior.freedom.log_kernel(freedom - size - 1), Point(
            freedom * earlier / 2 + bread_slopes.sum(),
            freedom_slope / 2 + self.prior.freedom.slope(freedom - size - 1),
            level_slopes,
            slopes[..., 1:],
        )

    @cached_property
    def _dated(self) -> tuple[Array, Vector]:
        """The scatters and the regimes, with a place for the opening and one for the date after the last."""
        return np.pad(self.scatters, ((0, 0), (0, 0), (1, 0))), np.concatenate([[0.0], self.regimes, [0.0]])


def _level_terms(logs: Matrix, axes: Array, powers: Vector, rates: Array) -> tuple[float, Array]:
    """The sum of the log densities |L|^power exp(-trace(rate L)) of the levels' logarithms, and its gradient."""
    halves = (logs[:, :, None] - logs[:, None, :]) / 2
    halves = np.where(np.abs(halves) < _CLOSE, _CLOSE, halves)
    stretches, rates = np.sinh(halves) / halves, axes.mT @ rates @ axes
    slopes = -rates * stretches * np.exp((logs[:, :, None] + logs[:, None, :]) / 2)
    value = powers @ logs.sum(axis=1) + np.einsum("rii->", slopes) + np.log(stretches).sum() / 2
    own = powers[:, None] + (1 / np.tanh(halves) - 1 / halves).sum(axis=2) / 2
    return value, axes @ (slopes + own[:, None, :] * np.eye(logs.shape[1])) @ axes.mT


@kernel
def _transitions(
    logarithms: Array, scatters: Array, regimes: Vector, weights: Vector, scales: Array, persistence: float
) -> tuple[Vector, Vector, Array, Array]:
    """For each date, with H its covariance to the power persistence / 2:

    1. its log determinant times its weight, less half its evidence's misfit, plus the log volume of its logarithm;
    2. the slope in persistence of the next date's misfit, through H;
    3. the next date's innovation, H @ precision @ H;
    4. the slope of the whole density in its logarithm.
    """
    size, _, dates = logarithms.shape
    axes, logs = np.empty((size, size, dates)), np.empty((size, dates))
    # Entry t of `breads` holds the date before t. The entries beyond the sample stay zero, and so add nothing.
    breads, precisions = np.zeros((size, size, dates + 1)), np.zeros((size, size, dates + 1))
    for first in range(0, dates, WIDTH):
        vectors = linalg.read(logarithms, first)
        values = linalg.decompose(vectors)
        linalg.write(axes, first, vectors)
        linalg.write_vectors(logs, first, values)
        linalg.write(breads, first + 1, linalg.compose(vectors, linalg.exponentials(values, persistence / 2)))
        linalg.write(precisions, first, linalg.compose(vectors, linalg.exponentials(values, -1.0)))
    precisions[:, :, dates] = 0.0

    terms, bread_slopes = np.empty(dates), np.empty(dates)
    innovations, slopes = np.empty((size, size, dates)), np.empty((size, size, dates))
    for first in range(0, dates, WIDTH):
        bread, precision = linalg.read(breads, first + 1), linalg.read(precisions, first)
        carried = linalg.product(linalg.read(precisions, first + 1), bread)
        linalg.write(innovations, first, linalg.product(bread, linalg.transposed(carried)))
        # What multiplies a change in the precision, and one in H, in twice the negative log density.
        of_precision = linalg.sandwich(linalg.read(breads, first), linalg.choose(scales, load(regimes, (first,))))
        of_bread = linalg.product(linalg.choose(scales, load(regimes, (first + 1,))), carried)
        misfit = broadcast(0.0)
        for i in range(size):
            for j in range(size):
                scatter = load(scatters, (i, j, first))
                misfit += scatter * precision[i, j]
                of_precision[i, j] += scatter
            for j in range(i + 1):
                of_bread[i, j] = of_bread[j, i] = of_bread[i, j] + of_bread[j, i]
        vectors = linalg.read(axes, first)
        rows = linalg.transposed(vectors)
        term, bread_slope, slope = _on_own_axes(
            linalg.read_vectors(logs, first),
            linalg.sandwich(rows, of_precision),
            linalg.sandwich(rows, of_bread),
            load(weights, (first,)),
            persistence,
        )
        store(terms, (first,), term - 0.5 * misfit)
        store(bread_slopes, (first,), bread_slope)
        linalg.write(slopes, first, linalg.sandwich(vectors, slope))
    return terms, bread_slopes, innovations, slopes


@subroutine
def _on_own_axes(
    logs: SimdArray, of_precision: SimdMatrix, of_bread: SimdMatrix, weight: SimdFloat, persistence: float
) -> tuple[SimdFloat, SimdFloat, SimdMatrix]:
    """A date's weighted log determinant plus log volume, its slope in persistence, and that in its logarithm.

    The invariant measure has the density sinh(g / 2) / (g / 2), multiplied over the gaps g between log eigenvalues.
    """
    size, exponent = len(logs), persistence / 2
    inverses, breads, slope = linalg.exponentials(logs, -1.0), linalg.exponentials(logs, exponent), empty((size, size))
    term, bread_slope, weight = broadcast(0.0), broadcast(0.0), weight + (size - 1) / 2
    for i in range(size):
        bread_slope -= 0.25 * of_bread[i, i] * breads[i] * logs[i]
        slope[i, i] = weight + 0.5 * (of_precision[i, i] * inverses[i] - exponent * of_bread[i, i] * breads[i])
        volume = broadcast(1.0)
        for j in range(i):
            gap = logs[i] - logs[j]
            close, reciprocal = gap * gap < _CLOSE**2, 1.0 / gap
            fall = where(close, 0.5 * (inverses[i] + inverses[j]), (inverses[j] - inverses[i]) * reciprocal)
            rise = where(close, exponent * breads[i], (breads[i] - breads[j]) * reciprocal)
            slope[i, j] = slope[j, i] = 0.5 * (of_precision[i, j] * fall - of_bread[i, j] * rise)
            repulsion = where(close, -0.5, (inverses[i] / fall - 1.0) * reciprocal)
            slope[i, i] += repulsion
            slope[j, j] -= 1.0 + repulsion
            volume *= fall
        term += weight * logs[i] + log(volume)
    return term, bread_slope, slope

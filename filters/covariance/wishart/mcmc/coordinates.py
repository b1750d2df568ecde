"""Coordinates in which the posterior of the covariances and the parameters is nearly a standard normal.

A path of covariances fixes the parameters far more tightly than the evidence does, and its slow swings are far freer
than its steps. Both are undone by a linear Gaussian approximation of the model: the covariance's logarithm, less a
typical one, is an autoregression with the precision `freedom` / 2, which each interval measures with the precision
`count` / 2. A path is written as that model's posterior mean plus its response to standard `shocks`. Changing a
parameter then carries the path along, and changes only what the evidence cannot see. The approximation decides how
fast the sampler mixes, and has no say in what it converges to.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from filters.arrays import Array, Integers, Matrix, Vector
from filters.compiled import kernel
from filters.covariance.wishart.mcmc.density import Density, Point
from filters.covariance.wishart.mcmc.path import Path
from filters.matrices import from_lower_triangle
from filters.simd import batched

_DIFFERENCES = 1e-6 * np.eye(2)


@dataclass(frozen=True)
class Frame:
    """Symmetric matrices as vectors of cells, about a typical logarithm."""

    typical: Matrix
    units: Matrix
    """(k k, cells) orthonormal, and aligned with the axes of `typical`."""
    spreads: Vector
    """(cells,) how far Wishart noise moves a logarithm along each unit: least between eigenvalues far apart."""

    @classmethod
    def around(cls, typical: Matrix) -> Self:
        logs, axes = np.linalg.eigh(typical)
        rows, columns = np.tril_indices(len(logs))
        units = (axes @ from_lower_triangle(np.eye(len(rows))) @ axes.T).reshape(len(rows), -1).T
        halves = np.abs(logs[rows] - logs[columns]) / 2 + 1e-12
        return cls(typical, units / np.linalg.norm(units, axis=0), halves / np.sinh(halves))

    def cells(self, batch: Array) -> Matrix:
        """(dates, cells)"""
        return batch.reshape(len(self.units), -1).T @ self.units

    def swings(self, logarithms: Array) -> Matrix:
        """(dates, cells) departures from `typical`, in units in which noise is alike in every cell."""
        return self.cells(logarithms - self.typical[..., None]) / self.spreads

    def logarithms(self, swings: Matrix) -> Array:
        return (self.units * self.spreads @ swings.T).reshape(*self.typical.shape, -1) + self.typical[..., None]

    def measurements(self, path: Path, scatters: Array, counts: Vector) -> Matrix:
        """(T, cells) the swings that the evidence, linearised about `path`, measures, each times its count."""
        surprises = batched.sandwich(path.power(-0.5), scatters) - np.eye(len(self.typical))[..., None] * counts
        return counts[:, None] * self.swings(path.logarithms()) + self.cells(surprises)


class _Placement(NamedTuple):
    """What depends on the coordinates of persistence and freedom."""

    persistence: float
    freedom: float
    neutral: Matrix
    """The log level under which the typical covariance stays where it is."""
    swings: Matrix
    pivots: Vector
    log_jacobian: float


class Coordinates:
    """A position holds logit(persistence), log(freedom - k - 1), each regime's drift, and each date's shocks."""

    def __init__(self, density: Density, frame: Frame, measurements: Matrix) -> None:
        self._density, self._frame, self._measurements = density, frame, measurements
        self._opening = frame.swings(density.opening[..., None])[0]
        self._size = len(frame.typical)

    def position(self, point: Point) -> Vector:
        scalars = np.array([logit(point.persistence), math.log(point.freedom - self._size - 1)])
        drifts = self._frame.cells(batched.to_batch(point.log_levels - self._neutral(point.persistence, point.freedom)))
        mean = self._place(scalars, drifts, np.zeros(self._measurements.shape))
        departures = self._frame.swings(point.logarithms) - mean.swings
        shocks = mean.pivots[:, None] * departures
        shocks[1:] -= point.persistence * point.freedom * departures[:-1]
        return np.concatenate([scalars, drifts.ravel(), (shocks / np.sqrt(2 * mean.pivots)[:, None]).ravel()])

    def point(self, position: Vector) -> Point:
        scalars, drifts, shocks = self._split(position)
        return self._point(self._place(scalars, drifts, shocks), drifts)

    def log_density(self, position: Vector) -> tuple[float, Vector]:
        """With its gradient, whose first two elements rest on finite differences of the placement."""
        frame, (scalars, drifts, shocks) = self._frame, self._split(position)
        here = self._place(scalars, drifts, shocks)
        value, slopes = self._density(self._point(here, drifts))
        swing_slopes, level_slope = frame.cells(slopes.logarithms) * frame.spreads, slopes.log_levels.sum(axis=0)

        def linearised(place: _Placement) -> float:
            direct = slopes.persistence * place.persistence + slopes.freedom * place.freedom + place.log_jacobian
            return direct + np.vdot(level_slope, place.neutral) + np.vdot(swing_slopes, place.swings)

        nearby = np.array([linearised(self._place(scalars + step, drifts, shocks)) for step in _DIFFERENCES])
        drift_slopes = frame.cells(batched.to_batch(slopes.log_levels))
        dynamics = here.pivots, here.persistence, here.freedom, self._density.regimes
        shock_slopes = _respond_in_reverse(swing_slopes, *dynamics, drift_slopes)
        gradient = [(nearby - linearised(here)) / _DIFFERENCES.diagonal(), drift_slopes.ravel(), shock_slopes.ravel()]
        return value + here.log_jacobian, np.concatenate(gradient)

    def _split(self, position: Vector) -> tuple[Vector, Matrix, Matrix]:
        length, cells = self._measurements.shape
        rows = position[2:].reshape(-1, cells)
        return position[:2], rows[:-length], rows[-length:]

    def _place(self, scalars: Vector, drifts: Matrix, shocks: Matrix) -> _Placement:
        persistence, freedom = expit(scalars[0]), self._size + 1 + np.exp(scalars[1])
        given = self._opening, self._density.regimes, self._measurements, self._density.counts
        swings, pivots = _respond(shocks, drifts, persistence, freedom, *given)
        log_jacobian = np.log(persistence * (1 - persistence)) + scalars[1] - swings.shape[1] * np.log(pivots).sum() / 2
        return _Placement(persistence, freedom, self._neutral(persistence, freedom), swings, pivots, log_jacobian)

    def _point(self, place: _Placement, drifts: Matrix) -> Point:
        log_levels = place.neutral + (drifts @ self._frame.units.T).reshape(-1, self._size, self._size)
        return Point(float(place.persistence), float(place.freedom), log_levels, self._frame.logarithms(place.swings))

    def _neutral(self, persistence: float, freedom: float) -> Matrix:
        return (1 - persistence) * self._frame.typical - (self._size + 1) / (2 * freedom) * np.eye(self._size)


@kernel
def _respond(
    shocks: Matrix,
    drifts: Matrix,
    persistence: float,
    freedom: float,
    opening: Vector,
    regimes: Integers,
    measurements: Matrix,
    counts: Vector,
) -> tuple[Matrix, Vector]:
    """The swings, by backward filtering and forward sampling, and twice each date's precision given the one before."""
    (length, cells), link = shocks.shape, persistence * freedom
    swings, pivots = np.empty((length, cells)), np.empty(length)
    later, later_count = np.zeros(cells), 0.0
    for t in range(length - 1, -1, -1):
        count = counts[t] + later_count
        pivots[t], regime = freedom + count, regimes[t]
        carry = link / pivots[t]
        for cell in range(cells):
            known = measurements[t, cell] + later[cell]
            swings[t, cell] = known + freedom * drifts[regime, cell]
            later[cell] = carry * (known - count * drifts[regime, cell])
        later_count = carry * persistence * count
    last = opening.copy()
    for t in range(length):
        variance, root = 1 / pivots[t], math.sqrt(2 * pivots[t])
        for cell in range(cells):
            swings[t, cell] = last[cell] = variance * (swings[t, cell] + link * last[cell] + root * shocks[t, cell])
    return swings, pivots


@kernel
def _respond_in_reverse(
    slopes: Matrix, pivots: Vector, persistence: float, freedom: float, regimes: Integers, drift_slopes: Matrix
) -> Matrix:
    """Turn slopes in the swings into slopes in the shocks, and add to those in the drifts."""
    (length, cells), link = slopes.shape, persistence * freedom
    result, last = np.empty((length, cells)), np.zeros(cells)
    for t in range(length - 1, -1, -1):
        variance = 1 / pivots[t]
        for cell in range(cells):
            result[t, cell] = last[cell] = variance * (slopes[t, cell] + link * last[cell])
    last = np.zeros(cells)
    for t in range(length):
        carry, root, regime = link / pivots[t], math.sqrt(2 * pivots[t]), regimes[t]
        for cell in range(cells):
            response = result[t, cell] + carry * last[cell]
            drift_slopes[regime, cell] += freedom * (response - persistence * last[cell])
            result[t, cell], last[cell] = root * result[t, cell], response
    return result

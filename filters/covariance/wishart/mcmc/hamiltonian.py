"""A Hamiltonian move of the covariances, the levels, persistence and freedom, all at once (Neal 2011).

The shocks are nearly standard normal. That part of their motion is a rotation and is followed exactly, so only the
remainder limits the step (Shahbaba, Lan, Johnson and Neal 2014).
"""

import math

import numpy as np
from numpy.random import Generator

from filters.arrays import Vector
from filters.covariance.wishart.mcmc.coordinates import Coordinates, Frame
from filters.covariance.wishart.mcmc.density import Density, Point
from filters.covariance.wishart.mcmc.path import Path

_DURATION = 1.5
"""A quarter of a turn, after which the shocks have forgotten where they began."""
_MAX_STEPS = 12
_TARGET_ACCEPTANCE = 0.75
_HASTE = 2.5
"""How much faster than the shocks the parameters swing. They are few, so this costs little accuracy."""
_LEARNING_RATE = 0.1
_FARTHEST = 30.0
"""Of a parameter's coordinate. Beyond it exponentials leave floating point, and no posterior has any mass."""


class Hamiltonian:
    """Holds the coordinates and the step sizes, which are learned during the burn-in and fixed after it."""

    def __init__(self, path: Path, freedom: float, density: Density) -> None:
        self._frame = Frame.around(path.logarithms().mean(axis=-1))
        self._measurements = self._frame.measurements(path, density.scatters, density.counts)
        self._step, self._lessons = min(2 * self._measurements.size**-0.25, 0.5), 0
        self._freedom = freedom
        self._curvatures = np.full(2, 1 + self._measurements.size / 50)
        """In the coordinates of persistence and freedom: the mean of their squared slopes."""

    def move(self, path: Path, point: Point, density: Density, random: Generator, adapt: bool) -> Point | None:
        """From `point`, whose covariances are `path`. None if the proposal is refused."""
        if adapt:
            measurements = self._frame.measurements(path, density.scatters, density.counts)
            self._measurements += _LEARNING_RATE * (measurements - self._measurements)
            self._freedom = point.freedom
        coordinates = Coordinates(density, self._frame, self._measurements)
        position = coordinates.position(point)
        value, slopes = coordinates.log_density(position)
        with np.errstate(all="ignore"):  # A trajectory that diverges is refused.
            log_ratio = self._travel(coordinates, position, slopes, self._scales(density, point), random) - value
        chance = math.exp(min(log_ratio, 0)) if math.isfinite(log_ratio) else 0.0
        if adapt:
            self._lessons += 1
            self._step *= math.exp((chance - _TARGET_ACCEPTANCE) / math.sqrt(self._lessons + 4))
            self._curvatures += (slopes[:2] ** 2 + 1 - self._curvatures) * 2 / (self._lessons + 4)
        return coordinates.point(position) if random.random() < chance else None

    def _travel(
        self, coordinates: Coordinates, position: Vector, slopes: Vector, scales: Vector, random: Generator
    ) -> float:
        """Move `position` in place, and give its log density there less the kinetic energy gained."""
        step, split = self._step * random.uniform(0.8, 1.2), len(scales)
        momentum = random.standard_normal(len(position))
        parameters, shocks, speeds = position[:split], position[split:], momentum[split:]
        energy, cosine, sine = momentum @ momentum / 2, math.cos(step), math.sin(step)

        def push(slopes: Vector, time: float) -> None:
            momentum[:split] += time * scales * slopes[:split]
            speeds[:] += time * (slopes[split:] + shocks)

        for done in range(min(math.ceil(_DURATION / self._step), _MAX_STEPS)):
            push(slopes, step if done else step / 2)
            parameters += step * scales * momentum[:split]
            shocks[:], speeds[:] = cosine * shocks + sine * speeds, cosine * speeds - sine * shocks
            if not np.abs(parameters).max() < _FARTHEST:
                return -math.inf
            value, slopes = coordinates.log_density(position)
        push(slopes, step / 2)
        return float(value + energy - momentum @ momentum / 2)

    def _scales(self, density: Density, point: Point) -> Vector:
        """Of the parameters' coordinates: `_HASTE` times their deviation given all else, or the prior's if less."""
        stays, size = np.bincount(density.regimes, minlength=len(point.log_levels)), len(density.opening)
        precisions = (self._freedom * stays / _HASTE**2 + size + density.prior.level_excess) / 2
        return np.append(self._curvatures / _HASTE**2 + 0.5, precisions.repeat(len(self._frame.spreads))) ** -0.5

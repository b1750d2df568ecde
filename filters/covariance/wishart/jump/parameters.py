"""The parameters of `JumpWishart`. They are sampled in coordinates in which the prior is a product of normals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from filters.arrays import Matrix, Vector
from filters.covariance.wishart.jump.dynamics import Dynamics, stationary
from filters.inference.likelihood import ParameterSpace


class _Coordinate(NamedTuple):
    value: Callable[[Vector], Vector]
    mean: float
    deviation: float


def _probability(coordinate: Vector) -> Vector:
    """Never quite 0 or 1, where a chain would have no one long-run distribution."""
    return expit(np.clip(coordinate, -15, 15))


def _jump(coordinate: Vector) -> Vector:
    """Capped far out in the prior's tail: without that, the expected exponential of a jump would be infinite."""
    return np.exp(np.minimum(coordinate, 0.9))


# Calm years alone suggest a covariance that reverts fast and never jumps, and a filter so tuned cannot follow a crisis.
_ALWAYS = {
    "persistence": _Coordinate(_probability, 4.0, 0.6),
    "memory": _Coordinate(np.exp, 3.5, 0.7),
    "level": _Coordinate(np.positive, 0.0, 1.0),
    "leverage": _Coordinate(np.positive, 0.03, 0.05),
    "jump": _Coordinate(_jump, -0.8, 0.4),
    "market_share": _Coordinate(_jump, -0.7, 0.7),
    "calm_exit": _Coordinate(_probability, -3.5, 0.5),
    "turbulent_exit": _Coordinate(_probability, 0.8, 0.5),
}
_CRISIS = {
    "crisis_jump": _Coordinate(_jump, -0.5, 0.4),
    "crisis_entry": _Coordinate(_probability, -6.0, 0.5),
    "crisis_exit": _Coordinate(_probability, 1.5, 0.5),
}
_STUDENT = {"degrees_of_freedom": _Coordinate(lambda coordinate: 4 + np.exp(coordinate), 2.3, 0.8)}
_LEAST_MEMORY = 5
"""Beyond the number of components. It keeps the variance of a return finite."""


@dataclass(frozen=True)
class Specification:
    size: int
    regimes: int
    student: bool

    @cached_property
    def _coordinates(self) -> dict[str, _Coordinate]:
        return _ALWAYS | (_CRISIS if self.regimes == 3 else {}) | (_STUDENT if self.student else {})

    @cached_property
    def space(self) -> ParameterSpace:
        start = np.array([one.mean for one in self._coordinates.values()])
        return ParameterSpace(tuple(self._coordinates), start, start - np.inf, start + np.inf)

    def log_prior(self, draws: Matrix) -> Vector:
        deviations = np.array([one.deviation for one in self._coordinates.values()])
        squares = ((draws - self.space.start) / deviations) ** 2
        return -(squares + np.log(2 * np.pi * deviations**2)).sum(axis=1) / 2

    def values(self, draws: Matrix) -> dict[str, Vector]:
        pairs = zip(self._coordinates.items(), draws.T, strict=True)
        values = {name: one.value(column) for (name, one), column in pairs}
        return values | {"memory": self.size + _LEAST_MEMORY + values["memory"]}

    def dynamics(self, draws: Matrix) -> Dynamics:
        own, zero = self.values(draws), np.zeros(len(draws))
        jumps, rise, fall = [zero, own["jump"]], own["calm_exit"], own["turbulent_exit"]
        rows = [[1 - rise, rise], [fall, 1 - fall]]
        if self.regimes == 3:
            entry, leave = own["crisis_entry"], own["crisis_exit"]
            rows = [[(1 - entry) * cell for cell in row] + [entry] for row in rows] + [[zero, leave, 1 - leave]]
            jumps.append(own["jump"] + own["crisis_jump"])
        transition = np.array(rows)
        return Dynamics(
            self.size,
            own["persistence"],
            own["memory"],
            drift=(1 - own["persistence"]) * own["level"],
            leverage=own["leverage"],
            tail=1 / own["degrees_of_freedom"] if self.student else zero,
            jumps=jumps - (stationary(transition) * jumps).sum(axis=0),
            market_share=own["market_share"],
            transition=transition,
        )

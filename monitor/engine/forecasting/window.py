"""The recent observations of a book, which models are fitted on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat

import numpy as np

from filters.arrays import Matrix, Vector
from filters.observation import Observation
from filters.risk.linear import project_onto
from filters.state import saved
from monitor.engine.forecasting.plan import ModelSpec

_UNMEASURED = np.empty((0, 0))


@saved("window")
@dataclass
class Window:
    """Positions count the observations since the book began, and so stay valid as old ones are dropped."""

    observations: list[Observation] = field(default_factory=list)
    end: int = 0
    measured_share: float = 0.0
    measured_since: int | None = None
    """From where most intervals have had a realized covariance; None if most now have none."""
    covariates_since: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.observations = list(self.observations)  # A saved state may hold a tuple.

    def append(self, observation: Observation, capacity: int) -> None:
        measured = observation.measurement is not None
        self.measured_share += (measured - self.measured_share) / min(self.end + 1, 20)
        if self.measured_share <= 0.5:
            self.measured_since = None
        elif self.measured_since is None:
            self.measured_since = self.end
        self.covariates_since = {name: self.covariates_since.get(name, self.end) for name in observation.covariates}
        self.observations.append(observation)
        del self.observations[:-capacity]
        self.end += 1

    @property
    def start(self) -> int:
        return self.end - len(self.observations)

    @property
    def measured(self) -> bool:
        return self.measured_since is not None

    def of_series(self, weights: Vector) -> "Window":
        """That of one portfolio."""
        return replace(self, observations=list(project(self.observations, weights)))

    def after(self, returns: Vector) -> "Window":
        """That of one portfolio, with its earlier returns before it, for models that need no more."""
        return replace(self, observations=[*map(Observation, returns[:, None]), *self.observations])

    def between(self, first: int, last: int) -> list[Observation]:
        return self.observations[max(first - self.start, 0) : last - self.start]

    def usable_from(self, spec: ModelSpec, ever: bool = False) -> int:
        """The position from which every observation has what the model needs; `end` if the last one has not.

        With `ever`, those that have been dropped count too.
        """
        first = 0 if ever else self.start
        for name in spec.covariates:
            first = max(first, self.covariates_since.get(name, self.end))
        if spec.needs_measurements:
            first = max(first, self.end if self.measured_since is None else self.measured_since)
        return first


def project(observations: Sequence[Observation], weights: Vector | None) -> Sequence[Observation]:
    """The observations of one portfolio, as a market of one symbol; with no weights, the observations themselves."""
    if weights is None:
        return observations
    returns, variances = np.empty((len(observations), 1, 1)), np.empty((len(observations), 1, 1, 1))
    row = weights[None, :]
    for observation, moves, squares in zip(observations, returns, variances, strict=True):
        project_onto(observation.returns, _measurement(observation), row, moves, squares)
    return list(map(_like, observations, returns[:, 0], variances[:, 0]))


def project_each(observation: Observation, weights: Matrix) -> list[Observation]:
    """One observation, as each of the (P, k) portfolios has it."""
    returns, variances = np.empty((len(weights), 1)), np.empty((len(weights), 1, 1))
    project_onto(observation.returns, _measurement(observation), weights, returns, variances)
    return list(map(_like, repeat(observation), returns, variances))


def _measurement(observation: Observation) -> Matrix:
    return _UNMEASURED if observation.measurement is None else observation.measurement


def _like(observation: Observation, returns: Vector, variance: Matrix) -> Observation:
    return Observation(returns, None if observation.measurement is None else variance, observation.covariates)

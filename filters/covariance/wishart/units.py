"""Between the units of the data and returns of size one, in which the parameters and their priors are stated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from filters.arrays import Matrix, Vector
from filters.covariance.deviations import return_deviations
from filters.covariance.wishart.evidence import Evidence
from filters.matrices import diagonal, outer
from filters.model import FitError
from filters.observation import History, Observation
from filters.state import saved


@saved("wishart-units")
@dataclass(frozen=True)
class Units:
    """What each symbol's return, and its realized volatility, is divided by to be of size one."""

    returns: Vector
    realized: Vector | None

    @classmethod
    def of(cls, history: History, realized: bool) -> Self:
        deviations = return_deviations(history)
        scaled = history.returns / deviations
        if np.linalg.eigvalsh(scaled.T @ scaled / len(history))[0] < 1e-8:
            raise FitError("the returns are collinear, so their covariance has no inverse")
        if not realized:
            return cls(deviations, None)
        if not history.measured.any():
            raise FitError("no interval has a realized covariance")
        volatilities = np.sqrt(diagonal(history.realized[history.measured]).mean(axis=0))
        if not volatilities.all():
            raise FitError("a symbol's realized variance is always zero")
        return cls(deviations, volatilities)

    @cached_property
    def covariances(self) -> Matrix:
        """(k, k) what a covariance is divided by."""
        return outer(self.returns)

    def evidence(self, history: History) -> Evidence:
        if self.realized is None:
            return Evidence.of(history.returns / self.returns)
        realized = history.realized * history.measured[:, None, None] / outer(self.realized)
        return Evidence.of(history.returns / self.returns, realized)

    def weighted(self, observation: Observation, measurement_freedom: float) -> tuple[Matrix, float]:
        if self.realized is None:
            return outer(observation.returns / self.returns), 1.0
        scatters, counts = self.evidence(History([observation])).weighted(measurement_freedom)
        return scatters[0], counts[0]

    def log_jacobian(self, evidence: Evidence) -> float:
        """What a log-likelihood gains on the way back to the units of the data."""
        total = len(evidence) * np.log(self.returns).sum()
        if self.realized is not None:
            total += (evidence.ranks == evidence.symbols).sum() * (evidence.symbols + 1) * np.log(self.realized).sum()
        return -float(total)

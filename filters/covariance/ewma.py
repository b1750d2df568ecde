"""The exponentially weighted average of realized covariances."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix
from filters.matrices import definite
from filters.model import Estimate, Model, Parameter, Progress
from filters.observation import History, Observation
from filters.state import saved


@saved("ewma")
@dataclass(frozen=True)
class EwmaState:
    average: Matrix
    weight: float
    """The sum of the weights so far. Dividing by it leaves no trace of a start value."""


@dataclass(frozen=True, kw_only=True)
class Ewma(Model[EwmaState]):
    """The exponentially weighted moving average of RiskMetrics (J.P. Morgan 1996).

        S[t + 1] = decay S[t] + (1 - decay) R[t]

    R is the realized covariance, or else the outer product of the returns. Early weights are scaled to sum to one,
    so there is no start value. Every later step has the same forecast.
    """

    decay: float = 0.94
    minimum_history: int = 1

    def __post_init__(self) -> None:
        if not 0 < self.decay < 1:
            raise ValueError("decay must lie between 0 and 1")

    @property
    def target(self) -> Literal["realized"]:
        return "realized"

    def fit(self, history: History, previous: EwmaState | None, random: Generator) -> EwmaState:
        if previous is not None:
            return previous
        state = EwmaState(np.zeros((history.symbols, history.symbols)), 0.0)
        for observation in history:
            state = self.update(state, observation, random)
        return state

    def update(self, state: EwmaState, observation: Observation, random: Generator) -> EwmaState:
        weight = self.decay * state.weight + 1
        return EwmaState(state.average + (observation.realized - state.average) / weight, weight)

    def forecast(self, state: EwmaState, steps: int) -> Array:
        return definite(state.average)[None].repeat(steps, axis=0)

    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[EwmaState]:
        return Estimate(self.fit(history, None, random), [Parameter("decay", self.decay)])

"""What the Bayesian models of one series share."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator

from filters.arrays import Array
from filters.model import FitError
from filters.observation import History, Observation
from filters.parametric import ParametricModel


@dataclass(frozen=True, kw_only=True)
class SeriesModel(ParametricModel[float]):
    """The context is the sample's standard deviation. Returns are divided by it, so the first variance is one."""

    scope = "portfolio"

    inference: Literal["likelihood", "mitisem"] = "mitisem"
    minimum_history: int = 250

    def prepare(self, history: History, previous: float | None, random: Generator) -> tuple[float, Array]:
        if history.symbols != 1:
            raise FitError(f"this is a model of one series, and the data hold {history.symbols}")
        returns = history.returns[:, 0]
        if np.ptp(returns) == 0:
            raise FitError("the returns do not vary")
        scale = float(returns.std(ddof=1))
        return scale, returns / scale

    def observe(self, context: float, observation: Observation, random: Generator) -> tuple[float, Array]:
        return context, observation.returns / context

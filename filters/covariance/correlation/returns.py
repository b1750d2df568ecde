"""Correlation models of returns: GARCH or GJR margins, and outer products of the standardised returns."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.covariance.correlation.kernels import CORRECTED
from filters.covariance.correlation.model import CorrelationModel, CorrelationState
from filters.observation import History, Observation
from filters.variance.equation import Equation, check_choice, check_order
from filters.variance.margins import Margins


@dataclass(frozen=True, kw_only=True)
class Dcc(CorrelationModel):
    """Dynamic conditional correlation (Engle 2002).

        H[t] = D[t] P[t] D[t],    Q[t + 1] = (1 - a - b) target + a z[t] z[t]' + b Q[t]

    H is the covariance of the returns, D holds each symbol's GARCH or GJR deviation, z is the returns less their
    means over those deviations, and P is Q scaled to a unit diagonal.
    """

    margins: Literal["garch", "gjr"] = "garch"
    order: tuple[int, int] = (1, 1)
    distribution: Literal["normal", "student-t"] = "normal"
    """The likelihood that the margins are fitted by. That of the correlations is normal."""
    mean: Literal["zero", "constant"] = "constant"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("margins", self.margins, ("garch", "gjr"))
        check_choice("distribution", self.distribution, ("normal", "student-t"))
        check_choice("mean", self.mean, ("zero", "constant"))
        check_order(self.order)

    @cached_property
    def _equation(self) -> Equation:
        constant_mean, order = self.mean == "constant", check_order(self.order)
        return Equation(self.margins, self.distribution, constant_mean, order, covariates=self.covariates())

    def margin_equation(self, symbols: int) -> Equation:
        return self._equation

    def moves(self, history: History) -> Matrix:
        return history.returns

    def roots(self, history: History, margins: Margins) -> Array:
        return (history.returns - margins.means)[:, None]

    def whole_likelihood(self, history: History, quasi: float) -> tuple[float | None, dict[str, float]]:
        return quasi - history.returns.size / 2 * math.log(2 * math.pi), {}

    def means(self, state: CorrelationState) -> Vector:
        return state.context.margins.means

    def draw(self, state: CorrelationState, random: Generator) -> Observation:
        root = np.linalg.cholesky(self.forecast(state, 1)[0])
        returns = self.means(state) + root @ random.standard_normal(len(root))
        return Observation(returns, None, self.drawn_covariates(state, random))


class Ccc(Dcc):
    """Constant conditional correlation (Bollerslev 1990).

        H[t] = D[t] P D[t]

    D holds each symbol's GARCH or GJR deviation, and P is the correlation of the standardised sample.
    """

    dynamic = False


class Cdcc(Dcc):
    """The corrected DCC of Aielli (2013), whose quasi-correlations have the target as their expectation.

        Q[t + 1] = (1 - a - b) target + a S[t] z[t] z[t]' S[t] + b Q[t],    S[t] = sqrt(diag Q[t])

    The rest is as in `Dcc`.
    """

    scaling = CORRECTED

"""Correlation models of realized covariances: multiplicative error margins, and a Wishart quasi-likelihood."""

from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar, Literal

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix
from filters.covariance.autoregressive import wishart
from filters.covariance.correlation.kernels import UNIT
from filters.covariance.correlation.model import CorrelationModel, CorrelationState
from filters.matrices import correlation, diagonal
from filters.observation import History, Observation
from filters.variance.equation import Dynamics, Equation
from filters.variance.margins import Margins


@cache
def _equation(dynamics: Dynamics, symbols: int, covariates: tuple[str, ...]) -> Equation:
    return Equation(dynamics, measures=symbols if dynamics == "vmem" else 0, covariates=covariates)


@dataclass(frozen=True, kw_only=True)
class DccCawMem(CorrelationModel):
    """Costa's DCC-CAW-MEM: the DCC recursion of Engle (2002) on realized covariances R.

        E R[t] = D[t] P[t] D[t],    Q[t + 1] = (1 - a - b) target + a D[t]^-1 R[t] D[t]^-1 + b Q[t]

    D holds the root of each realized variance's `Mem` forecast, and P is Q scaled to a unit diagonal.
    """

    margins: ClassVar[Dynamics] = "garch"
    largest: ClassVar[int] = 100

    @property
    def target(self) -> Literal["realized"]:
        return "realized"

    def refusal(self, symbols: int) -> str | None:
        return f"it serves up to {self.largest}; use har-dcc" if symbols > self.largest else None

    def margin_equation(self, symbols: int) -> Equation:
        return _equation(self.margins, symbols, self.covariates())

    def moves(self, history: History) -> Matrix:
        return np.sqrt(np.maximum(diagonal(history.realized), 0))

    def roots(self, history: History, margins: Margins) -> Array:
        # By eigenvalues, as the matrices may be singular; in each symbol's own scale, as those may be far apart.
        values, vectors = np.linalg.eigh(history.realized / np.outer(margins.scales, margins.scales))
        return np.sqrt(np.maximum(values, 0))[:, :, None] * vectors.transpose(0, 2, 1) * margins.scales

    def freedom(self, moves: Matrix, variances: Matrix) -> float:
        """A realized variance over its expectation has variance 2 / freedom."""
        return float(np.clip(2 / max(((moves**2 / variances - 1) ** 2).mean(), 1e-9), 1, wishart.MOST_FREEDOM))

    def whole_likelihood(self, history: History, quasi: float) -> tuple[float | None, dict[str, float]]:
        if not (self.moves(history).all() and wishart.has_density(correlation(history.realized), 1e-9)):
            return None, {"quasi_log_likelihood": quasi}
        means = np.array([quasi / len(history)]), np.linalg.slogdet(history.realized)[1].mean(keepdims=True)
        freedom = wishart.freedom_by_likelihood(*means, history.symbols)
        total = len(history) * float(wishart.log_densities(*means, history.symbols, freedom)[0])
        return total, {"degrees_of_freedom": freedom}

    def draw(self, state: CorrelationState, random: Generator) -> Observation:
        interval = wishart.draw_interval(self.forecast(state, 1)[0], state.context.freedom, random)
        return replace(interval, covariates=self.drawn_covariates(state, random))


class DccCaw(DccCawMem):
    """The DCC-CAW of Bauwens and Storti (2011), as in Gribisch (2012), for realized covariances R.

        E R[t] = D[t] P[t] D[t],    P[t + 1] = (1 - a - b) target + a corr(R[t]) + b P[t]

    D holds the root of each realized variance's HAR forecast, from its means over 1, 5 and 22 intervals.
    """

    margins = "har"
    scaling = UNIT

    def needs_measurements(self) -> bool:
        return True


class Mem(DccCawMem):
    """The multiplicative error model (Engle 2002) of each realized variance RV, with constant correlations.

        RV[t] = h[t] e[t],    h[t + 1] = omega + alpha RV[t] + beta h[t]

    The error e is positive, with mean one.
    """

    dynamic = False


class VectorMem(Mem):
    """The vector MEM of Cipollini, Engle and Gallo (2013), with constant correlations.

        h_i[t + 1] = omega_i + sum_j alpha_ij RV_j[t] + beta_i h_i[t]

    h_i is the expectation of RV_i, the realized variance of symbol i.
    """

    margins = "vmem"
    largest = 30

"""The posterior of a GARCH with Student t returns."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln

from filters.arrays import Array, Matrix, Vector
from filters.bayesian.series import SeriesModel
from filters.compiled import kernel_with
from filters.inference.likelihood import ParameterSpace
from filters.observation import Observation
from filters.parametric import ParametricState
from filters.variance.equation import Equation
from filters.variance.paths import horizon_quantiles

_SPACE = ParameterSpace(
    ("mean", "omega", "alpha", "beta", "degrees_of_freedom"),
    start=np.array([0, 0.05, 0.08, 0.87, 8]),
    lower=np.array([-1, 1e-8, 0, 0, 2.001]),
    upper=np.array([1, 5, 1, 1, 1000.0]),
    constraints=np.array([[0, 0, 1.0, 1, 0]]),
    limits=np.ones(1),
)
_PRIOR_RATE = 0.01
_RUN = 32
"""Factors multiplied before one logarithm is taken. So many variances between 1e-9 and 1e9 fit in a float."""
_EQUATION = Equation("garch", "student-t", constant_mean=True)


@dataclass(frozen=True, kw_only=True)
class BayesianGarch(SeriesModel):
    """GARCH(1,1) (Bollerslev 1986) with Student t returns, and a posterior by MitISEM (Opschoor 2013).

        h[t + 1] = omega + alpha (return[t] - mean)^2 + beta h[t]

    h is the variance. The prior is flat, but for Geweke's (1993) exponential one on the degrees of freedom.
    """

    def space(self, context: float) -> ParameterSpace:
        return _SPACE

    def log_prior(self, context: float, draws: Matrix) -> Vector:
        return np.log(_PRIOR_RATE) - _PRIOR_RATE * (draws[:, 4] - 2)

    def start(self, context: float, draws: Matrix) -> Array:
        return np.ones(len(draws))

    def advance(self, context: float, draws: Matrix, recursions: Array, inputs: Array) -> tuple[Matrix, Array]:
        variances, widened, recursions = products(draws.T.copy(), recursions, inputs, 1)
        return _log_density(draws[:, 4], np.log(variances), np.log(widened), 1).T, recursions

    def run(self, context: float, draws: Matrix, inputs: Array) -> tuple[Vector, Array]:
        variances, widened, recursions = products(draws.T.copy(), self.start(context, draws), inputs, _RUN)
        sums = np.log(variances, out=variances).sum(axis=0), np.log(widened, out=widened).sum(axis=0)
        return _log_density(draws[:, 4], *sums, len(inputs)), recursions

    def units(self, context: float) -> tuple[Vector, float]:
        return np.array([context, context**2, 1, 1, 1]), -float(np.log(context))

    def project(self, state: ParametricState[float], steps: int) -> Array:
        _, omega, alpha, beta, _ = state.draws.T
        variances, expected = state.recursions, np.empty((steps, 1, 1))
        for step in range(steps):
            expected[step] = state.weights @ variances
            variances = omega + (alpha + beta) * variances
        return expected * state.context**2

    def quantiles(self, state: ParametricState[float], horizon: int, random: Generator) -> Array:
        # The likelihood is flat in many degrees of freedom, so it is their inverse that has an informative mean.
        average = state.weights @ np.c_[state.draws[:, :4], 1 / state.draws[:, 4]]
        return horizon_quantiles(_EQUATION.form, average @ _EQUATION.placement, horizon, random)

    def draw(self, state: ParametricState[float], random: Generator) -> Observation:
        pick = random.choice(len(state.weights), p=state.weights)
        mean, *_, degrees = state.draws[pick]
        shock = random.standard_t(degrees, 1) * np.sqrt(1 - 2 / degrees)
        return Observation((mean + shock * np.sqrt(state.recursions[pick])) * state.context)


def _log_density(degrees: Vector, log_variances: Array, log_widened: Array, count: int) -> Array:
    """Of `count` returns. Written in h and h + e^2 / (degrees - 2), the t density needs no division."""
    constant = gammaln((degrees + 1) / 2) - gammaln(degrees / 2) - np.log(np.pi * (degrees - 2)) / 2
    return count * constant + (degrees * log_variances - (degrees + 1) * log_widened) / 2


@kernel_with(fastmath={"contract"})
def products(parameters: Matrix, first: Vector, returns: Vector, run: int) -> tuple[Matrix, Matrix, Vector]:
    """For (5, n) parameters: the products of h and of h + e^2 / (degrees - 2) over each `run` of returns, and the
    next variances. The inner loop is across the draws, and so is vectorised.
    """
    count, runs = len(first), -(-len(returns) // run)
    variances, widened, h, widening = np.ones((runs, count)), np.ones((runs, count)), first.copy(), np.empty(count)
    for n in range(count):
        widening[n] = 1 / (parameters[4, n] - 2)
    # Four returns to a pass keep the products in registers: the loop is bound by its loads and stores.
    grouped = len(returns) // 4 * 4 if run % 4 == 0 else 0
    for t in range(0, grouped, 4):
        values = returns[t], returns[t + 1], returns[t + 2], returns[t + 3]
        _multiply(parameters, widening, values, h, variances[t // run], widened[t // run])
    for t in range(grouped, len(returns)):
        _multiply(parameters, widening, (returns[t],), h, variances[t // run], widened[t // run])
    return variances, widened, h


@kernel_with(fastmath={"contract"})
def _multiply(
    parameters: Matrix, widening: Vector, values: tuple[float, ...], h: Vector, variances: Vector, widened: Vector
) -> None:
    for n in range(len(h)):
        variance, narrow, wide = h[n], variances[n], widened[n]
        for value in values:
            square = (value - parameters[0, n]) ** 2
            narrow *= variance
            wide *= variance + widening[n] * square
            variance = parameters[1, n] + parameters[2, n] * square + parameters[3, n] * variance
        h[n], variances[n], widened[n] = variance, narrow, wide

"""A joint model of the return and its realized variance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import digamma

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel
from filters.inference.likelihood import ParameterSpace, Score, maximise
from filters.model import Estimate, Progress
from filters.observation import History
from filters.parametric import ParametricState
from filters.variance.equation import MAX_PERSISTENCE
from filters.variance.gradient import return_likelihood, through_recursion
from filters.variance.heavy import IDLE, MeasuredModel, MeasuredSample
from filters.variance.paths import MeasureLaw
from filters.variance.recursions import ALPHA, MEAN, return_log_densities, sweep

_NAMES = ("delta", "phi", "tau", "centre", "dispersion")
# The floor under the measure's mean is on delta. One on phi could be lowered by understating h, and would be.
_START, _LOWER, _UPPER = np.array([[0.02, 0.8, 0.1, 0.3, 0.4], [1e-3, 0, 0, -3, 0.01], [2, 3, 2, 3, 5]])
_OWN = len(_NAMES)


@dataclass(frozen=True, kw_only=True)
class RealizedGarch(MeasuredModel[MeasuredSample]):
    """The linear Realized GARCH of Hansen, Huang and Shek (2012), with a measure that cannot be negative.

        h[t + 1] = omega + alpha measure[t] + beta h[t]
        measure  = noise (delta + h (phi + tau (z - centre)^2)),    noise ~ gamma with mean one

    h is the variance of the return, z the standardised return, and the measure the realized variance. The second
    line is their delta + phi h + tau1 z + tau2 (z^2 - 1) + u with the square completed, and with the leverage and
    the error in proportion to the variance. With an error of constant variance, a few days of crisis decide the fit.
    It describes the intervals in which the price moved: a gamma has no density at zero.
    """

    def needs_measurements(self) -> bool:
        return True

    @cached_property
    def _space(self) -> ParameterSpace:
        space = self.equation.space
        bounds = np.r_[space.start, _START], np.r_[space.lower, _LOWER], np.r_[space.upper, _UPPER]
        return ParameterSpace(space.names + _NAMES, *bounds)

    def space(self, context: MeasuredSample) -> ParameterSpace:
        return self._space

    def prepare(
        self, history: History, previous: MeasuredSample | None, random: Generator
    ) -> tuple[MeasuredSample, Array]:
        return self.survey_measures(history)

    def advance(self, context: MeasuredSample, draws: Matrix, recursions: Array, inputs: Array) -> tuple[Matrix, Array]:
        form, coefficients = self.equation.form, self.coefficients(context, draws)
        variances, recursions = sweep(form, coefficients, recursions, inputs[None])
        densities = return_log_densities(form, coefficients, variances, inputs)
        _add_measure_log_densities(densities, np.ascontiguousarray(draws), coefficients, variances, inputs)
        return densities, recursions

    def score(self, context: MeasuredSample, inputs: Array) -> Score:
        form, moved = self.equation.form, np.flatnonzero(inputs[:, 1] > IDLE)
        returns, measures = inputs[moved, 0], inputs[moved, 1]
        log_measures = np.log(measures).sum()

        def score(point: Vector) -> tuple[float, Vector]:
            delta, phi, tau, centre, dispersion = point[-_OWN:]
            row, shape = self.coefficients(context, point[None])[0], 1 / dispersion
            variances = self.equation.variances(row[None], inputs)[0]
            total, by_variance, gradient = return_likelihood(form, row, variances, inputs)

            deviations = np.sqrt(variances[moved])
            gaps = returns - row[MEAN] - centre * deviations
            means = delta + phi * deviations**2 + tau * gaps**2
            ratios = measures / means
            fit = log_measures - np.log(means).sum() - ratios.sum()
            total += shape * fit - log_measures + len(moved) * (shape * math.log(shape) - math.lgamma(shape))
            by_mean = shape * (ratios - 1) / means
            by_gap = 2 * tau * gaps * by_mean
            by_shape = fit + len(moved) * (math.log(shape) + 1 - digamma(shape))
            own = by_mean.sum(), by_mean @ deviations**2, by_mean @ gaps**2, -by_gap @ deviations, -by_shape * shape**2

            gradient[MEAN] -= by_gap.sum()
            by_variance[moved] += phi * by_mean - 0.5 * centre * by_gap / deviations
            gradient += through_recursion(form, row, variances, inputs, by_variance)
            return total / len(inputs), np.append(self.equation.placement @ gradient, own) / len(inputs)

        return score

    def search(self, context: MeasuredSample, inputs: Array, start: Vector | None) -> Vector:
        return maximise(self.score(context, inputs), self._space)

    def units(self, context: MeasuredSample) -> tuple[Vector | float, float]:
        factors, term = super().units(context)
        ratio = context.measure_scale / context.scale**2
        term -= context.measured_share * math.log(context.measure_scale)
        return np.append(factors, [context.measure_scale, ratio, ratio, 1, 1]), term

    def expected_measures(
        self, states: Sequence[ParametricState[MeasuredSample]], coefficients: Matrix, covariates: Matrix
    ) -> Array:
        own = np.concatenate([_with_idle(state.draws, state.context) for state in states])
        return _feed_back(coefficients, own, self.equation.beta, self.equation.theta, len(covariates))

    def measure_law(self, state: ParametricState[MeasuredSample], shocks: Vector) -> MeasureLaw:
        delta, phi, tau, centre, dispersion = (state.weights @ _with_idle(state.draws, state.context)).tolist()
        row = self.average(state)
        damping = _damping(row[self.equation.theta] * (phi + tau * (1 + centre**2)), row[self.equation.beta])
        return MeasureLaw(np.full(len(shocks), delta), damping * (phi + tau * (shocks - centre) ** 2), dispersion)

    def estimate(
        self, history: History, random: Generator, progress: Progress
    ) -> Estimate[ParametricState[MeasuredSample]]:
        """The likelihood is of returns and measures together; the returns' part compares with other models."""
        estimate = super().estimate(history, random, progress)
        context, inputs = self.survey_measures(history)
        densities = self.equation.log_densities(context.facts, inputs)(estimate.state.mode[None, :-_OWN])
        returns = float((densities + super().units(context)[1]).sum())
        return replace(estimate, statistics={**estimate.statistics, "return_log_likelihood": returns})


def _with_idle(draws: Matrix, context: MeasuredSample) -> Matrix:
    """The measure's parameters, scaled to give its mean over all intervals. An idle one has no return either."""
    share = context.measured_share
    return draws[:, -_OWN:] * np.array([share, share, 1, math.sqrt(share), 1])


@kernel
def _damping(feedback: float, beta: float) -> float:
    """Stationarity is no linear constraint, so the fit is free and the feedback is scaled down in forecasts."""
    return (MAX_PERSISTENCE - beta) / feedback if feedback + beta > MAX_PERSISTENCE and feedback > 0 else 1.0


@kernel
def _feed_back(coefficients: Matrix, draws: Matrix, beta: int, theta: int, steps: int) -> Array:
    """Move the part of the expected measure that grows with the variance into alpha, and return the rest."""
    measures = np.empty((len(draws), steps, 1))
    for n in range(len(draws)):
        delta, phi, tau, centre = draws[n, -5], draws[n, -4], draws[n, -3], draws[n, -2]
        feedback = coefficients[n, theta] * (phi + tau * (1 + centre**2))
        coefficients[n, ALPHA] = feedback * _damping(feedback, coefficients[n, beta])
        for step in range(steps):
            measures[n, step, 0] = delta
    return measures


@kernel
def _add_measure_log_densities(
    densities: Matrix, draws: Matrix, coefficients: Matrix, variances: Matrix, inputs: Matrix
) -> None:
    for n in range(len(draws)):
        delta, phi, tau, centre, shape = draws[n, -5], draws[n, -4], draws[n, -3], draws[n, -2], 1 / draws[n, -1]
        constant = shape * np.log(shape) - math.lgamma(shape)
        for t in range(len(inputs)):
            if inputs[t, 1] <= IDLE:
                continue
            gap = inputs[t, 0] - coefficients[n, MEAN] - centre * np.sqrt(variances[n, t])
            mean = delta + phi * variances[n, t] + tau * gap**2
            densities[n, t] += constant + (shape - 1) * np.log(inputs[t, 1])
            densities[n, t] -= shape * (np.log(mean) + inputs[t, 1] / mean)

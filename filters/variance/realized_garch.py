"""The linear Realized GARCH of Hansen, Huang and Shek (2012), with a measure that cannot be negative.

    measure = noise (delta + h (phi + tau (z - centre)^2)),    noise ~ gamma with mean one

This is their delta + phi h + tau1 z + tau2 (z^2 - 1) + u with the square completed, and with the leverage and
the error in proportion to the variance. With an error of constant variance, a few days of crisis decide the fit.
"""

import math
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
from filters.variance.covariates import covariate_path
from filters.variance.equation import MAX_PERSISTENCE
from filters.variance.gradient import return_likelihood, through_recursion
from filters.variance.heavy import MeasuredModel, MeasuredSample
from filters.variance.paths import MeasureLaw
from filters.variance.recursions import ALPHA, MEAN, return_log_densities, sweep

_NAMES = ("delta", "phi", "tau", "centre", "dispersion")
_START, _LOWER, _UPPER = np.array([[0.02, 0.8, 0.1, 0.3, 0.4], [0, 1e-3, 0, -3, 0.01], [2, 3, 2, 3, 5]])
_OWN = len(_NAMES)

_LEAST_MEASURE = 1e-3
"""Of the mean. A gamma density has no logarithm at zero; the floor bears on the dispersion alone."""


@dataclass(frozen=True, kw_only=True)
class RealizedGarch(MeasuredModel[MeasuredSample]):
    def needs_measurements(self) -> bool:
        return True

    @cached_property
    def _space(self) -> ParameterSpace:
        space = self.equation.space
        bounds = np.r_[space.start, _START], np.r_[space.lower, _LOWER], np.r_[space.upper, _UPPER]
        return ParameterSpace(space.names + _NAMES, *bounds)

    def space(self, context: MeasuredSample) -> ParameterSpace:
        return self._space

    def coefficients(self, context: MeasuredSample, draws: Matrix) -> Matrix:
        return self.equation.coefficients(draws[:, :-_OWN], context.facts)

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
        form, measures = self.equation.form, inputs[:, 1].copy()
        log_measures = np.log(np.maximum(measures, _LEAST_MEASURE)).sum()

        def score(point: Vector) -> tuple[float, Vector]:
            delta, phi, tau, centre, dispersion = point[-_OWN:]
            row, shape = self.coefficients(context, point[None])[0], 1 / dispersion
            variances = self.equation.variances(row[None], inputs)[0]
            total, by_variance, gradient = return_likelihood(form, row, variances, inputs)

            deviations = np.sqrt(variances)
            gaps = inputs[:, 0] - row[MEAN] - centre * deviations
            means = delta + phi * variances + tau * gaps**2
            ratios = measures / means
            fit = log_measures - np.log(means).sum() - ratios.sum()
            total += shape * fit - log_measures + len(inputs) * (shape * math.log(shape) - math.lgamma(shape))
            by_mean = shape * (ratios - 1) / means
            by_gap = 2 * tau * gaps * by_mean
            by_shape = fit + len(inputs) * (math.log(shape) + 1 - digamma(shape))
            own = by_mean.sum(), by_mean @ variances, by_mean @ gaps**2, -by_gap @ deviations, -by_shape * shape**2

            gradient[MEAN] -= by_gap.sum()
            by_variance += phi * by_mean - 0.5 * centre * by_gap / deviations
            gradient += through_recursion(form, row, variances, inputs, by_variance)
            return total / len(inputs), np.append(self.equation.placement @ gradient, own) / len(inputs)

        return score

    def search(self, context: MeasuredSample, inputs: Array, start: Vector | None) -> Vector:
        return maximise(self.score(context, inputs), self._space)

    def units(self, context: MeasuredSample) -> tuple[Vector | float, float]:
        factors, term = super().units(context)
        ratio = context.measure_scale / context.scale**2
        return np.append(factors, [context.measure_scale, ratio, ratio, 1, 1]), term - math.log(context.measure_scale)

    def project(self, state: ParametricState[MeasuredSample], steps: int) -> Array:
        coefficients = self.coefficients(state.context, state.draws)
        measures = _feed_back(coefficients, state.draws, self.equation.beta, self.equation.theta, steps)
        return self.expected(state, coefficients, measures, covariate_path(state.context.covariates, steps))

    def measure_law(self, state: ParametricState[MeasuredSample], shocks: Vector) -> MeasureLaw:
        delta, phi, tau, centre, dispersion = (state.weights @ state.draws)[-_OWN:].tolist()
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
            gap = inputs[t, 0] - coefficients[n, MEAN] - centre * np.sqrt(variances[n, t])
            mean = delta + phi * variances[n, t] + tau * gap**2
            densities[n, t] += constant + (shape - 1) * np.log(max(inputs[t, 1], _LEAST_MEASURE))
            densities[n, t] -= shape * (np.log(mean) + inputs[t, 1] / mean)

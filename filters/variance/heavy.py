"""HEAVY, and what it shares with Realized GARCH.

In both, h[t + 1] = omega + alpha measure[t] + beta h[t], where the measure is the realized variance. They differ
in what they expect of the measure.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from scipy.optimize import nnls

from filters.arrays import Array, Matrix, Vector
from filters.model import Estimate, FitError, Progress
from filters.observation import History, Observation
from filters.parametric import ParametricState
from filters.state import saved
from filters.variance.covariates import covariate_path
from filters.variance.equation import Equation
from filters.variance.garch import Runs, Sample, VarianceModel, stacked
from filters.variance.margins import NO_MEASURES, Margins, fit_margins, margin_parameters
from filters.variance.paths import MeasureLaw, horizon_quantiles
from filters.variance.recursions import ALPHA, OMEGA, expect, sweep

IDLE = 1e-6
"""A realized variance below this share of the mean is a zero with rounding error."""


@saved("variance_measured_sample")
@dataclass(frozen=True)
class MeasuredSample(Sample):
    measure_scale: float
    """The mean that realized variances are divided by."""
    measured_share: float
    """Of the intervals, those whose realized variance is above `IDLE`."""


Context = TypeVar("Context", bound=MeasuredSample)


@dataclass(frozen=True, kw_only=True)
class MeasuredModel(VarianceModel[Context]):
    @cached_property
    def equation(self) -> Equation:
        return Equation("heavy", self.distribution, self.mean == "constant", measures=1, covariates=self.covariates())

    @abstractmethod
    def measure_law(self, state: ParametricState[Context], shocks: Vector) -> MeasureLaw: ...

    def carried_level(self, context: Context) -> float:
        """The m of `MeasureLaw` for the next interval."""
        return 1.0

    def survey_measures(self, history: History) -> tuple[MeasuredSample, Matrix]:
        sample, inputs = self.survey(history)
        measures = np.maximum(history.realized[:, 0, 0], 0)
        if not measures.any():
            raise FitError("every realized variance is zero")
        scale = float(measures.mean())
        inputs = np.column_stack([inputs[:, 0], measures / scale, inputs[:, 1:]])
        share = float(np.mean(inputs[:, 1] > IDLE))
        return MeasuredSample(**vars(sample), measure_scale=scale, measured_share=share), inputs

    def scaled(self, contexts: Sequence[Context], runs: Runs) -> Array:
        scales = np.array([context.measure_scale for context in contexts])[:, None, None]
        measures = np.maximum(stacked(runs, "realized"), 0.0) / scales
        return np.concatenate([super().scaled(contexts, runs), measures], axis=2)

    def units(self, context: Context) -> tuple[Vector | float, float]:
        return self.equation.units(context.scale, context.measure_scale, context.covariates), super().units(context)[1]

    def quantiles(self, state: ParametricState[Context], horizon: int, random: Generator) -> Array | None:
        if self.distribution == "empirical":
            return None
        measure = partial(self.measure_law, state)
        return horizon_quantiles(self.equation.form, self.average(state), horizon, random, measure)

    def draw(self, state: ParametricState[Context], random: Generator) -> Observation:
        shock, observation = self.draw_return(state, random)
        context, law = state.context, self.measure_law(state, shock)
        variance = self.forecast(state, 1)[0] / context.scale**2
        measure = law.noise(random) * (law.carried * self.carried_level(context) + law.driven * variance)
        return replace(observation, measurement=measure * context.measure_scale)


@saved("heavy")
@dataclass(frozen=True)
class HeavySample(MeasuredSample):
    measure: Margins
    """The multiplicative error model of the scaled realized variance."""
    response: Vector
    """How its error depends on the interval's own return: the weights of one, a squared fall and a squared rise."""
    dispersion: float
    """The variance of what is left of that error."""

    def moved_to(self, states: Matrix) -> "HeavySample":
        return replace(self, measure=Margins(self.measure.scales, self.measure.coefficients, states))


@dataclass(frozen=True, kw_only=True)
class Heavy(MeasuredModel[HeavySample]):
    """HEAVY (Shephard and Sheppard 2010): the realized variance RM drives the variance h of the return.

        h[t + 1] = omega + alpha RM[t] + beta h[t]
        m[t + 1] = measure_omega + measure_alpha RM[t] + measure_beta m[t]

    m is the expectation of RM, for forecasts beyond one step. Where squared returns stand in for RM, it is a GARCH.
    """

    @cached_property
    def measure_equation(self) -> Equation:
        return Equation("garch", covariates=self.covariates())

    def prepare(self, history: History, previous: HeavySample | None, random: Generator) -> tuple[HeavySample, Array]:
        sample, inputs = self.survey_measures(history)
        margins, expected = fit_margins(self.measure_equation, np.sqrt(inputs[:, 1:2]), inputs[:, 2:])
        errors, shocks = inputs[:, 1] / expected[:, 0], inputs[:, 0] / np.sqrt(expected[:, 0])
        terms = _response_terms(shocks / math.sqrt(shocks @ shocks / len(shocks)))
        response = nnls(terms, errors)[0]
        explained = terms @ response
        dispersion = max(float(((errors - explained) ** 2).sum() / (explained @ explained)), 1e-6)
        return HeavySample(
            **vars(sample), measure=margins, response=response / explained.mean(), dispersion=dispersion
        ), inputs

    def observe_each(self, contexts: Sequence[HeavySample], runs: Runs) -> tuple[Sequence[HeavySample], Array]:
        contexts, inputs = super().observe_each(contexts, runs)
        before, moves = Margins.joined([context.measure for context in contexts]), inputs[:, :, 1:].copy()
        moves[:, :, 0] = np.sqrt(moves[:, :, 0]) / before.scales[:, None]
        _, after = sweep(self.measure_equation.form, before.coefficients, before.states, moves)
        return list(map(HeavySample.moved_to, contexts, after[:, None])), inputs

    def expected_measures(
        self, states: Sequence[ParametricState[HeavySample]], coefficients: Matrix, covariates: Matrix
    ) -> Array:
        if len(covariates) == 1:
            return NO_MEASURES
        form, margins = self.measure_equation.form, Margins.joined([state.context.measure for state in states])
        return expect(form, margins.coefficients, margins.states, NO_MEASURES, covariates).reshape(len(states), -1, 1)

    def measure_law(self, state: ParametricState[HeavySample], shocks: Vector) -> MeasureLaw:
        context = state.context
        recursion = context.measure.coefficients[0, [OMEGA, ALPHA, self.measure_equation.beta]].tolist()
        return MeasureLaw(_response_terms(shocks) @ context.response, 0 * shocks, context.dispersion, *recursion)

    def carried_level(self, context: HeavySample) -> float:
        return float(context.measure.forecast(self.measure_equation, covariate_path(context.covariates, 1))[0, 0])

    def estimate(
        self, history: History, random: Generator, progress: Progress
    ) -> Estimate[ParametricState[HeavySample]]:
        """The likelihood and BIC are those of the returns; the measure's equation is fitted apart."""
        estimate = super().estimate(history, random, progress)
        context, inputs = estimate.state.context, self.survey_measures(history)[1]
        root = math.sqrt(context.measure_scale)
        margins, moves = replace(context.measure, scales=context.measure.scales * root), np.sqrt(inputs[:, 1:2]) * root
        (measure,) = margin_parameters(self.measure_equation, margins, moves, context.covariates, inputs[:, 2:])
        named = [replace(parameter, name=f"measure_{parameter.name}") for parameter in measure]
        return replace(estimate, parameters=[*estimate.parameters, *named])


def _response_terms(shocks: Vector) -> Matrix:
    return np.column_stack([np.ones(len(shocks)), np.minimum(shocks, 0) ** 2, np.maximum(shocks, 0) ** 2])

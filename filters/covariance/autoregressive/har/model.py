"""The regressions of the variances and of the correlations, together as one model."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.random import Generator

from filters.arrays import Array
from filters.covariance.autoregressive import wishart
from filters.covariance.autoregressive.har import correlations, variances
from filters.covariance.autoregressive.har.correlations import Correlations, CorrelationSample
from filters.covariance.autoregressive.har.regression import SPANS
from filters.covariance.autoregressive.har.variances import Variances, VarianceSample
from filters.covariance.autoregressive.likelihood import WIDEST_BLOCK
from filters.matrices import diagonal, outer
from filters.model import Estimate, Model, Parameter, Progress
from filters.observation import History, Observation
from filters.state import saved

_WEEK = list(SPANS).index("week")
"""The average by which realized covariances are standardised. It includes the interval itself, which bounds them."""


@saved("har")
@dataclass(frozen=True)
class HarState:
    variances: Variances
    correlations: Correlations


@dataclass(frozen=True, kw_only=True)
class HarDcc(Model[HarState]):
    """HAR regressions (Corsi 2009) for realized variances and correlations: a variant of Costa's HAR-DCC.

        E R = D P D,    log variance = b' features,    P = long_run + sum_s c_s (P_s - long_run)

    D holds the forecast volatilities, and P_s the correlations of a daily, a weekly and a monthly average. Each
    regression is pooled over the book. `variances` lists the features, and `correlations` adds a market term.
    """

    def __post_init__(self) -> None:
        if self.minimum_history < 20:
            raise ValueError("minimum_history must be at least 20")

    @property
    def target(self) -> Literal["realized"]:
        return "realized"

    def needs_measurements(self) -> bool:
        return True

    def fit(self, history: History, previous: HarState | None, random: Generator) -> HarState:
        margins, pairs = _samples(history)
        return HarState(margins.fit(), pairs.fit())

    def update(self, state: HarState, observation: Observation, random: Generator) -> HarState:
        realized = observation.realized
        margins = state.variances.update(observation.returns, diagonal(realized))
        return HarState(margins, state.correlations.update(realized / outer(np.sqrt(margins.averages[_WEEK]))))

    def forecast(self, state: HarState, steps: int) -> Array:
        return state.correlations.forecast(steps) * outer(np.sqrt(state.variances.forecast(steps)))

    def draw(self, state: HarState, random: Generator) -> Observation:
        return wishart.draw_interval(self.forecast(state, 1)[0], state.variances.freedom, random)

    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[HarState]:
        margins, pairs = _samples(history)
        state = HarState(margins.fit(), pairs.fit())
        parameters = [
            Parameter(name, float(value), float(error))
            for names, panel, values in [
                (variances.NAMES, margins.panel, state.variances.coefficients[0]),
                (correlations.NAMES, pairs.panel, state.correlations.coefficients[0]),
            ]
            for name, value, error in zip(names, values, panel.errors(values), strict=True)
        ]
        if history.symbols > WIDEST_BLOCK:
            return Estimate(state, parameters)
        running = HarState(
            replace(state.variances, averages=margins.first, signs=np.zeros_like(state.variances.signs)),
            replace(state.correlations, averages=np.array([state.correlations.long_run] * len(SPANS))),
        )
        expected = np.empty_like(history.realized)
        for t, observation in enumerate(history):
            expected[t], running = self.forecast(running, 1)[0], self.update(running, observation, random)
        log_likelihood = wishart.profile_likelihood(expected, history.realized)
        if log_likelihood is None:
            return Estimate(state, parameters)
        # The long-run matrix and the degrees of freedom are estimated too.
        count = len(parameters) + history.symbols * (history.symbols + 1) // 2 + 1
        bic = count * float(np.log(len(history))) - 2 * log_likelihood
        return Estimate(state, parameters, log_likelihood, {"bic": bic})


def _samples(history: History) -> tuple[VarianceSample, CorrelationSample]:
    realized = [observation.realized for observation in history]
    margins = VarianceSample(history.returns, np.array([diagonal(matrix) for matrix in realized]))
    return margins, CorrelationSample(realized, np.sqrt(margins.averages[_WEEK]))

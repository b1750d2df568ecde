"""Models that are a deterministic recursion with a modest parameter vector.

Such a model says how to run its recursion for many parameter vectors at once. Fitting, updating, averaging
forecasts and standard errors follow from that, here, for all of them. Maximum likelihood is the case of one draw.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Generic, Literal, TypeVar

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.inference.likelihood import (
    LogDensities,
    ParameterSpace,
    Score,
    maximise,
    numerical_score,
    robust_errors,
)
from filters.model import Estimate, Model, Parameter, Progress
from filters.observation import History, Observation
from filters.state import saved

Context = TypeVar("Context")
"""The part of the state that all draws share: scales, targets, margins fitted in a first step."""


@saved("parametric")
@dataclass(frozen=True)
class ParametricState(Generic[Context]):
    context: Context
    mode: Vector
    """(d,) where the likelihood peaked at the last fit."""
    draws: Matrix
    """(n, d) parameter vectors."""
    weights: Vector
    """(n,), summing to one."""
    recursions: Array
    """(n, ...) each draw's recursion, ready to forecast the next interval."""


@dataclass(frozen=True, kw_only=True)
class ParametricModel(Model[ParametricState[Context]]):
    inference: Literal["likelihood", "mitisem"] = "likelihood"

    @abstractmethod
    def prepare(self, history: History, previous: Context | None, random: Generator) -> tuple[Context, Array]:
        """The context at the end of `history`, and the (T, ...) inputs that drive the recursion, free of units."""

    @abstractmethod
    def observe(self, context: Context, observation: Observation, random: Generator) -> tuple[Context, Array]:
        """The context after one more interval, and that interval's inputs, (1, ...)."""

    @abstractmethod
    def space(self, context: Context) -> ParameterSpace: ...

    @abstractmethod
    def start(self, context: Context, draws: Matrix) -> Array:
        """(n, ...) the recursions before the first observation."""

    @abstractmethod
    def advance(self, context: Context, draws: Matrix, recursions: Array, inputs: Array) -> tuple[Matrix, Array]:
        """Run through `inputs`: the (n, T) log densities, not finite for an impossible draw, and new recursions."""

    @abstractmethod
    def project(self, state: ParametricState[Context], steps: int) -> Array:
        """(steps, k, k) in the units of the data, averaged over the draws with their weights."""

    def log_prior(self, context: Context, draws: Matrix) -> Vector:
        """(n,) inside the parameter space; flat by default."""
        return np.zeros(len(draws))

    def score(self, context: Context, inputs: Array) -> Score:
        """A model with an analytic gradient gives it here."""
        return numerical_score(self.log_densities(context, inputs), self.space(context))

    def search(self, context: Context, inputs: Array, start: Vector | None) -> Vector:
        """The maximum of the likelihood."""
        return maximise(self.score(context, inputs), self.space(context), start)

    def units(self, context: Context) -> tuple[Vector | float, float]:
        """Back to the units of the data: a factor for each parameter, and a term for each log density."""
        return 1.0, 0.0

    def log_densities(self, context: Context, inputs: Array) -> LogDensities:
        return lambda draws: self.advance(context, draws, self.start(context, draws), inputs)[0]

    def at(self, parameters: Vector, context: Context, inputs: Array) -> ParametricState[Context]:
        """The state that one given parameter vector reaches through `inputs`."""
        draws = parameters[None, :]
        _, recursions = self.advance(context, draws, self.start(context, draws), inputs)
        return ParametricState(context, parameters, draws, np.ones(1), recursions)

    def fit(
        self, history: History, previous: ParametricState[Context] | None, random: Generator
    ) -> ParametricState[Context]:
        context, inputs = self.prepare(history, previous.context if previous else None, random)
        return self.at(self.search(context, inputs, previous.mode if previous else None), context, inputs)

    def update(
        self, state: ParametricState[Context], observation: Observation, random: Generator
    ) -> ParametricState[Context]:
        context, inputs = self.observe(state.context, observation, random)
        _, recursions = self.advance(context, state.draws, state.recursions, inputs)
        return replace(state, context=context, recursions=recursions)

    def forecast(self, state: ParametricState[Context], steps: int) -> Array:
        return self.project(state, steps)

    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[ParametricState[Context]]:
        context, inputs = self.prepare(history, None, random)
        space, log_densities = self.space(context), self.log_densities(context, inputs)
        mode = self.search(context, inputs, None)
        progress(0.5)
        factors, term = self.units(context)
        errors = robust_errors(log_densities, space, mode) * factors
        log_likelihood = float((log_densities(mode[None, :]) + term).sum())
        parameters = [
            Parameter(name, float(value), float(error) if np.isfinite(error) else None)
            for name, value, error in zip(space.names, mode * factors, errors, strict=True)
        ]
        bic = len(mode) * float(np.log(len(inputs))) - 2 * log_likelihood
        return Estimate(self.at(mode, context, inputs), parameters, log_likelihood, {"bic": bic})

"""Models that are a deterministic recursion with a modest parameter vector.

Such a model says how to run its recursion for many parameter vectors at once. Fitting, updating, averaging
forecasts and standard errors follow from that, here, for all of them. Maximum likelihood is the case of one draw;
with `inference = "mitisem"` the draws are a weighted sample of the posterior, which each observation reweights.
"""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Generic, Literal, Self, TypeVar

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.inference.convergence import diagnosed
from filters.inference.importance import effective_size
from filters.inference.likelihood import (
    LogDensities,
    ParameterSpace,
    Score,
    maximise,
    numerical_score,
    robust_errors,
)
from filters.inference.mitisem import LARGEST_DIMENSION, Approximation, Mitisem
from filters.inference.posterior import Posterior, PosteriorKernel
from filters.inference.unbounded import to_coordinates, to_parameters
from filters.model import Estimate, FitError, Model, Parameter, Progress
from filters.observation import History, Observation
from filters.state import saved

Context = TypeVar("Context")
"""The part of the state that all draws share: scales, targets, margins fitted in a first step."""


@saved("parametric")
@dataclass(frozen=True)
class ParametricState(Generic[Context]):
    context: Context
    mode: Vector
    """(d,) where the likelihood peaked at the last fit; of a posterior, the draw at which it was highest."""
    draws: Matrix
    """(n, d) parameter vectors."""
    weights: Vector
    """(n,), summing to one."""
    recursions: Array
    """(n, ...) each draw's recursion, ready to forecast the next interval."""
    posterior: Posterior | None = None

    def held_fixed(self, count: int, random: Generator) -> "ParametricState[Context]":
        """With at most `count` draws, which further observations do not reweight."""
        picks, repeats = np.unique(random.choice(len(self.weights), count, p=self.weights), return_counts=True)
        return ParametricState(self.context, self.mode, self.draws[picks], repeats / count, self.recursions[picks])


@dataclass(frozen=True, kw_only=True)
class ParametricModel(Model[ParametricState[Context]]):
    inference: Literal["likelihood", "mitisem"] = "likelihood"
    draws: int | None = None
    """The size of the posterior sample; by default six times the squared number of parameters, and at least 256."""
    refit_share: float = 0.2
    """A refit is asked for when the effective sample size falls below this share of what it was at the last."""
    renew_at_once: bool = False
    """Whether a refit also begins as soon as it falls below that share of the draws, however recent the last."""
    temperature: float = 1.0
    """Above one, a candidate is built on this root of the posterior first, which finds distant modes."""

    def __post_init__(self) -> None:
        if self.inference not in ("likelihood", "mitisem"):
            raise ValueError('inference must be "likelihood" or "mitisem"')
        if not 0 <= self.refit_share < 1:
            raise ValueError("refit_share must be at least 0 and below 1")
        self._sampler(1)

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

    def observe_through(
        self, context: Context, observations: Sequence[Observation], randoms: Iterable[Generator]
    ) -> tuple[Context, Array]:
        """`observe` for each of a run of intervals."""
        rows = []
        for observation, random in zip(observations, randoms, strict=True):
            context, row = self.observe(context, observation, random)
            rows.append(row)
        return context, np.concatenate(rows)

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

    def run(self, context: Context, draws: Matrix, inputs: Array) -> tuple[Vector, Array]:
        """The (n,) log-likelihoods of all `inputs`, and the final recursions. A model may have a faster way."""
        log_densities, recursions = self.advance(context, draws, self.start(context, draws), inputs)
        return log_densities.sum(axis=1), recursions

    def at(self, parameters: Vector, context: Context, inputs: Array) -> ParametricState[Context]:
        """The state that one given parameter vector reaches through `inputs`."""
        draws = parameters[None, :]
        _, recursions = self.advance(context, draws, self.start(context, draws), inputs)
        return ParametricState(context, parameters, draws, np.ones(1), recursions)

    @diagnosed
    def fit(
        self, history: History, previous: ParametricState[Context] | None, random: Generator
    ) -> ParametricState[Context]:
        context, inputs = self.prepare(history, previous.context if previous else None, random)
        space = self.space(context)
        if previous and len(previous.mode) != len(space.names):
            previous = None
        if self.inference == "likelihood":
            return self.at(self.search(context, inputs, previous.mode if previous else None), context, inputs)

        kernel, sampler = self.posterior_kernel(context, inputs), self._sampler(len(space.names))
        carried = previous.posterior if previous else None
        if carried:
            approximation = sampler.refit(kernel, carried.origin.candidate, carried.origin.reference, random)
        else:
            start = space.start
            # The posterior may well have a mode where the likelihood has only a ridge.
            with suppress(FitError):
                start = self.search(context, inputs, None)
            approximation = sampler.fit(kernel, to_coordinates(space, start), random)
        return _sampled_state(context, kernel, approximation, carried)

    def update(
        self, state: ParametricState[Context], observation: Observation, random: Generator
    ) -> ParametricState[Context]:
        context, inputs = self.observe(state.context, observation, random)
        log_densities, recursions = self.advance(context, state.draws, state.recursions, inputs)
        if state.posterior is None:
            return ParametricState(context, state.mode, state.draws, state.weights, recursions)

        draws, log_weights = state.draws, state.posterior.log_weights + log_densities[:, 0]
        live = np.isfinite(log_weights)
        if np.count_nonzero(live) < len(live):
            if not live.any():
                # No draw can explain it. The best one goes on as if it had not happened, and a refit is due.
                live[state.weights.argmax()] = True
                log_weights, recursions = state.posterior.log_weights, state.recursions
            draws, log_weights, recursions = draws[live], log_weights[live], recursions[live]
        posterior, weights = state.posterior.reweighted(log_weights, state.weights)
        return ParametricState(context, state.mode, draws, weights, recursions, posterior)

    def refilter(
        self, state: ParametricState[Context], observations: Sequence[Observation], randoms: Iterable[Generator]
    ) -> ParametricState[Context]:
        if self.inference == "likelihood" or not observations:
            return self.update_through(state, observations, randoms)
        context, inputs = self.observe_through(state.context, observations, randoms)
        recursions = self.advance(context, state.draws, state.recursions, inputs)[1]
        # A draw that cannot follow the new series stays where it was.
        lost = ~np.isfinite(recursions).reshape(len(recursions), -1).all(axis=1)
        recursions[lost] = state.recursions[lost]
        return replace(state, context=context, recursions=recursions)

    def forecast(self, state: ParametricState[Context], steps: int) -> Array:
        return self.project(state, steps)

    def wants_refit(self, state: ParametricState[Context]) -> bool:
        if state.posterior is None:
            return False
        return effective_size(state.weights) < self.refit_share * state.posterior.origin.effective_size

    def wants_renewal(self, state: ParametricState[Context]) -> bool:
        if not self.renew_at_once or state.posterior is None:
            return False
        return state.posterior.is_thin(state.weights, self.refit_share)

    def without_posterior(self) -> Self:
        return self if self.inference == "likelihood" else replace(self, inference="likelihood")

    def indicators(self, state: ParametricState[Context]) -> dict[str, float]:
        return state.posterior.indicators(state.weights) if state.posterior else {}

    @diagnosed
    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[ParametricState[Context]]:
        context, inputs = self.prepare(history, None, random)
        space, log_densities = self.space(context), self.log_densities(context, inputs)
        mode = self.search(context, inputs, None)
        progress(0.5 if self.inference == "likelihood" else 0.1)
        factors, term = self.units(context)
        log_likelihood = float((log_densities(mode[None, :]) + term).sum())
        statistics = {"bic": len(mode) * float(np.log(len(inputs))) - 2 * log_likelihood}
        if self.inference == "mitisem":
            state, parameters, findings = self._study_posterior(context, inputs, mode, random, progress)
            return Estimate(state, parameters, log_likelihood, statistics | findings)
        errors = robust_errors(log_densities, space, mode) * factors
        parameters = [
            Parameter(name, float(value), float(error) if np.isfinite(error) else None)
            for name, value, error in zip(space.names, mode * factors, errors, strict=True)
        ]
        return Estimate(self.at(mode, context, inputs), parameters, log_likelihood, statistics)

    def _study_posterior(
        self, context: Context, inputs: Array, mode: Vector, random: Generator, progress: Progress
    ) -> tuple[ParametricState[Context], list[Parameter], dict[str, float]]:
        space, kernel = self.space(context), self.posterior_kernel(context, inputs)
        sampler = Mitisem(
            draws=self.draws or max(2000, 18 * len(mode) ** 2), temperature=self.temperature, sufficient=0.3, patience=2
        )
        drawn = 0

        def watched(coordinates: Matrix) -> Vector:
            # How many samples it will take is not known, so each one closes a share of the gap.
            nonlocal drawn
            progress(0.1 + 0.9 * (1 - 0.7 ** (drawn / sampler.draws)))
            drawn += len(coordinates)
            return kernel(coordinates)

        approximation = sampler.fit(watched, to_coordinates(space, mode), random)
        sample, (factors, term) = approximation.sample, self.units(context)
        values = to_parameters(space, sample.draws)[0] * factors
        columns = (*sample.moments(values), *sample.quantiles(np.array([0.025, 0.975]), values), mode * factors)
        parameters = [
            Parameter(name, mean, deviation, (low, high), error, peak)
            for name, (mean, deviation, error, low, high, peak) in zip(
                space.names, np.transpose(columns).tolist(), strict=True
            )
        ]
        findings = {
            "draws": sampler.draws,
            "coefficient_of_variation": sample.variation,
            "effective_sample_size": sample.effective_size,
            "mixture_components": sample.candidate.components,
            "acceptance_rate": sample.chain(random).acceptance,
        }
        if (prior_mass := kernel.log_prior_mass(random)) is not None:
            findings["log_marginal_likelihood"] = sample.log_integral - prior_mass + len(inputs) * term
        if not approximation.mode_found:
            findings["posterior_mode_failed"] = 1
        return _sampled_state(context, kernel, approximation, None), parameters, findings

    def posterior_kernel(self, context: Context, inputs: Array) -> PosteriorKernel:
        space = self.space(context)
        if len(space.names) > LARGEST_DIMENSION:
            raise FitError(
                f"MitISEM serves up to {LARGEST_DIMENSION} parameters and this model has {len(space.names)}: "
                'set inference = "likelihood"'
            )
        return PosteriorKernel(
            space, lambda draws: self.run(context, draws, inputs), lambda draws: self.log_prior(context, draws)
        )

    def _sampler(self, size: int) -> Mitisem:
        """Forecasts are averages, which a modest sample gives well: this stops once 60% of the draws count."""
        draws = max(256, 6 * size**2) if self.draws is None else self.draws
        return Mitisem(draws=draws, components=3, sufficient=0.8, degrees=8, temperature=self.temperature)


def _sampled_state(
    context: Context, kernel: PosteriorKernel, approximation: Approximation, previous: Posterior | None
) -> ParametricState[Context]:
    posterior = Posterior.of(approximation, previous)
    mode = kernel.parameters[kernel.log_likelihoods.argmax()]
    weights = np.exp(posterior.log_weights)
    return ParametricState(context, mode, kernel.parameters, weights, kernel.recursions, posterior)

"""The posterior of a recursion's parameters, carried from one observation to the next.

Each draw keeps its own recursion and log weight, so an observation costs one step and one addition a draw, and
history is read again only when the candidate is renewed.
"""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from typing import TypeAlias, get_args

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.inference.importance import effective_size, normalise, variation
from filters.inference.likelihood import ParameterSpace
from filters.inference.mitisem import Approximation, Decision
from filters.inference.mixture import StudentMixture
from filters.inference.unbounded import to_parameters
from filters.state import saved

Run: TypeAlias = Callable[[Matrix], tuple[Vector, Array]]
"""(n, d) parameter vectors to their (n,) log-likelihoods and the (n, ...) recursions that they end with."""

_EVENTS = (*get_args(Decision), "collapsed", "mode_failed")
_COLLAPSED = 3.0
"""The effective sample size below which the weights count as collapsed."""
_RENEWABLE = 0.6
"""Of the effective sample size that the draws had when fresh."""
_MOST_AT_ONCE, _MOST_THREADS = 512, 4
"""Draws on each thread, and threads: the log densities over a long history must fit in memory."""
_FEWEST_AT_ONCE = 128
"""Fewer draws are not worth a thread."""


class PosteriorKernel:
    """Likelihood times prior, as a log kernel in unbounded coordinates.

    It keeps what its last call worked out about the draws that had mass, so that the final sample need not be run
    through the history twice.
    """

    parameters: Matrix
    log_likelihoods: Vector
    recursions: Array

    def __init__(self, space: ParameterSpace, run: Run, log_prior: Callable[[Matrix], Vector]) -> None:
        self._space, self._run, self._log_prior = space, run, log_prior

    def __call__(self, coordinates: Matrix) -> Vector:
        parameters, values = self._prior(coordinates)
        inside = np.flatnonzero(np.isfinite(values))
        if len(inside):
            log_likelihoods, recursions = map(np.concatenate, zip(*self._runs(parameters[inside]), strict=True))
            values[inside] += log_likelihoods
            live = np.isfinite(values[inside])
            self.parameters, self.recursions = parameters[inside[live]], recursions[live]
            self.log_likelihoods = log_likelihoods[live]
        return values

    def log_prior_mass(self, random: Generator, count: int = 50_000) -> float | None:
        """What the prior integrates to, by simulation; None on an unbounded space, where it may be improper."""
        if not np.isfinite(self._space.upper - self._space.lower).all():
            return None
        coordinates = random.logistic(size=(count, len(self._space.names)))
        log_density = -(np.logaddexp(0, coordinates) + np.logaddexp(0, -coordinates)).sum(axis=1)
        return normalise(self._prior(coordinates)[1] - log_density)[1] - float(np.log(count))

    def _runs(self, draws: Matrix) -> list[tuple[Vector, Array]]:
        """The batches depend on the draws alone, so the result is the same on any number of cores."""
        size = _MOST_AT_ONCE if len(draws) > 4 * _MOST_AT_ONCE else _FEWEST_AT_ONCE
        batches = np.split(draws, range(size, len(draws), size))
        if len(batches) == 1:
            return [self._run(draws)]
        with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as threads:
            # The context holds NumPy's handling of floating-point errors.
            jobs = [threads.submit(copy_context().run, self._run, batch) for batch in batches]
        return [job.result() for job in jobs]

    def _prior(self, coordinates: Matrix) -> tuple[Matrix, Vector]:
        parameters, values = to_parameters(self._space, coordinates)
        inside = np.isfinite(values)
        values[inside] += self._log_prior(parameters[inside])
        return parameters, values


@saved("mitisem.origin")
@dataclass(frozen=True)
class Origin:
    """Where the draws came from, and what they were worth when fresh."""

    candidate: StudentMixture
    reference: float
    count: int
    """Draws made, with those that had no mass and are not kept."""
    effective_size: float


@saved("mitisem.posterior")
@dataclass(frozen=True)
class Posterior:
    origin: Origin
    log_weights: Vector
    """(n,), normalised."""
    log_integral: float
    """Of likelihood times prior over all observations since the start of the last fit's window. Each observation
    adds its log predictive density."""
    events: Mapping[str, int]
    """How often each decision was taken and each fault met."""

    @classmethod
    def of(cls, approximation: Approximation, previous: "Posterior | None") -> "Posterior":
        sample = approximation.sample
        events = dict(previous.events) if previous else dict.fromkeys(_EVENTS, 0)
        events[approximation.decision] += 1
        events["mode_failed"] += not approximation.mode_found
        log_weights = sample.log_weights[np.isfinite(sample.log_weights)]
        origin = Origin(sample.candidate, approximation.reference, len(sample.draws), sample.effective_size)
        return cls(origin, log_weights - normalise(log_weights)[1], sample.log_integral, events)

    def reweighted(self, log_weights: Vector, before: Vector) -> tuple["Posterior", Vector]:
        """With `log_weights`, the old ones plus an observation's log densities; and the new normalised weights."""
        weights, log_predictive = normalise(log_weights)
        collapsed = effective_size(weights) < _COLLAPSED <= effective_size(before)
        events = {**self.events, "collapsed": self.events["collapsed"] + 1} if collapsed else self.events
        return Posterior(self.origin, log_weights - log_predictive, self.log_integral + log_predictive, events), weights

    def is_thin(self, weights: Vector, share: float) -> bool:
        """Whether the weights are worth less than this share of the draws, and fresh ones would do much better."""
        return effective_size(weights) < min(share * self.origin.count, _RENEWABLE * self.origin.effective_size)

    def indicators(self, weights: Vector) -> dict[str, float]:
        return {
            "coefficient_of_variation": variation(weights, self.origin.count),
            "effective_sample_size": effective_size(weights),
            "mixture_components": self.origin.candidate.components,
            **{f"posterior_{event}": count for event, count in self.events.items()},
        }

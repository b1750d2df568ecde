"""Importance sampling, and the independence Metropolis-Hastings chain on the same draws."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq

from filters.arrays import Matrix, Vector
from filters.inference.mixture import StudentMixture
from filters.model import FitError

LogKernel: TypeAlias = Callable[[Matrix], Vector]
"""(n, d) points to the (n,) logarithm of an unnormalised density. A value that is not finite means no mass."""


class NoMassError(FitError):
    """The kernel was zero at every point tried."""


class CollapsedWeightsError(FitError):
    """A handful of draws carry all the weight, and adapting the candidate did not mend it."""


def evaluate(kernel: LogKernel, points: Matrix) -> Vector:
    """The kernel's values, with minus infinity for all that are not finite."""
    with np.errstate(all="ignore"):
        values = np.asarray(kernel(points), dtype=float)
    if values.shape != (len(points),):
        raise ValueError(f"a log kernel must give one value for each of {len(points)} rows, not shape {values.shape}")
    return np.where(np.isfinite(values), values, -np.inf)


def normalise(log_weights: Vector) -> tuple[Vector, float]:
    """Weights that sum to one, and the logarithm of what they summed to. At least one must be positive."""
    largest = log_weights.max()
    weights = np.exp(log_weights - largest)
    total = weights.sum()
    return weights / total, float(largest + np.log(total))


def effective_size(weights: Vector) -> float:
    """How many equally weighted draws these normalised weights are worth."""
    return float(1 / weights.dot(weights))


def flattened(log_weights: Vector, least: float) -> Vector:
    """Normalised weights, raised to the largest power up to one that leaves them worth `least` draws."""

    def surplus(log_power: float) -> float:
        return effective_size(normalise(np.exp(log_power) * log_weights)[0]) - least

    log_power = 0.0 if surplus(0) >= 0 else -700.0 if surplus(-700) <= 0 else brentq(surplus, -700, 0, xtol=1e-3)
    return normalise(np.exp(log_power) * log_weights)[0]


def variation(weights: Vector, count: int) -> float:
    """The coefficient of variation (C.o.V.) of `count` weights: these normalised ones, and zeros."""
    return max(count / effective_size(weights) - 1, 0.0) ** 0.5


@dataclass(frozen=True)
class Chain:
    draws: Matrix
    acceptance: float


@dataclass(frozen=True)
class Sample:
    """Independent draws from a candidate, weighted to stand for a kernel. Those without mass count, as zeros."""

    candidate: StudentMixture
    draws: Matrix
    log_kernel: Vector
    log_weights: Vector

    @classmethod
    def draw(cls, kernel: LogKernel, candidate: StudentMixture, count: int, random: Generator) -> "Sample":
        draws = candidate.draw(count, random)
        values = evaluate(kernel, draws)
        if not np.isfinite(values).any():
            raise NoMassError(f"the target has no mass at any of {count} draws")
        return cls(candidate, draws, values, values - candidate.log_density(draws))

    @cached_property
    def weights(self) -> Vector:
        return normalise(self.log_weights)[0]

    @property
    def effective_size(self) -> float:
        return effective_size(self.weights)

    @property
    def variation(self) -> float:
        return variation(self.weights, len(self.draws))

    @property
    def best(self) -> Vector:
        """The draw at which the kernel is highest."""
        return self.draws[self.log_kernel.argmax()]

    @property
    def log_integral(self) -> float:
        """Of the kernel: the log marginal likelihood, where that is a likelihood times a proper prior.

        Its difference between a longer and a shorter sample of data is the log predictive likelihood.
        """
        return normalise(self.log_weights)[1] - float(np.log(len(self.draws)))

    @property
    def log_integral_error(self) -> float:
        return self.variation / len(self.draws) ** 0.5

    def moments(self, values: Matrix | None = None) -> tuple[Vector, Vector, Vector]:
        """The mean, the standard deviation and the mean's Monte Carlo error of the draws, or of functions of them."""
        live = self.weights > 0
        weights, values = self.weights[live], (self.draws if values is None else values)[live]
        mean = weights @ values
        squares = (values - mean) ** 2
        return mean, np.sqrt(weights @ squares), np.sqrt(weights**2 @ squares)

    def quantiles(self, levels: Vector, values: Matrix | None = None) -> Matrix:
        """(len(levels), d)"""
        live = self.weights > 0
        values = (self.draws if values is None else values)[live]
        return np.quantile(values, levels, axis=0, weights=self.weights[live], method="inverted_cdf")

    def chain(self, random: Generator) -> Chain:
        """The independence Metropolis-Hastings chain that is offered these draws in turn."""
        # A start picked by weight is already a draw from the target, so there is no burn-in.
        current = int(random.choice(len(self.draws), p=self.weights))
        log_weights = self.log_weights.tolist()
        path = []
        for offer, slack in enumerate(random.standard_exponential(len(self.draws)).tolist()):
            if log_weights[offer] + slack > log_weights[current]:
                current = offer
            path.append(current)
        return Chain(self.draws[path], float(np.mean(path == np.arange(len(path)))))

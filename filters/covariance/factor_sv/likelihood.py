"""The likelihood of the one-factor stochastic volatility model (Shephard 1996), and its gradient.

Returns are `loadings` times a normal factor, plus independent normal noise. The factor's log variance is a centred
AR(1). As that state has one dimension, a grid integrates it out more precisely than particles would, and smoothly
in the parameters. A parameter vector holds k loadings, k noise deviations, the persistence and the stationary
deviation of the log variance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel, kernel_with
from filters.inference.likelihood import ParameterSpace
from filters.state import saved

_GRID = np.linspace(-4.5, 4.5, 64)
"""In stationary deviations. Its step is fine enough for the largest persistence allowed."""
_MOST_PERSISTENT = 0.995


@saved("factor-parameters")
@dataclass(frozen=True)
class FactorParameters:
    loadings: Vector
    noise: Vector
    """(k,) deviations."""
    persistence: float
    spread: float
    """The stationary deviation of the factor's log variance."""

    @classmethod
    def of(cls, point: Vector) -> Self:
        loadings, noise = point[:-2].reshape(2, -1)
        return cls(loadings, noise, float(point[-2]), float(point[-1]))

    def vector(self) -> Vector:
        return np.concatenate([self.loadings, self.noise, [self.persistence, self.spread]])

    @cached_property
    def _signal(self) -> float:
        return float(((self.loadings / self.noise) ** 2).sum())

    def factor_moments(self, returns: Array, log_variances: Vector) -> tuple[Array, Vector]:
        """The factor's mean, (..., n), and variance, (n,), given (..., k) returns and each log variance."""
        variances = 1 / (np.exp(-log_variances) + self._signal)
        return (returns @ (self.loadings / self.noise**2))[..., None] * variances, variances

    def log_densities(self, returns: Array, log_variances: Vector) -> Array:
        """(..., n) of (..., k) returns under each log variance."""
        means, variances = self.factor_moments(returns, log_variances)
        noise = ((returns / self.noise) ** 2).sum(axis=-1) + np.log(2 * np.pi * self.noise**2).sum()
        return (means**2 / variances + np.log(variances) - log_variances - noise[..., None]) / 2


def parameter_space(returns: Matrix) -> ParameterSpace:
    """For returns of unit variance. It starts from their first principal component."""
    size = returns.shape[1]
    values, vectors = np.linalg.eigh(returns.T @ returns / len(returns))
    loadings = 0.9 * np.sqrt(values[-1]) * vectors[:, -1] * np.copysign(1, vectors[:, -1].sum())
    names = [f"{name}[{symbol + 1}]" for name in ("loading", "noise") for symbol in range(size)]
    return ParameterSpace(
        (*names, "persistence", "spread"),
        start=np.concatenate([0.85 * loadings, np.sqrt(1 - loadings**2), [0.96, 0.8]]),
        lower=np.concatenate([np.full(size, -3.0), np.full(size, 0.02), [0.0, 0.01]]),
        upper=np.concatenate([np.full(2 * size, 3.0), [_MOST_PERSISTENT, 4.0]]),
    )


class GridFilter:
    """The forward and backward passes over (T, k) returns at one parameter vector."""

    def __init__(self, point: Vector, returns: Matrix) -> None:
        self._parameters, self._returns = FactorParameters.of(point), returns
        persistence = self._parameters.persistence
        self._log_variances = self._parameters.spread * _GRID
        self._steps = (_GRID - persistence * _GRID[:, None]) / (1 - persistence**2)
        self._transition = _normalised(np.exp(-(self._steps**2) * (1 - persistence**2) / 2))
        log_densities = self._parameters.log_densities(returns, self._log_variances)
        largest = log_densities.max(axis=1)
        # The floor lets an outlier be reached from anywhere, and keeps slow subnormal numbers out of the passes.
        self._densities = np.exp(np.maximum(log_densities - largest[:, None], -200.0))
        self._filtered, self._totals = _forward(_normalised(np.exp(-(_GRID**2) / 2)), self._transition, self._densities)
        self.log_densities: Vector = np.log(self._totals) + largest

    @cached_property
    def _future(self) -> Matrix:
        return _backward(np.ascontiguousarray(self._transition.T), self._densities / self._totals[:, None])

    def smoothed_factor_variances(self) -> Vector:
        return (self._filtered * self._future) @ np.exp(self._log_variances)

    def score(self) -> tuple[float, Vector]:
        """The mean log density and its gradient: the expected gradient given the state (Fisher's identity)."""
        parameters, returns, length = self._parameters, self._returns, len(self._returns)
        loadings, noise, smoothed = parameters.loadings, parameters.noise, self._filtered * self._future
        means, variances = parameters.factor_moments(returns, self._log_variances)
        products = (smoothed * means).sum(axis=1) @ returns
        squares = (smoothed * (means**2 + variances)).sum(axis=0)
        residuals = (returns**2).sum(axis=0) - 2 * loadings * products + loadings**2 * squares.sum()
        by_spread = (squares * np.exp(-self._log_variances) - smoothed.sum(axis=0)) @ _GRID / 2

        arrivals = (self._densities * self._future)[1:] / self._totals[1:, None]
        moves = self._transition * (self._filtered[:-1].T @ arrivals)
        slopes = self._steps * _GRID[:, None] - parameters.persistence * self._steps**2
        by_persistence = (moves * (slopes - (self._transition * slopes).sum(axis=1, keepdims=True))).sum()

        by_loading, by_noise = (products - loadings * squares.sum()) / noise**2, (residuals / noise**2 - length) / noise
        gradient = np.concatenate([by_loading, by_noise, [by_persistence, by_spread]])
        return float(self.log_densities.mean()), gradient / length


def _normalised(weights: Array) -> Array:
    floored = np.maximum(weights, 1e-60)
    return floored / floored.sum(axis=-1, keepdims=True)


@kernel_with(fastmath={"contract"})
def _carry(weights: Vector, matrix: Matrix, result: Vector) -> None:
    for j in range(len(result)):
        result[j] = 0.0
    for i in range(len(weights)):
        weight = weights[i]
        for j in range(len(result)):
            result[j] += weight * matrix[i, j]


@kernel
def _forward(initial: Vector, transition: Matrix, densities: Matrix) -> tuple[Matrix, Vector]:
    filtered, totals, predicted = np.empty_like(densities), np.zeros(len(densities)), initial.copy()
    for t in range(len(densities)):
        for j in range(len(initial)):
            totals[t] += predicted[j] * densities[t, j]
        for j in range(len(initial)):
            filtered[t, j] = predicted[j] * densities[t, j] / totals[t]
        _carry(filtered[t], transition, predicted)
    return filtered, totals


@kernel
def _backward(transposed: Matrix, ratios: Matrix) -> Matrix:
    future, arrivals = np.ones(ratios.shape), np.empty(len(transposed))
    for t in range(len(ratios) - 1, 0, -1):
        for j in range(len(arrivals)):
            arrivals[j] = future[t, j] * ratios[t, j]
        _carry(arrivals, transposed, future[t - 1])
    return future

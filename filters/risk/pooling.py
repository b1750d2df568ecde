"""How much to trust each model: weights for a pool of densities, and for a pool of matrices."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg.lapack import dgesv

from filters.arrays import Array, Flags, Integers, Matrix
from filters.compiled import kernel, kernel_with
from filters.state import saved

ITERATIONS = 5
"""Of the weights' fixed point at each close. It starts from the last weights, so a few keep up."""
_PSEUDO_COUNT = 0.05
"""Outcomes credited to every model, so that no weight dies and a model can come back."""


@kernel_with(fastmath={"reassoc"})
def improve_weights(likelihoods: Array, counts: Integers, weights: Matrix, chosen: Flags, iterations: int) -> Matrix:
    """Climb the score of each `chosen` pool by the fixed point of Conflitti, De Mol and Giannone (2015).

    `weights` are (P, M) and `likelihoods` (P, M, T), of which each pool has the first `counts`.
    """
    pools, models, room = likelihoods.shape
    weights, pooled = weights.copy(), np.empty(room)
    for p in range(pools):
        count = counts[p]
        for _ in range(iterations if chosen[p] else 0):
            for t in range(count):
                pooled[t] = 0.0
            for m in range(models):
                weight = weights[p, m]
                for t in range(count):
                    pooled[t] += weight * likelihoods[p, m, t]
            for t in range(count):
                pooled[t] = 1 / pooled[t]
            for m in range(models):
                credit = 0.0
                for t in range(count):
                    credit += likelihoods[p, m, t] * pooled[t]
                weights[p, m] = (weights[p, m] * credit + _PSEUDO_COUNT) / (count + models * _PSEUDO_COUNT)
    return weights


@kernel
def shares(amounts: Matrix) -> Matrix:
    """Each row over its sum, unless that is not positive."""
    shares = amounts.copy()
    for row in shares:
        total = row.sum()
        for i in range(len(row) if total > 0 else 0):
            row[i] /= total
    return shares


_MATRIX_MEMORY = 500.0
_LEARNING_RATE = 2.0
_LARGEST_EVIDENCE = 20.0


@saved("matrix-pool")
@dataclass
class MatrixPool:
    """A convex combination of covariance forecasts, moved by exponentiated gradient on the combination's QLIKE loss.

    The gradient is that of the combination, so a model gains weight for what it adds, not for how it does alone.
    """

    gradients: dict[str, float] = field(default_factory=dict)
    """By model: the faded sum of the loss's slope towards it."""
    spread: float = 0.0
    """The faded sum of squared slopes, which makes the step free of the book's size."""
    weights: dict[str, float] = field(default_factory=dict)
    forecasts: Array | None = None
    """(M, k, k) those models' forecasts of the coming interval."""

    def weigh(self, names: Collection[str]) -> dict[str, float]:
        """The weights of these models, which sum to one."""
        evidence = [_LEARNING_RATE * self.gradients.get(name, 0.0) / (self.spread**0.5 or 1.0) for name in names]
        odds = [math.exp(-min(against - min(evidence), _LARGEST_EVIDENCE)) for against in evidence]
        return {name: own / sum(odds) for name, own in zip(names, odds, strict=True)}

    def combine(self, paths: Mapping[str, Array]) -> Array:
        """The (steps, k, k) of one or more models to one."""
        weights, stacked = list(self.weigh(paths).values()), np.array(list(paths.values()))
        return np.dot(weights, stacked.reshape(len(paths), -1)).reshape(stacked.shape[1:])

    def record(self, paths: Mapping[str, Array]) -> None:
        """Keep the first step of each, for `learn`."""
        self.weights = self.weigh(paths)
        self.forecasts = np.array([path[0] for path in paths.values()]) if paths else None

    def learn(self, outcome: Matrix) -> None:
        if self.forecasts is None or len(self.weights) < 2:
            return
        weights, flat = np.array(list(self.weights.values())), self.forecasts.reshape(len(self.weights), -1)
        _, _, inverse, singular = dgesv(weights.dot(flat).reshape(outcome.shape), np.eye(len(outcome)))
        slopes = flat.dot((inverse - inverse.dot(outcome).dot(inverse)).ravel())
        slopes -= weights.dot(slopes)
        if singular or not math.isfinite(square := float(slopes.dot(slopes))):
            return
        fade = 1 - 1 / _MATRIX_MEMORY
        self.spread = fade * self.spread + square / len(slopes)
        self.gradients = {name: fade * gradient for name, gradient in self.gradients.items()}
        for name, slope in zip(self.weights, slopes.tolist(), strict=True):
            self.gradients[name] = self.gradients.get(name, 0.0) + slope

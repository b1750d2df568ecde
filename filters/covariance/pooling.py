"""The pool of covariance forecasts, and what makes that of a wide book safe to invert."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dgesv, dposv

from filters.arrays import Array, Matrix, Vector
from filters.matrices import outer
from filters.state import saved

_MEMORY = 500.0
_LEARNING_RATE = 2.0
_LARGEST_EVIDENCE = 20.0
_COMPRESSION_MEMORY, _LARGEST_SQUARE = 250.0, 25.0


class _Direction(NamedTuple):
    loadings: Vector
    """The returns that one forecast deviation of the factor brings."""
    portfolio: Vector
    """What mimics the factor, with a forecast variance of one."""


@saved("beta-compression")
@dataclass(frozen=True)
class Compression:
    """The risk that betas turn out nearer to one than they were estimated.

    Estimated betas are too far apart (Goldberg, Papanicolaou and Shkolnik 2022), and true ones close up in a sell-off.
    So low-beta symbols hedge less than a model says, and they are what an optimiser buys. This is a factor with the
    loadings 1 - beta, where beta is to the portfolio of equal exposures, which therefore keeps its variance. The factor
    gets whatever variance the models have lately missed in the portfolio that mimics it.
    """

    squares: float = 20.0
    count: float = 20.0
    """Faded sums of that portfolio's squared returns, each over its forecast variance, and of ones."""
    portfolio: Vector | None = None
    """That of the coming interval."""

    def missing(self, covariance: Matrix, scale: Vector) -> Matrix | float:
        """What to add to the covariance of returns that have been divided by `scale`."""
        excess = self.squares / self.count - 1
        direction = _direction(covariance, scale) if excess > 0 else None
        return outer(math.sqrt(excess) * direction.loadings) if direction else 0.0

    def expecting(self, covariance: Matrix, scale: Vector) -> Self:
        direction = _direction(covariance, scale)
        return replace(self, portfolio=direction.portfolio if direction else None)

    def after(self, outcome: Matrix) -> Self:
        if self.portfolio is None:
            return self
        square, fade = float(self.portfolio @ outcome @ self.portfolio), 1 - 1 / _COMPRESSION_MEMORY
        return type(self)(fade * self.squares + min(_LARGEST_SQUARE, square), fade * self.count + 1)


def _direction(covariance: Matrix, scale: Vector) -> _Direction | None:
    """None where all betas are one, or the matrix is singular."""
    with_equal = covariance @ scale
    loadings = 1 / scale - len(scale) * with_equal / (scale @ with_equal)
    _, portfolio, singular = dposv(covariance, loadings)
    precision = float(portfolio @ loadings)
    if singular or not 0 < precision < math.inf:
        return None
    return _Direction(loadings / math.sqrt(precision), portfolio / math.sqrt(precision))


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
    even_share: float = 0.0
    """Of the weight, which is split evenly whatever the evidence."""
    compression: Compression | None = None

    def for_optimisers(self, symbols: int) -> Self:
        """QLIKE counts all of a wide book's directions alike, and soon gives one model all the weight. An optimiser
        goes where that model errs most, and the others seldom err in the same place."""
        return replace(self, even_share=min(symbols / 200, 0.5), compression=self.compression or Compression())

    def plain(self) -> Self:
        return replace(self, even_share=0.0, compression=None)

    def without_forecasts(self) -> Self:
        compression = self.compression and replace(self.compression, portfolio=None)
        return replace(self, forecasts=None, compression=compression)

    def weigh(self, names: Collection[str]) -> dict[str, float]:
        """The weights of these models, which sum to one."""
        evidence = [_LEARNING_RATE * self.gradients.get(name, 0.0) / (self.spread**0.5 or 1.0) for name in names]
        odds = [math.exp(-min(against - min(evidence), _LARGEST_EVIDENCE)) for against in evidence]
        return {
            name: (1 - self.even_share) * own / sum(odds) + self.even_share / len(odds)
            for name, own in zip(names, odds, strict=True)
        }

    def combine(self, paths: Mapping[str, Array], scale: Vector) -> Array:
        """The (steps, k, k) of one or more models to one. They are of returns that have been divided by `scale`."""
        combined = _weighted(self.weigh(paths), np.array(list(paths.values())))
        if self.compression and len(paths) > 1:
            combined += self.compression.missing(combined[0], scale)
        return combined

    def record(self, paths: Mapping[str, Array], scale: Vector) -> None:
        """Keep the first step of each, for `learn`."""
        self.weights = self.weigh(paths)
        self.forecasts = np.array([path[0] for path in paths.values()]) if paths else None
        if self.compression and self.forecasts is not None and len(paths) > 1:
            self.compression = self.compression.expecting(_weighted(self.weights, self.forecasts), scale)

    def learn(self, outcome: Matrix) -> None:
        if self.forecasts is None or len(self.weights) < 2:
            return
        self.compression = self.compression and self.compression.after(outcome)
        weights, flat = np.array(list(self.weights.values())), self.forecasts.reshape(len(self.weights), -1)
        _, _, inverse, singular = dgesv(weights.dot(flat).reshape(outcome.shape), np.eye(len(outcome)))
        slopes = flat.dot((inverse - inverse.dot(outcome).dot(inverse)).ravel())
        slopes -= weights.dot(slopes)
        if singular or not math.isfinite(square := float(slopes.dot(slopes))):
            return
        fade = 1 - 1 / _MEMORY
        self.spread = fade * self.spread + square / len(slopes)
        self.gradients = {name: fade * gradient for name, gradient in self.gradients.items()}
        for name, slope in zip(self.weights, slopes.tolist(), strict=True):
            self.gradients[name] = self.gradients.get(name, 0.0) + slope


def _weighted(weights: Mapping[str, float], stacked: Array) -> Array:
    return np.dot(list(weights.values()), stacked.reshape(len(stacked), -1)).reshape(stacked.shape[1:])

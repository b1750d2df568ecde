"""A long-run matrix M[t] = C C' that moves slowly, so that the recursion need only explain C^-1 R C^-T.

M[t] = (1 - share) * the mean of R + share * a weighted mean of R before t.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel
from filters.covariance.autoregressive.likelihood import Likelihood
from filters.inference.likelihood import ParameterSpace
from filters.matrices import diagonal, from_lower_triangle, lower_triangle
from filters.state import saved

MIDAS_SHAPE = ParameterSpace(("share", "decay"), np.array([0.8, 3.0]), np.array([0.0, 1.0]), np.array([0.999, 50.0]))


@saved("caw.long_run")
@dataclass(frozen=True)
class LongRun:
    constant: Vector
    """The triangle of M that past intervals do not move."""
    weights: Vector
    """(lags,) of the past R, newest first."""
    recent: Matrix
    """(lags, elements) the past R."""

    @classmethod
    def before(cls, triangles: Matrix, share: float, weights: Vector) -> "LongRun":
        """As it stands before a sample, whose mean stands in for what went before."""
        mean = triangles.mean(axis=0)
        return cls((1 - share) * mean, share * weights, np.tile(mean, (len(weights), 1)))

    @property
    def level(self) -> Vector:
        """M for the next interval."""
        return self.constant + self.weights @ self.recent

    @property
    def root(self) -> Matrix:
        """C for the next interval."""
        return np.asarray(np.linalg.cholesky(from_lower_triangle(self.level)))

    @property
    def whitening(self) -> Matrix:
        return np.asarray(np.linalg.inv(self.root))

    def levels(self, triangles: Matrix) -> Matrix:
        """(T, elements) M for each interval of a sample that follows."""
        past = np.vstack([self.recent[::-1], triangles[:-1]])
        return self.constant + _moving_sums(past, self.weights)

    def after(self, triangles: Matrix) -> "LongRun":
        return replace(self, recent=np.vstack([triangles[::-1], self.recent])[: len(self.weights)])

    def restore(self, purged: Array) -> Array:
        """(steps, k, k) forecasts of R from those of C^-1 R C^-T. Each forecast stands in for R in the later M."""
        forecasts, long_run = np.empty_like(purged), self
        for step, short_run in enumerate(purged):
            root = long_run.root
            forecasts[step] = root @ short_run @ root.T
            long_run = long_run.after(lower_triangle(forecasts[step : step + 1]))
        return forecasts


@kernel
def _moving_sums(rows: Matrix, weights: Vector) -> Matrix:
    """Each run of rows, weighted from its last row backwards."""
    count, width = len(rows) - len(weights) + 1, rows.shape[1]
    flat, sums = rows.ravel(), np.zeros(count * width)
    for lag, weight in enumerate(weights):
        shifted = flat[(len(weights) - 1 - lag) * width :]
        for i in range(len(sums)):
            sums[i] += weight * shifted[i]
    return sums.reshape(count, width)


def congruent(factors: Array, matrices: Array) -> Array:
    """F X F'"""
    return factors @ matrices @ factors.mT


def check_bandwidth(bandwidth: int) -> None:
    if not 2 <= bandwidth <= 5000:
        raise ValueError("bandwidth must lie between 2 and 5000")


def quartic_weights(bandwidth: int) -> Vector:
    """The past half of the kernel of Hafner and Linton (2010)."""
    weights = (1 - (np.arange(bandwidth) / bandwidth) ** 2) ** 2
    return weights / weights.sum()


def beta_weights(decay: float, periods: int, length: int) -> tuple[Vector, Vector]:
    """MIDAS weights for each lag, flat within each of the periods, and their derivatives in `decay`.

    The last period has no weight (Engle, Ghysels and Sohn 2013), and is left out.
    """
    logs = np.log(1 - np.arange(1, periods) / periods)
    weights = np.exp((decay - 1) * logs)
    weights /= weights.sum()
    return np.repeat(weights / length, length), np.repeat(weights * (logs - weights @ logs) / length, length)


ShortRun: TypeAlias = Callable[[Matrix], Likelihood]
"""The likelihood of the recursion, given the triangles that drive it. Its drivers are their lags."""


@dataclass(frozen=True)
class Purged:
    """A sample with its long-run matrix taken out."""

    whitening: Array
    """(T, k, k) C^-1"""
    matrices: Array

    @classmethod
    def of(cls, triangles: Matrix, long_run: LongRun) -> "Purged":
        whitening = np.linalg.inv(np.linalg.cholesky(from_lower_triangle(long_run.levels(triangles))))
        return cls(whitening, congruent(whitening, from_lower_triangle(triangles)))

    @property
    def triangles(self) -> Matrix:
        return lower_triangle(self.matrices)

    @property
    def jacobians(self) -> Vector:
        """(T,) -log|M| / 2, which makes the quasi-likelihood of these matrices that of R."""
        return np.log(diagonal(self.whitening)).sum(axis=1)

    def level_slopes(self, by_inputs: Matrix) -> Array:
        """(T, k, k) the gradient of the mean quasi-likelihood in each M, from that in the inputs of a `ShortRun`."""
        length, size, _ = self.matrices.shape
        by_triangles, *by_drivers = by_inputs.reshape(length, -1, size * (size + 1) // 2).swapaxes(0, 1).copy()
        for lag, slopes in enumerate(by_drivers):
            by_triangles[: length - lag] += slopes[lag:]
        by_matrices = from_lower_triangle(by_triangles) * (1 + np.eye(size)) / 2
        # C^-1 dC is the lower triangle of C^-1 dM C^-T, with its diagonal halved.
        relative = -(2 * by_matrices @ self.matrices + np.eye(size) / length) * (np.tri(size) - np.eye(size) / 2)
        return congruent(self.whitening.mT, (relative + relative.mT) / 2)


@dataclass(frozen=True)
class MidasLikelihood:
    """The quasi-likelihood in the parameters of the recursion, followed by those of M.

    Those are the share, the decay and, if it is free, the triangle of the Cholesky factor of M's constant.
    """

    triangles: Matrix
    short_run: ShortRun
    periods: int
    length: int
    free_intercept: bool = False

    @cached_property
    def space(self) -> ParameterSpace:
        """Of the parameters of M."""
        if not self.free_intercept:
            return MIDAS_SHAPE
        constant = from_lower_triangle((1 - MIDAS_SHAPE.start[0]) * self.triangles.mean(axis=0))
        rows, columns = np.tril_indices(len(constant))
        names = tuple(f"long_run_intercept[{row + 1},{column + 1}]" for row, column in zip(rows, columns, strict=True))
        lower, upper = np.where(rows == columns, 1e-4, -3.0), np.full(len(rows), 3.0)
        start = lower_triangle(np.asarray(np.linalg.cholesky(constant))).clip(lower, upper)
        return joined(MIDAS_SHAPE, ParameterSpace(names, start, lower, upper))

    def units(self, loadings: int, scales: Vector) -> Vector:
        """What each parameter is multiplied by when series i is multiplied by scales[i]."""
        return np.append(np.ones(loadings + 2), scales[np.tril_indices(len(scales))[0]] if self.free_intercept else [])

    def long_run(self, share: float, decay: float, *intercept: float) -> LongRun:
        long_run = LongRun.before(self.triangles, share, beta_weights(decay, self.periods, self.length)[0])
        if not intercept:
            return long_run
        root = np.tril(from_lower_triangle(np.array(intercept)))
        return replace(long_run, constant=lower_triangle(root @ root.T))

    def values(self, draws: Matrix) -> Matrix:
        values = np.empty((len(draws), len(self.triangles)))
        loadings, shapes = np.hsplit(draws, [-len(self.space.names)])
        for shape in np.unique(shapes, axis=0):
            purged, alike = Purged.of(self.triangles, self.long_run(*shape)), (shapes == shape).all(axis=1)
            values[alike] = self.short_run(purged.triangles).values(loadings[alike]) + purged.jacobians
        return values

    def score(self, parameters: Vector) -> tuple[float, Vector]:
        loadings, shape = np.split(parameters, [-len(self.space.names)])
        long_run, (weights, slopes) = self.long_run(*shape), beta_weights(shape[1], self.periods, self.length)
        purged = Purged.of(self.triangles, long_run)
        value, gradient, by_inputs = self.short_run(purged.triangles).slopes(loadings)
        by_levels = purged.level_slopes(by_inputs)

        # M is linear in its constant and its weights, so its derivatives are long-run matrices too.
        mean = long_run.recent[0]
        by_share = LongRun(0 * mean if self.free_intercept else -mean, weights, long_run.recent)
        for change in (by_share, LongRun(0 * mean, shape[0] * slopes, long_run.recent)):
            gradient = np.append(gradient, np.vdot(by_levels, from_lower_triangle(change.levels(self.triangles))))
        if self.free_intercept:
            root = np.tril(from_lower_triangle(shape[2:]))
            gradient = np.append(gradient, lower_triangle(2 * by_levels.sum(axis=0) @ root))
        return value + purged.jacobians.mean(), gradient


def joined(first: ParameterSpace, second: ParameterSpace) -> ParameterSpace:
    """The second has bounds and no other constraint."""
    return ParameterSpace(
        first.names + second.names,
        np.append(first.start, second.start),
        np.append(first.lower, second.lower),
        np.append(first.upper, second.upper),
        None if first.constraints is None else np.pad(first.constraints, [(0, 0), (0, len(second.names))]),
        first.limits,
    )

"""The Wishart quasi-likelihood of a matrix recursion, and its gradient.

With one degree of freedom and no constants, an interval gives -(log|S| + tr(S^-1 R)) / 2. That is defined for a
singular R, is the normal likelihood for an outer product, and has the same maximum as every Wishart likelihood.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from filters.arrays import Array, Integers, Matrix, Vector
from filters.covariance.autoregressive import kernels
from filters.covariance.autoregressive.recursion import INTERCEPT, Recursion
from filters.inference.likelihood import ParameterSpace
from filters.matrices import from_lower_triangle, lower_triangle, positions
from filters.model import FitError

WIDEST_BLOCK = 12
"""Beyond this many series the likelihood is a composite one."""
_COMPOSITE_BLOCK = 6
_MOST_PERSISTENT = 0.9995
_PENALTY = 1e4


@cache
def blocks(size: int) -> Integers:
    """(blocks, b, b) positions in the triangle of the diagonal blocks whose likelihoods are added up."""
    width = size if size <= WIDEST_BLOCK else _COMPOSITE_BLOCK
    starts = [min(start, size - width) for start in range(0, size, width)]
    index = positions(size)
    return np.array([index[start : start + width, start : start + width] for start in starts])


@dataclass(frozen=True)
class Dynamics:
    """A recursion about a given mean."""

    recursion: Recursion
    target: Vector
    """The triangle of the mean of R, where S starts. With targeting it is the mean of every driver too."""

    @property
    def centre(self) -> Vector:
        """What the state and the drivers are measured from."""
        return self.target if self.recursion.targeting else np.zeros_like(self.target)

    def sources(self, drivers: Array) -> Matrix:
        """The (T, drivers, elements) triangles as the recursion reads them, side by side."""
        if self.recursion.targeting:
            return (drivers - self.target).reshape(len(drivers), -1)
        return np.column_stack([drivers.reshape(len(drivers), -1), np.ones(len(drivers))])

    def start(self, count: int) -> Matrix:
        return np.tile(self.target - self.centre, (count, max(self.recursion.feedback, 1)))

    def advance(self, draws: Matrix, states: Matrix, inputs: Matrix) -> tuple[Matrix, Matrix]:
        """The (n, T) quasi-likelihoods and the new states. A row of `inputs` is R and the `sources` after it."""
        arrays = map(np.ascontiguousarray, (draws, states, inputs))
        values, states = kernels.advance(self.recursion.table, blocks(self.recursion.size), self.centre, *arrays)
        return values.T, states

    def implied_intercept(self, parameters: Vector) -> Matrix:
        """The C C' that gives the recursion the mean `target`."""
        elements, _, _, sources = self.recursion.table
        products = self.recursion.coefficients(parameters) * self.target[sources % len(self.target)]
        return from_lower_triangle(self.target - np.bincount(elements, products))

    def space(self, start: Vector) -> ParameterSpace:
        recursion = self.recursion
        loading = np.array([name != INTERCEPT for name, _, _ in recursion.cells])
        on_diagonal = np.array([row == column for _, row, column in recursion.cells])
        lower = np.where(loading, -3.0 if recursion.form == "full" else 0.0, np.where(on_diagonal, 1e-4, -3.0))
        upper = np.where(loading & (recursion.form != "full"), 1.0, 3.0)
        start = np.clip(start, lower, upper)
        if recursion.form != "scalar":
            return ParameterSpace(recursion.names, start, lower, upper)
        return ParameterSpace(recursion.names, start, lower, upper, 1.0 * loading[None], np.array([_MOST_PERSISTENT]))

    @property
    def needs_definite_intercept(self) -> bool:
        """Whether `space` alone leaves room for an indefinite implied intercept, and so an indefinite forecast."""
        return self.recursion.targeting and self.recursion.form != "scalar"

    def check_stationary(self, parameters: Vector) -> None:
        if self.needs_definite_intercept and np.linalg.eigvalsh(self.implied_intercept(parameters))[0] <= 0:
            raise FitError("no stationary recursion with this mean fits these data: set targeting = false")


@dataclass(frozen=True)
class Likelihood:
    """The quasi-likelihood of one sample."""

    dynamics: Dynamics
    inputs: Matrix

    def values(self, draws: Matrix) -> Matrix:
        """(n, T)"""
        return self.dynamics.advance(draws, self.dynamics.start(len(draws)), self.inputs)[0]

    def ratios(self, parameters: Vector) -> Array:
        """(blocks, b, b, T) S^-1 R, which has the identity as its mean."""
        layout = self._layout
        expected = self._run(parameters)[0][-len(self.inputs) :, : layout.states] + layout.centre
        ratios = np.linalg.solve(expected[:, layout.blocks], np.moveaxis(layout.realized, 3, 0))
        return np.moveaxis(ratios, 0, 3).astype(float)

    def score(self, parameters: Vector) -> tuple[float, Vector]:
        """The mean quasi-likelihood and its gradient, less a penalty where the intercept is nearly indefinite."""
        return self._differentiate(parameters, np.empty((0, 0)))[:2]

    def slopes(self, parameters: Vector) -> tuple[float, Vector, Matrix]:
        """`score`, and the gradient in `inputs`. Not for a composite likelihood."""
        by_realized = np.zeros((len(self.inputs), self._layout.states))
        value, gradient, slopes = self._differentiate(parameters, by_realized)
        return value, gradient, np.hstack([by_realized, slopes[:, self._layout.states :]])

    def _differentiate(self, parameters: Vector, by_realized: Matrix) -> tuple[float, Vector, Matrix]:
        layout, own = self._layout, slice(-len(self.inputs), None)
        regressors, coefficients = self._run(parameters)
        slopes = np.zeros_like(regressors)
        with np.errstate(all="ignore"):
            value, gradient = self._penalty(parameters)
            value += kernels.direct_slopes(
                regressors[own], layout.blocks, layout.centre, layout.realized, slopes[own], by_realized
            )
            merged = kernels.backward(regressors.ravel(), *layout.offsets, coefficients, slopes.ravel())
            gradient[layout.entries] += merged[layout.merged]
            gradient = self.dynamics.recursion.chain(parameters, gradient)
        return value, gradient, slopes[own]

    @cached_property
    def _layout(self) -> "_Layout":
        return _Layout(self.dynamics, self.inputs)

    def _run(self, parameters: Vector) -> tuple[Matrix, Vector]:
        layout = self._layout
        regressors = layout.blank.copy()
        products = self.dynamics.recursion.coefficients(parameters)[layout.entries]
        coefficients = np.asarray(np.bincount(layout.merged, products), float)
        kernels.forward(regressors.ravel(), *layout.offsets, coefficients)
        return regressors, coefficients

    def _penalty(self, parameters: Vector) -> tuple[float, Vector]:
        """Keeps the intercept above a small share of the target, which makes the recursion stationary as well."""
        dynamics = self.dynamics
        elements, _, _, sources = dynamics.recursion.table
        if not dynamics.needs_definite_intercept:
            return 0.0, np.zeros(len(elements))
        whitening = self._whitening
        shares, vectors = np.linalg.eigh(whitening @ dynamics.implied_intercept(parameters) @ whitening.T)
        shortfall, directions = np.maximum(1 - _MOST_PERSISTENT - shares, 0), whitening.T @ vectors
        slopes = 2 * _PENALTY * (directions * shortfall) @ directions.T
        packed = lower_triangle(slopes * (2 - np.eye(len(slopes))))
        return -_PENALTY * shortfall @ shortfall, -packed[elements] * dynamics.target[sources % len(packed)]

    @cached_property
    def _whitening(self) -> Matrix:
        return np.linalg.inv(np.linalg.cholesky(from_lower_triangle(self.dynamics.target)))


class _Layout:
    """Regressors with a row for each interval: S, and then the sources. It holds only what the blocks depend on."""

    def __init__(self, dynamics: Dynamics, inputs: Matrix) -> None:
        recursion, scored = dynamics.recursion, blocks(dynamics.recursion.size)
        elements, memory, depth = recursion.elements, recursion.memory, max(recursion.feedback, 1)
        kept = np.unique(scored)
        self.entries = np.flatnonzero(np.isin(recursion.table[0], kept))
        targets, _, _, sources = recursion.table[:, self.entries]
        lags = np.where(sources < memory, sources // elements + 1, 1)
        columns = np.where(sources < memory, sources % elements, sources - memory + elements)
        used = np.union1d(kept, columns)

        self.states, self.centre = len(kept), dynamics.centre[kept]
        self.blocks, self.realized = np.searchsorted(used, scored), np.ascontiguousarray(inputs.T[scored])
        self.blank = np.zeros((depth - 1 + len(inputs), len(used)))
        self.blank[:depth, : self.states] = (dynamics.target - dynamics.centre)[kept]
        self.blank[depth - 1 :, self.states :] = inputs[:, used[self.states :]]
        # Entries that join the same two places are merged. Sorted by distance, no sum waits for the one before it.
        targets = np.searchsorted(used, targets) + depth * len(used)
        distances = targets - np.searchsorted(used, columns) - (depth - lags) * len(used)
        (distances, targets), self.merged = np.unique([distances, targets], axis=1, return_inverse=True)
        rows = np.arange(len(inputs) - 1) * len(used)
        self.offsets = rows.astype(np.uint64), targets.astype(np.uint64), (targets - distances).astype(np.uint64)

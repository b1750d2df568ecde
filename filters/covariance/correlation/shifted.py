"""Correlations that move with a covariate: DC-X, DC-X-F and cDCC-X (Opschoor 2013, chapter 4).

Opschoor's target is Qbar + c[t] v v', with c[t] = gamma' covariates[t - 1] and v a vector of ones. His
recursion then comes to Q[t] = P[t] + (c[t] - m[t]) v v', where P is the cDCC's own and m[t + 1] = a c[t] + b m[t]
is the part of the covariate's effect that P has already learned from the returns.

He only checks that Q is positive definite in its sample. Here P[t] is never less than w Qbar, with
w = (1 - a - b) / (1 - b), so Q[t] is positive definite whenever c[t] - m[t] > -w / (v' Qbar^-1 v). The shift is
held just above that.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel
from filters.covariance.correlation.model import CorrelationContext, CorrelationState, Shift
from filters.covariance.correlation.returns import Cdcc
from filters.inference.likelihood import ParameterSpace
from filters.matrices import from_lower_triangle
from filters.observation import History
from filters.state import saved

_FLOOR = 0.95


@saved("shifted_correlation")
@dataclass(frozen=True)
class ShiftedContext(CorrelationContext):
    precision: Matrix
    """The inverse of the target."""


@dataclass(frozen=True, kw_only=True)
class CdccX(Cdcc):
    """cDCC-X (Opschoor 2013, chapter 4): a `Cdcc` whose target moves with covariates x.

        target[t] = Qbar + gamma' x[t - 1] v v',    v a vector of ones

    The parameters are a and b, gamma, and any free loadings. A row of recursions is the P, c and m of this module.
    """

    shifted = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.covariates():
            raise ValueError("covariate must name at least one series")

    def refusal(self, symbols: int) -> str | None:
        return "one symbol has no correlations; use spline-garch-x" if symbols < 2 else super().refusal(symbols)

    def prepare(
        self, history: History, previous: CorrelationContext | None, random: Generator
    ) -> tuple[CorrelationContext, Array]:
        context, inputs = super().prepare(history, previous, random)
        precision = np.linalg.inv(from_lower_triangle(context.target)).astype(float)
        return ShiftedContext(**vars(context), precision=precision), inputs

    def space(self, context: CorrelationContext) -> ParameterSpace:
        names = tuple(f"gamma[{name}]" for name in self.covariates())
        return _extended(super().space(context), names, 0.0, -1.0, 1.0)

    def units(self, context: CorrelationContext) -> tuple[Vector | float, float]:
        assert context.covariates is not None
        factors = np.ones(len(self.space(context).names))
        factors[self._gammas(context)] = 1 / context.covariates.scales
        return factors, 0.0

    def loadings(self, context: CorrelationContext, draws: Matrix) -> Matrix:
        return np.ones((len(draws), context.symbols))

    def start(self, context: CorrelationContext, draws: Matrix) -> Array:
        return np.hstack([super().start(context, draws), np.zeros((len(draws), 2))])

    def past_shift(self, context: CorrelationContext, draws: Matrix, recursions: Matrix, values: Matrix) -> Shift:
        effects = draws[:, self._gammas(context)] @ values.T
        return self._floored(context, draws, _unlearned(self.dynamics(context, draws), recursions, effects))

    def future_shift(self, state: CorrelationState, path: Matrix) -> Shift:
        context, draws = state.context, state.draws
        effects = np.hstack([state.recursions[:, -2:-1], draws[:, self._gammas(context)] @ path[:-1].T])
        decay = self.dynamics(context, draws).sum(axis=1, keepdims=True) ** np.arange(len(path))
        return self._floored(context, draws, effects - decay * state.recursions[:, -1:])

    def _floored(self, context: CorrelationContext, draws: Matrix, sizes: Matrix) -> Shift:
        assert isinstance(context, ShiftedContext)
        (a, b), loadings = self.dynamics(context, draws).T, self.loadings(context, draws)
        floors = -_FLOOR * (1 - a / np.maximum(1 - b, 1e-9)) / ((loadings @ context.precision) * loadings).sum(axis=1)
        return Shift(np.maximum(sizes, floors[:, None]), loadings)

    def _gammas(self, context: CorrelationContext) -> slice:
        first = 2 * self.is_dynamic(context)
        return slice(first, first + len(self.margin_equation(context.symbols).covariates))


class DcX(CdccX):
    """DC-X (Opschoor 2013, chapter 4): covariates x alone move the correlations.

        Q[t] = Qbar + gamma' x[t - 1] v v',    v a vector of ones

    The correlations are Q scaled to a unit diagonal.
    """

    dynamic = False


class DcXF(DcX):
    """DC-X-F (Opschoor 2013, chapter 4): `DcX` with a loading for each symbol.

        Q[t] = Qbar + gamma' x[t - 1] v v',    v the loadings

    The loadings average one, so gamma keeps its meaning and may take either sign.
    """

    def refusal(self, symbols: int) -> str | None:
        return "it serves up to 15; use dc-x" if symbols > 15 else super().refusal(symbols)

    def space(self, context: CorrelationContext) -> ParameterSpace:
        names = tuple(f"loading[{position}]" for position in range(1, context.symbols))
        return _extended(super().space(context), names, 1.0, 0.0, context.symbols)

    def loadings(self, context: CorrelationContext, draws: Matrix) -> Matrix:
        free = draws[:, self._gammas(context).stop :]
        return np.column_stack([free, context.symbols - free.sum(axis=1)])


def _extended(space: ParameterSpace, names: tuple[str, ...], start: float, low: float, high: float) -> ParameterSpace:
    starts, lowers, uppers = (
        np.append(known, np.full(len(names), added))
        for known, added in ((space.start, start), (space.lower, low), (space.upper, high))
    )
    constraints = None if space.constraints is None else np.pad(space.constraints, ((0, 0), (0, len(names))))
    return ParameterSpace(space.names + names, starts, lowers, uppers, constraints, space.limits)


@kernel
def _unlearned(dynamics: Matrix, recursions: Matrix, effects: Matrix) -> Matrix:
    """(n, T) c - m before each of the `effects` was known. c and m are moved on in `recursions`."""
    sizes = np.empty_like(effects)
    for n in range(len(effects)):
        effect, learned = recursions[n, -2], recursions[n, -1]
        for t in range(effects.shape[1]):
            sizes[n, t] = effect - learned
            effect, learned = effects[n, t], dynamics[n, 0] * effect + dynamics[n, 1] * learned
        recursions[n, -2], recursions[n, -1] = effect, learned
    return sizes

"""Maximum likelihood under bounds and linear constraints, with robust standard errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize

from filters.arrays import Flags, Matrix, Vector
from filters.inference.convergence import ConvergenceError

LogDensities: TypeAlias = Callable[[Matrix], Matrix]
"""(n, d) parameter vectors to the (n, T) log density of each observation under each."""

Score: TypeAlias = Callable[[Vector], tuple[float, Vector]]
"""A parameter vector to the mean log density of an observation and its gradient."""


@dataclass(frozen=True)
class ParameterSpace:
    """The vectors x with lower <= x <= upper and constraints @ x <= limits. Elements should be of order one."""

    names: tuple[str, ...]
    start: Vector
    lower: Vector
    upper: Vector
    constraints: Matrix | None = None
    limits: Vector | None = None

    def contains(self, draws: Matrix) -> Flags:
        inside = ((draws >= self.lower) & (draws <= self.upper)).all(axis=1)
        if self.constraints is not None and self.limits is not None:
            inside &= (draws @ self.constraints.T <= self.limits).all(axis=1)
        return np.asarray(inside)


def numerical_score(log_densities: LogDensities, space: ParameterSpace) -> Score:
    """Central differences, all evaluated in one batch."""

    def score(point: Vector) -> tuple[float, Vector]:
        above, below, widths = _neighbours(point, space, 1e-6)
        values = log_densities(np.vstack([point, above, below])).mean(axis=1)
        with np.errstate(invalid="ignore"):
            return values[0], (values[1 : len(point) + 1] - values[len(point) + 1 :]) / widths

    return score


def maximise(score: Score, space: ParameterSpace, start: Vector | None = None, iterations: int = 500) -> Vector:
    """The maximum, searched for from `start` and, should that fail, from the space's own start."""
    constraints = []
    if space.constraints is not None:
        rows, limits = space.constraints, space.limits
        constraints.append({"type": "ineq", "fun": lambda x: limits - rows @ x, "jac": lambda _: -rows})

    def loss(point: Vector) -> tuple[float, Vector]:
        value, gradient = score(point)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return -value, -gradient
        return _INFEASIBLE, np.zeros_like(point)

    for origin in [space.start] if start is None else [start, space.start]:
        result = minimize(
            loss,
            origin,
            jac=True,
            method="SLSQP",
            bounds=list(zip(space.lower, space.upper, strict=True)),
            constraints=constraints,
            options={"maxiter": iterations, "ftol": 1e-11},
        )
        if result.success and result.fun < _INFEASIBLE:
            return np.clip(result.x, space.lower, space.upper)
    cause = result.message if result.fun < _INFEASIBLE else "it is not finite on these data"
    raise ConvergenceError(f"the likelihood did not converge: {cause}")


def curvature(log_densities: LogDensities, space: ParameterSpace, mode: Vector) -> tuple[Matrix, Matrix]:
    """Minus the Hessian of the log-likelihood, and the outer product of the observations' scores."""

    def scores(point: Vector) -> Matrix:
        above, below, widths = _neighbours(point, space, 1e-5)
        return (log_densities(above) - log_densities(below)) / widths[:, None]

    above, below, widths = _neighbours(mode, space, 1e-4)
    rows = [(scores(up) - scores(down)).sum(axis=1) for up, down in zip(above, below, strict=True)]
    hessian = np.array(rows) / widths[:, None]
    at_mode = scores(mode)
    return -(hessian + hessian.T) / 2, at_mode @ at_mode.T


def calibration(log_densities: LogDensities, space: ParameterSpace, mode: Vector) -> float | None:
    """The factor on a composite or quasi log-likelihood that makes its posterior as wide as the sandwich errors say,
    on average over directions (Pauli, Racugno and Ventura 2011). None where it has no smooth peak.
    """
    with np.errstate(invalid="ignore"):
        information, spread = curvature(log_densities, space, mode)
    if not np.isfinite(information + spread).all() or np.linalg.eigvalsh(information)[0] <= 0:
        return None
    return len(mode) / float(np.trace(np.linalg.solve(information, spread)))


def robust_errors(log_densities: LogDensities, space: ParameterSpace, mode: Vector) -> Vector:
    """Sandwich standard errors (White 1982); NaN where the likelihood is not smooth enough to give them.

    A parameter on one of its bounds has none, and those of the others are for it held there.
    """
    with np.errstate(invalid="ignore"):
        information, spread = curvature(log_densities, space, mode)
    free, errors = np.minimum(mode - space.lower, space.upper - mode) > 1e-9, np.full(len(mode), np.nan)
    information, spread = information[np.ix_(free, free)], spread[np.ix_(free, free)]
    if free.any() and np.isfinite(information).all() and np.isfinite(spread).all():
        inverse = np.linalg.pinv(information, hermitian=True)
        errors[free] = np.sqrt(np.maximum(np.diag(inverse @ spread @ inverse), 0))
    return errors


_INFEASIBLE = 1e10


def _neighbours(point: Vector, space: ParameterSpace, step: float) -> tuple[Matrix, Matrix, Vector]:
    """One point on each side along each axis, kept inside the bounds, and the distances between the pairs."""
    steps = np.diag(step * np.maximum(np.abs(point), 0.1))
    above, below = np.minimum(point + steps, space.upper), np.maximum(point - steps, space.lower)
    return above, below, np.diag(above - below)

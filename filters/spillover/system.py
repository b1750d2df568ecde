"""The three recursions, each driven by its own past and by the latest matrices of the other two phases.

A recursion is linear in the elements, so a phase's parameters are held as an operator. Arrays may have leading
axes, along which many systems or many pasts are run at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import cycle, islice

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.covariance.autoregressive.likelihood import Dynamics, Likelihood
from filters.covariance.autoregressive.recursion import INTERCEPT, Recursion, lagged
from filters.covariance.autoregressive.search import local_maximum
from filters.covariance.autoregressive.solution import Solution
from filters.matrices import from_lower_triangle
from filters.spillover.phases import ELEMENTS, PHASES, SIZES
from filters.state import saved


def others(phase: str) -> list[str]:
    return [name for name in PHASES if name != phase]


@cache
def recursion(phase: str, order: tuple[int, int]) -> Recursion:
    own = [(name, SIZES[phase]) for name in lagged("reaction", order[1])]
    drivers = (*((name, SIZES[name]) for name in others(phase)), *own)
    return Recursion(SIZES[phase], "full", order[0], drivers, targeting=False)


def solve(phase: str, days: Matrix, order: tuple[int, int]) -> Solution:
    """The maximum likelihood of one phase of (T, 5) days. The phases share no parameter."""
    mean, own = days.mean(axis=0), PHASES[phase]
    padded = np.vstack([np.tile(mean, (order[1], 1)), days, mean])

    def shifted(columns: slice, lag: int) -> Matrix:
        """Row t is day t - lag."""
        return padded[order[1] - lag :][: len(days), columns]

    # Row t drives day t + 1, whose earlier phases are known by then.
    drivers = [shifted(PHASES[name], -1 if PHASES[name].start < own.start else 0) for name in others(phase)]
    drivers += [shifted(own, lag) for lag in range(order[1])]
    dynamics = Dynamics(recursion(phase, order), mean[own])
    likelihood = Likelihood(dynamics, np.hstack([days[:, own], dynamics.sources(np.hstack(drivers))]))
    terms = dynamics.recursion.terms
    start = {name: _even_loading(SIZES[phase], size, 0.8 / len(terms)) for name, size in terms.items()}
    start[INTERCEPT] = np.asarray(np.linalg.cholesky(0.2 * from_lower_triangle(mean[own])))
    return Solution(likelihood, local_maximum(likelihood, dynamics.recursion.parameters(start)).parameters, False)


def _even_loading(rows: int, columns: int, weight: float) -> Matrix:
    return np.sqrt(weight) * (np.eye(rows) if rows == columns else np.full((rows, columns), 1 / columns))


@saved("three_phase.system")
@dataclass(frozen=True)
class System:
    operators: dict[str, Array]
    """By phase, (..., elements, sources): see `Recursion.table`."""
    expected: Array
    """(..., max(p, 1), 5) the latest expectations of each phase, newest first."""
    observed: Array
    """(..., q, 5) and the latest outcomes."""

    def expect(self, phase: str, intercept: float = 1.0) -> Array:
        """(..., elements) of the phase that comes next."""
        own, leading = PHASES[phase], self.observed.shape[:-2]
        sources = [
            self.expected[..., own].reshape(*leading, -1),
            *(self.observed[..., 0, PHASES[name]] for name in others(phase)),
            self.observed[..., own].reshape(*leading, -1),
            np.full((*leading, 1), intercept),
        ]
        return (self.operators[phase] @ np.concatenate(sources, axis=-1)[..., None])[..., 0]

    def after(self, phase: str, expectation: Array, outcome: Array) -> "System":
        own = PHASES[phase]
        return System(self.operators, _pushed(self.expected, own, expectation), _pushed(self.observed, own, outcome))

    def follow(self, day: Vector) -> "System":
        """After a day. A phase with NaN was not measured, and is taken to have been as expected."""
        system = self
        for phase, own in PHASES.items():
            expectation = system.expect(phase)
            system = system.after(phase, expectation, expectation if np.isnan(day[own]).any() else day[own])
        return system

    def ahead(self, first: int = 0, intercept: float = 1.0) -> Iterator[tuple[str, Array, "System"]]:
        """Each coming phase without end, from the `first` of a day: its expectation, and the system after it."""
        system = self
        for phase in islice(cycle(PHASES), first, None):
            expectation = system.expect(phase, intercept)
            system = system.after(phase, expectation, expectation)
            yield phase, expectation, system

    def days(self, count: int) -> Matrix:
        """(count, 5) the expectations of the coming days."""
        return np.concatenate([value for _, value, _ in islice(self.ahead(), 3 * count)]).reshape(count, len(ELEMENTS))

    @property
    def radius(self) -> float:
        """How much of a disturbance is left a day later, in the long run. The mean is finite if it is below one."""
        depth = len(self.expected)
        basis = np.eye(self.expected.size + self.observed.size).reshape(-1, depth + len(self.observed), len(ELEMENTS))
        *_, (_, _, later) = islice(System(self.operators, basis[:, :depth], basis[:, depth:]).ahead(intercept=0), 3)
        transition = np.concatenate([later.expected, later.observed], axis=1).reshape(len(basis), -1)
        return float(np.abs(np.linalg.eigvals(transition)).max())


def _pushed(lags: Array, columns: slice, newest: Array) -> Array:
    pushed = lags.copy()
    pushed[..., 1:, columns] = lags[..., :-1, columns]
    pushed[..., 0, columns] = newest
    return pushed

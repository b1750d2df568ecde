"""The three recursions, each driven by its own past and by the latest matrices of the other two phases.

A recursion is linear in the elements, so a phase's parameters are held as an operator. Arrays may have leading
axes, along which many systems or many pasts are run at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.covariance.autoregressive.recursion import Recursion, lagged
from filters.spillover.phases import ELEMENTS, PHASES, SIZES
from filters.state import saved


class Orders(NamedTuple):
    """How many lags a phase's recursion has."""

    feedback: int
    """Of its own expectation."""
    own: int
    """Of its own outcome."""
    cross: int = 1
    """Of the outcome of each other phase."""

    @classmethod
    def of(cls, phase: str, recursion: Recursion) -> "Orders":
        own = sum(name.startswith("reaction") for name, _ in recursion.drivers)
        return cls(recursion.feedback, own, (len(recursion.drivers) - own) // len(others(phase)))

    @property
    def widest(self) -> "Orders":
        """Those of a `System` that can hold these."""
        return Orders(max(self.feedback, 1), max(self.own, self.cross), self.cross)


def others(phase: str) -> list[str]:
    return [name for name in PHASES if name != phase]


def drivers(phase: str, orders: Orders) -> dict[str, tuple[str, int]]:
    """By the name of its loading, the phase of each outcome that drives this one, and its lag; 0 is the latest."""
    sources = [*((name, name, orders.cross) for name in others(phase)), ("reaction", phase, orders.own)]
    return {name: (source, lag) for stem, source, count in sources for lag, name in enumerate(lagged(stem, count))}


@cache
def recursion(phase: str, orders: Orders) -> Recursion:
    terms = tuple((name, SIZES[source]) for name, (source, _) in drivers(phase, orders).items())
    return Recursion(SIZES[phase], "full", orders.feedback, terms, targeting=False)


@saved("three_phase.system")
@dataclass(frozen=True)
class System:
    operators: dict[str, Array]
    """By phase, (..., elements, sources): see `Recursion.table`."""
    expected: Array
    """(..., max(p, 1), 5) the latest expectations of each phase, newest first."""
    observed: Array
    """(..., lags, 5) and the latest outcomes."""
    cross_lags: int = 1
    """How many of those of the other phases an operator reads."""

    def expect(self, phase: str, intercept: float = 1.0) -> Array:
        """(..., elements) of the phase that comes next."""
        own, leading = PHASES[phase], self.observed.shape[:-2]
        sources = [
            self.expected[..., own].reshape(*leading, -1),
            *(self.observed[..., : self.cross_lags, PHASES[name]].reshape(*leading, -1) for name in others(phase)),
            self.observed[..., own].reshape(*leading, -1),
            np.full((*leading, 1), intercept),
        ]
        return (self.operators[phase] @ np.concatenate(sources, axis=-1)[..., None])[..., 0]

    def after(self, phase: str, expectation: Array, outcome: Array) -> "System":
        own = PHASES[phase]
        return replace(
            self, expected=_pushed(self.expected, own, expectation), observed=_pushed(self.observed, own, outcome)
        )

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
        disturbed = replace(self, expected=basis[:, :depth], observed=basis[:, depth:])
        *_, (_, _, later) = islice(disturbed.ahead(intercept=0), 3)
        transition = np.concatenate([later.expected, later.observed], axis=1).reshape(len(basis), -1)
        return float(np.abs(np.linalg.eigvals(transition)).max())


def _pushed(lags: Array, columns: slice, newest: Array) -> Array:
    pushed = lags.copy()
    pushed[..., 1:, columns] = lags[..., :-1, columns]
    pushed[..., 0, columns] = newest
    return pushed

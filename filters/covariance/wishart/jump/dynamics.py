"""What the filters need to know of each of n parameter draws, as the rows of one table.

A belief about the coming covariance is an inverse Wishart with `memory` degrees of freedom and the scale `memory` S.
A regime multiplies S by exp(jump), and the variance of the first coordinate, with all that it explains of the others,
by exp(market share x jump) more. `memory` is the same at every interval, so a particle is its S alone.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from filters.arrays import Array, Matrix, Vector

PERSISTENCE, MEMORY, DRIFT, LEVERAGE, TAIL, MARKET_SHARE, WIDENING, SPREAD, EXPONENT, CONSTANT, JUMPS = range(11)
"""Rows of `Dynamics.table`. From `JUMPS` on are three for each regime, then the transition matrix, then any levels."""


@dataclass(frozen=True)
class Dynamics:
    """The last axis of each array runs over the draws."""

    size: int
    persistence: Vector
    memory: Vector
    drift: Vector
    """Added to the log of S at each interval."""
    leverage: Vector
    tail: Vector
    """One over the returns' degrees of freedom; 0 if they are normal."""
    jumps: Matrix
    """(regimes, n)"""
    market_share: Vector
    transition: Array
    """(regimes, regimes, n)"""
    levels: Array | None = None
    """(k, k, n) for the matrix power of Gribisch (2016). With none, S reverts linearly to its own size."""

    @property
    def regimes(self) -> int:
        return len(self.jumps)

    @property
    def levels_row(self) -> int | None:
        """Where the levels begin in `table`."""
        return None if self.levels is None else JUMPS + (3 + self.regimes) * self.regimes

    @cached_property
    def degrees(self) -> Vector:
        """Of the Student t that a return follows, given a belief and a regime."""
        return 1 / (1 / (self.memory - self.size + 1) + self.tail)

    @cached_property
    def widening(self) -> Vector:
        """That t's scale matrix over S."""
        return self.memory / (self.memory - self.size + 1)

    @cached_property
    def inflation(self) -> Vector:
        """That t's covariance over S."""
        return self.widening * self.degrees / (self.degrees - 2)

    @cached_property
    def growths(self) -> tuple[Matrix, Matrix]:
        """(regimes, n) a return's covariance is the first times S, plus the second times the market's part of S."""
        whole = self.inflation * np.exp(self.jumps)
        return whole, whole * np.expm1(self.market_share * self.jumps)

    @cached_property
    def table(self) -> Matrix:
        spread, exponent = self.widening * self.degrees, (self.degrees + self.size) / 2
        constant = gammaln(exponent) - gammaln(self.degrees / 2) - self.size / 2 * np.log(np.pi * spread)
        own = [self.persistence, self.memory, self.drift, self.leverage, self.tail]
        own += [self.market_share, self.widening, spread, exponent, constant]
        by_regime = np.stack([self.jumps, np.exp(-self.jumps), np.exp(-self.market_share * self.jumps)], axis=1)
        blocks = [by_regime, self.transition] + ([] if self.levels is None else [self.levels])
        rows = [block.reshape(-1, len(spread)) for block in blocks]
        return np.ascontiguousarray(np.vstack([*own, *rows]))


def stationary(transition: Array) -> Matrix:
    """(regimes, n) the long-run probabilities of the (regimes, regimes, n) chains."""
    regimes = len(transition)
    systems = np.eye(regimes) - transition.T + 1
    return np.linalg.solve(systems, np.ones((len(systems), regimes, 1)))[..., 0].T.astype(float)

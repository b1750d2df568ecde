"""The variances of the market and of the residuals. Their coefficients are fixed and shared by all symbols: fitting
each symbol its own adds errors that an optimiser would take for opportunities."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from filters.arrays import Matrix, Vector
from filters.matrices import floor_variances
from filters.state import saved

_MARKET_REACTION, _MARKET_PERSISTENCE, _MARKET_ASYMMETRY, _MARKET_MEMORY = 0.08, 0.985, 0.7, 1000
_REACTION, _PERSISTENCE, _ASYMMETRY, _MEMORY = 0.04, 0.98, 0.3, 200
_COMMON_REACTION, _COMMON_PERSISTENCE = 0.25, 0.92
_DEGREES = 5.0


@saved("market-variance")
@dataclass(frozen=True)
class MarketVariance:
    """A GJR that reverts to a slow average."""

    usual: float
    coming: float

    def after(self, move: float, count: int) -> Self:
        """`count` is how many intervals the average rests on, with this one."""
        news = move**2 * (1 - math.copysign(_MARKET_ASYMMETRY, move)) - self.coming
        coming = self.usual + _MARKET_PERSISTENCE * (self.coming - self.usual) + _MARKET_REACTION * news
        return type(self)(self.usual + (move**2 - self.usual) / min(count, _MARKET_MEMORY), coming)

    def forecast(self, steps: int) -> Vector:
        return self.usual + _MARKET_PERSISTENCE ** np.arange(steps) * (self.coming - self.usual)


@saved("residual-variances")
@dataclass(frozen=True)
class ResidualVariances:
    """Each symbol's own, times a level that all share. Both follow the score of a Student t, so that one piece of
    news, such as earnings, moves them little."""

    usual: Vector
    own: Vector
    log_level: float = 0.0

    @property
    def coming(self) -> Vector:
        return self.own * math.exp(self.log_level)

    def after(self, residuals: Vector, count: int) -> Self:
        squares = residuals**2
        worth = (_DEGREES + 1) * squares / ((_DEGREES - 2) * self.coming + squares)
        scores = worth * (1 - _ASYMMETRY * np.sign(residuals)) - 1
        return type(self)(
            floor_variances(self.usual + (squares - self.usual) / min(count, _MEMORY)),
            (1 - _PERSISTENCE) * self.usual + (_PERSISTENCE + _REACTION * scores) * self.own,
            _COMMON_PERSISTENCE * self.log_level + _COMMON_REACTION * float(scores.sum()) / len(scores),
        )

    def forecast(self, steps: int) -> Matrix:
        """(steps, k)"""
        ahead = np.arange(steps)[:, None]
        own = self.usual + _PERSISTENCE**ahead * (self.own - self.usual)
        return own * np.exp(_COMMON_PERSISTENCE**ahead * self.log_level)

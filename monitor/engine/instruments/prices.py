"""What positions need of the market, to be valued and to have a P&L."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from filters.arrays import Flags, Vector
from monitor.engine.instruments.universe import Universe


@dataclass(frozen=True)
class Prices:
    """Each is (N,). A price is in the instrument's own currency, and NaN where there has been none."""

    last: Vector
    base: Vector
    """That of the last close, in today's shares and net of dividends since."""
    scale: Vector
    """The book's money for one point of price."""
    base_scale: Vector
    moves: Vector
    """What one of size has made since the last close. A table of returns gives that without prices."""
    derivative: Flags
    margined: Flags

    @classmethod
    def of_shares(cls, last: Vector, returns: Vector) -> "Prices":
        ones, none = np.ones(len(last)), np.zeros(len(last), bool)
        return cls(last, last / np.exp(returns), ones, ones, np.expm1(returns), none, none)

    @classmethod
    def of_instruments(
        cls, universe: Universe, last: Vector, base: Vector, returns: Vector, scale: Vector, rate_returns: Vector
    ) -> "Prices":
        """`returns` are the shares' own and `rate_returns` the exchange rates', in logs."""
        base_scale = scale / np.exp(rate_returns)
        gains = last * scale - base * np.where(universe.margined, scale, base_scale)
        moves = np.where(universe.derivative, np.nan_to_num(gains), np.expm1(returns + rate_returns))
        return cls(last, base, scale, base_scale, moves, universe.derivative, universe.margined)

    @cached_property
    def at_base(self) -> "Prices":
        return replace(self, last=self.base, scale=self.base_scale)

    @cached_property
    def size(self) -> Vector:
        """Of one unit."""
        return np.where(self.derivative, 1.0, self.last * self.scale)

    @cached_property
    def base_size(self) -> Vector:
        return np.where(self.derivative, 1.0, self.base * self.base_scale)

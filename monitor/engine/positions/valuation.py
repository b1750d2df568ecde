"""Positions in a form whose exposures and P&L follow from prices alone, for one portfolio or for rows of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from filters.arrays import Array, Flags, Vector
from monitor.engine.positions.holdings import or_zero


@dataclass(frozen=True)
class Prices:
    """Each is (k,). A price is NaN where there has been none."""

    last: Vector
    base: Vector
    """That of the last close, in today's shares and net of dividends since."""
    returns: Vector
    """In logs, since the last close. A table may give them without prices."""

    @cached_property
    def moves(self) -> Vector:
        return np.expm1(self.returns)

    @cached_property
    def growth(self) -> Vector:
        return np.exp(self.returns)


class Stakes(NamedTuple):
    """Each array is (k,), or (P, k) for rows of portfolios; `marked` and `cash` have 1 in place of k."""

    marked: Flags
    amounts: Array
    """Units if `marked`, and otherwise money."""
    invested: Array
    """The money at the last close that would have grown into `amounts`; 0 while a price is lacking."""
    units: Array
    """From fills."""
    cost: Array
    """What `units` cost, or were worth at the last close."""
    cash: Array
    """The P&L that does not move with prices."""

    def pnl(self, prices: Prices) -> Array:
        """Since the last close."""
        gains = self.invested_at(prices) * prices.moves + (self.worth(prices.last) - self.cost)
        return gains.sum(axis=-1) + self.cash[..., 0]

    def exposures(self, prices: Array) -> Array:
        exposures = np.where(self.marked, or_zero(self.amounts * prices), self.amounts) + self.worth(prices)
        return np.where(self.held, exposures, 0.0)

    def after_fills(self, units: Vector, prices: Vector) -> "Stakes":
        return self._replace(units=net(self.units, units), cost=self.cost + or_zero(units * prices))

    def worth(self, prices: Array) -> Array:
        """Of `units`."""
        return np.where(np.isnan(prices), self.cost, self.units * prices)

    def invested_at(self, prices: Prices) -> Array:
        return np.where(self.marked & (self.invested == 0), or_zero(self.amounts * prices.base), self.invested)

    @property
    def all_units(self) -> Array:
        return net(np.where(self.marked, self.amounts, 0.0), self.units)

    @property
    def held(self) -> Flags:
        return (self.all_units != 0) | (~self.marked & (self.amounts != 0))


def net(one: Array, other: Array) -> Array:
    """Their sum, or zero where that is only rounding: selling 0.3 after buying 0.1 and 0.2 leaves nothing."""
    total = one + other
    return np.where(np.abs(total) > 1e-12 * np.abs(other), total, 0.0)

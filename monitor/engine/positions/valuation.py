"""Positions in a form whose sizes and P&L follow from prices alone, for one portfolio or for rows of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from filters.arrays import Array, Flags, Matrix, Vector
from monitor.engine.instruments.prices import Prices
from monitor.engine.positions.holdings import FilledUnits, Holdings, or_zero


class Stakes(NamedTuple):
    """Each array is (N,), or (P, N) for rows of portfolios; `marked` and `cash` have 1 in place of N."""

    marked: Flags
    amounts: Array
    """Units if `marked`, and otherwise money."""
    invested: Array
    """The size at the last close that would have grown into `amounts`; 0 while a price is lacking."""
    units: Array
    """From fills."""
    cost: Array
    """In points of price: what `units` cost or were worth at the last close, less what they have brought in."""
    carried: Array
    """The part of that which is from the last close, and so bears the exchange rate's move."""
    cash: Array
    """The P&L that does not move with prices."""

    @classmethod
    def of(cls, holdings: Sequence[Holdings]) -> "Stakes":
        """Rows of what was held at the last close."""
        amounts = np.array([one.amounts for one in holdings])
        units, cost = np.zeros((2, *amounts.shape))
        for row, one in enumerate(holdings):
            if one.filled:
                units[row], cost[row] = one.filled.units, one.filled.value
        marked, invested = np.array([[one.marked] for one in holdings]), np.array([one.exposures for one in holdings])
        return cls(marked, amounts, invested, units, cost, cost.copy(), np.zeros(marked.shape))

    def row(self, row: int | slice) -> "Stakes":
        """A view, not a copy."""
        return Stakes._make([array[row] for array in self])

    def closed(self, prices: Prices) -> tuple[Matrix, Matrix, list[FilledUnits | None]]:
        """The `amounts`, `exposures` and `filled` of each row's `Holdings`, at a close with these prices."""
        amounts = self.amounts
        filled: list[FilledUnits | None] = [None] * len(amounts)
        if self.units.any():
            joining = self.marked & ~np.isnan(prices.last)
            amounts, units = np.where(joining, self.all_units, amounts), np.where(joining, 0.0, self.units)
            for row in np.flatnonzero(units.any(axis=1)).tolist():
                own = self.row(row)
                values = np.where(units[row] != 0, [own.worth(prices.last), own.filled_sizes(prices)], 0.0)
                filled[row] = FilledUnits(units[row], *values)
        return amounts, np.where(self.marked, or_zero(amounts * prices.size), amounts), filled

    def pnl(self, prices: Prices) -> Array:
        """Since the last close."""
        gains = self.invested_at(prices) * prices.moves
        if self.cost.any() or self.units.any():
            converted = self.carried * (prices.scale - prices.base_scale) * ~prices.margined
            gains += or_zero((self.worth(prices.last) - self.cost) * prices.scale + converted)
        return gains.sum(axis=-1) + self.cash[..., 0]

    def sizes(self, prices: Prices) -> Array:
        own = np.where(self.marked, or_zero(self.amounts * prices.size), self.amounts)
        return np.where(self.held, own + self.filled_sizes(prices), 0.0)

    def filled_sizes(self, prices: Prices) -> Array:
        return np.where(prices.derivative, self.units, or_zero(self.worth(prices.last) * prices.scale))

    def after_fills(self, units: Vector, prices: Vector) -> "Stakes":
        return self._replace(units=net(self.units, units), cost=self.cost + or_zero(units * prices))

    def worth(self, prices: Array) -> Array:
        """Of `units`, in points of price; their cost, while there is none."""
        return np.where(self.units == 0, 0.0, np.where(np.isnan(prices), self.cost, self.units * prices))

    def invested_at(self, prices: Prices) -> Array:
        if not np.count_nonzero(self.marked):
            return self.invested
        return np.where(self.marked & (self.invested == 0), or_zero(self.amounts * prices.base_size), self.invested)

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

"""What a portfolio held at the last close."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from filters.arrays import Integers, Vector
from filters.state import saved
from monitor.config import PortfolioConfig
from monitor.engine.forecasting.reindex import Reindex


@saved("filled-units")
@dataclass(frozen=True)
class FilledUnits:
    """Units from fills that stand beside `Holdings.amounts`: beside constant money, or for want of a price."""

    units: Vector
    value: Vector
    """In points of price at the last close, or at cost where there has been none."""
    sizes: Vector


@saved("statements")
@dataclass(frozen=True)
class Statements:
    """When a `positions` event last set each symbol, and its price then. A fill from before that is in it already."""

    times: Integers
    prices: Vector


@saved("holdings")
@dataclass(frozen=True)
class Holdings:
    amounts: Vector
    """(k,) units if `marked`, and otherwise money."""
    marked: bool
    exposures: Vector
    """(k,) the sizes of `amounts`: their value, or the units of a derivative."""
    filled: FilledUnits | None = None
    stated: Statements | None = None
    day_pnl: float = 0.0
    """So far in the trading day of that close."""
    doubts: dict[str, str] = field(default_factory=dict)
    """Why the positions are known to be wrong, by the id of the fill that would mend it."""

    @classmethod
    def configured(cls, config: PortfolioConfig, symbols: Sequence[str]) -> "Holdings":
        amounts, marked = np.array([config.positions.get(symbol, 0.0) for symbol in symbols]), config.exposures is None
        return cls(amounts, marked, np.zeros_like(amounts) if marked else amounts)

    def at(self, unit_sizes: Vector) -> "Holdings":
        """A symbol that has never had a price has no size yet."""
        return replace(self, exposures=or_zero(self.amounts * unit_sizes)) if self.marked else self

    @property
    def sizes(self) -> Vector:
        return self.exposures + self.filled.sizes if self.filled else self.exposures

    @property
    def units(self) -> Vector:
        """(k,) what is marked to market."""
        units = self.amounts if self.marked else np.zeros_like(self.amounts)
        return units + self.filled.units if self.filled else units

    def for_symbols(self, moved: Reindex) -> "Holdings":
        return replace(
            self,
            amounts=moved(self.amounts),
            exposures=moved(self.exposures),
            filled=self.filled and FilledUnits(*map(moved, vars(self.filled).values())),
            stated=self.stated and Statements(moved(self.stated.times), moved(self.stated.prices, np.nan)),
        )


def or_zero(money: Vector) -> Vector:
    return np.where(np.isnan(money), 0.0, money)

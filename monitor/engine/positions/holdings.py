"""What a portfolio holds, and what it made on that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from connectors.schema.events import Event, Positions, Split
from filters.arrays import Vector
from filters.state import saved
from monitor.config import PortfolioConfig
from monitor.config.sections import MAX_POSITION
from monitor.engine.forecasting.reindex import Reindex
from monitor.interval import Interval


@saved("holdings")
@dataclass
class Holdings:
    amounts: Vector
    """(k,) units if `marked`, and otherwise money."""
    marked: bool
    exposures: Vector
    """(k,) money at the last close."""

    @classmethod
    def configured(cls, config: PortfolioConfig, symbols: Sequence[str], prices: Vector) -> "Holdings":
        amounts = np.array([config.positions.get(symbol, 0.0) for symbol in symbols])
        holdings = cls(amounts, config.quantities is not None, amounts)
        holdings.mark(prices)
        return holdings

    def for_symbols(self, moved: Reindex) -> "Holdings":
        return replace(self, amounts=moved(self.amounts), exposures=moved(self.exposures))

    def mark(self, prices: Vector) -> None:
        """A symbol that has never had a price has no exposure yet."""
        self.exposures = _or_zero(self.amounts * prices) if self.marked else self.amounts

    def refusal(self, event: Positions, index: Mapping[str, int]) -> str | None:
        kind, positions = ("quantities", event.quantities) if self.marked else ("exposures", event.exposures)
        if positions is None:
            return f"portfolio {event.portfolio} is kept in `{kind}`, and the event has none"
        if unknown := [symbol for symbol in positions if symbol not in index]:
            return f"{', '.join(unknown)} is not among the book's symbols"
        if not all(abs(amount) <= MAX_POSITION for amount in positions.values()):
            return f"a position is beyond {MAX_POSITION:g}"
        return None

    def settle(self, interval: Interval, trades: Mapping[int, Positions], index: Mapping[str, int]) -> float:
        """The interval's P&L. `trades` are this portfolio's events, by their place among the interval's.

        A position earns the move from the price at which it was set to the price at which it was replaced.
        """
        pnl, ahead, amounts = 0.0, interval.returns, self.amounts
        exposures = self.exposures
        if self.marked:
            amounts = amounts * _splits(interval.events, index)
            exposures = np.where(exposures != 0, exposures, _or_zero(amounts * interval.prices / np.exp(ahead)))
        for place, event in trades.items():
            positions = event.exposures or event.quantities or {}
            changed = [index[symbol] for symbol in positions]
            prices = interval.prices if interval.event_prices is None else interval.event_prices[place]
            left = np.log(interval.prices[changed] / prices[changed])
            left = np.where(np.isfinite(left), left, ahead[changed])
            pnl += float(exposures[changed] @ np.expm1(ahead[changed] - left))
            ahead, amounts, exposures = ahead.copy(), amounts.copy(), exposures.copy()
            ahead[changed] = left
            amounts[changed] = exposures[changed] = list(positions.values())
            if self.marked:
                amounts[changed] *= _splits(interval.events[place:], index)[changed]
                exposures[changed] = _or_zero(amounts[changed] * interval.prices[changed] / np.exp(left))
        self.amounts = amounts
        self.mark(interval.prices)
        return pnl + float(exposures @ np.expm1(ahead))


def _splits(events: Sequence[Event], index: Mapping[str, int]) -> Vector:
    """(k,) the shares that one share becomes through `events`."""
    ratios = np.ones(len(index))
    for event in events:
        if type(event) is Split and event.symbol in index:
            ratios[index[event.symbol]] *= event.ratio
    return ratios


def _or_zero(money: Vector) -> Vector:
    return np.where(np.isnan(money), 0.0, money)

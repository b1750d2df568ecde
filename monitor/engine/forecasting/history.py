"""The matrix models' past forecasts beside the returns that followed, from which any positions' errors can be had.

Volatilities are kept for every close. Correlations are too, where that is affordable, and otherwise for every few.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Array, Integers, Vector
from filters.matrices import correlation, diagonal
from filters.risk.relearning import past_variances
from filters.state import saved
from monitor.engine.forecasting.plan import Plan

# Numbers in all, of four bytes each.
_MOST_VOLATILITIES, _MOST_CORRELATIONS = 3_000_000, 2_000_000
_FEWEST_CLOSES = 500

Singles = NDArray[np.float32]


@saved("forecast-history")
@dataclass(frozen=True)
class ForecastHistory:
    """Of the last T closes, the M matrix models and the H horizons. A model that had no forecast has zeros."""

    closes: int
    """All that there have been."""
    moves: Singles
    """(T, k) the simple returns of each interval."""
    standardised: Singles
    """(T, k) the returns that the models saw."""
    spans: Singles
    """(T, H) the sums of the time-of-day factors over the horizons that followed it."""
    volatilities: Singles
    """(T, H M, k) forecast for those horizons."""
    correlations: Singles
    """(n, H M, k, k)"""
    taken_at: Integers
    """(n,) the close, counted from 0, from which each of `correlations` stands."""

    def deviations(self, exposures: Vector) -> Array:
        """(T, H, M) of a portfolio's P&L."""
        closes = np.arange(self.closes - len(self.moves), self.closes)
        which = np.maximum(self.taken_at.searchsorted(closes, "right") - 1, 0)
        variances = past_variances(exposures, self.volatilities, self.correlations, which)
        return np.sqrt(variances).reshape(*self.spans.shape, self.volatilities.shape[1] // self.spans.shape[1])


class HistoryKeeper:
    def __init__(self, plan: Plan, symbols: int, saved: ForecastHistory | None = None) -> None:
        self._names, horizons = [spec.name for spec in plan.of_scope("book")], len(plan.horizons)
        self._shape = horizons, len(self._names), symbols, symbols
        numbers = horizons * len(self._names) * symbols
        length = min(plan.pool.history, max(_MOST_VOLATILITIES // numbers, _FEWEST_CLOSES))
        matrices = min(max(_MOST_CORRELATIONS // (numbers * symbols), 2), length)
        self._stride = -(-length // matrices)
        if saved is None:
            rows, each = horizons * len(self._names), [(symbols,), (symbols,), (horizons,)]
            empty = [np.empty((0, *shape), np.float32) for shape in (*each, (rows, symbols), (rows, symbols, symbols))]
            saved = ForecastHistory(0, empty[0], empty[1], empty[2], empty[3], empty[4], np.empty(0, np.int64))
        self._closes = saved.closes
        self._moves, self._standardised, self._spans, self._volatilities = (
            _LastRows(rows, length) for rows in (saved.moves, saved.standardised, saved.spans, saved.volatilities)
        )
        self._correlations, self._taken_at = (
            _LastRows(saved.correlations, matrices),
            _LastRows(saved.taken_at, matrices),
        )

    @property
    def history(self) -> ForecastHistory:
        """Later closes do not change it."""
        columns = self._moves, self._standardised, self._spans, self._volatilities, self._correlations, self._taken_at
        return ForecastHistory(self._closes, *(column.rows for column in columns))

    def append(
        self, returns: Vector, standardised: Vector, covariances: Mapping[str, Array], spans: NDArray[Any]
    ) -> None:
        """An interval's returns, in logs and as the models saw them, and each live model's (H, k, k)."""
        stacked: Array = np.zeros(self._shape)
        for column, name in enumerate(self._names):
            if name in covariances:
                stacked[:, column] = covariances[name]
        stacked = stacked.reshape(-1, *self._shape[2:])
        volatilities, before = np.sqrt(diagonal(stacked)), self._volatilities.rows[-1:, :, 0]
        if not self._closes % self._stride or ((volatilities[:, 0] > 0) & (before == 0)).any():
            self._correlations.append(correlation(stacked))
            self._taken_at.append(self._closes)
        self._moves.append(np.expm1(returns))
        self._standardised.append(standardised)
        self._spans.append(spans)
        self._volatilities.append(volatilities)
        self._closes += 1


class _LastRows:
    """The last rows that were appended. A row is never written twice, so a view of them stays as it is."""

    def __init__(self, rows: NDArray[Any], most: int) -> None:
        self._room, self._end, self._most = rows, len(rows), most

    @property
    def rows(self) -> Any:
        return self._room[max(self._end - self._most, 0) : self._end]

    def append(self, row: Any) -> None:
        if self._end == len(self._room):
            kept = self.rows
            self._room = np.empty((len(kept) * 3 // 2 + 1, *kept.shape[1:]), kept.dtype)
            self._room[: len(kept)], self._end = kept, len(kept)
        self._room[self._end] = row
        self._end += 1

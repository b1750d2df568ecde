"""The matrix models' past forecasts beside the returns that followed, from which any positions' errors can be had.

Volatilities are kept for every close. Correlations are too, where that is affordable, and otherwise for every few.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Array, Integers, Matrix, Vector
from filters.matrices import correlation, diagonal
from filters.risk.own_hours import NO_HOUR
from filters.risk.relearning import past_variances
from filters.risk.scenarios import residual
from filters.state import saved
from monitor.engine.forecasting.plan import Plan

# Numbers in all, of four bytes each.
_MOST_VOLATILITIES, _MOST_CORRELATIONS = 3_000_000, 2_000_000
_FEWEST_CLOSES = 500
_FIRST_CLOSES = 30

Singles = NDArray[np.float32]


@saved("forecast-history")
@dataclass(frozen=True)
class ForecastHistory:
    """Of the last T closes, the M matrix models and the H horizons. A model that had no forecast has zeros."""

    closes: int
    """All that there have been."""
    ends: Integers
    """(T,) of each interval; 0 where it was worked out from a saved window."""
    returns: Matrix
    """(T, k) in logs, or differences of price."""
    residuals: Singles
    """(T, k) those over the root of the pooled covariance that was forecast for them."""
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
    drifts: Singles | None = None
    """(T, k) the mean that was forecast for the next returns."""
    hours: Integers | None = None
    """(T,) `CovarianceForecast.hour`"""

    @property
    def settled_residuals(self) -> Singles:
        """Without those of a book's first closes, whose forecasts rested on next to nothing."""
        return self.residuals[max(_FIRST_CLOSES - (self.closes - len(self.residuals)), 0) :]

    def moves_between(self, start: int, end: int) -> Vector | None:
        """From the last close at or before one time to that at or before another; None if they are not both here."""
        first, last = self.ends.searchsorted([start, end], "right").tolist()
        if not first or not self.ends[first - 1] or self.ends[-1] < end or first == last:
            return None
        return self.returns[first:last].sum(axis=0)

    def deviations(self, exposures: Vector) -> Array:
        """(T, H, M) of a portfolio's P&L."""
        closes = np.arange(self.closes - len(self.ends), self.closes)
        which = np.maximum(self.taken_at.searchsorted(closes, "right") - 1, 0)
        variances = past_variances(exposures, self.volatilities, self.correlations, which)
        return np.sqrt(variances).reshape(*self.spans.shape, self.volatilities.shape[1] // self.spans.shape[1])


class Outcome(NamedTuple):
    end: int
    returns: Vector
    standardised: Vector
    expected: Matrix
    """The covariance that was forecast for `standardised`."""


class HistoryKeeper:
    def __init__(self, plan: Plan, symbols: int, saved: ForecastHistory | None = None) -> None:
        self._names, horizons = [spec.name for spec in plan.of_scope("book")], len(plan.horizons)
        self._shape = horizons, len(self._names), symbols, symbols
        numbers = horizons * len(self._names) * symbols
        length = min(plan.pool.history, max(_MOST_VOLATILITIES // numbers, _FEWEST_CLOSES))
        matrices = min(max(_MOST_CORRELATIONS // (numbers * symbols), 2), length)
        self._stride = -(-length // matrices)
        if saved is None:
            rows, none = horizons * len(self._names), np.empty((0, symbols), np.float32)
            saved = ForecastHistory(
                closes=0,
                ends=np.empty(0, np.int64),
                returns=np.empty((0, symbols)),
                residuals=none,
                standardised=none,
                spans=np.empty((0, horizons), np.float32),
                volatilities=np.empty((0, rows, symbols), np.float32),
                correlations=np.empty((0, rows, symbols, symbols), np.float32),
                taken_at=np.empty(0, np.int64),
            )
        if saved.drifts is None:
            saved = replace(saved, drifts=np.zeros_like(saved.residuals))
        if saved.hours is None:
            saved = replace(saved, hours=np.full(len(saved.ends), NO_HOUR))
        self._closes = saved.closes
        self._columns = {
            name: _LastRows(column, matrices if name in ("correlations", "taken_at") else length)
            for name, column in vars(saved).items()
            if name != "closes"
        }

    @property
    def history(self) -> ForecastHistory:
        """Later closes do not change it."""
        return ForecastHistory(self._closes, **{name: column.rows for name, column in self._columns.items()})

    def append(
        self, outcome: Outcome, covariances: Mapping[str, Array], spans: NDArray[Any], drift: Vector, hour: int
    ) -> None:
        """An interval, and each live model's (H, k, k) forecast after it."""
        stacked: Array = np.zeros(self._shape)
        for column, name in enumerate(self._names):
            if name in covariances:
                stacked[:, column] = covariances[name]
        stacked = stacked.reshape(-1, *self._shape[2:])
        volatilities, before = np.sqrt(diagonal(stacked)), self._columns["volatilities"].rows[-1:, :, 0]
        rows = {
            "ends": outcome.end,
            "returns": outcome.returns,
            "residuals": residual(outcome.standardised, outcome.expected),
            "standardised": outcome.standardised,
            "spans": spans,
            "drifts": drift,
            "hours": hour,
            "volatilities": volatilities,
        }
        if not self._closes % self._stride or ((volatilities[:, 0] > 0) & (before == 0)).any():
            rows |= {"correlations": correlation(stacked), "taken_at": self._closes}
        for name, row in rows.items():
            self._columns[name].append(row)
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

"""Liquidity in an interval (Opschoor 2013, section 3.5.1), from what is known by its end."""

from dataclasses import dataclass, field, replace

import numpy as np

from filters.arrays import Matrix, Vector
from filters.state import saved

_FADE = 0.999
_HARMONICS = np.array([1, 2])
_TERMS = 1 + 2 * len(_HARMONICS) + 3
_PRIOR_INTERVALS = 3.0
"""The weight with which each coefficient but the constant is drawn towards zero."""
_MILLION = 1e6


def spreads(sizes: Matrix, values: Matrix) -> Vector:
    """The mean price of purchases less that of sales, as a share of their mid-point (Manaster and Mann 1996).

    Both arguments are (2, k) totals, purchases first. NaN for a symbol that traded on one side only.
    """
    bought, sold = values / np.where(sizes > 0, sizes, np.nan)
    return 2 * (bought - sold) / (bought + sold)


@saved("volume_filter")
@dataclass(frozen=True)
class VolumeFilter:
    """A daily pattern and an ARMA(2,1) in one symbol's volume, by recursive least squares on the intervals so far."""

    recent: Vector = field(default_factory=lambda: np.zeros(3))
    """The last two volumes, and the last residual."""
    moments: Matrix = field(default_factory=lambda: np.zeros((_TERMS + 1, _TERMS + 1)))
    """Faded sums of the products of the terms and, last, the volume. The first term is one."""
    squares: float = 0.0
    """The faded sum of squared residuals."""

    def after(self, volume: float, time_of_day: float) -> tuple["VolumeFilter", float]:
        """And the part of the volume that was not expected, in standard deviations."""
        angles, count = 2 * np.pi * _HARMONICS * time_of_day, self.moments[0, 0]
        recent = self.recent if count else np.array([volume, volume, 0.0])
        row = np.array([1.0, *np.cos(angles), *np.sin(angles), *recent, volume])
        residual = volume - self._expected(row) if count else 0.0
        moments, squares = _FADE * self.moments + np.outer(row, row), _FADE * self.squares + residual**2
        deviation = float(np.sqrt(squares / moments[0, 0]))
        surprise = residual / deviation if deviation > 1e-9 * moments[0, -1] / moments[0, 0] else 0.0
        return VolumeFilter(np.array([volume, recent[0], residual]), moments, squares), surprise

    def _expected(self, row: Vector) -> float:
        count = self.moments[0, 0]
        means = self.moments[0, 1:] / count
        covariance = self.moments[1:, 1:] / count - np.outer(means, means)
        # A term is measured against its possible size, so that one which has hardly varied gets hardly any weight.
        sizes = np.append(
            np.full(2 * len(_HARMONICS), 0.5), np.full(3, max(covariance[-1, -1], 1e-9 * means[-1] ** 2, 1e-100))
        )
        slopes = np.linalg.solve(covariance[:-1, :-1] + np.diag(sizes) * _PRIOR_INTERVALS / count, covariance[:-1, -1])
        return max(float(means[-1] + slopes @ (row[1:-1] - means[:-1])), 0.0)


@saved("illiquidity")
@dataclass(frozen=True)
class Illiquidity:
    """Amihud's (2002) ratio of one symbol: a day's mean of each interval's absolute return for a million traded."""

    total: float = 0.0
    intervals: int = 0
    ratio: float | None = None
    """Of the last finished day that had trades."""

    def after(self, change: float, turnover: float, ends_day: bool) -> "Illiquidity":
        today = self
        if turnover > 0:
            today = replace(self, total=self.total + _MILLION * abs(change) / turnover, intervals=self.intervals + 1)
        return Illiquidity(ratio=today.total / today.intervals) if ends_day and today.intervals else today

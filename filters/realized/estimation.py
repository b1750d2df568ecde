"""One interval's realized covariance: the estimator asked for, or the one that the ticks can carry."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from filters.arrays import Integers, Matrix
from filters.matrices import outer
from filters.realized import pairwise, synchronised
from filters.realized.choices import Sampling
from filters.realized.cholcov import cholcov
from filters.realized.paths import Paths
from filters.realized.sampling import Grid, RefreshGrid, grid

_ON_GRID: dict[str, Callable[[Matrix], Matrix]] = {
    "sampled": synchronised.sampled,
    "subsampled": synchronised.subsampled,
    "bipower": synchronised.bipower,
    "pre-averaged": synchronised.pre_averaged,
    "kernel": synchronised.realized_kernel,
}
_ON_TICKS: dict[str, Callable[[Paths], Matrix]] = {
    "two-scale": pairwise.two_scale,
    "hayashi-yoshida": pairwise.hayashi_yoshida,
    "cholcov": cholcov,
}
_ON_CALENDAR = ("sampled", "subsampled", "bipower")
_NOISE_ROBUST = ("pre-averaged", "kernel", "two-scale", "cholcov")
_INDEFINITE = ("bipower", "pre-averaged", "two-scale", "hayashi-yoshida")

_FALLBACK = "subsampled"
_PREFERRED = "kernel"
_LEAST_RETURNS = 20
_LEAST_COVERAGE = 0.9
_BAR = 60_000_000_000
"""Nanoseconds. Ticks that all fall on whole minutes are bars, which have too little noise to need a kernel."""


@dataclass(frozen=True)
class Measurement:
    covariance: Matrix
    """(k, k) positive semidefinite. A symbol without a return has zeros."""
    estimator: str
    notes: tuple[str, ...] = ()
    """Fallbacks and repairs."""


class Estimation:
    """The estimate for the span (start, end], whose grid is advanced as the ticks arrive.

    `step` is the calendar sampling, in nanoseconds, of the estimators that use one and of the fallback.
    """

    def __init__(self, estimator: str | None, sampling: Sampling | None, step: int, start: int, end: int) -> None:
        self._asked = estimator is not None or sampling is not None
        self._name = estimator or (_FALLBACK if sampling else _PREFERRED)
        self._step, self._start, self._end = step, start, end
        self._sampling = sampling or (Sampling("calendar", step) if self._name in _ON_CALENDAR else Sampling("refresh"))
        self._grid = self._new_grid(self._name, self._sampling)

    def advance(self, paths: Paths, until: int) -> None:
        self._grid.advance(paths, until)

    def finish(self, paths: Paths) -> Measurement:
        traded = np.flatnonzero(paths.lengths > 1)
        if len(traded) == len(paths):
            return self._measure(paths, self._grid)
        # A halted symbol would stop every refresh time, so the others are measured without it.
        part = self._measure(paths.select(traded), self._new_grid(self._name, self._sampling))
        covariance = np.zeros((len(paths), len(paths)))
        covariance[np.ix_(traded, traded)] = part.covariance
        return Measurement(covariance, part.estimator, part.notes)

    def _new_grid(self, name: str, sampling: Sampling) -> Grid:
        if name == "subsampled":
            sampling = Sampling(sampling.clock, max(sampling.step // synchronised.SUBGRIDS, 1))
        return grid(sampling, self._start, self._end)

    def _measure(self, paths: Paths, points: Grid) -> Measurement:
        times, prices = points.finish(paths)
        if self._name in _ON_TICKS and self._sampling.clock != "refresh":
            paths = _thinned(paths, times)
            times, prices = RefreshGrid().finish(paths)
        if shortage := self._shortage(paths, times):
            _, prices = self._new_grid(_FALLBACK, Sampling("calendar", self._step)).finish(paths)
            notes = (f"too few ticks for {self._name}: {shortage}; used {_FALLBACK}",) if self._asked else ()
            return Measurement(synchronised.subsampled(prices), _FALLBACK, notes)
        covariance = _ON_TICKS[self._name](paths) if self._name in _ON_TICKS else _ON_GRID[self._name](prices)
        if self._name in _INDEFINITE and (repaired := _repaired(covariance)) is not None:
            return Measurement(repaired, self._name, ("repaired: negative eigenvalues were set to zero",))
        return Measurement(covariance, self._name)

    def _shortage(self, paths: Paths, times: Integers) -> str | None:
        """Why the estimator cannot be trusted on these ticks; None if it can."""
        returns, fewest = max(len(times) - 1, 0), int(paths.lengths.min()) - 1
        if self._name == "bipower" and (returns < 2 or fewest < returns / 2):
            return f"a symbol has {fewest} returns for a grid of {returns}"
        if not self._asked and not (times % _BAR).any():
            return "they are bars"
        if self._name in _NOISE_ROBUST:
            needed = max(_LEAST_RETURNS, 2 * len(paths) if self._name == "cholcov" or not self._asked else 0)
            if min(returns, fewest) < needed:
                return f"{min(returns, fewest)} synchronised returns, and it needs {needed}"
        if self._sampling.clock == "refresh" and self._name != "hayashi-yoshida":
            first = max(int(paths.times[:, 0].min()), self._start)
            last = int(paths.times[np.arange(len(paths)), paths.lengths - 1].max())
            coverage = (times[-1] - max(times[0], first)) / (last - first)
            if coverage < _LEAST_COVERAGE:
                return f"refresh times span only {coverage:.0%} of the trading"
        return None


def _thinned(paths: Paths, points: Integers) -> Paths:
    """Each symbol's first tick, and those that the grid picks."""
    series = []
    for times, prices in paths:
        kept = np.union1d(0, np.maximum(np.searchsorted(times, points, side="right") - 1, 0))
        series.append((times[kept], prices[kept]))
    return Paths.of(series)


def _repaired(covariance: Matrix) -> Matrix | None:
    """Without its negative eigenvalues; None if it has none. Scaling first keeps the repair free of units."""
    deviations = np.sqrt(np.abs(covariance.diagonal()))
    scales = outer(np.where(deviations > 0, deviations, deviations.max() or 1.0))
    values, vectors = np.linalg.eigh(covariance / scales)
    if values[0] >= -1e-12 and covariance.diagonal().min() >= 0:
        return None
    root = vectors * np.sqrt(np.maximum(values, 0))
    return root @ root.T * scales

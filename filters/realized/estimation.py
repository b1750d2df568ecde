"""One interval's realized covariance: the estimator asked for, or the one that the ticks can carry."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from filters.arrays import Integers, Matrix
from filters.matrices import outer
from filters.realized import pairwise, rolling, synchronised
from filters.realized.choices import LEAST_COVERAGE, LEAST_RETURNS, Sampling
from filters.realized.cholcov import CholCov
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
}
_ON_CALENDAR = ("sampled", "subsampled", "bipower")
_NOISE_ROBUST = ("pre-averaged", "kernel", "two-scale")
_INDEFINITE = ("bipower", "pre-averaged", "two-scale", "hayashi-yoshida")

FALLBACK = "subsampled"
_PREFERRED = "kernel"
_SECOND = 1_000_000_000
_BAR = 60 * _SECOND
"""Nanoseconds. Ticks that all fall on whole minutes are bars, which have too little noise to need a kernel."""


@dataclass(frozen=True)
class Measurement:
    covariance: Matrix
    """(k, k) positive semidefinite. A symbol without a return has zeros."""
    estimator: str
    notes: tuple[str, ...] = ()
    """Fallbacks and repairs."""
    borrowed: tuple[int, ...] = ()
    """The symbols whose rows come from `FALLBACK`, where the others do not."""
    window: rolling.Window | None = None
    """What `rolling` leaves for the next span."""


class Estimation:
    """The estimate for the span (start, end], whose grid is advanced as the ticks arrive.

    `step` is the calendar sampling, in nanoseconds, of the estimators that use one and of the fallback.
    `window` is that of the span before.
    """

    def __init__(
        self,
        estimator: str | None,
        sampling: Sampling | None,
        step: int,
        start: int,
        end: int,
        window: rolling.Window | None = None,
    ) -> None:
        self._asked = estimator is not None or sampling is not None
        self._name = estimator or (FALLBACK if sampling else _PREFERRED)
        self._step, self._start, self._end = step, start, end
        self._sampling = sampling or (Sampling("calendar", step) if self._name in _ON_CALENDAR else Sampling("refresh"))
        self._window = window
        self._cholcov: CholCov | None = None
        self._grid = self._new_grid(self._name, self._sampling)

    def advance(self, paths: Paths, until: int) -> None:
        self._grid.advance(paths, until)

    @property
    def has_accumulated(self) -> bool:
        return self._cholcov is not None

    def accumulate(self, paths: Paths) -> None:
        """For `cholcov` on every tick, in place of `advance`. The paths then need keep only the fallback's grid."""
        self._cholcov = self._cholcov or CholCov(paths, self._start, self._end)
        self._cholcov.add(paths)

    def finish(self, paths: Paths, goes_on: bool = False) -> Measurement:
        """`goes_on` says that another span follows without a break."""
        if self._name == "cholcov":
            return self._by_rows(paths)
        if self._name == "rolling":
            window, step = self._window or rolling.Window.blank(len(paths)), rolling_step(self._sampling, self._step)
            covariance, window = window.rolled(paths, self._start, self._end, step, goes_on)
            return Measurement(covariance, self._name, window=window)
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
            notes = (f"too few ticks for {self._name}: {shortage}; used {FALLBACK}",) if self._asked else ()
            return Measurement(self._fallback(paths), FALLBACK, notes)
        covariance = _ON_TICKS[self._name](paths) if self._name in _ON_TICKS else _ON_GRID[self._name](prices)
        if self._name in _INDEFINITE and (repaired := _repaired(covariance)) is not None:
            return Measurement(repaired, self._name, ("repaired: negative eigenvalues were set to zero",))
        return Measurement(covariance, self._name)

    def _by_rows(self, paths: Paths) -> Measurement:
        traded, picked = paths.lengths > 1, paths
        if self._sampling.clock != "refresh":
            picked = _thinned(paths, self._grid.finish(paths)[0])
        rows = (self._cholcov or CholCov(picked, self._start, self._end)).finish(picked)
        if np.isnan(rows.variances).all():
            note = f"too few ticks for {self._name}: no symbol has {LEAST_RETURNS} returns that span the trading"
            return Measurement(self._fallback(paths), FALLBACK, (f"{note}; used {FALLBACK}",))
        borrowed = tuple(np.flatnonzero(traded & ~rows.whole).tolist())
        covariance = rows.completed(self._fallback(paths)) if borrowed else rows.covariance
        return Measurement(covariance, self._name, borrowed=borrowed)

    def _fallback(self, paths: Paths) -> Matrix:
        return synchronised.subsampled(self._new_grid(FALLBACK, Sampling("calendar", self._step)).finish(paths)[1])

    def _shortage(self, paths: Paths, times: Integers) -> str | None:
        """Why the estimator cannot be trusted on these ticks; None if it can."""
        returns, fewest = max(len(times) - 1, 0), int(paths.lengths.min()) - 1
        if self._name == "bipower" and (returns < 2 or fewest < returns / 2):
            return f"a symbol has {fewest} returns for a grid of {returns}"
        if not self._asked and not (times % _BAR).any():
            return "they are bars"
        if self._name in _NOISE_ROBUST:
            needed = max(LEAST_RETURNS, 0 if self._asked else 2 * len(paths))
            if min(returns, fewest) < needed:
                return f"{min(returns, fewest)} synchronised returns, and it needs {needed}"
        if self._sampling.clock == "refresh" and self._name != "hayashi-yoshida":
            first = max(int(paths.times[:, 0].min()), self._start)
            last = int(paths.times[np.arange(len(paths)), paths.lengths - 1].max())
            coverage = (times[-1] - max(times[0], first)) / (last - first)
            if coverage < LEAST_COVERAGE:
                return f"refresh times span only {coverage:.0%} of the trading"
        return None


def rolling_step(sampling: Sampling | None, step: int) -> int:
    """Unless `sampling` gives one: a second, or what makes a window of two calendar steps."""
    return sampling.step if sampling and sampling.clock == "calendar" else max(2 * step // rolling.WINDOW, _SECOND)


def are_bars(paths: Paths) -> bool:
    return not any((times % _BAR).any() for times, _ in paths)


def _thinned(paths: Paths, points: Integers) -> Paths:
    """Each symbol's first tick, and those that the grid picks."""
    series = []
    for times, prices in paths:
        kept = np.union1d(0, np.maximum(np.searchsorted(times, points, side="right") - 1, 0))[: len(times)]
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

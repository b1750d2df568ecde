"""CholCov (Boudt, Laurent, Lunde, Quaedvlieg and Sauri 2017), accumulated as the ticks arrive.

The covariance is H G H', with H unit lower triangular and G diagonal, the symbols taken from the most liquid to the
least. Each element comes from the refresh times of only those symbols that it needs, so an illiquid symbol costs
the others no data, and the product is positive semidefinite whatever the errors.

The order of liquidity is that of the first ticks taken in. Nothing is remembered from one span to the next.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from filters.arrays import Flags, Integers, Matrix, Vector
from filters.matrices import outer
from filters.realized.choices import LEAST_COVERAGE, LEAST_RETURNS
from filters.realized.paths import UNBOUNDED, Paths
from filters.realized.subgrids import BLOCKS, Subgrids

CHUNK = 2**16
"""Ticks to take in at a time: enough to rank a hundred symbols, and little work to leave for a close."""


@dataclass(frozen=True)
class Rows:
    """What CholCov could measure, in the caller's order of symbols."""

    covariance: Matrix
    """Zero outside the rows and columns that are `whole`."""
    whole: Flags
    variances: Vector
    """Of each symbol from its own ticks alone; NaN where even those do not suffice."""

    def completed(self, other: Matrix) -> Matrix:
        """With the other rows' correlations from another estimate, and their variances too where there is no better.

        That estimate's returns of the whole rows are mapped, by symmetric roots, onto ones with CholCov's
        correlations. The result is then positive semidefinite, and no regression on few returns can inflate it.
        """
        whole, rest = np.flatnonzero(self.whole), np.flatnonzero(~self.whole)
        correlations, block = _correlations(other), np.ix_(whole, whole)
        own = _correlations(self.covariance[block])
        across = _power(own, 0.5) @ _power(correlations[block], -0.5) @ correlations[np.ix_(whole, rest)]
        correlations[np.ix_(whole, rest)], correlations[np.ix_(rest, whole)] = across, across.T
        variances = np.where(np.isnan(self.variances), other.diagonal(), self.variances)
        covariance = correlations * outer(np.sqrt(np.where(self.whole, self.covariance.diagonal(), variances)))
        covariance[block] = self.covariance[block]
        return covariance


class CholCov:
    """Of the span (start, end]."""

    def __init__(self, paths: Paths, start: int, end: int) -> None:
        self._end = end
        self._order = liquidity_order(paths, start)
        self._grids = Subgrids(len(paths))
        self._taken = np.full(len(paths), -UNBOUNDED)
        """In order of liquidity, the time of each symbol's last tick that has been taken in."""
        self._first, self._now = max(_extent(paths)[0], start), -UNBOUNDED

    def add(self, paths: Paths, last: bool = False) -> None:
        """Take in the ticks that are new. Of the others, the paths need keep only each symbol's first and last."""
        times, symbols, prices = self._news(paths)
        if not len(times):
            return
        self._now = int(times[-1])
        length = max((self._now if last else self._end) - self._first, 1)
        cuts = np.unique([0, *times.searchsorted(times[CHUNK:-CHUNK:CHUNK], "right"), len(times)])
        for begin, stop in pairwise(cuts):
            progress = max(int(times[stop - 1]) - self._first, 1) / length
            self._grids.add(times[begin:stop], symbols[begin:stop], prices[begin:stop], progress)

    def finish(self, paths: Paths) -> Rows:
        self.add(paths, last=True)
        grids, size = self._grids.grids, len(paths)
        sound, intact = self._sound_grids(), self._intact(paths)
        # A row needs the rows before it, since its loadings are on their residuals.
        rows = int(min(grids["symbol"][~sound].min(initial=size), np.flatnonzero(~intact).min(initial=size)))
        loadings, variances = self._grids.regressions(rows)
        root = np.zeros((size, rows))
        root[:rows] = np.eye(rows)
        root[:rows, :-1] += loadings[:rows, 1:rows]
        back = np.argsort(self._order)
        root = (root * np.sqrt(variances.diagonal()[:rows]))[back]
        return Rows(root @ root.T, back < rows, np.where(sound[:size] & intact, variances[:, 0], np.nan)[back])

    def _news(self, paths: Paths) -> tuple[Integers, Integers, Vector]:
        """In order of time: the stamps, the places in the order of liquidity, and the log prices less the first."""
        pieces = []
        for place, (times, prices) in enumerate(map(paths.series, self._order)):
            seen = int(times.searchsorted(self._taken[place], "right"))
            if seen < len(times):
                # A split restates the path, so prices are joined to the last one taken as the path now has it.
                base = prices[max(seen - 1, 0)] - self._grids.prices[place]
                pieces.append((times[seen:], np.full(len(times) - seen, place), prices[seen:] - base))
                self._taken[place] = times[-1]
        if not pieces:
            return np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        times, symbols, prices = map(np.concatenate, zip(*pieces, strict=True))
        order = np.argsort(times, kind="stable")
        # A jump that waited for its next tick may be stamped among ticks that have been taken in.
        return np.maximum(times[order], self._now + 1), symbols[order], prices[order]

    def _sound_grids(self) -> Flags:
        """Those with enough returns, whose windows miss little more of the trading than any grid's two ends do."""
        grids = self._grids.grids
        needed = np.maximum(LEAST_RETURNS, 2 * (grids["leaders"] + 1))
        windows = grids["blocks"] - BLOCKS + 1
        covered = (grids["last_middle"] - np.maximum(grids["first_middle"], self._first)) / max(
            self._now - self._first, 1
        )
        # By chance alone, the time that so few points take at the ends is often twice the usual.
        ends = 2 * BLOCKS / np.maximum(grids["blocks"], 1)
        return (grids["points"] > needed) & (windows > grids["leaders"] + 1) & (covered >= LEAST_COVERAGE - ends)

    def _intact(self, paths: Paths) -> Flags:
        """Whether each symbol's path still has the move that was taken in. A split that is declared late changes it."""
        moves = [prices[-1] - prices[0] if len(prices) else 0.0 for _, prices in map(paths.series, self._order)]
        return np.abs(self._grids.prices - moves) < 1e-9


def liquidity_order(paths: Paths, start: int) -> Integers:
    """By the sum of the squared gaps between ticks, least first. The wait for the first and since the last count."""
    first, last = np.maximum(_extent(paths), start)
    waits = [np.diff(np.maximum(times, start), prepend=first, append=last) for times, _ in paths]
    return np.argsort([np.square(own, dtype=float).sum() for own in waits], kind="stable")


def _extent(paths: Paths) -> tuple[int, int]:
    """The times of the first tick and the last."""
    ends = [time for times, _ in paths if len(times) for time in (int(times[0]), int(times[-1]))]
    return min(ends, default=0), max(ends, default=0)


def _correlations(covariance: Matrix) -> Matrix:
    deviations = np.sqrt(covariance.diagonal())
    correlations = covariance / outer(np.where(deviations > 0, deviations, 1.0))
    np.fill_diagonal(correlations, 1.0)
    return correlations


def _power(correlations: Matrix, power: float) -> Matrix:
    """Directions without variance stay without."""
    values, vectors = np.linalg.eigh(correlations)
    kept = values > 1e-9
    return vectors[:, kept] * values[kept] ** power @ vectors[:, kept].T

"""Grids that put uneven ticks on common times. Each point takes a symbol's last tick at or before it.

A grid is advanced while its paths still grow, so a close finds only the last points left to take. It holds
positions in the paths and not prices, which a split may still change.
"""

from abc import ABC, abstractmethod

import numpy as np

from filters.arrays import Integers, Matrix
from filters.compiled import kernel
from filters.realized.choices import Sampling
from filters.realized.paths import UNBOUNDED, Paths

_SECOND = 1_000_000_000
_FINER = 10


class Grid(ABC):
    def __init__(self) -> None:
        self._blocks: list[tuple[Integers, Integers]] = []
        self._reached = -UNBOUNDED

    @abstractmethod
    def _points(self, paths: Paths, after: int, until: int) -> tuple[Integers, Integers]:
        """The (n,) times in (after, until], and the (n, k) positions of their ticks."""

    def advance(self, paths: Paths, until: int) -> None:
        """Take the points up to `until`. The paths may no longer change up to that time."""
        times, positions = self._points(paths, self._reached, until)
        if len(times):
            self._blocks.append((times, positions))
            self._reached = int(times[-1])

    def finish(self, paths: Paths) -> tuple[Integers, Matrix]:
        """The (n,) times and (n, k) log prices. Before its first tick a symbol has that tick's price."""
        blocks = [*self._blocks, self._points(paths, self._reached, UNBOUNDED)]
        times, positions = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        return times, paths.prices[np.arange(len(paths)), positions]


class CalendarGrid(Grid):
    """Every `step` from `start`, and `end`."""

    def __init__(self, start: int, end: int, step: int) -> None:
        super().__init__()
        self._times = np.append(np.arange(start, end, step), end)

    def _points(self, paths: Paths, after: int, until: int) -> tuple[Integers, Integers]:
        first, last = np.searchsorted(self._times, (after, until), side="right")
        times = self._times[first:last]
        return times, previous_ticks(paths.times, paths.lengths, times)


class RefreshGrid(Grid):
    """Each time that all symbols have traded anew (Barndorff-Nielsen, Hansen, Lunde and Shephard 2011)."""

    def _points(self, paths: Paths, after: int, until: int) -> tuple[Integers, Integers]:
        return refresh_times(paths.times, paths.lengths, np.arange(len(paths)), after, until)


class TickGrid(Grid):
    """Every `step`-th time at which any symbol traded, and the last."""

    def __init__(self, step: int) -> None:
        super().__init__()
        self._step = step

    def _points(self, paths: Paths, after: int, until: int) -> tuple[Integers, Integers]:
        pieces = [times[slice(*np.searchsorted(times, (after, until), side="right"))] for times, _ in paths]
        stamps = np.unique(np.concatenate(pieces))
        times = stamps[0 if after == -UNBOUNDED else self._step - 1 :: self._step]
        if until == UNBOUNDED:
            times = np.union1d(times, stamps[-1:])
        return times, previous_ticks(paths.times, paths.lengths, np.ascontiguousarray(times))


class BusinessGrid(Grid):
    """As many points as one every `step` would give, with equal variance between them (Oomen 2006).

    The variance is read from a finer grid, with each symbol's as a share of its own total. The points lie on that
    grid and depend on the sizes of its returns alone, never their signs, so choosing them adds no bias.
    """

    def __init__(self, start: int, end: int, step: int) -> None:
        super().__init__()
        self._fine = CalendarGrid(start, end, max(step // _FINER, min(step, _SECOND)))
        self._count = -((start - end) // step)

    def advance(self, paths: Paths, until: int) -> None:
        """No point is known before the whole span's variance is."""
        self._fine.advance(paths, until)

    def _points(self, paths: Paths, after: int, until: int) -> tuple[Integers, Integers]:
        times, prices = self._fine.finish(paths)
        squares = np.diff(prices, axis=0) ** 2
        totals = squares.sum(axis=0)
        shares = (squares / np.where(totals > 0, totals, 1.0)).sum(axis=1)
        # A jump cannot be divided, and must not use up the points of the rest of the span.
        clock = np.minimum(shares, shares.sum() / self._count).cumsum()
        inner = 1 + clock.searchsorted(np.arange(1, self._count) * (clock[-1] / self._count))
        times = times[np.unique([0, *inner, len(times) - 1])]
        return times, previous_ticks(paths.times, paths.lengths, times)


def grid(sampling: Sampling, start: int, end: int) -> Grid:
    if sampling.clock == "business":
        return BusinessGrid(start, end, sampling.step)
    if sampling.clock == "calendar":
        return CalendarGrid(start, end, sampling.step)
    return TickGrid(sampling.step) if sampling.clock == "tick" else RefreshGrid()


@kernel
def _last_until(times: Integers, length: int, time: int) -> int:
    """The position of the last of `times` at or before `time`; -1 if there is none."""
    low, high = 0, length
    while low < high:
        middle = (low + high) // 2
        if times[middle] <= time:
            low = middle + 1
        else:
            high = middle
    return low - 1


@kernel
def previous_ticks(times: Integers, lengths: Integers, points: Integers) -> Integers:
    """(n, k) the position of each symbol's last tick at or before each point, or else of its first."""
    positions = np.empty((len(points), len(lengths)), np.int64)
    for symbol in range(len(lengths)):
        own = times[symbol]
        for row in range(len(points)):
            positions[row, symbol] = max(_last_until(own, lengths[symbol], points[row]), 0)
    return positions


@kernel
def refresh_times(
    times: Integers, lengths: Integers, members: Integers, after: int, until: int
) -> tuple[Integers, Integers]:
    """The (n,) refresh times of some symbols in (after, until], and the (n, members) positions of their ticks."""
    cursors = np.empty(len(members), np.int64)
    room, time = UNBOUNDED, after
    for column, symbol in enumerate(members):
        cursors[column] = _last_until(times[symbol], lengths[symbol], after)
        room = min(room, lengths[symbol] - 1 - cursors[column])
        time = max(time, times[symbol, cursors[column] + 1] if room else UNBOUNDED)
    points = np.empty(room, np.int64)
    positions = np.empty((room, len(members)), np.int64)
    count = 0
    while time <= until and time < UNBOUNDED:
        following = time
        for column, symbol in enumerate(members):
            cursor, last = cursors[column], lengths[symbol] - 1
            while cursor < last and times[symbol, cursor + 1] <= time:
                cursor += 1
            cursors[column] = positions[count, column] = cursor
            following = max(following, times[symbol, cursor + 1] if cursor < last else UNBOUNDED)
        points[count] = time
        count, time = count + 1, following
    return points[:count], positions[:count]

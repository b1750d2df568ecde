"""Pre-averaged returns (Jacod, Li, Mykland, Podolskij and Vetter 2009) whose window reaches across interval ends.

A minute holds too few ticks to outlast noise and uneven trading. So each return on a fine grid of the clock is spread
over the `WINDOW` steps that follow it, by a tent whose squares sum to one, and an interval gets the outer products of
the averages that end in it. That is positive semidefinite, and intervals add up to a Parzen kernel of the whole day.
The price is a lag of half the window.

Noise and uneven trading last for a number of ticks, not of seconds. So where ticks come faster than usual the window
passes faster too, as that of a kernel on refresh times does, and the lag is least when there is most news.
"""

import math
from dataclasses import dataclass
from statistics import median

import numpy as np

from filters.arrays import Integers, Matrix, Vector
from filters.realized.paths import Paths
from filters.realized.sampling import CalendarGrid
from filters.realized.synchronised import overlapping_returns
from filters.state import saved

WINDOW = 120
"""Steps of the grid, at the usual pace."""
CARRIED = WINDOW - 2
"""So many averages end after the last return that they hold."""
INDEPENDENT = WINDOW * 151 / 280
"""The steps that one plain return would cover, for as much sampling error: the integral of the squared kernel."""

_HALF = WINDOW // 2
_TENT_NORM = math.sqrt(_HALF * (2 * _HALF**2 + 1) / 3)
_ABRUPT = 0.02
"""A realized volatility that must not wait for the next interval."""
_FASTEST = 8.0
_MEMORY = 20_000
"""The usual rate of ticks is a mean over about so many steps."""
_CHANCE_TICKS = 10
"""Added to a count and to the usual one, so that a few ticks more are no burst."""


@saved("rolling-window")
@dataclass(frozen=True)
class Window:
    """What one span leaves for the next."""

    carried: Matrix | None
    """(`CARRIED`, k) what past returns put into the next averages; None if nothing."""
    rates: Vector
    """(k,) the usual number of ticks in a step."""
    steps: Vector
    """(k,) those that each rate rests on."""
    pace: float = 1.0
    """Of the last span, as a multiple of the usual."""
    end: int = 0
    """Of the last span."""

    @classmethod
    def blank(cls, symbols: int) -> "Window":
        return cls(None, np.zeros(symbols), np.zeros(symbols))

    def for_symbols(self, places: Integers) -> "Window":
        """`places` has each symbol's column, or -1 for one that is new."""
        carried = None if self.carried is None else self.carried[:, places] * (places >= 0)
        return Window(
            carried, self.rates[places] * (places >= 0), self.steps[places] * (places >= 0), self.pace, self.end
        )

    def averages(self, paths: Paths, start: int, end: int, step: int) -> tuple[Matrix, float]:
        """Those that end in the span (start, end] and then the `CARRIED` that end later; and the span's pace."""
        _, prices = CalendarGrid(start, end, step).finish(paths)
        if (pace := self._pace(paths, (end - start) / step)) > 1:
            # A price that is repeated moves the window on, and leaves each return its full weight.
            prices = prices[(np.arange(math.ceil(pace * (len(prices) - 1)) + 1) / pace).astype(np.int64)]
        if self.carried is not None and start > self.end:
            # Intervals without a tick never close, so this span has the averages that ended in them.
            prices = prices[np.maximum(np.arange(-min((start - self.end) // step, CARRIED), len(prices)), 0)]
        sums = np.zeros((len(prices) + _HALF - 1, len(paths)))
        np.cumsum(overlapping_returns(prices, _HALF), axis=0, out=sums[1:])
        rows = overlapping_returns(sums, _HALF) / _TENT_NORM
        if self.carried is not None:
            rows[:CARRIED] += self.carried
        return rows, pace

    def rolled(self, paths: Paths, start: int, end: int, step: int, goes_on: bool) -> tuple[Matrix, "Window"]:
        """The covariance of a span, and the window after it.

        Nothing is carried unless trading `goes_on`. Nor is it after an abrupt move: a crash should show at once, and
        a move that is kept from the models at this close must not reach them at the next.
        """
        (rows, pace), carried = self.averages(paths, start, end, step), None
        if goes_on and np.einsum("ij,ij->j", rows, rows).max() < _ABRUPT**2 and rows[-CARRIED:].any():
            rows, carried = rows[:-CARRIED], rows[-CARRIED:].copy()
        count, ticks = (end - start) / step, np.maximum(paths.lengths - 1, 0)
        steps = np.minimum(self.steps + count * ((self.steps > 0) | (ticks > 0)), max(_MEMORY, count))
        rates = self.rates + (ticks - self.rates * count) / np.maximum(steps, count)
        return rows.T @ rows, Window(carried, rates, steps, pace, end)

    def _pace(self, paths: Paths, steps: float) -> float:
        """In quarters, that of the median symbol: one symbol's burst does not shorten the window for the rest."""
        ratios = (paths.lengths - 1 + _CHANCE_TICKS) / (self.rates * steps + _CHANCE_TICKS)
        known = ratios[(self.steps > 0) & (paths.lengths > 1)].tolist() or [1.0]
        return min(max(round(4 * median(known)) / 4, 1.0), _FASTEST)

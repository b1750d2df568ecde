"""How realized variance changes with the sampling step, and which step has the least error."""

from collections.abc import Sequence

import numpy as np

from filters.arrays import Matrix, Vector
from filters.realized.paths import Paths
from filters.realized.sampling import CalendarGrid

_QUARTICITY_RETURNS = 26
"""Fifteen minutes each in a New York day: long enough for noise not to matter."""


class Signature:
    """Sums over spans of trading. Steps and times are in nanoseconds."""

    def __init__(self, symbols: int, steps: Sequence[int]) -> None:
        self._steps = steps
        self.variances: Matrix = np.zeros((symbols, len(steps)))
        """The volatility signature (Andersen, Bollerslev, Diebold and Labys 2000): by symbol and step."""
        self._tick_variances, self._tick_returns = np.zeros(symbols), np.zeros(symbols)
        self._quarticities = np.zeros(symbols)
        self._spans = self._time = 0

    def add(self, paths: Paths, start: int, end: int) -> None:
        def returns(step: int) -> Matrix:
            return np.diff(CalendarGrid(start, end, step).finish(paths)[1], axis=0)

        self.variances += np.column_stack([(returns(step) ** 2).sum(axis=0) for step in self._steps])
        self._tick_variances += [(np.diff(prices) ** 2).sum() for _, prices in paths]
        self._tick_returns += np.maximum(paths.lengths - 1, 0)
        sparse = returns(-((start - end) // _QUARTICITY_RETURNS))
        self._quarticities += len(sparse) / 3 * (sparse**4).sum(axis=0)
        self._spans, self._time = self._spans + 1, self._time + end - start

    def optimal_steps(self) -> Vector:
        """By symbol, the step that balances noise against sampling error; NaN for one that never moved.

        Bandi and Russell (2008): the number of returns is the cube root of the quarticity over the squared
        variance of a tick's return.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            noise = self._tick_variances / self._tick_returns
            returns = np.cbrt(self._quarticities / self._spans / noise**2)
            return self._time / np.maximum(returns, 1) / self._spans

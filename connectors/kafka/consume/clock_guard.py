"""Finds the ticks that are stamped ahead of the wall clock, and finds the same ones when they are read again."""

import numpy as np
from numpy.typing import NDArray

_MOST_RUNS = 200


class ClockGuard:
    def __init__(self, skew: int, runs: list[tuple[int, int, int]]) -> None:
        self.runs = list(runs)
        """Each is a first place, a last place and a time: between those places, stamps from that time were refused."""
        self._skew = skew
        self._passed: int | None = None
        """The latest stamp let through since the last run began; None if that was before a restart."""

    def ahead(self, time: NDArray[np.int64], places: NDArray[np.int64], now: int) -> NDArray[np.bool_]:
        known = np.zeros(len(time), bool)
        if len(time) and self.runs and places[0] <= self.runs[-1][1]:
            for first, last, bound in self.runs:
                known |= (places >= first) & (places <= last) & (time >= bound)
        new = (time > now + self._skew) & ~known
        if self._passed is None and not new.any():
            return known
        passed = int(time[~(new | known)].max(initial=0))
        self._passed = None if self._passed is None else max(self._passed, passed)
        if new.any():
            first, last, bound = int(places[new][0]), int(places[new][-1]), int(time[new].min())
            if self._passed is not None and self._passed < min(bound, self.runs[-1][2]):
                first, _, earlier = self.runs.pop()
                bound = min(bound, earlier)
            else:
                self._passed = passed
            self.runs = [*self.runs[1 - _MOST_RUNS :], (first, last, bound)]
        return new | known

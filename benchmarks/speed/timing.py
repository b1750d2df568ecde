"""A comparison of two timings, and how one is taken."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    work: str
    baseline: str
    seconds: float
    baseline_seconds: float
    target: float
    """The least `ratio` aimed for."""

    @property
    def ratio(self) -> float:
        return self.baseline_seconds / self.seconds


def seconds(work: Callable[[], object], repeats: int = 3, warm_up: bool = True) -> float:
    """The best wall time of a few runs."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)

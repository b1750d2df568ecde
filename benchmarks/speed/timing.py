"""A comparison of two timings, and how one is taken."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median


@dataclass(frozen=True)
class Row:
    work: str
    baseline: str
    seconds: float
    baseline_seconds: float
    target: float | None
    """The least `ratio` aimed for, if any."""
    unit: str = "s"

    @property
    def ratio(self) -> float:
        return self.baseline_seconds / self.seconds

    def __str__(self) -> str:
        """A row of a Markdown table."""
        aim = "" if self.target is None else f"{self.target:.3g}x{'' if self.ratio >= self.target else ' (missed)'}"
        return (
            f"| {self.work} | {self.seconds:.3g} {self.unit} | {self.baseline} "
            f"| {self.baseline_seconds:.3g} {self.unit} | {self.ratio:.3g}x | {aim} |"
        )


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


def in_turns(ours: Callable[[], object], baseline: Callable[[], object], rounds: int = 7) -> tuple[float, float]:
    """The median wall time of each, after a round to warm up. Taking turns keeps a machine's drift out of the ratio."""
    times = [[seconds(work, 1, warm_up=False) for work in (ours, baseline)] for _ in range(rounds + 1)]
    return median(own for own, _ in times[1:]), median(other for _, other in times[1:])

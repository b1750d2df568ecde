"""The recent observations of a book, which models are fitted on."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import partial

from filters.arrays import Vector
from filters.observation import History, Observation, SeriesHistory
from filters.state import saved
from monitor.engine.forecasting.plan import ModelSpec
from monitor.engine.forecasting.projection import Stretch

_BLOCK = 32
_WIDEST_STACKED = 150
"""Beyond so many symbols a block is one observation, whose matrix is then not copied."""


@saved("window")
@dataclass
class Window:
    """Positions count the observations since the book began, and so stay valid as old ones are dropped."""

    observations: list[Observation] = field(default_factory=list)
    end: int = 0
    measured_share: float = 0.0
    measured_since: int | None = None
    """From where most intervals have had a realized covariance; None if most now have none."""
    covariates_since: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.observations = list(self.observations)  # A saved state may hold a tuple.
        self._blocks: dict[tuple[int, int], History] = {}
        self._parts: dict[tuple[int, int], History] = {}
        """Whole blocks and parts of blocks, by their first and last positions."""

    def append(self, observation: Observation, capacity: int) -> None:
        measured = observation.measurement is not None
        self.measured_share += (measured - self.measured_share) / min(self.end + 1, 20)
        if self.measured_share <= 0.5:
            self.measured_since = None
        elif self.measured_since is None:
            self.measured_since = self.end
        self.covariates_since = {name: self.covariates_since.get(name, self.end) for name in observation.covariates}
        self.observations.append(observation)
        del self.observations[:-capacity]
        self.end += 1
        self._parts = {}
        self._blocks.pop((self.start - self._block_length, self.start), None)

    def frozen(self) -> "Window":
        """One that later closes leave as it is, and that another thread may read."""
        twin = copy(self)
        twin.observations, twin._blocks, twin._parts = self.observations.copy(), self._blocks.copy(), {}
        return twin

    @property
    def start(self) -> int:
        return self.end - len(self.observations)

    @property
    def measured(self) -> bool:
        return self.measured_since is not None

    def between(self, first: int, last: int) -> list[Observation]:
        return self.observations[max(first - self.start, 0) : last - self.start]

    def stretch(self, first: int, last: int) -> Stretch:
        first, length, blocks = max(first, self.start), self._block_length, []
        if first >= last:
            return Stretch(())
        for edge in range(first - first % length, last, length):
            key = max(edge, self.start), min(edge + length, last)
            known = self._blocks if key == (edge, edge + length) else self._parts
            if key not in known:
                known[key] = History(self.between(*key))
            blocks.append(known[key])
        return Stretch(blocks, sum(map(len, blocks)) - (last - first))

    def history(self, first: int, last: int, weights: Vector | None) -> Callable[[], History]:
        """What gives the book's observations, or with `weights` a portfolio's. Later closes do not change it."""
        if weights is None:
            return partial(History, self.between(first, last))
        stretch = self.stretch(first, last)
        return lambda: stretch.series(weights[None])[0]

    @property
    def _block_length(self) -> int:
        return _BLOCK if self.observations and len(self.observations[0].returns) <= _WIDEST_STACKED else 1

    def usable_from(self, spec: ModelSpec, ever: bool = False) -> int:
        """The position from which every observation has what the model needs; `end` if the last one has not.

        With `ever`, those that have been dropped count too.
        """
        first = 0 if ever else self.start
        for name in spec.covariates:
            first = max(first, self.covariates_since.get(name, self.end))
        if spec.needs_measurements:
            first = max(first, self.end if self.measured_since is None else self.measured_since)
        return first


class SeriesWindow(Window):
    """A window as one portfolio has it. It is only read."""

    def __init__(self, window: Window, series: SeriesHistory) -> None:
        """`series` ends where `window` does, and may reach further back."""
        super().__init__([], window.end, window.measured_share, window.measured_since, window.covariates_since)
        self.series = series

    @property
    def start(self) -> int:
        return self.end - len(self.series)

    def history(self, first: int, last: int, weights: Vector | None = None) -> Callable[[], History]:
        return lambda: self.series[max(first - self.start, 0) : last - self.start]

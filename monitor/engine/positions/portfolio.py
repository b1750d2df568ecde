"""One portfolio: what it holds, and the series of its returns that its own models follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from filters.arrays import Matrix, Vector
from filters.state import saved
from monitor.config import BookConfig
from monitor.engine.forecasting.runner import ModelRunner, RunnerState, recent_past
from monitor.engine.forecasting.window import Window
from monitor.engine.positions.holdings import Holdings

_RECENT = 250
_HEDGED = 1e-6
"""A portfolio that moves less than this share of its gross exposure's move has no series to model."""


@saved("series")
@dataclass
class Series:
    """The portfolio's standardised return is `weights` times the book's."""

    unit: float = 1.0
    """Rescales the series when positions change, so that parameters fitted to the old one stay of the right size."""
    weights: Vector | None = None
    """None while the portfolio is flat or perfectly hedged."""


class Portfolio:
    """Its `loadings` are the exposures times the symbols' scales: money for each standardised return."""

    def __init__(self, name: str, config: BookConfig, runners: Sequence[ModelRunner]) -> None:
        unknown = np.full(len(config.symbols), np.nan)
        self.name, self.runners = name, runners
        self.holdings = Holdings.configured(config.portfolios[name], config.symbols, unknown)
        self.series = Series()

    def follows(self, window: Window, loadings: Vector, flat: bool, traded: bool) -> bool:
        """Whether there is a series to model at the window's newest observation. If not, its models rest."""
        if self.series.weights is None:
            moving = _moves(window.observations[-1].returns[None, :], loadings)
        else:
            moving = not flat and (not traded or self.rebuild(window, loadings, window.end - 1))
        if not moving:
            self._rest()
        return moving

    def rebuild(self, window: Window, loadings: Vector, until: int) -> bool:
        """Take up new positions, with the past that they would have had. False if they never move."""
        series, gross = self.series, float(np.abs(loadings).sum())
        returns = np.array([observation.returns for observation in window.observations[-_RECENT:]])
        if not _moves(returns, loadings):
            self._rest()
            return False
        if series.weights is not None and (size := np.linalg.norm(returns @ series.weights)) > 0:
            series.unit = float(np.linalg.norm(returns @ loadings) / gross / size)
        series.weights = loadings / (series.unit * gross)
        past = recent_past(window, series.weights, until)
        for runner in self.runners:
            runner.refilter(window, past, until)
        return True

    def restore(self, holdings: Holdings, series: Series, runners: Mapping[str, RunnerState]) -> None:
        self.holdings, self.series = holdings, series
        for runner in self.runners:
            runner.saved = runners.get(runner.name, runner.saved)

    def _rest(self) -> None:
        self.series.weights = None
        for runner in self.runners:
            runner.forget()


def _moves(returns: Matrix, loadings: Vector) -> bool:
    return bool(np.abs(returns @ loadings).sum() > _HEDGED * (np.abs(returns) @ np.abs(loadings)).sum())

"""The models that run on one portfolio's own return and realized variance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from filters.arrays import Matrix, Vector
from filters.state import saved
from monitor.engine.forecaster import Outlook
from monitor.engine.learner import Learner
from monitor.engine.window import Window, project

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


class PortfolioModels:
    def __init__(self, learners: Sequence[Learner]) -> None:
        self.learners = learners
        self.series = Series()

    def update(self, window: Window, loadings: Vector, traded: bool) -> None:
        """`loadings` are the exposures times the symbols' scales: money for each standardised return."""
        if not self.learners:
            return
        if self.series.weights is None:
            moving = _moves(window.observations[-1].returns[None, :], loadings)
        else:
            moving = bool(loadings.any()) and (not traded or self.rebuild(window, loadings, window.end - 1))
        if not moving:
            self._rest()
            return
        weights = self.series.weights = loadings / self._money(loadings)
        (observation,) = project(window.observations[-1:], weights)
        for learner in self.learners:
            learner.step(window, observation, weights)

    def rebuild(self, window: Window, loadings: Vector, until: int) -> bool:
        """Take up new positions, with the past that they would have had. False if they never move."""
        series = self.series
        returns = np.array([observation.returns for observation in window.observations[-_RECENT:]])
        if not _moves(returns, loadings):
            self._rest()
            return False
        if series.weights is not None and (size := np.linalg.norm(returns @ series.weights)) > 0:
            series.unit = float(np.linalg.norm(returns @ loadings) / np.abs(loadings).sum() / size)
        series.weights = loadings / self._money(loadings)
        for learner in self.learners:
            learner.retrace(window, series.weights, until)
        return True

    def variances(self, outlook: Outlook, loadings: Vector, barred: Mapping[str, str]) -> dict[str, Vector]:
        """By live model: (H,) the variance of the P&L."""
        square, steps = self._money(loadings) ** 2, outlook.spans.shape[1]
        return {
            learner.name: square * (outlook.spans @ path[:, 0, 0])
            for learner in self.learners
            if learner.name not in barred and (path := learner.forecast(steps)) is not None
        }

    def _money(self, loadings: Vector) -> float:
        """What one unit of the series is worth."""
        return self.series.unit * float(np.abs(loadings).sum())

    def _rest(self) -> None:
        self.series.weights = None
        for learner in self.learners:
            learner.forget()


def _moves(returns: Matrix, loadings: Vector) -> bool:
    return bool(np.abs(returns @ loadings).sum() > _HEDGED * (np.abs(returns) @ np.abs(loadings)).sum())

"""Portfolio models, each of which runs on one portfolio's own return and realized variance.

A portfolio's `loadings` are its exposures times the symbols' scales: money for each standardised return.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from filters.arrays import Array, Flags, Matrix, Vector
from filters.risk.tables import SCORES
from filters.state import saved
from monitor.engine.forecasting.batch import predict_together, step_together
from monitor.engine.forecasting.forecaster import CovarianceForecast
from monitor.engine.forecasting.plan import Plan
from monitor.engine.forecasting.randomness import RandomStreams
from monitor.engine.forecasting.reindex import Reindex
from monitor.engine.forecasting.runner import ModelRunner, RunnerState, recent_past
from monitor.engine.forecasting.window import Window, project_each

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
    learned_for: Vector | None = None
    """The exposures that its models and pool have been learning since; None until it trades."""
    moved: bool = False
    """Whether the configuration has changed its positions since the last close, which then counts as a trade."""

    def leave(self, exposures: Vector, *, moved: bool) -> None:
        """The portfolio no longer holds the exposures of its last close."""
        self.learned_for, self.moved = exposures if self.learned_for is None else self.learned_for, moved

    def for_symbols(self, moved: Reindex) -> "Series":
        return replace(self, weights=moved.optional(self.weights), learned_for=moved.optional(self.learned_for))


class PortfolioModels:
    """Those of one portfolio."""

    def __init__(self, name: str, plan: Plan, streams: RandomStreams) -> None:
        self.runners = [ModelRunner(spec, plan, streams.under(spec.name, name)) for spec in plan.of_scope("portfolio")]
        self.series = Series()

    @property
    def active(self) -> Sequence[ModelRunner]:
        return () if self.series.weights is None else self.runners

    def clone(self) -> "PortfolioModels":
        clone = copy(self)
        clone.runners, clone.series = [runner.clone() for runner in self.runners], copy(self.series)
        return clone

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
        """Run the models over the recent past as if these positions had been held. False if they never move."""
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

    def restore(self, series: Series, kept: Mapping[str, RunnerState], window: Window, loadings: Vector | None) -> None:
        """With `loadings`, the positions are not those that were saved. A model that is not `kept` is fitted."""
        self.series = series
        for runner in self.runners:
            runner.saved = kept.get(runner.name, runner.saved)
        if loadings is not None and self.runners:
            self.rebuild(window, loadings, window.end)
        for runner in self.active:
            runner.restore(kept.get(runner.name), window, series.weights)
            runner.predict()

    def _rest(self) -> None:
        self.series.weights = None
        for runner in self.runners:
            runner.forget()


def update_portfolio_models(models: Sequence[PortfolioModels], loadings: Matrix, traded: Flags, window: Window) -> None:
    """Take in the window's newest observation."""
    if not models[0].runners:
        return
    gross = np.abs(loadings).sum(axis=1).tolist()
    facts = enumerate(zip(models, loadings, gross, traded.tolist(), strict=True))
    rows = [row for row, (one, own, size, changed) in facts if one.follows(window, own, not size, changed)]
    if not rows:
        return
    moving = [models[row] for row in rows]
    weights = loadings.take(rows, axis=0) / np.array([[models[row].series.unit * gross[row]] for row in rows])
    observations, singly = project_each(window.observations[-1], weights), list(weights)
    for one, own in zip(moving, singly, strict=True):
        one.series.weights = own
    for batch in zip(*(one.runners for one in moving), strict=True):
        step_together(batch, window, observations, singly)
        predict_together(batch)


def own_variances(
    plan: Plan, models: Sequence[PortfolioModels], exposures: Matrix, market: CovarianceForecast | None
) -> tuple[Array, Flags]:
    """The (P, H, M) variances in money, and (P, M) which models have one."""
    shape = len(models), len(plan.horizons), len(plan.specs)
    variances, live = np.zeros(shape), np.zeros((len(models), len(plan.specs)), bool)
    if market is None:
        return variances, live
    money = np.abs(exposures * market.scale).sum(axis=1) * [one.series.unit for one in models]
    for batch in zip(*(one.runners for one in models), strict=True):
        column, rows = plan.columns[batch[0].name], [row for row, runner in enumerate(batch) if runner.path is not None]
        if rows and batch[0].name not in market.excluded:
            paths = np.array([batch[row].path for row in rows]).reshape(len(rows), 1, -1)
            # Not a matrix product, which BLAS rounds differently as the number of portfolios changes.
            variances[rows, :, column] = money[rows, None] ** 2 * (paths * market.spans).sum(axis=2)
            live[rows, column] = True
    return variances, live


def set_given_tables(plan: Plan, models: Sequence[PortfolioModels], tables: Array) -> Flags:
    """Write the distributions that are not learned from errors into the (P, H, M, L) `tables`. Gives (P, M) which."""
    given = np.tile([spec.tails == "normal" for spec in plan.specs], (len(models), 1))
    tables[:, :, given[0]] = SCORES
    for row, one in enumerate(models):
        for runner in one.active:
            if runner.saved.tables is not None:
                column = plan.columns[runner.name]
                tables[row, :, column], given[row, column] = runner.saved.tables, True
    return given


def _moves(returns: Matrix, loadings: Vector) -> bool:
    return bool(np.abs(returns @ loadings).sum() > _HEDGED * (np.abs(returns) @ np.abs(loadings)).sum())

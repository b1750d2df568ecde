"""Portfolio models, each of which runs on one portfolio's own return and realized variance.

A portfolio's `loadings` are its exposures times the symbols' scales: money for each standardised return.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from filters.arrays import Array, Flags, Matrix, Vector
from filters.risk.linear import combined
from filters.risk.tables import SCORES
from filters.state import saved
from monitor.engine.forecasting.batch import predict_together, refilter_together, step_together
from monitor.engine.forecasting.forecaster import CovarianceForecast
from monitor.engine.forecasting.plan import Plan
from monitor.engine.forecasting.projection import project_each
from monitor.engine.forecasting.randomness import RandomStreams
from monitor.engine.forecasting.reindex import Reindex
from monitor.engine.forecasting.runner import FORGETTING, ModelRunner, RunnerState
from monitor.engine.forecasting.window import Window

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

    def restore(self, series: Series, kept: Mapping[str, RunnerState], window: Window, loadings: Vector | None) -> None:
        """With `loadings`, the positions are not those that were saved. A model that is not `kept` is fitted."""
        self.series = series
        for runner in self.runners:
            runner.saved = kept.get(runner.name, runner.saved)
        if loadings is not None and self.runners:
            rebuild([self], window, loadings[None], window.end)
        for runner in self.active:
            runner.restore(kept.get(runner.name), window, series.weights)
            runner.predict()

    def rest(self) -> None:
        """There is no series to model."""
        self.series.weights = None
        for runner in self.runners:
            runner.forget()


def rebuild(models: Sequence[PortfolioModels], window: Window, loadings: Matrix, until: int) -> Flags:
    """Run the models over the recent past as if these positions had been held. Gives which move; the others rest."""
    moving = rescale(models, window, loadings)
    if moved := list(compress(models, moving)):
        pasts = window.stretch(until - FORGETTING, until).series(np.array([one.series.weights for one in moved]))
        for batch in zip(*(one.runners for one in moved), strict=True):
            refilter_together(batch, window, pasts, until)
    return moving


def rescale(models: Sequence[PortfolioModels], window: Window, loadings: Matrix) -> Flags:
    """Make each series that of these positions, and as large as it was. Gives which move; the others rest."""
    returns = np.ascontiguousarray(window.stretch(window.end - _RECENT, window.end).returns.T)
    moving, gross, nothing = _move(returns, loadings), np.abs(loadings).sum(axis=1), np.zeros(len(returns))
    earlier = np.array([nothing if one.series.weights is None else one.series.weights for one in models])
    sizes, earlier_sizes = (np.linalg.norm(combined(rows, returns), axis=1) for rows in (loadings, earlier))
    for row, one in enumerate(models):
        if not moving[row]:
            one.rest()
            continue
        if earlier_sizes[row] > 0:
            one.series.unit = float(sizes[row] / gross[row] / earlier_sizes[row])
        one.series.weights = loadings[row] / (one.series.unit * gross[row])
    return moving


def update_portfolio_models(models: Sequence[PortfolioModels], loadings: Matrix, traded: Flags, window: Window) -> None:
    """Take in the window's newest observation."""
    if not models[0].runners:
        return
    gross = np.abs(loadings).sum(axis=1)
    follows, resting = gross != 0, np.array([one.series.weights is None for one in models])
    if resting.any():
        follows[resting] = _move(window.observations[-1].returns[:, None], loadings[resting])
    if (rebuilt := traded & follows & ~resting).any():
        follows[rebuilt] = rebuild(list(compress(models, rebuilt)), window, loadings[rebuilt], window.end - 1)
    for one in compress(models, ~follows):
        one.rest()
    if not (rows := follows.nonzero()[0].tolist()):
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


def _move(returns: Matrix, loadings: Matrix) -> Flags:
    """Which of the (P, k) portfolios do, through (k, T) returns."""
    own, unhedged = np.abs(combined(loadings, returns)), combined(np.abs(loadings), np.abs(returns))
    return own.sum(axis=1) > _HEDGED * unhedged.sum(axis=1)

"""A portfolio whose positions have changed their character learns again, as if it had always held the new ones.

A short position has other tails than a long one, suits other models and needs another correction. So its own models are
fitted anew, and its pool is run through the stored past.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from connectors.schema.messages import POOL
from filters.arrays import Array, Flags, Matrix, Vector
from filters.model import FitError
from filters.risk.aftershocks import effects, market_shocks
from filters.risk.lead_lag import bounded_drifts
from filters.risk.linear import pnl_correlations, simple_moves
from filters.risk.own_hours import hour_effects
from filters.risk.relearning import GivenTables, PoolRules, PortfolioPast, relearn_pool
from filters.risk.tables import SCORES
from monitor.engine.forecasting.forecaster import CovarianceForecast
from monitor.engine.forecasting.history import ForecastHistory
from monitor.engine.forecasting.plan import Plan
from monitor.engine.forecasting.runner import ModelRunner
from monitor.engine.forecasting.window import SeriesWindow, Window
from monitor.engine.risk.evaluation import Calibration
from monitor.engine.risk.pools import Issued, PoolMemory
from monitor.engine.risk.portfolio_models import PortfolioModels, own_variances, rebuild, set_given_tables

log = logging.getLogger(__name__)

_ALIKE = 0.9
"""The least correlation between the P&L of two sets of positions for one to go on from what the other has learned."""


@dataclass(frozen=True)
class Relearned:
    models: PortfolioModels
    pool: PoolMemory
    corrections: Matrix
    """(published H, C) in logs."""
    margins: Array
    """`RelearnedPool.margins` of the published horizons."""


@dataclass(frozen=True)
class Past:
    """All that a portfolio can learn from, as of one close. It is only read."""

    plan: Plan
    market: CovarianceForecast
    window: Window
    history: ForecastHistory
    """It ends where `window` does."""

    def changed(self, models: Sequence[PortfolioModels], before: Matrix, exposures: Matrix) -> Flags:
        """Which of some portfolios must learn again. `before` is what they held at their last close."""
        if not self.market.covariances:
            return np.zeros(len(models), bool)
        learned = [
            own if one.series.learned_for is None else one.series.learned_for
            for one, own in zip(models, before, strict=True)
        ]
        alike = pnl_correlations(exposures, np.array(learned), self.market.covariances[POOL][0]) >= _ALIKE
        return exposures.any(axis=1) & ~(alike & before.any(axis=1))

    def relearn(self, models: PortfolioModels, exposures: Vector, *, thorough: bool) -> Relearned:
        """If `thorough`, the portfolio's models are judged on each of their past fits, and otherwise on the last."""
        plan, history, models = self.plan, self.history, models.clone()
        models.series.learned_for = exposures
        deviations = np.zeros((*history.spans.shape, len(plan.specs)))
        deviations[:, :, [plan.columns[spec.name] for spec in plan.of_scope("book")]] = history.deviations(exposures)
        earlier = self._refit(models, exposures * self.market.scale, deviations, thorough)

        tables = np.zeros((1, len(plan.horizons), len(plan.specs), len(SCORES)))
        given = set_given_tables(plan, [models], tables)
        rules = PoolRules(
            np.array(plan.horizons),
            np.array(plan.confidences),
            plan.pool.score,
            plan.pool.tail,
            plan.pool.window,
            20 if thorough else 100,
            plan.pool.tail_window,
        )
        assert history.drifts is not None
        assert history.hours is not None
        drifts = bounded_drifts(history.drifts @ exposures, deviations[:, 0])
        past = PortfolioPast(self._pnl(exposures), deviations, drifts, market_shocks(history.residuals), history.hours)
        pool = relearn_pool(past, GivenTables(given[0], tables[0], earlier), rules)
        # The newest forecast is the close's own, which is recorded once it has been evaluated.
        issued = [Issued(exposures, one) for one in deviations[-plan.horizons[-1] - 1 : -1]]
        corrections = pool.corrections[plan.published] * plan.pool.correct_coverage
        returns = pool.outcomes / np.abs(exposures).sum()
        learned = pool.tilts, pool.aftershocks, pool.own_hours
        memory = PoolMemory(pool.residuals, pool.likelihoods, pool.weights, issued, None, returns, None, *learned)
        return Relearned(models, memory, corrections, pool.margins[:, plan.published])

    def calibration(self, relearned: Relearned, exposures: Vector) -> Calibration:
        """Of one row."""
        pool, corrections = relearned.pool, np.exp(relearned.corrections)
        assert pool.tilts is not None
        lifts = effects(pool.aftershocks[None]) + hour_effects(pool.own_hours[None])
        learned = pool.tails.tables()[None], pool.weights[None], pool.tilts[None], lifts, corrections[None]
        return calibrate(self.plan, self.market, [relearned.models], exposures[None], *learned)

    def _pnl(self, exposures: Vector) -> Vector:
        held = np.flatnonzero(exposures)
        return (
            simple_moves(self.history.returns[:, held], np.isin(held, self.plan.factors.differences)) @ exposures[held]
        )

    def _refit(
        self, models: PortfolioModels, loadings: Vector, deviations: Array, thorough: bool
    ) -> list[tuple[int, int, Vector]]:
        """Fit the portfolio's own models, and write their past forecasts. Gives `GivenTables.earlier`."""
        if not models.runners or not rebuild([models], self.window, loadings[None], self.window.end)[0]:
            return []
        weights, money = models.series.weights, np.abs(loadings).sum() * models.series.unit
        assert weights is not None
        window, start, earlier = self.window, self.window.end - len(deviations), []
        (series,) = window.stretch(window.start, window.end).series(weights[None])
        older = self.history.standardised[: max(window.start - start, 0)] @ weights
        short, long = SeriesWindow(window, series), SeriesWindow(window, series.after(older))
        for runner in models.runners:
            own = short if runner.spec.needs_measurements or runner.spec.covariates else long
            runner.backdate(own, weights)
            runner.predict()
            column = self.plan.columns[runner.name]
            for position, variances, table in self._past_forecasts(runner, own, thorough):
                rows = np.arange(len(variances)) + position - start
                rows, variances = rows[rows >= 0], variances[rows >= 0]
                deviations[rows, :, column] = money * np.sqrt(variances * self.history.spans[rows])
                earlier += [] if table is None else [(position - start, column, table)]
        return earlier

    def _past_forecasts(
        self, runner: ModelRunner, window: SeriesWindow, thorough: bool
    ) -> Iterator[tuple[int, Matrix, Vector | None]]:
        """For each fit: the position of its first forecast, its `_mean_variances` from there, and its first table."""
        model, state, lag = runner.model.without_posterior(), runner.saved.state, self.plan.refit_delay - 1
        fits = [fit for fit in runner.usual_fits(window) if fit.last + lag < window.end]
        if state is None or not fits:
            return
        # Only the fits that the weights rest on need all be there.
        old = sum(fit.last < window.end - self.plan.pool.window for fit in fits[1:])
        fits = fits[:old:4] + fits[old:] if thorough else fits[:1]
        for fit, until in zip(fits, [*(fit.last + lag for fit in fits[1:]), window.end], strict=True):
            random, table = runner.streams.under("fit").at(fit.last), None
            try:
                if thorough:
                    with suppress(FitError):
                        state = model.fit(window.history(fit.first, fit.last)(), None, random)
                    table = model.quantiles(state, 1, random) if runner.spec.tails is None else None
                yield fit.last + lag, self._mean_variances(runner, state, window, fit.last, until)[lag:], table
            except Exception as error:
                log.warning("model %s could not be run over a portfolio's past: %r", runner.name, error)

    def _mean_variances(self, runner: ModelRunner, state: Any, window: SeriesWindow, first: int, until: int) -> Matrix:
        """(closes, H) the mean variance of an interval over each horizon.

        Beyond one step it is read off a line through the calmest close and the wildest: exact for a GARCH(1, 1).
        """
        model, horizons, at = runner.model.without_posterior(), np.array(self.plan.horizons), first
        variances = model.variances_through(
            state, window.history(first, until)(), map(runner.streams.at, range(first, until))
        )
        if len(horizons) == 1:
            return variances[:, None]
        ends = []
        for place in sorted({first + int(variances.argmin()) + 1, first + int(variances.argmax()) + 1}):
            state, at = (
                model.update_through(state, window.history(at, place)(), map(runner.streams.at, range(at, place))),
                place,
            )
            ends.append(model.forecast(state, runner.steps).ravel().cumsum()[horizons - 1] / horizons)
        columns = np.array(sorted(ends, key=lambda end: end[0])).T
        return np.column_stack([np.interp(variances, columns[0], column) for column in columns])


def calibrate(
    plan: Plan,
    market: CovarianceForecast | None,
    models: Sequence[PortfolioModels],
    exposures: Matrix,
    tables: Array,
    weights: Matrix,
    tilts: Array,
    lifts: Vector,
    corrections: Array,
) -> Calibration:
    """`tables` are those learned from errors, and are used up."""
    set_given_tables(plan, models, tables)
    learned = tables, weights, tilts, lifts, corrections
    return Calibration(exposures, *own_variances(plan, models, exposures, market), *learned)

"""A portfolio whose positions have changed their character learns again, as if it had always held the new ones.

A short position has other tails than a long one, suits other models and needs another correction. So its own models are
fitted anew, and its pool is run through the stored past.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from connectors.schema.messages import POOL
from filters.arrays import Array, Flags, Matrix, Vector
from filters.risk.linear import pnl_correlations
from filters.risk.relearning import PoolRules, relearn_pool
from filters.risk.tables import SCORES
from monitor.engine.forecasting.forecaster import CovarianceForecast
from monitor.engine.forecasting.history import ForecastHistory
from monitor.engine.forecasting.plan import Plan
from monitor.engine.forecasting.window import Window, project
from monitor.engine.risk.evaluation import Calibration
from monitor.engine.risk.pools import Issued, PoolMemory
from monitor.engine.risk.portfolio_models import PortfolioModels, own_variances, set_given_tables

_ALIKE = 0.9
"""The least correlation between the P&L of two sets of positions for one to go on from what the other has learned."""


@dataclass(frozen=True)
class Relearned:
    models: PortfolioModels
    pool: PoolMemory
    corrections: Matrix
    """(published H, C) in logs."""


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

    def relearn(self, models: PortfolioModels, exposures: Vector) -> Relearned:
        plan, history, models = self.plan, self.history, models.clone()
        models.series.learned_for = exposures
        deviations = np.zeros((*history.spans.shape, len(plan.specs)))
        deviations[:, :, [plan.columns[spec.name] for spec in plan.of_scope("book")]] = history.deviations(exposures)
        self._refit(models, exposures * self.market.scale, deviations)

        tables = np.zeros((1, len(plan.horizons), len(plan.specs), len(SCORES)))
        given = set_given_tables(plan, [models], tables)
        rules = PoolRules(
            np.array(plan.horizons), np.array(plan.confidences), plan.pool.score, plan.pool.tail, plan.pool.window
        )
        pool = relearn_pool(history.moves @ exposures, deviations, tables[0], given[0], rules)
        # The newest forecast is the close's own, which is recorded once it has been evaluated.
        issued = [Issued(exposures, one) for one in deviations[-plan.horizons[-1] - 1 : -1]]
        corrections = pool.corrections[plan.published] * plan.pool.correct_coverage
        return Relearned(models, PoolMemory(pool.residuals, pool.likelihoods, pool.weights, issued), corrections)

    def calibration(self, relearned: Relearned, exposures: Vector) -> Calibration:
        """Of one row."""
        pool, corrections = relearned.pool, np.exp(relearned.corrections)
        learned = pool.tails.tables()[None], pool.weights[None], corrections[None]
        return calibrate(self.plan, self.market, [relearned.models], exposures[None], *learned)

    def _refit(self, models: PortfolioModels, loadings: Vector, deviations: Array) -> None:
        """Fit the portfolio's own models, and write their past forecasts. Those over several steps hold the first."""
        if not models.runners or not models.rebuild(self.window, loadings, self.window.end):
            return
        weights, money = models.series.weights, np.abs(loadings).sum() * models.series.unit
        assert weights is not None
        own = replace(self.window, observations=list(project(self.window.observations, weights)))
        for runner in models.runners:
            runner.relearn(own, weights)
            if count := min(len(own.observations), len(deviations)):
                variances = runner.variances_through(own)[-count:, None] * self.history.spans[-count:]
                deviations[-count:, :, self.plan.columns[runner.name]] = money * np.sqrt(variances)
            runner.predict()


def calibrate(
    plan: Plan,
    market: CovarianceForecast | None,
    models: Sequence[PortfolioModels],
    exposures: Matrix,
    tables: Array,
    weights: Matrix,
    corrections: Array,
) -> Calibration:
    """`tables` are those learned from errors, and are used up."""
    set_given_tables(plan, models, tables)
    return Calibration(exposures, *own_variances(plan, models, exposures, market), tables, weights, corrections)

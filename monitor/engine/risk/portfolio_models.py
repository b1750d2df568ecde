"""Portfolio models, each of which runs on one portfolio's own return and realized variance."""

from collections.abc import Collection, Sequence

import numpy as np

from filters.arrays import Array, Flags, Matrix
from monitor.engine.forecasting.batch import predict_together, step_together
from monitor.engine.forecasting.forecaster import CovarianceForecast
from monitor.engine.forecasting.plan import Plan
from monitor.engine.forecasting.window import Window, project_each
from monitor.engine.positions.portfolio import Portfolio


def update_portfolio_models(
    portfolios: Sequence[Portfolio], loadings: Matrix, traded: Collection[str], window: Window
) -> None:
    """Take in the window's newest observation. `loadings` are (P, k): money for each standardised return."""
    if not portfolios[0].runners:
        return
    gross = np.abs(loadings).sum(axis=1).tolist()
    facts = enumerate(zip(portfolios, loadings, gross, strict=True))
    rows = [row for row, (one, own, size) in facts if one.follows(window, own, not size, one.name in traded)]
    if not rows:
        return
    moving = [portfolios[row] for row in rows]
    weights = loadings.take(rows, axis=0) / np.array([[portfolios[row].series.unit * gross[row]] for row in rows])
    observations, singly = project_each(window.observations[-1], weights), list(weights)
    for portfolio, own in zip(moving, singly, strict=True):
        portfolio.series.weights = own
    for batch in zip(*(portfolio.runners for portfolio in moving), strict=True):
        step_together(batch, window, observations, singly)
        predict_together(batch)


def own_forecasts(
    plan: Plan, portfolios: Sequence[Portfolio], exposures: Matrix, market: CovarianceForecast | None, tables: Array
) -> tuple[Array, Flags]:
    """The (P, H, M) variances in money, and (P, M) which models have one. Their distributions go into `tables`."""
    variances, live = np.zeros(tables.shape[:3]), np.zeros((len(portfolios), len(plan.specs)), bool)
    if market is None:
        return variances, live
    money = np.abs(exposures * market.scale).sum(axis=1) * [portfolio.series.unit for portfolio in portfolios]
    for batch in zip(*(portfolio.runners for portfolio in portfolios), strict=True):
        column, rows = plan.columns[batch[0].name], [row for row, runner in enumerate(batch) if runner.path is not None]
        if not rows or batch[0].name in market.excluded:
            continue
        paths = np.array([batch[row].path for row in rows]).reshape(len(rows), 1, -1)
        # Not a matrix product, which BLAS rounds differently as the number of portfolios changes.
        variances[rows, :, column] = money[rows, None] ** 2 * (paths * market.spans).sum(axis=2)
        live[rows, column] = True
        for row in rows:
            if (own := batch[row].saved.tables) is not None:
                tables[row, :, column] = own
    return variances, live

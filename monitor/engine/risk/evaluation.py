"""Risk as a pure function of a forecast and positions.

Arrays run over P portfolios, N instruments, K factors, H horizons, M models, C confidence levels and the L levels of
a quantile table. Linear portfolios have the pool's mixture; those with options are revalued in filtered scenarios.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from connectors.schema.messages import POOL
from filters.arrays import Array, Flags, Matrix, Vector
from filters.risk.aftershocks import fading_factors
from filters.risk.lead_lag import portfolio_drifts
from filters.risk.linear import combined, marginal_shares, portfolio_variances
from filters.risk.mixture import risk_figures
from filters.risk.scenarios import tail_count, tail_figures
from filters.risk.tilts import tilted_weights
from monitor.engine.forecasting.plan import Plan
from monitor.engine.instruments.marks import YEAR
from monitor.engine.instruments.revaluation import revalue
from monitor.engine.risk.scenarios import Scenarios


@dataclass(frozen=True)
class Calibration:
    """What each portfolio has learned about its own P&L."""

    exposures: Matrix
    """(P, K) those that it was worked out for."""
    variances: Array
    """(P, H, M) what its portfolio models expect of them, in money; 0 for every other model."""
    modelled: Flags
    """(P, M) which portfolio models have a forecast."""
    tables: Array
    """(P, H, M, L) each model's distribution of the P&L over its standard deviation."""
    weights: Matrix
    """(P, M)"""
    tilts: Array
    """(P, H, M + 1) how each horizon's weights depart from those."""
    lifts: Vector
    """(P,) what aftershocks and the portfolio's own hours add to the logarithm of the coming interval's figures."""
    corrections: Array
    """(P, published H, C) what the pool's figures are multiplied by."""

    def rows(self, rows: Sequence[int]) -> "Calibration":
        return Calibration(*(array.take(rows, axis=0) for array in vars(self).values()))

    def overwrite(self, place: int, other: "Calibration") -> None:
        """With the only row of another."""
        for own, new in zip(vars(self).values(), vars(other).values(), strict=True):
            own[place] = new[0]


@dataclass(frozen=True)
class RiskForecast:
    plan: Plan
    scenarios: Scenarios
    """The market's part: the covariance forecast, the marks, and the moves that follow from them."""
    calibration: Calibration


class PnlForecasts(NamedTuple):
    """Each model's distribution of each portfolio's P&L: a quantile table times a standard deviation."""

    live: Flags
    """(P, M) whether the model has a forecast."""
    deviations: Array
    """(P, H, M); 0 for a model without a forecast."""
    tables: Array


class Figures(NamedTuple):
    """Losses, positive, in money."""

    var: Array
    es: Array


@dataclass(frozen=True)
class Risk:
    """Figures are at the published horizons."""

    sizes: Matrix
    exposures: Matrix
    """(P, N) money."""
    factor_exposures: Matrix
    gross: Vector
    forecasts: PnlForecasts
    weights: Matrix
    """(P, M) those of one interval, shared among the live models."""
    models: Figures
    """(P, H, M, C)"""
    pool: Figures
    """(P, H, C)"""
    headline: Figures
    """(P,)"""
    marginals: Matrix
    """(P, N) the share of the headline in one of each position's size."""
    currency_marginals: Matrix | None
    """The part of that which exchange rates make, in a book that has any."""
    revalued: Flags
    """(P,) whether `pool` is from scenarios, and not from `models`."""


def evaluate(forecast: RiskForecast, sizes: Matrix) -> Risk:
    """The risk of positions of these (P, N) sizes. It changes nothing, and each row is worked out by itself."""
    plan, calibration, marks = forecast.plan, forecast.calibration, forecast.scenarios.marks
    exposures, factor_exposures = marks.exposures(sizes), marks.factor_exposures(sizes)
    forecasts = _pnl_forecasts(forecast, factor_exposures)
    weights = tilted_weights(calibration.weights, calibration.tilts * plan.refines_pool, forecasts.deviations)
    probabilities = 1 - np.array(plan.confidences)
    figures = risk_figures(forecasts.tables, forecasts.deviations, weights, probabilities, ndtri(probabilities))
    models, mixture = figures[:, :, plan.published, :-1], figures[:, :, plan.published, -1]
    pool = _corrected(forecast, mixture, factor_exposures, forecasts) if plan.pool.correct_coverage else mixture
    marginals, currency_marginals = _marginals(forecast, factor_exposures)

    revalued = ~marks.are_linear(sizes) & (forecast.scenarios.covariance(0) is not None)
    if revalued.any():
        pool[:, revalued], marginals[revalued], of_rates = _revalued(
            forecast, sizes[revalued], calibration.corrections[revalued]
        )
        if currency_marginals is not None:
            currency_marginals[revalued] = of_rates

    # A correction must not leave a figure smaller than that at a lower confidence.
    var, es = np.maximum.accumulate(pool, axis=3)
    horizon, confidence = plan.headline
    return Risk(
        sizes=sizes,
        exposures=exposures,
        factor_exposures=factor_exposures,
        gross=np.abs(exposures).sum(axis=1),
        forecasts=forecasts,
        weights=weights[:, 0],
        models=Figures(*models),
        pool=Figures(var, es),
        headline=Figures(var[:, horizon, confidence], es[:, horizon, confidence]),
        marginals=marginals,
        currency_marginals=currency_marginals,
        revalued=revalued,
    )


def _pnl_forecasts(forecast: RiskForecast, exposures: Matrix) -> PnlForecasts:
    market, calibration, nowcast = forecast.scenarios.market, forecast.calibration, forecast.scenarios.nowcast
    variances, live, tables = calibration.variances.copy(), calibration.modelled.copy(), calibration.tables
    if market and market.covariances:
        pooled = market.covariances[POOL]
        if exposures is not calibration.exposures:
            # A portfolio model knows only its own series. For positions like those, the pooled matrix scales it.
            now, then = portfolio_variances(exposures, pooled), portfolio_variances(calibration.exposures, pooled)
            variances *= _ratio(now, then)[:, :, None]
        for name in market.weights:
            column = forecast.plan.columns[name]
            variances[:, :, column], live[:, column] = portfolio_variances(exposures, market.covariances[name]), True
            if predictive := market.predictive.get(name):
                tables = tables.copy()
                for row, loadings in enumerate(exposures * market.scale):
                    if (own := predictive(loadings[None])) is not None and np.isfinite(own).all():
                        tables[row, 0, column] = own[0]
        if nowcast:
            now, then = (portfolio_variances(exposures, one[None]) for one in (nowcast.covariance, pooled[0]))
            variances *= nowcast.factor(now, then)[:, :, None]
    return PnlForecasts(live, np.sqrt(np.maximum(variances, 0)), tables)


def _corrected(forecast: RiskForecast, mixture: Array, exposures: Matrix, forecasts: PnlForecasts) -> Array:
    """The mixture's (2, P, H, C) figures, for their breaches, the last errors, the hour and the mean P&L."""
    plan, calibration, scenarios = forecast.plan, forecast.calibration, forecast.scenarios
    if not plan.refines_pool:
        return mixture * calibration.corrections
    ahead = scenarios.nowcast.ahead if scenarios.nowcast else 1.0
    lifts = fading_factors(calibration.lifts, np.array(plan.horizons[plan.published]), ahead)
    pool = mixture * calibration.corrections * lifts[:, :, None]
    if scenarios.market and scenarios.market.drift.any():
        drift = scenarios.market.drift * ahead
        pool -= portfolio_drifts(exposures, drift, forecasts.deviations[:, 0])[:, None, None]
    return pool


def _marginals(forecast: RiskForecast, exposures: Matrix) -> tuple[Matrix, Matrix | None]:
    """Euler's allocation, which is exact where returns are elliptical and always sums to the total."""
    plan, scenarios, marks = forecast.plan, forecast.scenarios, forecast.scenarios.marks
    if (covariance := scenarios.covariance(plan.published.start + plan.headline[0])) is None:
        of_factors = _ratio(np.sign(exposures), np.abs(exposures).sum(axis=1, keepdims=True))
    else:
        of_factors = marginal_shares(exposures, scenarios.nowcast.covariance if scenarios.nowcast else covariance)
    if marks.universe.plain:
        return of_factors, None
    factors, loadings = marks.loadings
    parts = [of_factors[:, own] * loading for own, loading in zip(factors.T, loadings.T, strict=True)]
    return np.sum(parts, axis=0), np.sum(parts[2:], axis=0) if parts[2:] else None


def _revalued(forecast: RiskForecast, sizes: Matrix, corrections: Array) -> tuple[Array, Matrix, Matrix]:
    """The (2, P, H, C) VaR and ES, and the marginals, which are each instrument's mean P&L in the headline's tail."""
    plan, scenarios, marks = forecast.plan, forecast.scenarios, forecast.scenarios.marks
    assert scenarios.market is not None
    columns, probabilities = np.flatnonzero(sizes.any(axis=0)), 1 - np.array(plan.confidences)
    figures, marginals = np.empty((2, *corrections.shape)), np.zeros((2, *sizes.shape))
    for place, row in enumerate(range(plan.published.start, len(plan.horizons))):
        moves, years = scenarios.filtered(row, plan.horizons[row]), scenarios.market.lengths[row] / YEAR
        each = revalue(marks, columns, moves, years)
        for at, pnl in enumerate(combined(sizes.take(columns, axis=1), each)):
            var, es, order = tail_figures(pnl, probabilities)
            # No correction lifts a figure above the worst scenario, and so above the most that can be lost.
            figures[:, at, place] = np.clip(np.array([var, es]) * corrections[at, place], 0, max(-pnl[order[0]], 0))
            tail = order[: tail_count(len(pnl), probabilities)[plan.headline[1]]]
            if place == plan.headline[0] and (total := pnl[tail].sum()):
                marginals[0, at, columns] = each.take(tail, axis=1).sum(axis=1) / total
                if marks.universe.rate_signs.any():
                    unmoved = revalue(marks, columns, moves.take(tail, axis=1), years, rates_move=False)
                    marginals[1, at, columns] = marginals[0, at, columns] - unmoved.sum(axis=1) / total
    return figures, marginals[0], marginals[1]


def _ratio(now: Matrix, then: Matrix) -> Matrix:
    return np.divide(now, then, out=np.zeros_like(now), where=then > 0)

"""Risk as a pure function of a forecast and positions.

Arrays run over P portfolios, k symbols, H horizons, M models, C confidence levels and the L levels of a quantile table.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from connectors.schema.messages import POOL
from filters.arrays import Array, Flags, Matrix, Vector
from filters.risk.linear import marginal_shares, portfolio_variances
from filters.risk.mixture import risk_figures
from filters.risk.pooling import shares
from monitor.engine.forecasting.forecaster import CovarianceForecast
from monitor.engine.forecasting.plan import Plan


@dataclass(frozen=True)
class Calibration:
    """What each portfolio has learned about its own P&L."""

    exposures: Matrix
    """(P, k) the positions that it was worked out for."""
    variances: Array
    """(P, H, M) what its portfolio models expect of them, in money; 0 for every other model."""
    modelled: Flags
    """(P, M) which portfolio models have a forecast."""
    tables: Array
    """(P, H, M, L) each model's distribution of the P&L over its standard deviation."""
    weights: Matrix
    """(P, M)"""
    corrections: Array
    """(P, published H, C) what the mixture's figures are multiplied by."""

    def rows(self, rows: Sequence[int]) -> "Calibration":
        return Calibration(*(array.take(rows, axis=0) for array in vars(self).values()))

    def overwrite(self, place: int, other: "Calibration") -> None:
        """With the only row of another."""
        for own, new in zip(vars(self).values(), vars(other).values(), strict=True):
            own[place] = new[0]


@dataclass(frozen=True)
class Nowcast:
    """What has changed since the close."""

    covariance: Matrix
    """The pool's of the coming interval, updated by that interval's returns so far."""
    carried: float
    """The share of that update that holds over the shortest published horizon."""
    season: float
    """The usual variance of a horizon that starts now, over that of one that starts at the close."""


@dataclass(frozen=True)
class RiskForecast:
    plan: Plan
    market: CovarianceForecast | None
    """None before any price has moved."""
    calibration: Calibration
    nowcast: Nowcast | None = None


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

    exposures: Matrix
    gross: Vector
    forecasts: PnlForecasts
    weights: Matrix
    """(P, M) shared among the live models."""
    models: Figures
    """(P, H, M, C)"""
    pool: Figures
    """(P, H, C)"""
    headline: Figures
    """(P,)"""
    marginals: Matrix
    """(P, k) the share of the headline in each unit of money in a symbol."""


def evaluate(forecast: RiskForecast, exposures: Matrix) -> Risk:
    """The risk of holding the (P, k) `exposures`. It changes nothing, and each row is worked out by itself."""
    plan, calibration = forecast.plan, forecast.calibration
    forecasts = _pnl_forecasts(forecast, exposures)
    weights = shares(calibration.weights * (forecasts.deviations[:, 0] > 0))
    probabilities = 1 - np.array(plan.confidences)
    figures = risk_figures(forecasts.tables, forecasts.deviations, weights, probabilities, ndtri(probabilities))
    models, mixture = np.split(figures[:, :, plan.published], [len(plan.specs)], axis=3)
    # A correction must not leave a figure smaller than that at a lower confidence.
    pool = Figures(*np.maximum.accumulate(mixture.squeeze(3) * calibration.corrections, axis=3))
    horizon, confidence = plan.headline
    return Risk(
        exposures=exposures,
        gross=np.abs(exposures).sum(axis=1),
        forecasts=forecasts,
        weights=weights,
        models=Figures(*models),
        pool=pool,
        headline=Figures(pool.var[:, horizon, confidence], pool.es[:, horizon, confidence]),
        marginals=_marginals(forecast, exposures),
    )


def _pnl_forecasts(forecast: RiskForecast, exposures: Matrix) -> PnlForecasts:
    market, calibration, nowcast = forecast.market, forecast.calibration, forecast.nowcast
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
            variances *= nowcast.season * (1 + nowcast.carried * (_ratio(now, then) - 1))[:, :, None]
    return PnlForecasts(live, np.sqrt(np.maximum(variances, 0)), tables)


def _ratio(now: Matrix, then: Matrix) -> Matrix:
    return np.divide(now, then, out=np.zeros_like(now), where=then > 0)


def _marginals(forecast: RiskForecast, exposures: Matrix) -> Matrix:
    """Euler's allocation, which is exact where returns are elliptical and always sums to the total."""
    if forecast.market is None or not forecast.market.covariances:
        return _ratio(np.sign(exposures), np.abs(exposures).sum(axis=1, keepdims=True))
    covariance = forecast.market.covariances[POOL][forecast.plan.published][forecast.plan.headline[0]]
    return marginal_shares(exposures, forecast.nowcast.covariance if forecast.nowcast else covariance)

"""Risk as a pure function of a forecast and positions.

Arrays run over P portfolios, k symbols, H horizons, M models, C confidence levels and the L levels of a quantile table.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from connectors.schema.messages import POOL
from filters.arrays import Array, Flags, Matrix, Vector
from filters.risk.linear import portfolio_variances, variance_parts
from filters.risk.mixture import risk_figures
from filters.risk.pooling import shares
from monitor.engine.forecasting.forecaster import CovarianceForecast
from monitor.engine.forecasting.plan import Plan


@dataclass(frozen=True)
class Calibration:
    """What each portfolio has learned about its own P&L."""

    variances: Array
    """(P, H, M) what its portfolio models expect, in money; 0 for every other model."""
    modelled: Flags
    """(P, M) which portfolio models have a forecast."""
    tables: Array
    """(P, H, M, L) each model's distribution of the P&L over its standard deviation."""
    weights: Matrix
    """(P, M)"""
    corrections: Array
    """(P, published H, C) what the mixture's figures are multiplied by."""


@dataclass(frozen=True)
class RiskForecast:
    plan: Plan
    market: CovarianceForecast | None
    """None before any price has moved."""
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
    shares: Matrix
    """(P, k) each position's share of the headline."""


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
        shares=_shares(forecast, exposures),
    )


def _pnl_forecasts(forecast: RiskForecast, exposures: Matrix) -> PnlForecasts:
    market, calibration = forecast.market, forecast.calibration
    variances, live, tables = calibration.variances.copy(), calibration.modelled.copy(), calibration.tables
    for name in market.weights if market else ():
        assert market is not None
        column = forecast.plan.columns[name]
        variances[:, :, column], live[:, column] = portfolio_variances(exposures, market.covariances[name]), True
        if predictive := market.predictive.get(name):
            tables = tables.copy()
            for row, loadings in enumerate(exposures * market.scale):
                if (own := predictive(loadings[None])) is not None and np.isfinite(own).all():
                    tables[row, 0, column] = own[0]
    return PnlForecasts(live, np.sqrt(np.maximum(variances, 0)), tables)


def _shares(forecast: RiskForecast, exposures: Matrix) -> Matrix:
    """Euler's allocation, which is exact where returns are elliptical and always sums to the total."""
    if forecast.market is None or not forecast.market.covariances:
        return shares(np.abs(exposures))
    covariance = forecast.market.covariances[POOL][forecast.plan.published][forecast.plan.headline[0]]
    return shares(variance_parts(exposures, covariance))

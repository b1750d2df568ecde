"""A close's `covariance` messages."""

from collections.abc import Iterator, Mapping
from typing import Any

from connectors.schema.messages import POOL, CovarianceMessage, MatrixLosses
from filters.arrays import Matrix
from filters.covariance.factor_form import factor_form
from filters.matrices import lower_triangle
from monitor.close import ModelHealth
from monitor.config import BookConfig
from monitor.engine.forecasting.forecaster import CovarianceForecast
from monitor.engine.forecasting.plan import Plan


def covariance_messages(
    stamp: Mapping[str, Any],
    config: BookConfig,
    plan: Plan,
    forecast: CovarianceForecast | None,
    losses: dict[str, MatrixLosses],
    health: Mapping[str, ModelHealth],
) -> Iterator[CovarianceMessage]:
    if forecast is None or not forecast.covariances:
        return
    review: dict[str, Any] = {
        "losses": losses,
        "indicators": {name: one.indicators for name, one in health.items() if one.indicators},
    }
    for name in [POOL, *(forecast.weights if config.publish_models else ())]:
        for horizon in config.horizons:
            row, realized = plan.horizons.index(horizon), forecast.realized.get(name)
            yield CovarianceMessage(
                **stamp,
                model=name,
                horizon=horizon,
                symbols=list(plan.factors.names),
                **_matrices(forecast.covariances[name][row], None if realized is None else realized[row], config),
                weights=dict(forecast.weights) if name == POOL else None,
                **(review if name == POOL and horizon == config.horizons[0] else {}),
            )


def _matrices(covariance: Matrix, realized: Matrix | None, config: BookConfig) -> dict[str, Any]:
    if config.covariance_factors:
        loadings, specific = factor_form(covariance, config.covariance_factors)
        return {"covariance": [], "loadings": loadings.ravel().tolist(), "specific_variances": specific.tolist()}
    return {
        "covariance": lower_triangle(covariance).tolist(),
        "expected_realized": None if realized is None else lower_triangle(realized).tolist(),
    }

"""While a move is in doubt the models have not learned it. If it may be a crash, the published figures allow for it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from connectors.schema.messages import POOL
from filters.matrices import diagonal, outer
from monitor.engine.forecasting.forecaster import CovarianceForecast
from monitor.interval import Interval

_REACTION = 0.06
"""The share of a squared return that RiskMetrics adds to the next variance."""


def cautious(
    market: CovarianceForecast | None, interval: Interval | None, symbols: Sequence[str]
) -> CovarianceForecast | None:
    if not (market and market.covariances and interval and any(one.feared for one in interval.verdicts.values())):
        return market
    feared = np.array([interval.verdicts[name].feared if name in interval.verdicts else 0.0 for name in symbols])
    variances = diagonal(market.covariances[POOL][0])
    raised = np.sqrt(1 + _REACTION * feared**2 / np.where(variances > 0, variances, np.inf))
    covariances = {name: sums * outer(raised) for name, sums in market.covariances.items()}
    return replace(market, covariances=covariances, scale=market.scale * raised)

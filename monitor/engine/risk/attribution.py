"""Why the headline VaR has changed since the last close.

Under the new forecast, the old positions are taken to the new prices, and then to the new positions. What is left of
the change is the forecast's.
"""

from dataclasses import dataclass, replace

import numpy as np

from connectors.schema.messages import VarChange
from filters.arrays import Matrix, Vector
from filters.risk.linear import portfolio_variances
from monitor.engine.instruments.marks import Marks
from monitor.engine.risk.evaluation import Risk, RiskForecast, evaluate


@dataclass(frozen=True)
class Before:
    """The portfolios as they were at the last close."""

    var: Vector
    """(P,) NaN where there was none."""
    marks: Marks
    sizes: Matrix


def var_changes(forecast: RiskForecast, risk: Risk, before: Before, untraded: Matrix) -> list[VarChange | None]:
    """`untraded` are the sizes of the last close's positions at the prices of now."""
    plan, marks, var = forecast.plan, forecast.scenarios.marks, risk.headline.var
    covariance = forecast.scenarios.covariance(plan.published.start + plan.headline[0])
    if covariance is None:
        return [None] * len(var)
    old = repriced = var
    if not (marks.universe.plain and np.array_equal(before.sizes, risk.sizes)):
        steps = before.marks.factor_exposures(before.sizes), marks.factor_exposures(untraded), risk.factor_exposures
        deviations = np.sqrt(np.maximum([portfolio_variances(step, covariance[None])[:, 0] for step in steps], 0))
        # A portfolio that has gone flat has no VaR to scale by, but its last.
        scale = np.where(deviations[2] > 0, var / deviations[2], before.var / deviations[0])
        old, repriced = np.where(deviations[:2] == deviations[2], var, np.nan_to_num(scale * deviations[:2]))
    if (rows := np.flatnonzero(risk.revalued | ~marks.are_linear(before.sizes))).size:
        own = replace(forecast, calibration=forecast.calibration.rows(rows.tolist()))
        repriced[rows] = evaluate(own, untraded[rows]).headline.var
        old[rows] = evaluate(
            replace(own, scenarios=replace(own.scenarios, marks=before.marks)), before.sizes[rows]
        ).headline.var
    parts = zip((var - repriced).tolist(), (repriced - old).tolist(), (old - before.var).tolist(), strict=True)
    return [None if part[2] != part[2] else VarChange(*part) for part in parts]

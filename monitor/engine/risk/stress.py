"""What each portfolio would make in each stress scenario, at once and at today's positions."""

from collections.abc import Sequence

import numpy as np

from connectors.schema.messages import StressResult
from connectors.times import DAY, iso
from filters.arrays import Integers, Matrix, Vector
from filters.risk.linear import combined
from filters.risk.scenarios import likeliest_move, worst_window
from monitor.config.sections import LimitsConfig
from monitor.engine.instruments.revaluation import revalue
from monitor.engine.risk.evaluation import RiskForecast
from monitor.engine.risk.quality import Reasons
from monitor.engine.risk.scenarios import NO_FORECAST, NOT_COVERED, Scenarios

_RAYS = 20
_YEAR = 365 * DAY
_FAR_DEVIATIONS = 10
_FAR = f"a forecast says little of a move of over {_FAR_DEVIATIONS} standard deviations"
_LONGEST_STILL = 30
"""Closes without a move, at the start of the stored past, for a factor that was there."""


def stress_results(forecast: RiskForecast, sizes: Matrix, *, searches: bool) -> Sequence[list[StressResult] | None]:
    """By row; None in a book without scenarios. `searches` are those that take milliseconds for each portfolio."""
    scenarios = forecast.scenarios
    if not scenarios.configured:
        return [None] * len(sizes)
    known = [stress.moves for stress in scenarios.stresses if stress.moves is not None]
    pnl = _pnl(scenarios, sizes, np.array(known).T.copy()).tolist() if known else [[]] * len(sizes)
    results = []
    for own, values in zip(sizes, map(iter, pnl), strict=True):
        rows = [
            StressResult(name, None if moves is None else next(values), note)
            for name, moves, note in scenarios.stresses
        ]
        for name, one in scenarios.configured.items() if searches else ():
            if one.loss:
                rows.append(_likeliest(name, scenarios, own, one.loss, forecast))
            elif one.worst_year:
                rows.append(_worst_year(name, scenarios, own, 1 - forecast.plan.confidences[forecast.plan.headline[1]]))
        results.append(rows)
    return results


def stress_reasons(limits: LimitsConfig, results: Sequence[StressResult] | None) -> Reasons:
    """A limit on the worst scenario is not being watched while one of them has no figure."""
    waiting = [one for one in results or () if one.note in (NO_FORECAST, NOT_COVERED)] if limits.stress else []
    return Reasons(waits=tuple(f"scenario {one.name} has no figure: {one.note}" for one in waiting[:3]))


def worst_loss(results: Sequence[StressResult] | None) -> float | None:
    """The figure that the `stress` limit is on. A search finds the loss that it is asked for, and does not count."""
    losses = [-one.pnl for one in results or () if one.pnl is not None and one.moves is None]
    return max(0.0, *losses) if losses else None


def _pnl(scenarios: Scenarios, sizes: Matrix, moves: Matrix) -> Matrix:
    columns = np.flatnonzero(sizes.any(axis=0))
    return combined(sizes.take(columns, axis=1), revalue(scenarios.marks, columns, moves))


def _factors_held(scenarios: Scenarios, sizes: Vector) -> Integers:
    return np.flatnonzero(scenarios.marks.factors_held(sizes[None] != 0)[0])


def _likeliest(name: str, scenarios: Scenarios, sizes: Vector, loss: float, forecast: RiskForecast) -> StressResult:
    """Exact for small moves of a linear portfolio. With options, the worst filtered scenarios give more directions."""
    plan, marks = forecast.plan, scenarios.marks
    row = plan.published.start + plan.headline[0]
    if (covariance := scenarios.covariance(row)) is None:
        return StressResult(name, note="there is no forecast yet")

    def pnl(moves: Matrix) -> Vector:
        return _pnl(scenarios, sizes[None], np.ascontiguousarray(moves))[0]

    directions = -covariance @ marks.factor_exposures(sizes[None]).T
    if sizes[marks.universe.options].any():
        past = scenarios.filtered(row, plan.horizons[row])
        directions = np.column_stack([directions, past[:, np.argsort(pnl(past))[:_RAYS]]])
    if not directions.any() or (found := likeliest_move(pnl, directions, covariance, loss)) is None:
        return StressResult(name, note="no move was found that loses so much")
    move, factors = found[0], marks.universe.factors
    held = _factors_held(scenarios, sizes)
    largest = held[np.argsort(-np.abs(move[held]) / np.sqrt(covariance.diagonal()[held]), kind="stable")[:_RAYS]]
    shocks = np.where(np.isin(largest, factors.differences), move[largest], np.expm1(move[largest].clip(None, 700)))
    return StressResult(
        name,
        pnl(move[:, None]).item(),
        note=_FAR if found[1] > _FAR_DEVIATIONS else None,
        moves={factors.names[at]: shock for at, shock in zip(largest.tolist(), shocks.tolist(), strict=True)},
        deviations=found[1],
    )


def _worst_year(name: str, scenarios: Scenarios, sizes: Vector, probability: float) -> StressResult:
    """Of one interval, on returns as they were."""
    history = scenarios.history
    first = int(history.ends.searchsorted(0, "right")) if history else 0
    if history is None or first == len(history.ends) or history.ends[-1] - history.ends[first] < _YEAR:
        return StressResult(name, note="the book's stored past is shorter than a year")
    ends = history.ends[first:]
    length = int(np.count_nonzero(ends > ends[-1] - _YEAR))
    start, es = worst_window(_pnl(scenarios, sizes[None], history.returns[first:].T.copy())[0], length, probability)
    held, names = _factors_held(scenarios, sizes), scenarios.marks.universe.factors.names
    young = [names[at] for at in held[~history.returns[first : first + _LONGEST_STILL, held].any(axis=0)]]
    listed = ", ".join(young[:3]) + f" and {len(young) - 3} more" * (len(young) > 3)
    note = f"it may be too low: the start of the stored past has no returns of {listed}" if young else None
    return StressResult(name, note=note, es=es, period=f"{iso(ends[start])}/{iso(ends[start + length - 1])}")

"""The moves of the risk factors that positions are revalued under: filtered history, and the configured stresses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from connectors.schema.instruments import instant
from connectors.schema.messages import POOL
from filters.arrays import Matrix, Vector
from filters.matrices import outer
from filters.risk.scenarios import filtered_moves, propagated
from monitor.config.factors import Factors
from monitor.config.instruments import ScenarioConfig
from monitor.engine.forecasting.forecaster import CovarianceForecast
from monitor.engine.forecasting.history import ForecastHistory
from monitor.engine.instruments.marks import Marks

NOT_COVERED = "the book's stored past does not cover that period"
NO_FORECAST = "there is no forecast yet to carry it to the other factors"

Periods = Mapping[str, Mapping[str, float]]
"""By `start/end`, each factor's move over a past period. They are kept, since the stored past rolls on."""


@dataclass(frozen=True)
class Nowcast:
    """What has changed since the close."""

    covariance: Matrix
    """The pool's of the coming interval, updated by that interval's returns so far."""
    carried: float
    """The share of that update that holds over the shortest published horizon."""
    season: float
    """The usual variance of a horizon that starts now, over that of one that starts at the close."""
    ahead: float = 1.0
    """The share of the open interval that is still to come, and so of the mean that was forecast for it."""

    def factor(self, now: Matrix, then: Matrix) -> Matrix:
        """For variances that are `now` under this covariance, and were `then` under the close's."""
        return self.season * (1 + self.carried * (np.divide(now, then, out=np.zeros_like(now), where=then > 0) - 1))


class Stress(NamedTuple):
    name: str
    moves: Vector | None
    note: str | None = None
    """Why there are no moves."""


@dataclass(frozen=True)
class Scenarios:
    """At one time. Each set of moves is worked out when it is first needed."""

    marks: Marks
    market: CovarianceForecast | None
    history: ForecastHistory | None
    configured: Mapping[str, ScenarioConfig]
    periods: Periods
    nowcast: Nowcast | None = None
    _covariances: dict[int, Matrix] = field(default_factory=dict, init=False)
    _filtered: dict[int, Matrix] = field(default_factory=dict, init=False)

    def covariance(self, row: int) -> Matrix | None:
        """The pool's, over the horizon in this row of the plan."""
        if self.market is None or not self.market.covariances:
            return None
        pooled = self.market.covariances[POOL]
        if self.nowcast is None:
            return pooled[row]
        if row not in self._covariances:
            growth = self.nowcast.factor(self.nowcast.covariance.diagonal(), pooled[0].diagonal())
            self._covariances[row] = pooled[row] * outer(np.sqrt(growth))
        return self._covariances[row]

    def filtered(self, row: int, steps: int) -> Matrix:
        """(K, S)"""
        if row not in self._filtered:
            covariance = self.covariance(row)
            assert covariance is not None
            residuals = self.history.settled_residuals if self.history else np.empty((0, len(covariance)))
            # The same draws at each close, so that a figure does not jump with them.
            self._filtered[row] = filtered_moves(residuals, covariance, steps, np.random.default_rng(0))
        return self._filtered[row]

    @cached_property
    def stresses(self) -> list[Stress]:
        """Those whose moves are the same for every portfolio."""
        factors, found = self.marks.universe.factors, []
        for name, one in self.configured.items():
            if one.shocks:
                found.append(self._completed(name, shocks_by_factor(factors, one.shocks), one.propagate))
            elif one.underlying:
                found += self._grid(name, one)
            elif one.start and (moves := self.periods.get(_key(one))):
                given = {factors.index[factor]: move for factor, move in moves.items() if factor in factors.index}
                found.append(self._completed(name, given, propagate=True))
            elif one.start:
                found.append(Stress(name, None, NOT_COVERED))
        return found

    def _grid(self, name: str, grid: ScenarioConfig) -> list[Stress]:
        universe, found = self.marks.universe, []
        own = shocks_by_factor(universe.factors, {grid.underlying or "": 0.0})
        volatilities = universe.volatility[np.isin(self.marks.factor[universe.options], list(own))].tolist()
        for spot, change in product(grid.spot or (0.0,), grid.volatility or (None,)):
            given = shocks_by_factor(universe.factors, {grid.underlying or "": spot})
            label = f"{name}: spot {spot:+g}"
            if change is not None:
                given |= dict.fromkeys(volatilities, float(np.log1p(change)))
                label += f", volatility {change:+g}"
            found.append(self._completed(label, given, grid.propagate))
        return found

    def _completed(self, name: str, given: Mapping[int, float], propagate: bool) -> Stress:
        moves, places = np.zeros(len(self.marks.state.factor_prices)), np.array(list(given), np.int64)
        moves[places] = list(given.values())
        if not propagate or len(given) == len(moves):
            return Stress(name, moves)
        if (covariance := self.covariance(0)) is None or not given:
            return Stress(name, None, NO_FORECAST)
        return Stress(name, propagated(covariance, places, moves[places, None])[:, 0])


def completed_periods(
    periods: Periods, configured: Mapping[str, ScenarioConfig], history: ForecastHistory, factors: Factors
) -> Periods:
    """With those that the stored past now covers. A factor that never moved in one was not there, and is left out."""
    for one in (one for one in configured.values() if _key(one) not in periods):
        if one.start and one.end and (moves := history.moves_between(instant(one.start), instant(one.end))) is not None:
            named = zip(factors.names, moves.tolist(), strict=True)
            periods = {**periods, _key(one): {name: move for name, move in named if move}}
    return periods


def shocks_by_factor(factors: Factors, shocks: Mapping[str, float]) -> dict[int, float]:
    """In the models' terms: logs, or differences."""
    found = {}
    for name, shock in shocks.items():
        for place in factors.named(name):
            found[place] = shock if place in factors.differences else float(np.log1p(shock))
    return found


def _key(period: ScenarioConfig) -> str:
    return f"{period.start}/{period.end}"

"""What all the portfolios of a book learn. They close together, as the rows of arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from connectors.schema.messages import Backtest, Breach
from filters.arrays import Flags, Matrix, Vector
from filters.risk.aftershocks import market_shocks
from filters.risk.linear import portfolio_variances, simple_moves
from filters.state import saved
from monitor.config import BookConfig
from monitor.engine.forecasting.forecaster import CovarianceForecast, Forecaster
from monitor.engine.forecasting.plan import Plan
from monitor.engine.forecasting.randomness import RandomStreams
from monitor.engine.forecasting.reindex import Reindex
from monitor.engine.forecasting.runner import RunnerState
from monitor.engine.forecasting.window import Window
from monitor.engine.positions.holdings import Holdings
from monitor.engine.positions.ledger import IntervalPnl, Ledger
from monitor.engine.risk.backtests import RollingBacktests, TrackRecord
from monitor.engine.risk.evaluation import Risk, RiskForecast
from monitor.engine.risk.pools import LogScores, PoolMemory, RiskPools
from monitor.engine.risk.portfolio_models import PortfolioModels, Series, update_portfolio_models
from monitor.engine.risk.relearning import Past, Relearned, calibrate
from monitor.engine.risk.scenarios import Scenarios
from monitor.interval import Interval

_NEGLIGIBLE = 0.1
"""Of a portfolio's standard deviation."""


@saved("portfolio")
@dataclass
class PortfolioSnapshot:
    holdings: Holdings
    series: Series
    learners: dict[str, RunnerState]
    pool: PoolMemory
    record: TrackRecord

    def for_factors(self, moved: Reindex) -> "PortfolioSnapshot":
        return replace(
            self,
            series=self.series.for_symbols(moved),
            learners={name: one.for_symbols(moved) for name, one in self.learners.items()},
            pool=self.pool.for_symbols(moved),
        )


@dataclass(frozen=True)
class Review:
    """How the forecasts that ran out at this close have done."""

    breaches: Mapping[int, list[Breach]]
    """By the portfolio's row."""
    scores: LogScores
    backtests: Sequence[list[Backtest]]


class Desk:
    def __init__(self, config: BookConfig, plan: Plan, streams: RandomStreams) -> None:
        self.models = [PortfolioModels(name, plan, streams) for name in config.portfolios]
        self.recent: Matrix = np.empty((0, len(plan.factors.names)))
        """The simple returns of the last intervals, as far back as the longest horizon."""
        self._pools = RiskPools(plan, config, [PoolMemory.blank(plan)] * len(self.models))
        self._backtests = RollingBacktests(config, [TrackRecord()] * len(self.models))
        self._config, self._plan = config, plan
        self._in_differences = np.isin(range(len(plan.factors.names)), plan.factors.differences)

    def review(self, interval: Interval, settled: IntervalPnl, informative: Flags) -> Review:
        """Judge the forecasts that have run out. The pools learn from the portfolios whose P&L is `informative`."""
        moves = simple_moves(interval.returns, self._in_differences)
        self.recent = np.concatenate([self.recent, moves[None]])[-self._plan.horizons[-1] :]
        breaches = self._backtests.settle(settled.pnl, informative)
        return Review(breaches, self._pools.learn(self.recent, informative), self._backtests.results())

    def learn(
        self,
        exposures: Matrix,
        traded: Flags,
        linear: Flags,
        market: CovarianceForecast,
        window: Window,
        past: Past | None,
    ) -> None:
        """Update each portfolio's own models. A `linear` one that has traded into other positions learns again."""
        if past:
            self._pools.follow(market_shocks(past.history.residuals[-1:]).item(), market.hour)
        traded = traded | [models.series.moved for models in self.models]
        changed = self._changed(exposures, traded & linear, past)
        for row in traded.nonzero()[0].tolist():
            self.models[row].series.leave(self._pools.last_exposures[row].copy(), moved=False)
        update_portfolio_models(self.models, exposures * market.scale, traded & ~changed, window)
        if past and changed.any():
            self._adopt(self._relearned(exposures, changed, past), recorded=False)

    def relearn_moved(self, exposures: Matrix, linear: Flags, past: Past) -> bool:
        """Between closes, for the portfolios that the configuration has added or changed. Whether there were any."""
        changed = self._changed(exposures, linear & [models.series.moved for models in self.models], past)
        relearned = self._relearned(exposures, changed, past)
        for one in relearned.values():
            # No close has published a forecast for these positions, so none is to be scored.
            one.pool.issued = [replace(own, deviations=0 * own.deviations) for own in one.pool.issued]
            one.models.series.moved = False
        self._adopt(relearned, recorded=True)
        return bool(relearned)

    def _changed(self, exposures: Matrix, among: Flags, past: Past | None) -> Flags:
        changed = np.zeros_like(among)
        if past and among.any():
            models, before = list(compress(self.models, among)), self._pools.last_exposures[among]
            changed[among] = past.changed(models, before, exposures[among])
        return changed

    def _relearned(self, exposures: Matrix, changed: Flags, past: Past) -> dict[int, Relearned]:
        rows = changed.nonzero()[0].tolist()
        return {row: past.relearn(self.models[row], exposures[row].copy(), thorough=True) for row in rows}

    def _adopt(self, relearned: Mapping[int, Relearned], *, recorded: bool) -> None:
        self._pools.overwrite({row: one.pool for row, one in relearned.items()})
        for row, one in relearned.items():
            self.models[row] = one.models
            self._backtests.overwrite(row, one.corrections, one.margins, recorded=recorded)

    def forecast(self, scenarios: Scenarios, exposures: Matrix) -> RiskForecast:
        """All that `evaluate` needs. It changes nothing, and later closes do not change it."""
        pools = self._pools
        learned = pools.learned_tables(), pools.weights, pools.tilts, pools.lifts, self._backtests.corrections()
        return RiskForecast(
            self._plan, scenarios, calibrate(self._plan, scenarios.market, self.models, exposures, *learned)
        )

    @property
    def last_var(self) -> Vector:
        return self._backtests.last_var(*self._plan.headline)

    def record(self, risk: Risk, scenarios: Scenarios) -> None:
        """Keep what is published, to be judged as each horizon ends."""
        self._pools.record(risk.factor_exposures, risk.forecasts.deviations, risk.forecasts.tables)
        gross, es = risk.gross, risk.pool.es
        if not scenarios.marks.universe.plain:
            # Options can have risk and no delta, and backtests are in per cent of this.
            gross = np.maximum(gross, es.max(axis=(1, 2)))
            es = es * _testable(risk, scenarios)[:, None, None]
        self._backtests.record(risk.pool.var, es, gross)

    def snapshots(self, ledger: Ledger) -> dict[str, PortfolioSnapshot]:
        return {
            name: PortfolioSnapshot(
                ledger.holdings[row],
                one.series,
                {runner.name: runner.saved for runner in one.runners},
                self._pools.memory(row),
                self._backtests.memory(row),
            )
            for row, (name, one) in enumerate(zip(self._config.portfolios, self.models, strict=True))
        }

    def restore(
        self,
        saved: Mapping[str, PortfolioSnapshot],
        recent: Matrix,
        exposures: Matrix,
        forecaster: Forecaster,
    ) -> None:
        """A portfolio that is new, or whose positions the configuration has changed, is fitted on the saved window."""
        config, plan, standardiser = self._config, self._plan, forecaster.standardiser
        kept, self.recent = [saved.get(name) for name in config.portfolios], recent
        self._pools = RiskPools(plan, config, [one.pool if one else PoolMemory.blank(plan) for one in kept])
        self._backtests = RollingBacktests(config, [one.record if one else TrackRecord() for one in kept])
        for models, one, own, before in zip(self.models, kept, exposures, self._pools.last_exposures, strict=True):
            series, runners = (one.series, one.learners) if one else (Series(), {})
            if moved := bool(standardiser and not series.moved and (own != before).any()):
                series.leave(before, moved=True)
            loadings = own * standardiser.scale if standardiser and (moved or not runners) else None
            models.restore(series, runners, forecaster.window, loadings)


def _testable(risk: Risk, scenarios: Scenarios) -> Flags:
    """Which portfolios can have the P&L that was forecast.

    A frozen contract has risk and no P&L. Its holder would pass every backtest or, if it is a hedge, fail them.
    """
    marks, frozen = scenarios.marks, scenarios.marks.frozen
    testable: Flags = np.count_nonzero(risk.sizes[:, ~frozen], axis=1) > 0
    if frozen.any() and (covariance := scenarios.covariance(0)) is not None:
        exposures = marks.factor_exposures(risk.sizes * frozen), risk.factor_exposures
        missing, whole = (portfolio_variances(own, covariance[None])[:, 0] for own in exposures)
        testable &= missing <= _NEGLIGIBLE**2 * whole
    return testable

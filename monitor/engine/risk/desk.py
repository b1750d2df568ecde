"""All the portfolios of a book. They close together, as the rows of arrays."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from connectors.schema.events import Positions
from connectors.schema.messages import Backtest, Breach, Rejection
from connectors.times import iso
from filters.arrays import Flags, Matrix, Vector
from filters.risk.tables import SCORES
from filters.state import saved
from monitor.config import BookConfig
from monitor.engine.forecasting.forecaster import CovarianceForecast, Forecaster
from monitor.engine.forecasting.plan import Plan
from monitor.engine.forecasting.randomness import RandomStreams
from monitor.engine.forecasting.reindex import Reindex
from monitor.engine.forecasting.runner import ModelRunner, RunnerState
from monitor.engine.positions.holdings import Holdings
from monitor.engine.positions.portfolio import Portfolio, Series
from monitor.engine.risk.backtests import RollingBacktests, TrackRecord
from monitor.engine.risk.evaluation import Calibration, Risk, RiskForecast
from monitor.engine.risk.pools import LogScores, PoolMemory, RiskPools
from monitor.engine.risk.portfolio_models import own_forecasts, update_portfolio_models
from monitor.engine.risk.quality import DataQuality
from monitor.interval import Interval


@saved("portfolio")
@dataclass
class PortfolioSnapshot:
    holdings: Holdings
    series: Series
    learners: dict[str, RunnerState]
    pool: PoolMemory
    record: TrackRecord

    def for_symbols(self, moved: Reindex) -> "PortfolioSnapshot":
        series = Series(self.series.unit, moved.optional(self.series.weights))
        runners = {name: one.for_symbols(moved) for name, one in self.learners.items()}
        return PortfolioSnapshot(
            self.holdings.for_symbols(moved), series, runners, self.pool.for_symbols(moved), self.record
        )


@dataclass(frozen=True)
class IntervalPnl:
    pnl: Vector
    traded: frozenset[str]
    rejections: Sequence[Rejection]


@dataclass(frozen=True)
class Review:
    """How the forecasts that ran out at this close have done."""

    breaches: Mapping[int, list[Breach]]
    """By the portfolio's row."""
    scores: LogScores
    backtests: Sequence[list[Backtest]]


class Desk:
    def __init__(self, book: str, books: Mapping[str, BookConfig], plan: Plan, streams: RandomStreams) -> None:
        config = books[book]
        self.portfolios = {
            name: Portfolio(
                name,
                config,
                [ModelRunner(spec, plan, streams.under(spec.name, name)) for spec in plan.of_scope("portfolio")],
            )
            for name in config.portfolios
        }
        self.recent: Matrix = np.empty((0, len(config.symbols)))
        """The simple returns of the last intervals, as far back as the longest horizon."""
        self._pools = RiskPools(plan, config, [PoolMemory.blank(plan)] * len(self.portfolios))
        self._backtests = RollingBacktests(config, [TrackRecord()] * len(self.portfolios))
        self._book, self._books, self._config, self._plan = book, books, config, plan
        self._index = {symbol: place for place, symbol in enumerate(config.symbols)}

    @property
    def exposures(self) -> Matrix:
        """(P, k) money at the last close."""
        return np.array([portfolio.holdings.exposures for portfolio in self.portfolios.values()])

    @property
    def held(self) -> Flags:
        return np.array([portfolio.holdings.amounts for portfolio in self.portfolios.values()]) != 0

    def settle(self, interval: Interval) -> IntervalPnl:
        """Apply the interval's trades and prices."""
        self.recent = np.concatenate([self.recent, np.expm1(interval.returns)[None]])[-self._plan.horizons[-1] :]
        trades: dict[str, dict[int, Positions]] = defaultdict(dict)
        rejections = []
        for place, event in enumerate(interval.events):
            if type(event) is not Positions:
                continue
            if event.book in (None, self._book) and event.portfolio in self.portfolios:
                refusal = self.portfolios[event.portfolio].holdings.refusal(event, self._index)
            elif self._is_for_another_book(event):
                continue
            else:
                refusal = f"there is no portfolio {event.portfolio}" + (f" in book {event.book}" if event.book else "")
            if refusal:
                record = (
                    f"positions of {event.portfolio} at {iso(event.timestamp)}: {event.exposures or event.quantities}"
                )
                rejections.append(
                    Rejection(reason="positions", detail=f"book {self._book}: {refusal}", record=record[:500])
                )
            else:
                trades[event.portfolio][place] = event
        pnl = [
            one.holdings.settle(interval, trades.get(name, {}), self._index) for name, one in self.portfolios.items()
        ]
        return IntervalPnl(np.array(pnl), frozenset(trades), rejections)

    def learn(self, settled: IntervalPnl, forecaster: Forecaster, quality: DataQuality) -> Review:
        """Judge the forecasts that have run out, and update each portfolio's pool and its own models."""
        informative = quality.informative(self.held)
        breaches = self._backtests.settle(settled.pnl, informative)
        scores = self._pools.learn(self.recent, informative)
        if forecaster.standardiser:
            loadings = self.exposures * forecaster.standardiser.scale
            update_portfolio_models(list(self.portfolios.values()), loadings, settled.traded, forecaster.window)
        return Review(breaches, scores, self._backtests.results())

    def forecast(self, market: CovarianceForecast | None) -> RiskForecast:
        """All that `evaluate` needs. It changes nothing, and later closes do not change it."""
        plan, tables = self._plan, self._pools.learned_tables()
        for column, spec in enumerate(plan.specs):
            if spec.tails == "normal":
                tables[:, :, column] = SCORES
        variances, modelled = own_forecasts(plan, list(self.portfolios.values()), self.exposures, market, tables)
        calibration = Calibration(variances, modelled, tables, self._pools.weights, self._backtests.corrections())
        return RiskForecast(plan, market, calibration)

    def record(self, risk: Risk) -> None:
        """Keep what is published, to be judged as each horizon ends."""
        self._pools.record(risk.exposures, risk.forecasts.deviations, risk.forecasts.tables)
        self._backtests.record(risk.pool.var, risk.pool.es, risk.gross)

    def running_pnl(self, returns: Vector) -> dict[str, float]:
        moves = np.expm1(returns)
        return {name: float(portfolio.holdings.exposures @ moves) for name, portfolio in self.portfolios.items()}

    def snapshots(self) -> dict[str, PortfolioSnapshot]:
        return {
            name: PortfolioSnapshot(
                one.holdings,
                one.series,
                {runner.name: runner.saved for runner in one.runners},
                self._pools.memory(row),
                self._backtests.memory(row),
            )
            for row, (name, one) in enumerate(self.portfolios.items())
        }

    def restore(
        self,
        saved: Mapping[str, PortfolioSnapshot],
        recent: Matrix,
        repositioned: Collection[str],
        last_interval: Interval | None,
        forecaster: Forecaster,
    ) -> None:
        """A portfolio that is new, or `repositioned` by the configuration, is fitted on the saved window."""
        config, plan, window, kept = self._config, self._plan, forecaster.window, list(map(saved.get, self.portfolios))
        self.recent = recent
        self._pools = RiskPools(plan, config, [one.pool if one else PoolMemory.blank(plan) for one in kept])
        self._backtests = RollingBacktests(config, [one.record if one else TrackRecord() for one in kept])
        for (name, portfolio), one in zip(self.portfolios.items(), kept, strict=True):
            holdings, runners = one.holdings if one else portfolio.holdings, one.learners if one else {}
            if last_interval and (name in repositioned or not one):
                holdings = Holdings.configured(config.portfolios[name], config.symbols, last_interval.prices)
            portfolio.restore(holdings, one.series if one else Series(), runners)
            if forecaster.standardiser and portfolio.runners and (name in repositioned or not runners):
                portfolio.rebuild(window, holdings.exposures * forecaster.standardiser.scale, window.end)
            for runner in portfolio.runners if portfolio.series.weights is not None else ():
                runner.restore(runners.get(runner.name), window, portfolio.series.weights)
                runner.predict()

    def _is_for_another_book(self, event: Positions) -> bool:
        if event.book is None:
            return any(event.portfolio in book.portfolios for book in self._books.values())
        return event.book != self._book and event.book in self._books

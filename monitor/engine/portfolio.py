"""One portfolio at a close: from the book's forecasts to its risk message."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from connectors.messages import Contribution, Limit, RiskFigure, RiskMessage
from filters.arrays import Array, Integers, Matrix, Vector
from filters.risk.tables import SCORES
from monitor.config import BookConfig
from monitor.engine.concerns import Concerns
from monitor.engine.forecaster import Outlook
from monitor.engine.holdings import Holdings
from monitor.engine.learner import Learner
from monitor.engine.models import POOL, Plan
from monitor.engine.portfolio_models import PortfolioModels
from monitor.engine.risk_pool import RiskPool
from monitor.engine.track_record import TrackRecord
from monitor.engine.window import Window


@dataclass(frozen=True)
class Market:
    """What all the portfolios of a book share at one close."""

    stamp: Mapping[str, Any]
    """The fields that every message of the close has."""
    window: Window
    outlook: Outlook | None
    """None before any price has moved."""
    moves: Sequence[Vector]
    """The simple returns over each horizon that ends now."""
    concerns: Concerns


@dataclass(frozen=True)
class Exposure:
    """The matrix models' view of one portfolio."""

    variances: Mapping[str, Vector]
    """By live model: (H,) the variance of the P&L."""
    shares: Vector
    """(k,) each position's share of the pool's variance at the shortest published horizon."""
    predictive: Mapping[str, Vector]
    """The next interval's table, from models asked for their own."""


class Portfolio:
    def __init__(self, name: str, config: BookConfig, plan: Plan, learners: Sequence[Learner]) -> None:
        self.name = name
        self.holdings = Holdings.configured(
            config.portfolios[name], config.symbols, np.full(len(config.symbols), np.nan)
        )
        self.models = PortfolioModels(learners)
        self.pool = RiskPool(plan, config)
        self.record = TrackRecord()
        self.record.follow(config)
        self._config, self._plan = config, plan
        self._published = [plan.horizons.index(horizon) for horizon in config.horizons]
        self._columns = {member.name: column for column, member in enumerate(plan.members)}
        normal = np.tile(SCORES, (len(plan.horizons), 1))
        self._normal = {column: normal for column, member in enumerate(plan.members) if member.tails == "normal"}

    def close(self, market: Market, exposure: Exposure, pnl: float, traded: bool) -> RiskMessage:
        exposures, variances = self.holdings.exposures, exposure.variances
        held, gross = np.flatnonzero(self.holdings.amounts), float(np.abs(exposures).sum())
        telling = market.concerns.any_fresh(held)
        breaches = self.record.settle(pnl, self._config, correct=telling and self._config.pool.correct_coverage)
        scores = self.pool.learn(market.moves) if telling else {}
        if market.outlook:
            loadings = exposures * market.outlook.scale
            self.models.update(market.window, loadings, traded)
            variances = {**variances, **self.models.variances(market.outlook, loadings, market.concerns.barred)}

        deviations = self._deviations(variances)
        var, es = (rows[self._published] for rows in self.pool.figures(exposures, deviations, self._tables(exposure)))
        var[:, -1], es[:, -1] = self.record.corrected(var[:, -1]), self.record.corrected(es[:, -1])
        self.record.publish(var[:, -1].ravel().tolist(), es[:, -1].ravel().tolist(), gross)

        own = self.models.learners if self.models.series.weights is not None else ()
        status, reasons = market.concerns.of_portfolio(held, self.holdings.marked, own)
        weights = self.pool.weights(deviations[0] > 0).tolist()
        headline = float(var[0, -1, -1]), float(es[0, -1, -1])
        return RiskMessage(
            **market.stamp,
            portfolio=self.name,
            status=status,
            reasons=reasons,
            pnl=pnl,
            risk=self._rows(variances, var, es) if variances else [],
            gross_exposure=gross,
            limit=self._limit(headline[0]) if variances else None,
            breaches=breaches,
            contributions=self._contributions(held, exposure.shares, *headline) if variances else [],
            weights={name: weights[self._columns[name]] for name in variances},
            scores=scores,
            backtests=self.record.backtests(),
        )

    def _deviations(self, variances: Mapping[str, Vector]) -> Matrix:
        table = np.zeros((len(self._plan.horizons), len(self._columns)))
        for name, values in variances.items():
            table[:, self._columns[name]] = values
        return np.sqrt(np.maximum(table, 0))

    def _tables(self, exposure: Exposure) -> dict[int, Array]:
        """The distributions that are not learned from the model's errors."""
        fitted = {learner.name: learner.learning.tables for learner in self.models.learners}
        tables = {self._columns[name]: table for name, table in fitted.items() if table is not None}
        tables |= {self._columns[name]: table[None, :] for name, table in exposure.predictive.items()}
        return tables | self._normal

    def _rows(self, live: Mapping[str, Vector], var: Array, es: Array) -> list[RiskFigure]:
        values, shortfalls, levels = var.tolist(), es.tolist(), self._config.confidence
        return [
            RiskFigure(name, horizon, level, value, shortfall)
            for name, column in [(POOL, -1), *((name, place) for name, place in self._columns.items() if name in live)]
            for row, horizon in enumerate(self._config.horizons)
            for level, value, shortfall in zip(levels, values[row][column], shortfalls[row][column], strict=True)
        ]

    def _limit(self, var: float) -> Limit | None:
        limit = self._config.portfolios[self.name].var_limit
        return None if limit is None else Limit(var_limit=limit, use=var / limit, breached=var > limit)

    def _contributions(self, held: Integers, shares: Vector, var: float, es: float) -> list[Contribution]:
        """Euler's allocation, which is exact where returns are elliptical and always sums to the total."""
        symbols = self._config.symbols
        parts = zip(held.tolist(), self.holdings.exposures[held].tolist(), shares[held].tolist(), strict=True)
        return [Contribution(symbols[place], exposure, share * var, share * es) for place, exposure, share in parts]

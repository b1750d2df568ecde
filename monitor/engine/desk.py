"""All the portfolios of a book. They close together, as the rows of arrays."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from connectors.events import Positions
from connectors.messages import Rejection, RiskMessage
from connectors.times import iso
from filters.arrays import Matrix, Vector
from filters.risk.pooling import shares
from monitor.config import BookConfig
from monitor.engine.concerns import Concerns
from monitor.engine.forecaster import Outlook
from monitor.engine.learner import Learner
from monitor.engine.models import POOL, Plan
from monitor.engine.portfolio import Portfolio
from monitor.engine.reporter import Findings, Reporter
from monitor.engine.risk_pool import PoolMemory, RiskPools
from monitor.engine.track_record import TrackRecord, TrackRecords
from monitor.engine.views import Views
from monitor.engine.window import Window
from monitor.interval import Interval


@dataclass(frozen=True)
class Settlement:
    pnl: Vector
    traded: frozenset[str]
    rejections: Sequence[Rejection]


@dataclass(frozen=True)
class Market:
    """What all the portfolios of a book share at one close."""

    stamp: Mapping[str, Any]
    """The fields that every message of the close has."""
    window: Window
    outlook: Outlook | None
    """None before any price has moved."""
    learners: Sequence[Learner]
    """The book's matrix models."""
    concerns: Concerns


class Desk:
    def __init__(self, book: str, books: Mapping[str, BookConfig], plan: Plan, portfolios: Sequence[Portfolio]) -> None:
        config = books[book]
        self.portfolios = {portfolio.name: portfolio for portfolio in portfolios}
        self.recent: Matrix = np.empty((0, len(config.symbols)))
        """The simple returns of the last intervals, as far back as the longest horizon."""
        self.pools = RiskPools(plan, config, [PoolMemory.blank(plan)] * len(portfolios))
        self.records = TrackRecords(config, [TrackRecord()] * len(portfolios))
        self._book, self._books, self._plan, self._reporter = book, books, plan, Reporter(config, plan)
        self._unpublished = len(plan.horizons) - len(config.horizons)
        """One if the horizon of one interval, which comes first, is there only for the pools to learn on."""
        self._index = {symbol: place for place, symbol in enumerate(config.symbols)}

    def settle(self, interval: Interval) -> Settlement:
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
        return Settlement(np.array(pnl), frozenset(trades), rejections)

    def risk(self, market: Market, settlement: Settlement) -> list[RiskMessage]:
        """Judge the forecasts that have run out, and make the next."""
        portfolios, outlook = list(self.portfolios.values()), market.outlook
        exposures = np.array([portfolio.holdings.exposures for portfolio in portfolios])
        held = np.array([portfolio.holdings.amounts for portfolio in portfolios]) != 0
        gross, telling = np.abs(exposures).sum(axis=1), market.concerns.telling(held)
        breaches = self.records.settle(settlement.pnl, telling)
        marks = self.pools.learn(self.recent, telling)

        views = Views(self._plan, exposures, self.pools.learned_tables())
        if outlook:
            views.add_matrix_models(outlook, market.learners)
            views.add_portfolio_models(outlook, market.window, portfolios, settlement.traded, market.concerns.barred)
        figures, weights = self.pools.issue(exposures, views.deviations, views.tables)
        figures = figures[:, :, self._unpublished :]
        figures[:, :, :, -1] = self.records.publish(figures[:, :, :, -1], gross)

        parts, tests = self._shares(exposures, outlook), self.records.backtests()
        found = Findings(
            settlement.pnl, held, exposures, gross, parts, views.live, weights, figures, marks, breaches, tests
        )
        return list(self._reporter.messages(market.stamp, portfolios, found, market.concerns))

    def running_pnl(self, returns: Vector) -> dict[str, float]:
        moves = np.expm1(returns)
        return {name: float(portfolio.holdings.exposures @ moves) for name, portfolio in self.portfolios.items()}

    def _is_for_another_book(self, event: Positions) -> bool:
        if event.book is None:
            return any(event.portfolio in book.portfolios for book in self._books.values())
        return event.book != self._book and event.book in self._books

    def _shares(self, exposures: Matrix, outlook: Outlook | None) -> Matrix:
        if outlook and outlook.covariances:
            return shares(exposures.dot(outlook.covariances[POOL][self._unpublished]) * exposures)
        return shares(np.abs(exposures))

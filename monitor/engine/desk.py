"""All the portfolios of a book."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from connectors.events import Positions
from connectors.messages import Rejection, RiskMessage
from connectors.times import iso
from filters.arrays import Matrix, Vector
from monitor.config import BookConfig
from monitor.engine.forecaster import Outlook
from monitor.engine.learner import Learner
from monitor.engine.models import POOL, Plan
from monitor.engine.portfolio import Exposure, Market, Portfolio
from monitor.interval import Interval


@dataclass(frozen=True)
class Settlement:
    pnl: Mapping[str, float]
    traded: frozenset[str]
    rejections: Sequence[Rejection]


class Desk:
    def __init__(self, book: str, books: Mapping[str, BookConfig], plan: Plan, portfolios: Sequence[Portfolio]) -> None:
        config = books[book]
        self.portfolios = {portfolio.name: portfolio for portfolio in portfolios}
        self.recent: Matrix = np.empty((0, len(config.symbols)))
        """The simple returns of the last intervals, as far back as the longest horizon."""
        self._book, self._books, self._horizons = book, books, plan.horizons
        self._shortest = plan.horizons.index(config.horizons[0])
        self._index = {symbol: place for place, symbol in enumerate(config.symbols)}

    def settle(self, interval: Interval) -> Settlement:
        """Apply the interval's trades and prices."""
        self.recent = np.vstack([self.recent, np.expm1(interval.returns)])[-self._horizons[-1] :]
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
        pnl = {
            name: portfolio.holdings.settle(interval, trades.get(name, {}), self._index)
            for name, portfolio in self.portfolios.items()
        }
        return Settlement(pnl, frozenset(trades), rejections)

    @property
    def moves(self) -> list[Vector]:
        return [self.recent[-horizon:].sum(axis=0) for horizon in self._horizons]

    def risk(self, market: Market, settlement: Settlement, learners: Sequence[Learner]) -> list[RiskMessage]:
        """`learners` are the book's matrix models."""
        views = zip(self.portfolios.items(), self._exposures(market.outlook, learners), strict=True)
        return [
            portfolio.close(market, exposure, settlement.pnl[name], name in settlement.traded)
            for (name, portfolio), exposure in views
        ]

    def running_pnl(self, returns: Vector) -> dict[str, float]:
        moves = np.expm1(returns)
        return {name: float(portfolio.holdings.exposures @ moves) for name, portfolio in self.portfolios.items()}

    def _is_for_another_book(self, event: Positions) -> bool:
        if event.book is None:
            return any(event.portfolio in book.portfolios for book in self._books.values())
        return event.book != self._book and event.book in self._books

    def _exposures(self, outlook: Outlook | None, learners: Sequence[Learner]) -> Iterator[Exposure]:
        """One matrix product a model serves all the portfolios."""
        exposures = np.array([portfolio.holdings.exposures for portfolio in self.portfolios.values()])
        variances, predictive, shares = {}, {}, np.abs(exposures)
        if outlook and outlook.covariances:
            for learner in (learner for learner in learners if learner.name in outlook.covariances):
                variances[learner.name] = (exposures @ outlook.covariances[learner.name] * exposures).sum(axis=2).T
                if learner.member.tails == "predictive":
                    predictive[learner.name] = learner.model.predictive(
                        learner.learning.state, exposures * outlook.scale
                    )
            shares = exposures @ outlook.covariances[POOL][self._shortest] * exposures
        totals = shares.sum(axis=1, keepdims=True)
        shares = shares / np.where(totals > 0, totals, 1.0)
        for row in range(len(exposures)):
            tables = {name: table[row] for name, table in predictive.items() if table is not None}
            yield Exposure(
                {name: values[row] for name, values in variances.items()},
                shares[row],
                {name: table for name, table in tables.items() if np.isfinite(table).all()},
            )

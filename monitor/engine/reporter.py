"""From the arrays of one close to each portfolio's risk message."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, product
from typing import Any

import numpy as np

from connectors.messages import Backtest, Breach, Contribution, Limit, RiskFigure, RiskMessage, Scores
from filters.arrays import Array, Flags, Matrix, Vector
from monitor.config import BookConfig
from monitor.engine.concerns import Concerns
from monitor.engine.models import POOL, Plan
from monitor.engine.portfolio import Portfolio
from monitor.engine.risk_pool import Marks


@dataclass(frozen=True)
class Findings:
    """Of P portfolios and M models, at the H published horizons and C confidence levels."""

    pnl: Vector
    held: Flags
    """(P, k)"""
    exposures: Matrix
    gross: Vector
    shares: Matrix
    """(P, k) each position's share of the pool's variance at the shortest horizon."""
    live: Flags
    """(P, M)"""
    weights: Matrix
    figures: Array
    """(2, P, H, M + 1, C) VaR and ES, the pool's last."""
    marks: Marks
    breaches: Mapping[int, list[Breach]]
    backtests: Sequence[list[Backtest]]


class Reporter:
    """Arrays become lists once a close, since reading them a number at a time would take most of it."""

    def __init__(self, config: BookConfig, plan: Plan) -> None:
        self._config, self._names = config, list(plan.columns)
        self._pool_first = np.roll(np.arange(len(self._names) + 1), 1)
        self._labels = list(zip(*product([POOL, *self._names], config.horizons, config.confidence), strict=True))

    def messages(
        self, stamp: Mapping[str, Any], portfolios: Sequence[Portfolio], found: Findings, concerns: Concerns
    ) -> Iterator[RiskMessage]:
        pnl, gross, live, weights = (one.tolist() for one in (found.pnl, found.gross, found.live, found.weights))
        columns = zip(portfolios, self._risk(found), self._positions(found), self._scores(found.marks), strict=True)
        for row, (portfolio, risk, (held, contributions), scores) in enumerate(columns):
            own = () if portfolio.series.weights is None else portfolio.learners
            status, reasons = concerns.of_portfolio(held, portfolio.holdings.marked, own)
            yield RiskMessage(
                **stamp,
                portfolio=portfolio.name,
                status=status,
                reasons=reasons,
                pnl=pnl[row],
                risk=risk,
                gross_exposure=gross[row],
                limit=self._limit(portfolio.name, risk),
                breaches=found.breaches.get(row, []),
                contributions=contributions if risk else [],
                weights=dict(compress(zip(self._names, weights[row], strict=True), live[row])),
                scores=scores,
                backtests=found.backtests[row],
            )

    def _risk(self, found: Findings) -> Iterator[list[RiskFigure]]:
        by_model = found.figures.swapaxes(2, 3).take(self._pool_first, axis=2).reshape(2, len(found.live), -1)
        for var, es, live in zip(*by_model.tolist(), found.live.tolist(), strict=True):
            rows = list(map(RiskFigure, *self._labels, var, es))
            shown = {POOL, *compress(self._names, live)} if any(live) else ()
            yield rows if all(live) else [row for row in rows if row.model in shown]

    def _positions(self, found: Findings) -> Iterator[tuple[list[int], list[Contribution]]]:
        """Euler's allocation, which is exact where returns are elliptical and always sums to the total."""
        symbols, headlines = self._config.symbols, found.figures[:, :, 0, -1, -1].T.tolist()
        for flags, exposures, shares, (var, es) in zip(
            found.held, found.exposures, found.shares, headlines, strict=True
        ):
            held = flags.nonzero()[0].tolist()
            parts = zip(held, exposures[flags].tolist(), shares[flags].tolist(), strict=True)
            yield held, [Contribution(symbols[at], exposure, share * var, share * es) for at, exposure, share in parts]

    def _scores(self, marks: Marks) -> Iterator[dict[str, Scores]]:
        names = [*self._names, POOL]
        for logs, given in zip(marks.logs.tolist(), marks.given.tolist(), strict=True):
            yield dict(compress(zip(names, map(Scores, *logs), strict=True), given))

    def _limit(self, portfolio: str, risk: Sequence[RiskFigure]) -> Limit | None:
        limit = self._config.portfolios[portfolio].var_limit
        if limit is None or not risk:
            return None
        headline = risk[len(self._config.confidence) - 1].var
        return Limit(var_limit=limit, use=headline / limit, breached=headline > limit)

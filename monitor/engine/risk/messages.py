"""From the arrays of one close to each portfolio's `risk` message."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress, product
from typing import Any

import numpy as np

from connectors.schema.messages import POOL, ChildContribution, Contribution, Limit, RiskFigure, RiskMessage, Scores
from monitor.config import BookConfig
from monitor.engine.forecasting.plan import Plan
from monitor.engine.positions.ledger import IntervalPnl, Ledger
from monitor.engine.risk.desk import Review
from monitor.engine.risk.evaluation import Risk
from monitor.engine.risk.limits import limit_uses
from monitor.engine.risk.pools import LogScores
from monitor.engine.risk.quality import DataQuality, Reasons


class RiskMessages:
    """Arrays become lists once a close, since reading them a number at a time would take most of it."""

    def __init__(self, config: BookConfig, plan: Plan) -> None:
        self._config, self._names = config, list(plan.columns)
        self._labels = list(zip(*product([POOL, *self._names], config.horizons, config.confidence), strict=True))
        self._limits = [portfolio.all_limits for portfolio in config.portfolios.values()]

    def of(
        self,
        stamp: Mapping[str, Any],
        ledger: Ledger,
        settled: IntervalPnl,
        risk: Risk,
        review: Review,
        quality: DataQuality,
        of_models: Sequence[Reasons],
    ) -> Iterator[RiskMessage]:
        pnl, gross, live, weights = (
            one.tolist() for one in (settled.pnl, risk.gross, risk.forecasts.live, risk.weights)
        )
        columns = zip(self._config.portfolios.items(), self._figures(risk), self._scores(review.scores), strict=True)
        for row, ((name, portfolio), figures, scores) in enumerate(columns):
            held, limits = ledger.held[row].nonzero()[0].tolist(), self._limits[row]
            var, es = (risk.headline.var.item(row), risk.headline.es.item(row)) if figures else (None, None)
            of_trades = Reasons(tuple(ledger.routing.hierarchy.reasons(settled.faults, row)))
            reasons = of_models[row] + quality.of(held, ledger.marked[row]) + of_trades
            uses = limit_uses(limits, var, es, settled.day_pnl.item(row), risk.exposures[row], {})
            yield RiskMessage(
                **stamp,
                portfolio=name,
                status=reasons.status,
                reasons=reasons.texts,
                pnl=pnl[row],
                risk=figures,
                gross_exposure=gross[row],
                limit=Limit(limits.var, var / limits.var, var > limits.var) if limits.var and var is not None else None,
                breaches=review.breaches.get(row, []),
                contributions=contributions(self._config.symbols, risk, row, held) if figures else [],
                weights=dict(compress(zip(self._names, weights[row], strict=True), live[row])),
                scores=scores,
                backtests=review.backtests[row],
                limits=uses if portfolio.limits else None,
                parent=portfolio.parent,
                children=_children(ledger, risk, row) if figures else None,
            )

    def _figures(self, risk: Risk) -> Iterator[list[RiskFigure]]:
        pool_first = np.concatenate([np.array(risk.pool)[:, :, None], np.array(risk.models).swapaxes(2, 3)], axis=2)
        rows = pool_first.reshape(2, len(risk.gross), -1).tolist()
        for var, es, live in zip(*rows, risk.forecasts.live.tolist(), strict=True):
            figures = list(map(RiskFigure, *self._labels, var, es))
            shown = {POOL, *compress(self._names, live)} if any(live) else ()
            yield figures if all(live) else [figure for figure in figures if figure.model in shown]

    def _scores(self, scores: LogScores) -> Iterator[dict[str, Scores]]:
        names = [*self._names, POOL]
        for logs, given in zip(scores.logs.tolist(), scores.given.tolist(), strict=True):
            yield dict(compress(zip(names, map(Scores, *logs), strict=True), given))


def contributions(symbols: Sequence[str], risk: Risk, row: int, held: Sequence[int]) -> list[Contribution]:
    var, es, exposures = risk.headline.var.item(row), risk.headline.es.item(row), risk.exposures[row].take(held)
    parts = zip(held, exposures.tolist(), (exposures * risk.marginals[row].take(held)).tolist(), strict=True)
    return [Contribution(symbols[at], money, share * var, share * es) for at, money, share in parts]


def _children(ledger: Ledger, risk: Risk, row: int) -> list[ChildContribution] | None:
    hierarchy = ledger.routing.hierarchy
    if row not in hierarchy.children:
        return None
    parts = {child: risk.exposures[child] for child in hierarchy.children[row]}
    if (own := ledger.holdings[row].total_exposures).any():
        parts[row] = own
    var, es = risk.headline.var.item(row), risk.headline.es.item(row)
    shares = (np.array(list(parts.values())) * risk.marginals[row]).sum(axis=1).tolist()
    return [
        ChildContribution(hierarchy.names[at], share * var, share * es) for at, share in zip(parts, shares, strict=True)
    ]

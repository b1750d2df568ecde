"""From the arrays of one close to each portfolio's `risk` message."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, product
from typing import Any

import numpy as np

from connectors.schema.messages import POOL, Limit, RiskFigure, RiskMessage, Scores, StressResult, VarChange
from monitor.config import BookConfig
from monitor.engine.forecasting.plan import Plan
from monitor.engine.instruments.marks import Marks
from monitor.engine.positions.ledger import IntervalPnl, Ledger
from monitor.engine.risk import breakdown
from monitor.engine.risk.desk import Review
from monitor.engine.risk.evaluation import Risk
from monitor.engine.risk.limits import Exposure, limit_uses
from monitor.engine.risk.pools import LogScores
from monitor.engine.risk.quality import Reasons
from monitor.engine.risk.stress import stress_reasons, worst_loss


@dataclass(frozen=True)
class Findings:
    """Of one close. Each sequence has a row for each portfolio."""

    marks: Marks
    ledger: Ledger
    settled: IntervalPnl
    review: Review
    risk: Risk
    changes: Sequence[VarChange | None]
    stress: Sequence[list[StressResult] | None]
    reasons: Sequence[Reasons]


class RiskMessages:
    """Arrays become lists once a close, since reading them a number at a time would take most of it."""

    def __init__(self, config: BookConfig, plan: Plan) -> None:
        self._config, self._names = config, list(plan.columns)
        self._labels = list(zip(*product([POOL, *self._names], config.horizons, config.confidence), strict=True))
        self._limits = [portfolio.all_limits for portfolio in config.portfolios.values()]

    def of(self, stamp: Mapping[str, Any], found: Findings) -> Iterator[RiskMessage]:
        marks, ledger, settled, review, risk = found.marks, found.ledger, found.settled, found.review, found.risk
        pnl, exposures, weights = settled.pnl.tolist(), Exposure.of_each(risk.exposures), risk.weights.tolist()
        contributions = breakdown.contributions(marks, risk, ledger.held)
        pooled = (risk.forecasts.live & ~risk.revalued[:, None]).tolist()
        columns = zip(
            self._config.portfolios.items(), self._figures(risk, pooled), self._scores(review.scores), strict=True
        )
        for row, ((name, portfolio), figures, scores) in enumerate(columns):
            limits, stress = self._limits[row], found.stress[row]
            var, es = (risk.headline.var.item(row), risk.headline.es.item(row)) if figures else (None, None)
            of_trades = Reasons(tuple(ledger.routing.hierarchy.reasons(settled.faults, row)))
            reasons = found.reasons[row] + of_trades + stress_reasons(limits, stress)
            standing = var, es, settled.day_pnl.item(row), exposures[row], worst_loss(stress)
            yield RiskMessage(
                **stamp,
                portfolio=name,
                status=reasons.status,
                reasons=reasons.texts,
                pnl=pnl[row],
                risk=figures,
                gross_exposure=exposures[row].gross,
                limit=Limit(limits.var, var / limits.var, var > limits.var) if limits.var and var is not None else None,
                breaches=review.breaches.get(row, []),
                contributions=contributions[row] if figures else [],
                weights=dict(compress(zip(self._names, weights[row], strict=True), pooled[row])),
                scores={} if risk.revalued[row] else scores,
                backtests=review.backtests[row],
                limits=limit_uses(limits, *standing, {}) if portfolio.limits else None,
                parent=portfolio.parent,
                children=breakdown.children(ledger, risk, row) if figures else None,
                change=found.changes[row] if figures else None,
                stress=stress,
                groups=breakdown.groups(marks, risk, row) if figures else None,
                greeks=breakdown.greeks(marks, risk.sizes[row]),
            )

    def _figures(self, risk: Risk, pooled: Sequence[Sequence[bool]]) -> Iterator[list[RiskFigure]]:
        pool_first = np.concatenate([np.array(risk.pool)[:, :, None], np.array(risk.models).swapaxes(2, 3)], axis=2)
        rows = pool_first.reshape(2, len(risk.gross), -1).tolist()
        for var, es, live, revalued in zip(*rows, pooled, risk.revalued.tolist(), strict=True):
            figures = list(map(RiskFigure, *self._labels, var, es))
            shown = {POOL, *compress(self._names, live)} if revalued or any(live) else ()
            yield figures if all(live) else [figure for figure in figures if figure.model in shown]

    def _scores(self, scores: LogScores) -> Iterator[dict[str, Scores]]:
        names = [*self._names, POOL]
        for logs, given in zip(scores.logs.tolist(), scores.given.tolist(), strict=True):
            yield dict(compress(zip(names, map(Scores, *logs), strict=True), given))

"""From the arrays of one close to each portfolio's `risk` message."""

from collections.abc import Iterator, Mapping
from itertools import compress, product
from typing import Any

import numpy as np

from connectors.schema.messages import POOL, Contribution, Limit, RiskFigure, RiskMessage, Scores
from filters.arrays import Flags
from monitor.config import BookConfig
from monitor.engine.forecasting.plan import Plan
from monitor.engine.risk.desk import Desk, IntervalPnl, Review
from monitor.engine.risk.evaluation import Risk
from monitor.engine.risk.pools import LogScores
from monitor.engine.risk.quality import DataQuality


class RiskMessages:
    """Arrays become lists once a close, since reading them a number at a time would take most of it."""

    def __init__(self, config: BookConfig, plan: Plan, desk: Desk) -> None:
        self._config, self._names, self._desk = config, list(plan.columns), desk
        self._labels = list(zip(*product([POOL, *self._names], config.horizons, config.confidence), strict=True))

    def of(
        self, stamp: Mapping[str, Any], settled: IntervalPnl, risk: Risk, review: Review, quality: DataQuality
    ) -> Iterator[RiskMessage]:
        pnl, gross, var = settled.pnl.tolist(), risk.gross.tolist(), risk.headline.var.tolist()
        live, weights = risk.forecasts.live.tolist(), risk.weights.tolist()
        columns = self._figures(risk), self._positions(risk, self._desk.held), self._scores(review.scores)
        for row, (portfolio, figures, (held, contributions), scores) in enumerate(
            zip(self._desk.portfolios.values(), *columns, strict=True)
        ):
            own = () if portfolio.series.weights is None else portfolio.runners
            status, reasons = quality.of_portfolio(held, portfolio.holdings.marked, own)
            yield RiskMessage(
                **stamp,
                portfolio=portfolio.name,
                status=status,
                reasons=reasons,
                pnl=pnl[row],
                risk=figures,
                gross_exposure=gross[row],
                limit=self._limit(portfolio.name, var[row]) if figures else None,
                breaches=review.breaches.get(row, []),
                contributions=contributions if figures else [],
                weights=dict(compress(zip(self._names, weights[row], strict=True), live[row])),
                scores=scores,
                backtests=review.backtests[row],
            )

    def _figures(self, risk: Risk) -> Iterator[list[RiskFigure]]:
        pool_first = np.concatenate([np.array(risk.pool)[:, :, None], np.array(risk.models).swapaxes(2, 3)], axis=2)
        rows = pool_first.reshape(2, len(risk.gross), -1).tolist()
        for var, es, live in zip(*rows, risk.forecasts.live.tolist(), strict=True):
            figures = list(map(RiskFigure, *self._labels, var, es))
            shown = {POOL, *compress(self._names, live)} if any(live) else ()
            yield figures if all(live) else [figure for figure in figures if figure.model in shown]

    def _positions(self, risk: Risk, held: Flags) -> Iterator[tuple[list[int], list[Contribution]]]:
        symbols, headline = self._config.symbols, risk.headline
        for flags, exposures, shares, var, es in zip(
            held, risk.exposures, risk.shares, headline.var.tolist(), headline.es.tolist(), strict=True
        ):
            places = flags.nonzero()[0].tolist()
            parts = zip(places, exposures[flags].tolist(), shares[flags].tolist(), strict=True)
            yield places, [Contribution(symbols[at], money, share * var, share * es) for at, money, share in parts]

    def _scores(self, scores: LogScores) -> Iterator[dict[str, Scores]]:
        names = [*self._names, POOL]
        for logs, given in zip(scores.logs.tolist(), scores.given.tolist(), strict=True):
            yield dict(compress(zip(names, map(Scores, *logs), strict=True), given))

    def _limit(self, portfolio: str, var: float) -> Limit | None:
        limit = self._config.portfolios[portfolio].var_limit
        return None if limit is None else Limit(var_limit=limit, use=var / limit, breached=var > limit)

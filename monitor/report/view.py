"""A chronicle as the JSON that the page draws. Names from the input are only ever values, never keys."""

import base64
import heapq
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from connectors.schema.messages import CovarianceMessage, RiskMessage
from monitor.report.chronicle import CHARTED_SYMBOLS, Chronicle, Levels, PortfolioChronicle, volatility
from monitor.report.timeline import Timeline

View: TypeAlias = dict[str, Any]

LISTED_PORTFOLIOS = 100
_LISTED_POSITIONS = 11


def book_view(name: str, chronicle: Chronicle, interval: str, only: str | None = None) -> View:
    """With `only`, the details are that portfolio's alone, or the first one's if there is no such portfolio."""
    listed = _listed(chronicle.portfolios)
    detailed = listed if only is None else ([entry for entry in listed if entry.latest.portfolio == only] or listed[:1])
    realized = chronicle.realized
    return {
        "name": name,
        "interval": interval,
        "first_as_of": chronicle.first_as_of,
        "as_of": realized and realized.as_of,
        "sequence": realized and realized.sequence,
        "portfolio_count": len(chronicle.portfolios),
        "portfolios": [_summary(entry) for entry in listed],
        "details": [_details(entry) for entry in detailed],
        "volatilities": _lines(chronicle.volatilities),
        "turbulence": _lines(chronicle.turbulence),
        "market": chronicle.covariance and _market(chronicle.covariance),
        "estimators": chronicle.estimators.most_common(),
        "silent": realized and [symbol for symbol, n in zip(realized.symbols, realized.ticks, strict=True) if not n],
    }


def _listed(portfolios: Mapping[str, PortfolioChronicle]) -> list[PortfolioChronicle]:
    """All of them in the order of the configuration, or where they are many, those that most need attention."""
    if len(portfolios) <= LISTED_PORTFOLIOS:
        return list(portfolios.values())

    def urgency(entry: PortfolioChronicle) -> tuple[bool, bool, float, float]:
        limit, var = entry.latest.limit, entry.headline.var if entry.headline else 0.0
        return bool(limit and limit.breached), entry.latest.status == "degraded", limit.use if limit else 0.0, var

    return heapq.nlargest(LISTED_PORTFOLIOS, portfolios.values(), key=urgency)


def _summary(entry: PortfolioChronicle) -> View:
    message = entry.latest
    return {
        **{key: getattr(message, key) for key in ("portfolio", "status", "reasons", "pnl", "gross_exposure")},
        "limit": message.limit and message.limit.plain(),
        "backtests": [backtest.plain() for backtest in message.backtests],
        "headline": entry.headline and entry.headline.plain(),
    }


def _details(entry: PortfolioChronicle) -> View:
    outcomes = entry.outcomes.points
    return {
        "portfolio": entry.latest.portfolio,
        "risk": [figure.plain() for figure in entry.latest.risk],
        "contributions": _contributions(entry.latest),
        "weights": _lines(entry.weights),
        "forecasts": entry.forecasts,
        "breaches": entry.breaches,
        "closes_over_limit": entry.closes_over_limit,
        "outcomes": {
            "span": entry.outcomes.span,
            "as_of": [outcome.as_of for outcome in outcomes],
            "breaches": [outcome.breaches for outcome in outcomes],
            **{key: _short(getattr(outcome, key) for outcome in outcomes) for key in ("pnl", "best", "var", "es")},
        },
    }


def _contributions(message: RiskMessage) -> list[View]:
    ranked = sorted(message.contributions, key=lambda position: -abs(position.var))
    named = _LISTED_POSITIONS if len(ranked) <= _LISTED_POSITIONS else _LISTED_POSITIONS - 1
    rows, rest = [position.plain() for position in ranked[:named]], ranked[named:]
    if rest:
        totals = {key: sum(getattr(position, key) for position in rest) for key in ("exposure", "var", "es")}
        rows.append({"symbol": f"{len(rest)} more", **totals})
    return rows


def _lines(timeline: Timeline[Levels]) -> View:
    points = timeline.points
    names = dict.fromkeys(name for _, levels in points for name in levels)
    return {
        "as_of": [as_of for as_of, _ in points],
        "lines": [{"name": name, "values": _short(levels.get(name) for _, levels in points)} for name in names],
    }


def _market(message: CovarianceMessage) -> View:
    size = len(message.symbols)
    volatilities = np.array([volatility(message.covariance, row) for row in range(size)])
    rows, columns = np.tril_indices(size)
    scales = volatilities[rows] * volatilities[columns]
    correlations = np.divide(message.covariance, scales, out=np.zeros(len(scales)), where=scales > 0)
    most_volatile = np.argsort(-volatilities, kind="stable")[: CHARTED_SYMBOLS if size > CHARTED_SYMBOLS else 0]
    return {
        "horizon": message.horizon,
        "symbols": message.symbols,
        # One byte a pair, in hundredths: 500 symbols take 170 kB.
        "correlations": base64.b64encode(np.rint(100 * correlations.clip(-1, 1)).astype(np.int8).tobytes()).decode(),
        "most_volatile": [(message.symbols[row], float(volatilities[row])) for row in most_volatile],
    }


def _short(values: Iterable[float | None]) -> list[float | None]:
    return [None if value is None else float(f"{value:.6g}") for value in values]

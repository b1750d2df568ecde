"""A chronicle as the JSON that the page draws. Names from the input are only ever values, never keys."""

import base64
import heapq
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from connectors.schema.messages import (
    ChildContribution,
    Contribution,
    CovarianceMessage,
    LimitState,
    LimitUse,
    RiskMessage,
)
from monitor.config.sections import LimitsConfig
from monitor.report.chronicle import CHARTED_SYMBOLS, Chronicle, Levels, PortfolioChronicle, volatility
from monitor.report.timeline import Timeline

View: TypeAlias = dict[str, Any]

LISTED_PORTFOLIOS = 100
_LISTED_PARTS = 11
_WARN_AT = LimitsConfig().warn_at


def book_view(
    name: str, chronicle: Chronicle, interval: str, only: str | None = None, *, in_points: Sequence[int] = ()
) -> View:
    """With `only`, the details are that portfolio's alone, or the first one's if there is no such portfolio.

    `in_points` are the places of the factors that move in differences. Their volatilities are no percentages.
    """
    listed = _listed(chronicle.portfolios)
    chosen = chronicle.portfolios.get(only or "")
    listed += [chosen] if chosen and chosen not in listed else []
    detailed = listed if only is None else [chosen] if chosen else listed[:1]
    realized, covariance = chronicle.realized, chronicle.covariance
    apart = {symbol for row, symbol in enumerate(covariance.symbols if covariance else ()) if row in in_points}
    volatilities = _lines(chronicle.volatilities)
    volatilities["lines"] = [line for line in volatilities["lines"] if line["name"] not in apart]
    return {
        "name": name,
        "interval": interval,
        "chosen": only,
        "first_as_of": chronicle.first_as_of,
        "as_of": realized and realized.as_of,
        "sequence": realized and realized.sequence,
        "portfolio_count": len(chronicle.portfolios),
        "portfolios": [_summary(entry) for entry in listed],
        "details": [_details(entry) for entry in detailed],
        "volatilities": volatilities,
        "turbulence": _lines(chronicle.turbulence),
        "market": covariance and _market(covariance, in_points),
        "estimators": chronicle.estimators.most_common(),
        "silent": realized and [symbol for symbol, n in zip(realized.symbols, realized.ticks, strict=True) if not n],
    }


def _listed(portfolios: Mapping[str, PortfolioChronicle]) -> list[PortfolioChronicle]:
    """All of them in the order of the configuration, or where they are many, those that most need attention."""
    if len(portfolios) <= LISTED_PORTFOLIOS:
        return list(portfolios.values())

    def rank(entry: PortfolioChronicle) -> tuple[bool, bool, float, float]:
        return urgency(entry.latest.status, closed_limits(entry.latest), entry.headline.var if entry.headline else None)

    return heapq.nlargest(LISTED_PORTFOLIOS, portfolios.values(), key=rank)


def urgency(status: str, limits: Sequence[LimitUse], var: float | None) -> tuple[bool, bool, float, float]:
    breached, use = any(one.state == "breached" for one in limits), max((one.use for one in limits), default=0.0)
    return breached, status == "degraded", use, var or 0.0


def closed_limits(message: RiskMessage) -> list[LimitUse]:
    """A portfolio that has `var_limit` alone reports it as `limit`, and has the default warning level."""
    if message.limits is not None or (limit := message.limit) is None:
        return message.limits or []
    state: LimitState = "breached" if limit.breached else "warning" if limit.use >= _WARN_AT else "ok"
    return [LimitUse("var", limit.var_limit, limit.use, state)]


def _summary(entry: PortfolioChronicle) -> View:
    message = entry.latest
    return {
        **{key: getattr(message, key) for key in ("portfolio", "parent", "status", "reasons", "pnl", "gross_exposure")},
        "limit": message.limit and message.limit.plain(),
        "limits": [use.plain() for use in closed_limits(message)],
        "backtests": [backtest.plain() for backtest in message.backtests],
        "headline": entry.headline and entry.headline.plain(),
    }


def _details(entry: PortfolioChronicle) -> View:
    outcomes = entry.outcomes.points
    return {
        "portfolio": entry.latest.portfolio,
        "risk": [figure.plain() for figure in entry.latest.risk],
        "contributions": _largest(entry.latest.contributions, "symbol"),
        "children": _largest(entry.latest.children or (), "portfolio"),
        **{key: [row.plain() for row in getattr(entry.latest, key) or ()] for key in ("stress", "groups", "greeks")},
        "change": entry.latest.change and entry.latest.change.plain(),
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


def _largest(parts: Sequence[Contribution | ChildContribution], label: str) -> list[View]:
    """The largest parts of a VaR, and the rest in one row."""
    ranked = [part.plain() for part in sorted(parts, key=lambda part: -abs(part.var))]
    named = _LISTED_PARTS if len(ranked) <= _LISTED_PARTS else _LISTED_PARTS - 1
    rows, rest = ranked[:named], ranked[named:]
    if rest:
        keys = dict.fromkeys(key for part in rest for key, value in part.items() if key != label and value is not None)
        totals = {key: sum(part.get(key) or 0.0 for part in rest) for key in keys}
        rows.append({label: f"{len(rest)} more", **totals})
    return rows


def _lines(timeline: Timeline[Levels]) -> View:
    points = timeline.points
    names = dict.fromkeys(name for _, levels in points for name in levels)
    return {
        "as_of": [as_of for as_of, _ in points],
        "lines": [{"name": name, "values": _short(levels.get(name) for _, levels in points)} for name in names],
    }


def _market(message: CovarianceMessage, in_points: Sequence[int]) -> View:
    size = len(message.symbols)
    volatilities = np.array([volatility(message.covariance, row) for row in range(size)])
    rows, columns = np.tril_indices(size)
    scales = volatilities[rows] * volatilities[columns]
    correlations = np.divide(message.covariance, scales, out=np.zeros(len(scales)), where=scales > 0)
    most_volatile = [row for row in np.argsort(-volatilities, kind="stable").tolist() if row not in in_points]
    most_volatile = most_volatile[: CHARTED_SYMBOLS if size > CHARTED_SYMBOLS else 0]
    return {
        "horizon": message.horizon,
        "symbols": message.symbols,
        # One byte a pair, in hundredths: 500 symbols take 170 kB.
        "correlations": base64.b64encode(np.rint(100 * correlations.clip(-1, 1)).astype(np.int8).tobytes()).decode(),
        "in_points": [(message.symbols[row], float(volatilities[row])) for row in in_points if row < size],
        "most_volatile": [(message.symbols[row], float(volatilities[row])) for row in most_volatile],
    }


def _short(values: Iterable[float | None]) -> list[float | None]:
    return [None if value is None else float(f"{value:.6g}") for value in values]

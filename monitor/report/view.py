"""A chronicle as the JSON that the page draws. Names from the input are only ever values, never keys."""

import base64
import heapq
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias, get_args

import numpy as np

from connectors.schema.messages import (
    ChildContribution,
    Contribution,
    CovarianceMessage,
    LimitState,
    LimitUse,
    LiveMessage,
    RiskMessage,
    covariance_triangle,
)
from monitor.config.sections import BookConfig, LimitsConfig
from monitor.report.chronicle import CHARTED_SYMBOLS, Chronicle, Levels, PortfolioChronicle
from monitor.report.timeline import Timeline

View: TypeAlias = dict[str, Any]

CHARTED_PORTFOLIOS = 100
_LISTED_PARTS, _LISTED_PARTS_UNCHARTED = 2000, 11
_OWN_KEYS = ("portfolio", "as_of", "sequence", "status", "reasons", "pnl", "gross_exposure")
_WARN_AT = LimitsConfig().warn_at
_SEVERITY = {state: rank for rank, state in enumerate(get_args(LimitState))}


def book_view(
    name: str, config: BookConfig, chronicle: Chronicle, latest: Mapping[str, RiskMessage], in_points: Sequence[int]
) -> View:
    """Each portfolio in `latest` has a row, and each in the chronicle has details.

    `in_points` are the places of the factors that move in differences. Their volatilities are no percentages.
    """
    charted = set(heapq.nlargest(CHARTED_PORTFOLIOS, chronicle.portfolios, key=lambda key: _urgency(latest[key])))
    realized, covariance = chronicle.realized, chronicle.covariance
    apart = {symbol for row, symbol in enumerate(covariance.symbols if covariance else ()) if row in in_points}
    volatilities = _lines(chronicle.volatilities)
    volatilities["lines"] = [line for line in volatilities["lines"] if line["name"] not in apart]
    return {
        "name": name,
        "interval": config.interval,
        "currency": config.currency,
        "first_as_of": chronicle.first_as_of,
        "as_of": realized and realized.as_of,
        "tree": [(key, one.parent) for key, one in config.portfolios.items()],
        "portfolios": list(map(_row, latest.values())),
        "details": [_details(entry, key in charted) for key, entry in chronicle.portfolios.items()],
        "volatilities": volatilities,
        "turbulence": _lines(chronicle.turbulence),
        "market": covariance and _market(covariance, in_points),
        "estimators": chronicle.estimators.most_common(),
        "silent": realized and [symbol for symbol, n in zip(realized.symbols, realized.ticks, strict=True) if not n],
    }


def tree_row(message: RiskMessage | LiveMessage, limits: Sequence[LimitUse], **figures: object) -> View:
    """What the tree shows of a portfolio. Of its limits that is the one in the worst state, and then the most used."""
    nearest = max(limits, key=lambda one: (_SEVERITY[one.state], one.use), default=None)
    own = {key: getattr(message, key) for key in ("portfolio", "as_of", "status", "gross_exposure")}
    return own | {"reason": next(iter(message.reasons), None), "limit": nearest and nearest.plain()} | figures


def headline_zone(message: RiskMessage, zones: Iterable[tuple[int, float, str]]) -> str | None:
    """`zones` are the verdicts of its backtests, each after its horizon and confidence."""
    level = (figure.horizon, figure.confidence) if (figure := message.headline) else None
    return next((zone for horizon, confidence, zone in zones if (horizon, confidence) == level), None)


def _row(message: RiskMessage) -> View:
    figure, zones = message.headline, ((test.horizon, test.confidence, test.zone) for test in message.backtests)
    figures = {"var": figure and figure.var, "es": figure and figure.es, "pnl": message.pnl}
    return tree_row(message, closed_limits(message), **figures, zone=headline_zone(message, zones))


def _urgency(message: RiskMessage) -> tuple[bool, bool, bool, float, float]:
    limits, var = closed_limits(message), figure.var if (figure := message.headline) else 0.0
    breached, use = any(one.state == "breached" for one in limits), max((one.use for one in limits), default=0.0)
    return bool(message.children), breached, message.status == "degraded", use, var


def closed_limits(message: RiskMessage) -> list[LimitUse]:
    """A portfolio that has `var_limit` alone reports it as `limit`, and has the default warning level."""
    if message.limits is not None or (limit := message.limit) is None:
        return message.limits or []
    state: LimitState = "breached" if limit.breached else "warning" if limit.use >= _WARN_AT else "ok"
    return [LimitUse("var", limit.var_limit, limit.use, state)]


def _details(entry: PortfolioChronicle, charted: bool) -> View:
    message, listed = entry.latest, _LISTED_PARTS if charted else _LISTED_PARTS_UNCHARTED
    tables = {key: getattr(message, key) or () for key in ("risk", "backtests", "stress", "groups", "greeks")}
    return {
        **{key: getattr(message, key) for key in _OWN_KEYS},
        **{key: [row.plain() for row in rows] for key, rows in tables.items()},
        "headline": entry.headline and entry.headline.plain(),
        "limits": [use.plain() for use in closed_limits(message)],
        "contributions": _largest(message.contributions, "symbol", listed),
        "children": _largest(message.children or (), "portfolio", listed),
        "change": message.change and message.change.plain(),
        "weights": list(message.weights.items()),
        "history": _history(entry) if charted else None,
    }


def _history(entry: PortfolioChronicle) -> View:
    outcomes = entry.outcomes.points
    return {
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


def _largest(parts: Sequence[Contribution | ChildContribution], label: str, listed: int) -> list[View]:
    """The largest parts of a VaR, and the rest in one row."""
    ranked = [part.plain() for part in sorted(parts, key=lambda part: -abs(part.var))]
    named = listed if len(ranked) <= listed else listed - 1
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
    volatilities = np.array([message.volatility(row) for row in range(size)])
    rows, columns = np.tril_indices(size)
    scales = volatilities[rows] * volatilities[columns]
    correlations = np.divide(covariance_triangle(message), scales, out=np.zeros(len(scales)), where=scales > 0)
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

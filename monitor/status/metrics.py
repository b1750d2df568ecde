"""The Prometheus metrics. Every label ranges over the configuration or a fixed set of words, never over the input."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, get_args

from connectors.http.prometheus import Kind, Metric, Rows
from connectors.schema.messages import Backtest, RiskMessage, Status, Zone
from connectors.times import SECOND
from monitor.close import ModelHealth
from monitor.status.board import BookStatus, FeedStatus
from monitor.status.live_metrics import LIVE_METRICS

BookMetric: TypeAlias = Metric[Sequence[BookStatus]]


def _of_book(name: str, labels: str, help: str, rows: Callable[[BookStatus], Rows], kind: Kind = "gauge") -> BookMetric:
    def labelled(books: Sequence[BookStatus]) -> Rows:
        return ((book.name, *row) for book in books for row in rows(book))

    return Metric(name, ("book", *labels.split()), help, labelled, kind)


def _of_portfolio(name: str, labels: str, help: str, rows: Callable[[RiskMessage], Rows]) -> BookMetric:
    def labelled(book: BookStatus) -> Rows:
        return ((portfolio, *row) for portfolio, message in book.risk.items() for row in rows(message))

    return _of_book(name, f"portfolio {labels}", help, labelled)


def _of_figure(name: str, help: str, attribute: str) -> BookMetric:
    def rows(message: RiskMessage) -> Rows:
        return ((row.model, row.horizon, row.confidence, getattr(row, attribute)) for row in message.risk)

    return _of_portfolio(name, "model horizon confidence", help, rows)


def _of_backtest(name: str, labels: str, help: str, rows: Callable[[Backtest], Rows]) -> BookMetric:
    def labelled(message: RiskMessage) -> Rows:
        return ((test.horizon, test.confidence, *row) for test in message.backtests for row in rows(test))

    return _of_portfolio(name, f"horizon confidence {labels}", help, labelled)


def _of_model(
    name: str, labels: str, help: str, rows: Callable[[ModelHealth], Rows], kind: Kind = "gauge"
) -> BookMetric:
    def labelled(book: BookStatus) -> Rows:
        models = book.close.models if book.close else {}
        return ((model, *row) for model, health in models.items() for row in rows(health))

    return _of_book(name, f"model {labels}", help, labelled, kind)


def _of_feed(name: str, labels: str, help: str, rows: Callable[[FeedStatus], Rows], kind: Kind = "gauge") -> BookMetric:
    return _of_book(name, labels, help, lambda book: rows(book.feed) if book.feed else [], kind)


def _of_age(name: str, help: str, attribute: str) -> BookMetric:
    def rows(book: BookStatus) -> Rows:
        return [] if book.timeliness.age is None else [(getattr(book.timeliness, attribute),)]

    return _of_book(name, "", help, rows)


def _one_of(states: Any, current: str) -> Rows:
    return ((state, state == current) for state in get_args(states))


def _validity(book: BookStatus) -> Rows:
    """For every configured portfolio, because an alert on a series that has vanished resolves itself."""
    risk = book.risk
    valid = {name for name, message in risk.items() if message.headline and message.status != "degraded"}
    return ((name, book.current and name in valid) for name in book.config.portfolios)


def _timestamps(book: BookStatus) -> Rows:
    as_of = book.close.interval.slot.end / SECOND if book.close else 0
    known = {name for name, message in book.risk.items() if message.headline}
    return ((name, as_of if name in known else 0) for name in book.config.portfolios)


def _breaches(book: BookStatus) -> Rows:
    return ((name, book.breaches.get(name, 0)) for name in book.config.portfolios if book.active)


def _running_volatilities(book: BookStatus) -> Rows:
    if book.feed is None or book.feed.running_variance is None:
        return []
    variances = zip(book.factors.measured, book.feed.running_variance, strict=False)
    return ((symbol, math.sqrt(variance)) for symbol, variance in variances if variance >= 0)


def _forecast_volatilities(book: BookStatus) -> Rows:
    in_points = book.factors.differences
    for message in book.close.covariance if book.close else ():
        if message.model == "pool":
            for row, symbol in enumerate(message.symbols):
                if row not in in_points:
                    yield symbol, message.horizon, message.volatility(row)


def _p_values(test: Backtest) -> Rows:
    names = "coverage", "kupiec", "independence", "conditional_coverage", "es"
    return ((name, value) for name in names if (value := getattr(test, f"{name}_p")) is not None)


METRICS: tuple[BookMetric, ...] = (
    _of_figure("value_at_risk", "Value-at-Risk: a loss, positive, in money.", "var"),
    _of_figure("expected_shortfall", "The mean loss beyond Value-at-Risk, in money.", "es"),
    _of_book(
        "risk_valid", "portfolio", "1 if the portfolio has a pooled VaR that is neither degraded nor old.", _validity
    ),
    _of_book("risk_timestamp_seconds", "portfolio", "The close that the VaR is as of; 0 for none.", _timestamps),
    _of_portfolio("portfolio_status", "status", "1 for the current status.", lambda risk: _one_of(Status, risk.status)),
    _of_portfolio("pnl", "", "Profit or loss in the last closed interval.", lambda risk: [(risk.pnl,)]),
    _of_portfolio(
        "value_at_risk_change",
        "cause",
        "A part of the change in the headline VaR at the last close.",
        lambda risk: risk.change.plain().items() if risk.change else (),
    ),
    *LIVE_METRICS,
    _of_book(
        "late_fills_total",
        "",
        "Fills that came after their interval had closed.",
        lambda book: [(book.late_fills,)] if book.active else [],
        "counter",
    ),
    _of_book("var_breaches_total", "portfolio", "Losses beyond the headline VaR.", _breaches, "counter"),
    _of_backtest("backtest_observations", "", "Forecasts in the window.", lambda test: [(test.observations,)]),
    _of_backtest("backtest_breaches", "", "Losses beyond VaR in the window.", lambda test: [(test.breaches,)]),
    _of_backtest("backtest_p_value", "test", "A small value is evidence against the pool's figures.", _p_values),
    _of_backtest(
        "backtest_zone",
        "",
        "The traffic light: 0 green, 1 yellow, 2 red.",
        lambda test: [(get_args(Zone).index(test.zone),)],
    ),
    _of_portfolio("pool_weight", "model", "A model's weight in the pool.", lambda risk: risk.weights.items()),
    _of_book("forecast_volatility", "symbol horizon", "The pool's forecast; 0.01 is 1%.", _forecast_volatilities),
    _of_book("running_volatility", "symbol", "Realized volatility since the last close.", _running_volatilities),
    _of_model(
        "model_status",
        "status",
        "1 for the current status.",
        lambda health: _one_of(ModelHealth.__annotations__["status"], health.status),
    ),
    _of_model("model_refits_total", "", "Refits adopted.", lambda health: [(health.refits,)], "counter"),
    _of_model(
        "model_refit_failures_total",
        "",
        "Refits that failed and left the old parameters in use.",
        lambda health: [(health.failed_refits,)],
        "counter",
    ),
    _of_model(
        "model_indicator",
        "indicator",
        "A model's own figures, such as turbulent_probability or an effective sample size.",
        lambda health: health.indicators.items(),
    ),
    _of_book("book_active", "", "1 if this worker runs the book.", lambda book: [(book.active,)]),
    _of_book(
        "book_sequence",
        "",
        "The count of closes in the book's life.",
        lambda book: [(book.close.realized.sequence,)] if book.close else [],
    ),
    _of_book(
        "close_duration_seconds",
        "",
        "The time taken to compute and commit a close.",
        lambda book: [(book.durations,)] if book.active else [],
        "histogram",
    ),
    _of_feed("ticks_total", "outcome", "Ticks read, by outcome.", lambda feed: feed.counts.items(), "counter"),
    _of_feed("rejected_records_total", "reason", "Records set aside.", lambda feed: feed.rejected.items(), "counter"),
    _of_feed("input_gaps_total", "", "Times that input was deleted unread.", lambda feed: [(feed.gaps,)], "counter"),
    _of_feed("lag_records", "", "Records waiting on the input topics.", lambda feed: [(feed.lag,)]),
    _of_book("market_open", "", "1 while the book's market is open.", lambda book: [(book.timeliness.market_open,)]),
    _of_book(
        "book_running", "", "1 if this worker runs the book, and nothing stops it.", lambda book: [(book.running,)]
    ),
    _of_age("risk_age_seconds", "The time since the end of the last closed interval.", "age"),
    _of_age("risk_overdue_seconds", "The time since the next close fell due; 0 until it does.", "overdue"),
    _of_age("risk_old", "1 if the next close is overdue by more than the book's max_delay.", "old"),
    _of_book(
        "unusable_input_ratio",
        "cause",
        "Of the last ten minutes' input, the share that was late, and the share that was rejected.",
        lambda book: book.unusable.items() if book.active else [],
    ),
    _of_book(
        "last_gap_timestamp_seconds",
        "",
        "When this worker last found a gap in the input; 0 for never.",
        lambda book: [(book.last_gap_at,)],
    ),
    _of_book(
        "last_input_fault_timestamp_seconds",
        "",
        "When this worker last made a close that may lack input; 0 for never.",
        lambda book: [(book.last_fault_at,)],
    ),
    _of_feed(
        "event_time_seconds",
        "",
        "The event time that the slowest input has reached.",
        lambda feed: [] if feed.event_time is None else [(feed.event_time / SECOND,)],
    ),
    _of_book(
        "last_tick_timestamp_seconds",
        "",
        "When a tick was last accepted, or else the book taken up, on the wall clock.",
        lambda book: [(book.last_tick_at,)],
    ),
)

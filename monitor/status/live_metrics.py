"""The metrics that follow live figures. Those that a close has too fall back on it while there are none."""

from collections.abc import Callable, Iterator, Sequence
from typing import get_args

from connectors.http.prometheus import Metric, Rows
from connectors.schema.messages import LimitState, LimitUse, LiveMessage, RiskMessage
from connectors.times import duration
from monitor.report.view import closed_limits
from monitor.status.board import BookStatus
from monitor.status.live import LiveFigure

LiveMetric = Metric[Sequence[BookStatus]]

_GREEKS = ("delta", "gamma", "vega", "theta", "rho")


def _of_book(name: str, labels: str, help: str, rows: Callable[[BookStatus], Rows]) -> LiveMetric:
    def labelled(books: Sequence[BookStatus]) -> Rows:
        return ((book.name, *row) for book in books for row in rows(book))

    return Metric(name, ("book", *labels.split()), help, labelled)


def _of_live(name: str, help: str, value: Callable[[LiveFigure], float | None]) -> LiveMetric:
    return _of_book(name, "portfolio", help, lambda book: ((key, value(one)) for key, one in book.live.figures.items()))


def _of_every(name: str, help: str, value: Callable[[LiveFigure], float]) -> LiveMetric:
    """For every configured portfolio, because an alert on a series that has vanished resolves itself."""

    def rows(book: BookStatus) -> Rows:
        figures = book.live.figures
        return ((key, value(figures[key]) if key in figures else 0) for key in book.config.portfolios)

    return _of_book(name, "portfolio", help, rows)


def _of_var_limit(name: str, help: str, value: Callable[[LimitUse], float]) -> LiveMetric:
    def rows(book: BookStatus) -> Rows:
        return ((portfolio, value(use)) for portfolio, use in _uses(book) if use.name == "var")

    return _of_book(name, "portfolio", help, rows)


def _of_limits(name: str, help: str, value: Callable[[LimitUse], float]) -> LiveMetric:
    def rows(book: BookStatus) -> Rows:
        return ((portfolio, use.name, value(use)) for portfolio, use in _uses(book))

    return _of_book(name, "portfolio limit", help, rows)


def _latest(book: BookStatus) -> dict[str, LiveMessage | RiskMessage]:
    return {**book.risk, **{name: figure.message for name, figure in book.live.figures.items()}}


def _uses(book: BookStatus) -> Iterator[tuple[str, LimitUse]]:
    for name, message in _latest(book).items():
        for use in message.limits if isinstance(message, LiveMessage) else closed_limits(message):
            yield name, use


def _stress(book: BookStatus) -> Rows:
    for portfolio, message in _latest(book).items():
        yield from ((portfolio, row.name, row.pnl) for row in message.stress or () if row.moves is None)


def _groups(book: BookStatus) -> Rows:
    configured = {pair for one in book.config.instruments.values() for pair in one.tags.items()}
    for portfolio, message in book.risk.items():
        for group in message.groups or ():
            if (group.tag, group.value) in configured:
                yield portfolio, group.tag, group.value, group.var


def _greeks(book: BookStatus) -> Rows:
    instruments = book.config.instruments
    configured = {*book.config.symbols, *instruments, *(one.underlying for one in instruments.values())}
    for portfolio, message in _latest(book).items():
        for row in message.greeks or ():
            if row.underlying in configured:
                yield from ((portfolio, row.underlying, name, getattr(row, name)) for name in _GREEKS)


LIVE_METRICS: tuple[LiveMetric, ...] = (
    _of_live("live_value_at_risk", "The headline VaR of what is held now.", lambda figure: figure.message.var),
    _of_live("live_expected_shortfall", "The mean loss beyond the live VaR.", lambda figure: figure.message.es),
    _of_live("day_pnl", "Profit or loss since the last trading day closed.", lambda figure: figure.message.day_pnl),
    _of_live("running_pnl", "Profit or loss since the last close.", lambda figure: figure.running_pnl),
    _of_live("net_exposure", "The sum of exposures.", lambda figure: figure.message.net_exposure),
    _of_every(
        "live_valid",
        "1 if the portfolio has a live VaR that is neither degraded nor old.",
        lambda figure: figure.message.var is not None and figure.message.status != "degraded",
    ),
    _of_every(
        "live_timestamp_seconds",
        "When the live figure was last worked out, on the wall clock; 0 for none.",
        lambda figure: figure.checked_at,
    ),
    _of_book(
        "live_enabled", "", "0 if live figures are turned off.", lambda book: [(duration(book.config.live_every) > 0,)]
    ),
    _of_book(
        "gross_exposure",
        "portfolio",
        "The sum of absolute exposures.",
        lambda book: ((name, message.gross_exposure) for name, message in _latest(book).items()),
    ),
    _of_var_limit("var_limit", "The limit on the headline VaR, in money.", lambda use: use.limit),
    _of_var_limit("limit_use_ratio", "The headline VaR over its limit.", lambda use: use.use),
    _of_var_limit("limit_breached", "1 if the VaR limit is breached.", lambda use: use.state == "breached"),
    _of_limits("limits_amount", "Each limit, in money.", lambda use: use.limit),
    _of_limits("limits_use_ratio", "Each limited figure over its limit.", lambda use: use.use),
    _of_limits("limits_state", "0 ok, 1 warning, 2 breached.", lambda use: get_args(LimitState).index(use.state)),
    _of_book("stress_pnl", "portfolio scenario", "What the positions would make in a scenario.", _stress),
    _of_book("group_value_at_risk", "portfolio tag value", "A group's part of the headline VaR.", _groups),
    _of_book("greek", "portfolio underlying greek", "A Greek of the options on one underlying, in money.", _greeks),
)

"""The metrics that follow live figures. Those that a close has too fall back on it while there are none."""

from collections.abc import Callable, Sequence

from connectors.http.prometheus import Metric, Rows
from connectors.schema.messages import Limit, LimitUse, LiveMessage
from monitor.status.board import BookStatus
from monitor.status.live import LiveFigure

LiveMetric = Metric[Sequence[BookStatus]]


def _of_live(name: str, labels: str, help: str, rows: Callable[[LiveFigure], Rows]) -> LiveMetric:
    def labelled(books: Sequence[BookStatus]) -> Rows:
        figures = ((book.name, *item) for book in books for item in book.live.figures.items())
        return ((book, portfolio, *row) for book, portfolio, figure in figures for row in rows(figure))

    return Metric(name, ("book", "portfolio", *labels.split()), help, labelled)


def _of_message(name: str, help: str, attribute: str) -> LiveMetric:
    return _of_live(name, "", help, lambda figure: [(getattr(figure.message, attribute),)])


def _of_latest(name: str, help: str, value: Callable[[float, LimitUse | None], float | None]) -> LiveMetric:
    """`value` is given the gross exposure, and the use of the VaR limit."""

    def labelled(books: Sequence[BookStatus]) -> Rows:
        for book in books:
            figures = book.live.figures
            for portfolio, figure in figures.items():
                yield book.name, portfolio, value(figure.message.gross_exposure, _var_use(figure.message))
            for portfolio, risk in book.risk.items():
                if portfolio not in figures:
                    yield book.name, portfolio, value(risk.gross_exposure, _closed_use(risk.limit))

    return Metric(name, ("book", "portfolio"), help, labelled)


def _closed_use(limit: Limit | None) -> LimitUse | None:
    return LimitUse("var", limit.var_limit, limit.use, "breached" if limit.breached else "ok") if limit else None


def _var_use(message: LiveMessage) -> LimitUse | None:
    return next((use for use in message.limits if use.name == "var"), None)


LIVE_METRICS: tuple[LiveMetric, ...] = (
    _of_message("live_value_at_risk", "The headline VaR of what is held now, at the prices of now.", "var"),
    _of_message("live_expected_shortfall", "The mean loss beyond the live VaR.", "es"),
    _of_message("day_pnl", "Profit or loss since the last close of the trading day.", "day_pnl"),
    _of_live("running_pnl", "", "Profit or loss since the last close.", lambda figure: [(figure.running_pnl,)]),
    _of_latest("gross_exposure", "The sum of absolute exposures.", lambda gross, _: gross),
    _of_latest("var_limit", "The limit on the headline VaR, in money.", lambda _, use: use.limit if use else None),
    _of_latest("limit_use_ratio", "The headline VaR over its limit.", lambda _, use: use.use if use else None),
    _of_latest(
        "limit_breached", "1 if the VaR limit is breached.", lambda _, use: use.state == "breached" if use else None
    ),
)

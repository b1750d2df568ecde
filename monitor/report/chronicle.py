"""What the page remembers of a book's messages, in bounded memory."""

from collections import Counter, deque
from collections.abc import Mapping
from copy import copy
from typing import NamedTuple, Self, TypeAlias

from connectors.schema.messages import CovarianceMessage, Message, RealizedMessage, RiskFigure, RiskMessage
from monitor.report.timeline import Timeline, later

CHARTED_SYMBOLS = 8
_LATEST_POINTS = 400
_WHOLE_RUN_POINTS = 6000
_LINE_POINTS = 600
_POINTS_OF_ALL_PORTFOLIOS = 100_000

Levels: TypeAlias = tuple[str, Mapping[str, float]]
"""A close's `as_of`, and the height of each of a chart's lines there."""


class Outcome(NamedTuple):
    """A profit or loss beside the forecast that was made for it."""

    as_of: str
    pnl: float
    var: float | None
    es: float | None
    best: float
    breaches: int

    def merged(self, other: "Outcome") -> "Outcome":
        """The worse of the two stands for both, and a breach is worse than any loss within its VaR."""
        worse = min(self, other, key=lambda outcome: (not outcome.breaches, outcome.var is None, outcome.pnl))
        return worse._replace(best=max(self.best, other.best), breaches=self.breaches + other.breaches)


class PortfolioChronicle:
    latest: RiskMessage

    def __init__(self, whole_run: bool) -> None:
        self.headline: RiskFigure | None = None
        self.outcomes: Timeline[Outcome] = Timeline(Outcome.merged if whole_run else None)
        self.weights: Timeline[Levels] = Timeline(later if whole_run else None)
        self.forecasts = self.breaches = self.closes_over_limit = 0
        self._open: deque[tuple[RiskFigure | None, float]] = deque()
        """For each of the last intervals of the horizon: the forecast made at its start, and its P&L."""

    def add(self, message: RiskMessage, capacity: int) -> None:
        self._open.append((self.headline, message.pnl))
        while len(self._open) > (self.headline.horizon if self.headline else 1):
            self._open.popleft()
        forecast, pnl = self._open[0][0], sum(pnl for _, pnl in self._open)
        var, es = (forecast.var, forecast.es) if forecast and forecast.horizon == len(self._open) else (None, None)
        breached = var is not None and pnl < -var
        self.outcomes.add(Outcome(message.as_of, pnl, var, es, pnl, int(breached)), capacity)
        self.weights.add((message.as_of, message.weights), min(capacity, _LINE_POINTS))
        self.forecasts += var is not None
        self.breaches += breached
        self.closes_over_limit += bool(message.limit and message.limit.breached)
        self.latest, self.headline = message, message.headline


class Chronicle:
    """Takes each kind of message in order of sequence; the kinds may come in any order."""

    def __init__(self, whole_run: bool) -> None:
        self.portfolios: dict[str, PortfolioChronicle] = {}
        self.covariance: CovarianceMessage | None = None
        """The pool's latest, at the shortest horizon."""
        self.realized: RealizedMessage | None = None
        self.first_as_of: str | None = None
        self.estimators: Counter[str] = Counter()
        self.volatilities: Timeline[Levels] = Timeline(later if whole_run else None)
        self.turbulence: Timeline[Levels] = Timeline(later if whole_run else None)
        self._whole_run = whole_run
        self._points = _WHOLE_RUN_POINTS if whole_run else _LATEST_POINTS

    def add(self, message: Message) -> None:
        if isinstance(message, RiskMessage):
            if message.portfolio not in self.portfolios:
                self.portfolios[message.portfolio] = PortfolioChronicle(self._whole_run)
            share = _POINTS_OF_ALL_PORTFOLIOS // len(self.portfolios)
            self.portfolios[message.portfolio].add(message, min(self._points, share))
        elif isinstance(message, RealizedMessage):
            self.realized, self.first_as_of = message, self.first_as_of or message.as_of
            self.estimators[message.estimator] += 1
        elif isinstance(message, CovarianceMessage) and message.model == "pool":
            self._add_forecast(message)

    def excerpt(self, portfolio: str) -> Self:
        """A copy to read while this one goes on, with that portfolio alone."""
        other = copy(self)
        other.volatilities, other.turbulence = self.volatilities.copy(), self.turbulence.copy()
        other.estimators, other.portfolios = self.estimators.copy(), {}
        if entry := self.portfolios.get(portfolio):
            other.portfolios[portfolio] = own = copy(entry)
            own.outcomes, own.weights = entry.outcomes.copy(), entry.weights.copy()
        return other

    def _add_forecast(self, message: CovarianceMessage) -> None:
        if self.covariance and self.covariance.sequence == message.sequence:
            return
        self.covariance = message
        charted = enumerate(message.symbols[:CHARTED_SYMBOLS])
        volatilities = {symbol: message.volatility(row) for row, symbol in charted}
        self.volatilities.add((message.as_of, volatilities), min(self._points, 2 * _LINE_POINTS))
        turbulence = {
            model: figures["turbulent_probability"]
            for model, figures in (message.indicators or {}).items()
            if "turbulent_probability" in figures
        }
        if turbulence:
            self.turbulence.add((message.as_of, turbulence), min(self._points, 2 * _LINE_POINTS))

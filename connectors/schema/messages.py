"""The published messages. None holds wall-clock time or a number that is not finite."""

import math
from collections.abc import Iterable
from typing import Any, ClassVar, Literal, Protocol, Self, TypeAlias

import msgspec
import numpy as np

Status: TypeAlias = Literal["warming_up", "ok", "degraded"]
LimitState: TypeAlias = Literal["ok", "warning", "breached"]
LimitName: TypeAlias = Literal["var", "es", "daily_loss", "gross", "net", "position", "stress"]
Cause: TypeAlias = Literal["fill", "positions", "prices", "close", "what-if"]
Zone: TypeAlias = Literal["green", "yellow", "red"]

POOL = "pool"
"""The name under which the combination of all the models is published."""

_ENCODER = msgspec.json.Encoder(enc_hook=np.generic.item)


def headline_level(horizons: Iterable[int], confidences: Iterable[float]) -> tuple[int, float]:
    """The horizon and confidence of the headline: the pool's figure that limits and contributions apply to."""
    return min(horizons), max(confidences)


class Record(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    def plain(self) -> dict[str, Any]:
        return msgspec.to_builtins(self, enc_hook=np.generic.item)


class Message(Record, frozen=True, tag_field="schema", tag=1):
    topic: ClassVar[str]
    """What follows the topic prefix, and the stem of the file that a replay writes."""

    @property
    def key(self) -> str | None:
        return None

    def encode(self) -> bytes:
        content = _ENCODER.encode(self)
        if b"null" in content:
            # That is how a number that is not finite is written, and reading it back says where it is.
            self.decode(content)
        return content

    @classmethod
    def decode(cls, content: bytes | str) -> Self:
        return msgspec.json.decode(content, type=cls)


class CloseMessage(Message, frozen=True, kw_only=True):
    book: str
    as_of: str
    """The end of the interval just closed, ISO 8601 UTC."""
    sequence: int
    """The count of closes, from 1."""
    replaces: int | None = None
    """After a rewind: the `sequence` of the earlier close of the same interval, which this one corrects."""

    @property
    def key(self) -> str:
        return self.book


class RiskFigure(Record, frozen=True):
    model: str
    """A model, or `pool`: the figure to act on."""
    horizon: int
    """In intervals."""
    confidence: float
    var: float
    """Value-at-Risk: a loss, positive, in money."""
    es: float
    """Expected shortfall: the mean loss beyond `var`."""


class Contribution(Record, frozen=True):
    """A position's part of the pool's figures at the shortest horizon and highest confidence."""

    symbol: str
    exposure: float
    """Money: a future's notional, and an option's delta."""
    var: float
    es: float
    currency_var: float | None = None
    """For a position in another currency: the part of `var` that exchange rates make."""
    currency_es: float | None = None


class Group(Record, frozen=True):
    """The positions that have one value of a tag, with their part of the headline figures."""

    tag: str
    value: str
    exposure: float
    var: float
    es: float


class Greeks(Record, frozen=True):
    """Of the options on one underlying, in money."""

    underlying: str
    delta: float
    """As an exposure, together with what is held of the underlying itself."""
    gamma: float
    """The change in `delta` for a rise of 1%."""
    vega: float
    """For a point of volatility."""
    theta: float
    """For a day."""
    rho: float
    """For a point of interest."""


class StressResult(Record, frozen=True):
    name: str
    pnl: float | None = None
    """What today's positions would make at once; a loss is negative."""
    note: str | None = None
    """Why there is no figure, or why it is not to be relied on."""
    moves: dict[str, float] | None = None
    """For a scenario with `loss`: the moves of the factors that the portfolio holds, of the 20 that move most."""
    deviations: float | None = None
    """How far out that is, in standard deviations of the shortest horizon."""
    es: float | None = None
    """For a scenario with `worst_year`: the ES of one interval in that year."""
    period: str | None = None


class VarChange(Record, frozen=True):
    """The change in the headline VaR since the last close, in parts that sum to it."""

    trades: float
    prices: float
    forecast: float


class Limit(Record, frozen=True):
    """The pool's VaR at the shortest horizon and highest confidence, against `var_limit`."""

    var_limit: float
    use: float
    """VaR over the limit."""
    breached: bool


class LimitUse(Record, frozen=True):
    name: LimitName
    limit: float
    use: float
    """The figure over the limit."""
    state: LimitState


class ChildContribution(Record, frozen=True):
    """A child's part of its parent's headline figures. Positions of the parent's own stand under its own name."""

    portfolio: str
    var: float
    es: float


class Breach(Record, frozen=True):
    """A loss, over the `horizon` intervals just ended, beyond the pool's VaR for them."""

    horizon: int
    confidence: float
    var: float
    pnl: float


class Backtest(Record, frozen=True):
    """The pool's record on a rolling window. A small p-value is evidence against the VaR."""

    horizon: int
    confidence: float
    observations: int
    breaches: int
    kupiec_p: float
    independence_p: float
    conditional_coverage_p: float
    es_p: float
    tick_loss: float
    """In per cent of gross exposure."""
    zone: Zone
    """The Basel-style traffic light, from the same law as `coverage_p`."""
    coverage_p: float | None = None
    """Whether the breaches are too many or too few. Unlike Kupiec's test it keeps its power where horizons overlap."""


class Scores(Record, frozen=True):
    """How likely a model found the closed interval's return on gross exposure. Higher is better."""

    log: float
    censored: float
    """The same, looking only at the left tail."""


class RiskMessage(CloseMessage, frozen=True, kw_only=True):
    topic: ClassVar[str] = "risk"

    portfolio: str
    status: Status
    reasons: list[str]
    """Why `status` is not `ok`."""
    pnl: float
    """The closed interval's: what was held and traded earned, less fees."""
    risk: list[RiskFigure]
    gross_exposure: float
    """The sum of the absolute exposures that `risk` is for."""
    limit: Limit | None = None
    breaches: list[Breach]
    contributions: list[Contribution]
    weights: dict[str, float]
    """Each model's weight in the pool."""
    scores: dict[str, Scores]
    backtests: list[Backtest]
    limits: list[LimitUse] | None = None
    """For a portfolio with a table of `limits`."""
    parent: str | None = None
    children: list[ChildContribution] | None = None
    change: VarChange | None = None
    stress: list[StressResult] | None = None
    groups: list[Group] | None = None
    greeks: list[Greeks] | None = None
    """For a portfolio with options. Its figures come from revaluation, so `risk` has only the pool's rows."""

    @property
    def key(self) -> str:
        return f"{self.book}/{self.portfolio}"

    @property
    def headline(self) -> RiskFigure | None:
        pooled = {(figure.horizon, figure.confidence): figure for figure in self.risk if figure.model == POOL}
        return pooled[headline_level(*zip(*pooled, strict=True))] if pooled else None


class PortfolioMessage(Message, frozen=True, kw_only=True):
    book: str
    portfolio: str
    as_of: str
    """The time of the latest tick or trade behind it, ISO 8601 UTC."""
    sequence: int
    """That of the last close; 0 before the first."""

    @property
    def key(self) -> str:
        return f"{self.book}/{self.portfolio}"


class LiveMessage(PortfolioMessage, frozen=True, kw_only=True):
    topic: ClassVar[str] = "live"

    cause: Cause
    status: Status
    reasons: list[str]
    """Why `status` is not `ok`."""
    var: float | None = None
    """The pool's, at the highest confidence, over a whole shortest horizon from `as_of`. Absent if there is none."""
    es: float | None = None
    day_pnl: float
    """Since the last close of the calendar's trading day."""
    gross_exposure: float
    net_exposure: float
    limits: list[LimitUse]
    stress: list[StressResult] | None = None
    greeks: list[Greeks] | None = None
    contributions: list[Contribution] | None = None
    """In the answer to a what-if, as are `groups`."""
    groups: list[Group] | None = None


class LimitMessage(PortfolioMessage, frozen=True, kw_only=True):
    """A limit has changed its state."""

    topic: ClassVar[str] = "limits"

    name: LimitName
    limit: float
    use: float
    state: LimitState
    previous: LimitState | None = None
    """Left out in the first message after a restart, which states where the limit stands."""
    status: Status
    """That of the live figure."""


class MatrixMessage(CloseMessage, frozen=True, kw_only=True):
    symbols: list[str]
    covariance: list[float]
    """The lower triangle, row by row, in squared log returns."""
    part: int | None = None
    """From 1, where the matrices are too large for one message. Join each matrix's parts in order."""
    parts: int | None = None


class MatrixLosses(Record, frozen=True):
    """The error of a one-interval forecast against the closed interval's realized covariance."""

    frobenius: float
    qlike: float
    """log|S| + tr(S^-1 R), which stays defined for a singular R."""


class CovarianceMessage(MatrixMessage, frozen=True, kw_only=True):
    topic: ClassVar[str] = "covariance"

    model: str
    horizon: int
    expected_realized: list[float] | None = None
    """The forecast sum of realized covariances, where those are modelled."""
    weights: dict[str, float] | None = None
    """For the pool: each model's weight."""
    losses: dict[str, MatrixLosses] | None = None
    """For the pool at the shortest horizon: how each model, and the pool, forecast the closed interval."""
    indicators: dict[str, dict[str, float]] | None = None
    """For the pool at the shortest horizon: by model, figures such as `turbulent_probability`."""
    loadings: list[float] | None = None
    """With `covariance_factors`, when `covariance` is empty: a matrix B, row by row, with a row for each symbol."""
    specific_variances: list[float] | None = None
    """With `covariance_factors`: d, by symbol. The covariance is B B' + diag(d)."""

    def volatility(self, row: int) -> float:
        """That of one symbol, in either form."""
        if self.loadings is None or self.specific_variances is None:
            return math.sqrt(max(self.covariance[row * (row + 3) // 2], 0.0))
        count = len(self.loadings) // len(self.symbols)
        return math.hypot(*self.loadings[row * count : (row + 1) * count], math.sqrt(self.specific_variances[row]))


class EitherForm(Protocol):
    @property
    def covariance(self) -> list[float]: ...
    @property
    def loadings(self) -> list[float] | None: ...
    @property
    def specific_variances(self) -> list[float] | None: ...


def covariance_triangle(message: EitherForm) -> list[float]:
    """The `covariance` of a forecast, worked out from its factors if it has those instead."""
    if not (specific := message.specific_variances):
        return message.covariance
    loadings = np.array(message.loadings or []).reshape(len(specific), -1)
    return (loadings @ loadings.T + np.diag(specific))[np.tri(len(specific), dtype=bool)].tolist()


class RealizedMessage(MatrixMessage, frozen=True, kw_only=True):
    topic: ClassVar[str] = "realized"

    estimator: str
    """The one used, which is not the one configured where there were too few ticks for that."""
    returns: list[float]
    ticks: list[int]
    """By symbol, after cleaning."""
    notes: list[str]
    """Fallbacks and repairs."""
    withheld: dict[str, float] | None = None
    """By symbol: the part of its return that is in doubt, and not learned. A move believed late is given back here."""
    believed_variances: dict[str, float] | None = None
    """By symbol: the variance that is learned in place of a doubted one, with no covariances."""


class Rejection(Message, frozen=True, kw_only=True):
    topic: ClassVar[str] = "rejected"

    reason: str
    """One of a small, fixed set of words."""
    detail: str
    record: str
    """The start of the record as it came."""
    origin: str | None = None
    """A file and line, or a topic, partition and offset."""

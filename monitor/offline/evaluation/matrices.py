"""A book's covariance forecasts beside what followed, a close at a time, so that memory does not hold them all."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from connectors.files.message_files import read_messages
from connectors.schema.messages import covariance_triangle
from filters.arrays import Integers, Matrix, Vector
from filters.evaluation.losses import frobenius, qlike
from filters.matrices import from_lower_triangle, lower_triangle, outer
from monitor.offline.evaluation.messages import Stamped, left_out, nanoseconds
from monitor.offline.evaluation.period import Period
from monitor.offline.evaluation.ranking import Result, rank


class _Returns(Stamped):
    symbols: list[str]
    returns: list[float]
    withheld: dict[str, float] | None = None

    def believed_returns(self) -> Vector:
        return np.array(self.returns) - [(self.withheld or {}).get(symbol, 0.0) for symbol in self.symbols]


class _Realized(_Returns, kw_only=True):
    covariance: list[float]
    estimator: str = ""
    believed_variances: dict[str, float] | None = None

    def believed_covariance(self) -> Vector:
        """As the models learned it."""
        if self.withheld and self.estimator == "outer-product":
            return lower_triangle(outer(self.believed_returns()))
        if not self.believed_variances:
            return np.array(self.covariance)
        matrix = from_lower_triangle(np.array(self.covariance))
        for symbol, variance in self.believed_variances.items():
            at = self.symbols.index(symbol)
            matrix[at, :] = matrix[:, at] = 0.0
            matrix[at, at] = variance
        return lower_triangle(matrix)


class Forecast(Stamped):
    model: str
    horizon: int
    symbols: list[str]
    covariance: list[float]
    expected_realized: list[float] | None = None
    loadings: list[float] | None = None
    specific_variances: list[float] | None = None

    def __post_init__(self) -> None:
        self.covariance = covariance_triangle(self)


@dataclass(frozen=True)
class Market:
    """The closes of a book since its symbols last changed."""

    book: str
    symbols: list[str]
    first_sequence: int
    times: Integers
    returns: Matrix
    """(T, k) log returns."""
    believed: Matrix
    """The same, as the models learned them."""


@dataclass(frozen=True)
class Step:
    row: int
    """The interval's place in the `Market`."""
    realized: Vector
    """Its realized covariance, as a lower triangle."""
    forecasts: list[Forecast]
    """Those made at the close before it."""


def markets(directory: Path) -> dict[str, Market]:
    runs: dict[str, tuple[_Returns, list[str], list[Vector]]] = {}
    for message in () if "realized" in left_out(directory) else read_messages(directory, "realized", _Returns):
        run = runs.get(message.book)
        if run is None or run[0].symbols != message.symbols or run[0].sequence + len(run[1]) != message.sequence:
            run = runs[message.book] = message, [], []
        run[1].append(message.as_of)
        run[2].append(np.array([message.returns, message.believed_returns()]))
    return {
        book: Market(book, first.symbols, first.sequence, nanoseconds(stamps), *np.stack(returns, axis=1))
        for book, (first, stamps, returns) in runs.items()
    }


def steps(directory: Path, market: Market, period: Period) -> Iterator[Step]:
    """The intervals of the period, in order."""
    inside = period.holds(market.times)
    own = (
        message
        for message in read_messages(directory, "covariance", Forecast)
        if message.book == market.book and message.symbols == market.symbols
    )
    closes = ((sequence, list(group)) for sequence, group in groupby(own, lambda message: message.sequence))
    sequence, forecasts = next(closes, (None, []))
    for message in read_messages(directory, "realized", _Realized):
        row = message.sequence - market.first_sequence
        if message.book == market.book and 0 <= row < len(inside) and inside[row]:
            while sequence is not None and sequence < message.sequence - 1:
                sequence, forecasts = next(closes, (None, []))
            yield Step(row, message.believed_covariance(), forecasts if sequence == message.sequence - 1 else [])


def longer_rankings(directory: Path, market: Market, period: Period) -> list[Result]:
    """Matrix losses beyond one interval, against the sum of the realized covariances."""
    count = len(market.times)
    losses: dict[int, dict[str, Matrix]] = defaultdict(lambda: defaultdict(lambda: np.full((2, count), np.nan)))
    waiting: dict[int, deque[tuple[int, Vector, list[Forecast]]]] = defaultdict(deque)
    total = np.zeros(1)
    for step in steps(directory, market, period):
        for horizon in {forecast.horizon for forecast in step.forecasts} - {1}:
            made = [forecast for forecast in step.forecasts if forecast.horizon == horizon]
            waiting[horizon].append((step.row + horizon - 1, total, made))
        total = total + step.realized
        for horizon, queue in waiting.items():
            if queue and queue[0][0] == step.row:
                _, before, made = queue.popleft()
                outcome = from_lower_triangle(total - before)
                matrices = from_lower_triangle(np.array([each.expected_realized or each.covariance for each in made]))
                pairs = zip(frobenius(matrices, outcome), qlike(matrices, outcome), strict=True)
                for forecast, pair in zip(made, pairs, strict=True):
                    losses[horizon][forecast.model][:, step.row] = pair
    return [
        ranking
        for horizon, by_model in sorted(losses.items())
        for row, criterion in enumerate(("frobenius", "qlike"))
        for ranking in rank(criterion, {model: pair[row] for model, pair in by_model.items()}, True, horizon)
    ]

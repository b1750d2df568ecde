"""What each portfolio and each book published over a replay, as arrays with a row for each close."""

from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeAlias, TypeVar

import msgspec
import numpy as np

from connectors.files.message_files import read_messages, topic_file
from connectors.schema.messages import CovarianceMessage
from filters.arrays import Integers, Matrix, Vector
from monitor.offline.evaluation.messages import Stamped, left_out, nanoseconds

Key = TypeVar("Key", bound=Hashable)
FigureKey: TypeAlias = tuple[str, int, float]
"""A model, a horizon and a confidence."""

# A figure takes about a sixth as many bytes in memory as in JSON, and about as many as in Parquet.
_BYTES_A_PASS = 2**30


class _Figure(msgspec.Struct, gc=False):
    model: str
    horizon: int
    confidence: float
    var: float
    es: float


class _Scores(msgspec.Struct, gc=False):
    log: float
    censored: float


class _Risk(Stamped):
    portfolio: str
    status: str
    pnl: float
    risk: list[_Figure]
    gross_exposure: float = 0.0
    scores: dict[str, _Scores] = {}


class _Losses(msgspec.Struct, gc=False):
    frobenius: float
    qlike: float


class _Review(Stamped):
    losses: dict[str, _Losses] | None = None


@dataclass(frozen=True)
class PortfolioHistory:
    book: str
    portfolio: str
    times: Integers
    sequence: Integers
    status: list[str]
    pnl: Vector
    gross_exposure: Vector
    figures: dict[FigureKey, Matrix]
    """(2, T) VaR and ES, NaN where there was none."""
    scores: dict[str, Matrix]
    """By model: (2, T) the log and the censored score of the interval just closed."""

    def outcomes(self, horizon: int) -> Vector:
        """The P&L over the `horizon` intervals after each close; NaN where the replay does not hold them all."""
        outcomes = np.full(len(self.pnl), np.nan)
        if horizon < len(outcomes):
            sums = np.lib.stride_tricks.sliding_window_view(self.pnl[1:], horizon).sum(axis=1)
            outcomes[:-horizon] = np.where(self.sequence[horizon:] - self.sequence[:-horizon] == horizon, sums, np.nan)
        return outcomes


@dataclass(frozen=True)
class LossHistory:
    times: Integers
    losses: dict[str, Matrix]
    """By model: (2, T) the Frobenius and QLIKE loss of its forecast of the interval just closed."""


class _Pairs(Generic[Key]):
    """Two numbers for each key and row. The keys seldom change, so rows are kept flat until they do."""

    def __init__(self) -> None:
        self._runs: list[tuple[int, list[Key], array[float]]] = []
        self._count = 0

    def append(self, keys: list[Key], firsts: list[float], seconds: list[float]) -> None:
        if not self._runs or self._runs[-1][1] != keys:
            self._runs.append((self._count, keys, array("d")))
        self._runs[-1][2].fromlist(firsts + seconds)
        self._count += 1

    def by_key(self) -> dict[Key, Matrix]:
        table: dict[Key, Matrix] = defaultdict(lambda: np.full((2, self._count), np.nan))
        for start, keys, values in self._runs:
            for place, key in enumerate(keys):
                rows = np.frombuffer(values).reshape(-1, 2, len(keys))
                table[key][:, start : start + len(rows)] = rows[:, :, place].T
        return dict(table)


class _PortfolioReader:
    def __init__(self) -> None:
        self._closes: list[tuple[str, int, str, float, float]] = []
        self._figures: _Pairs[FigureKey] = _Pairs()
        self._scores: _Pairs[str] = _Pairs()

    def add(self, message: _Risk) -> None:
        rows, scores = message.risk, message.scores.values()
        self._closes.append((message.as_of, message.sequence, message.status, message.pnl, message.gross_exposure))
        keys = [(row.model, row.horizon, row.confidence) for row in rows]
        self._figures.append(keys, [row.var for row in rows], [row.es for row in rows])
        self._scores.append(list(message.scores), [each.log for each in scores], [each.censored for each in scores])

    def history(self, book: str, portfolio: str) -> PortfolioHistory:
        as_of, sequence, status, pnl, gross = map(list, zip(*self._closes, strict=True))
        figures, scores = self._figures.by_key(), self._scores.by_key()
        return PortfolioHistory(
            book,
            portfolio,
            nanoseconds(as_of),
            np.array(sequence),
            status,
            np.array(pnl),
            np.array(gross),
            figures,
            scores,
        )


def portfolio_histories(directory: Path) -> Iterator[PortfolioHistory]:
    """A large file is read in several passes, each for a share of the portfolios, so that memory stays bounded."""
    path = topic_file(directory, "risk")
    passes = path.stat().st_size * (6 if path.suffix == ".parquet" else 1) // _BYTES_A_PASS + 1
    places: dict[tuple[str, str], int] = {}
    for turn in range(passes):
        readers: dict[tuple[str, str], _PortfolioReader] = defaultdict(_PortfolioReader)
        for message in read_messages(directory, "risk", _Risk):
            owner = message.book, message.portfolio
            if places.setdefault(owner, len(places)) % passes == turn:
                readers[owner].add(message)
        for owner in list(readers):
            yield readers.pop(owner).history(*owner)
        if turn + 1 >= len(places):
            return


class LossReader:
    def __init__(self) -> None:
        self._stamps: dict[str, list[str]] = defaultdict(list)
        self._pairs: dict[str, _Pairs[str]] = defaultdict(_Pairs)

    def add(self, message: _Review | CovarianceMessage) -> None:
        if losses := message.losses:
            self._stamps[message.book].append(message.as_of)
            self._pairs[message.book].append(
                list(losses), [each.frobenius for each in losses.values()], [each.qlike for each in losses.values()]
            )

    def histories(self) -> dict[str, LossHistory]:
        """By book."""
        return {book: LossHistory(nanoseconds(self._stamps[book]), self._pairs[book].by_key()) for book in self._stamps}


def loss_histories(directory: Path) -> dict[str, LossHistory]:
    reader = LossReader()
    for message in () if "covariance" in left_out(directory) else read_messages(directory, "covariance", _Review):
        reader.add(message)
    return reader.histories()

"""A replay as pandas frames."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from filters.arrays import Integers
from monitor.offline.evaluation.histories import PortfolioHistory, loss_histories, portfolio_histories
from monitor.offline.evaluation.matrices import markets


@dataclass(frozen=True)
class ReplayFrames:
    """Each frame has `book` and `as_of`, a UTC time."""

    closes: pd.DataFrame
    """portfolio, sequence, status, pnl, gross_exposure"""
    risk: pd.DataFrame
    """portfolio, model, horizon, confidence, var, es, gross_exposure, and `outcome`: the P&L that they forecast."""
    scores: pd.DataFrame
    """portfolio, model, log, censored: of the interval that ends at `as_of`."""
    losses: pd.DataFrame
    """model, frobenius, qlike: of the interval that ends at `as_of`."""
    returns: pd.DataFrame
    """symbol, log_return"""


def load_replay(directory: Path | str) -> ReplayFrames:
    directory = Path(directory)
    histories = list(portfolio_histories(directory))
    closes = (
        _rows(one, sequence=one.sequence, status=one.status, pnl=one.pnl, gross_exposure=one.gross_exposure)
        for one in histories
    )
    scores = (
        _rows(one, model=model, log=log, censored=censored).dropna()
        for one in histories
        for model, (log, censored) in one.scores.items()
    )
    losses = (
        _frame(book, one.times, model=model, frobenius=frobenius, qlike=qlike).dropna()
        for book, one in loss_histories(directory).items()
        for model, (frobenius, qlike) in one.losses.items()
    )
    returns = (
        _frame(book, market.times, symbol=symbol, log_return=column)
        for book, market in markets(directory).items()
        for symbol, column in zip(market.symbols, market.returns.T, strict=True)
    )
    risk = (frame for one in histories for frame in _figures(one))
    return ReplayFrames(*map(_joined, (closes, risk, scores, losses, returns)))


def _figures(history: PortfolioHistory) -> Iterator[pd.DataFrame]:
    for (model, horizon, confidence), (var, es) in history.figures.items():
        frame = _rows(history, model=model, horizon=horizon, confidence=confidence, var=var, es=es)
        yield frame.assign(gross_exposure=history.gross_exposure, outcome=history.outcomes(horizon)).dropna(
            subset="var"
        )


def _rows(history: PortfolioHistory, **columns: object) -> pd.DataFrame:
    return _frame(history.book, history.times, portfolio=history.portfolio, **columns)


def _frame(book: str, times: Integers, **columns: object) -> pd.DataFrame:
    return pd.DataFrame({"book": book, "as_of": pd.to_datetime(times, unit="ns", utc=True), **columns})


def _joined(frames: Iterator[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(list(frames) or [pd.DataFrame(columns=["book", "as_of"])], ignore_index=True)

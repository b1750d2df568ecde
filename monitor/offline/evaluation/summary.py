"""Backtests and rankings for every book and portfolio of a replay: the content of `summary.json`."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path

import numpy as np

from connectors.times import iso
from filters.arrays import Matrix, Vector
from filters.evaluation.backtests import backtest
from filters.evaluation.losses import tick_loss
from filters.evaluation.tail_scores import censored_scores
from monitor.offline.evaluation.histories import (
    FigureKey,
    LossHistory,
    PortfolioHistory,
    loss_histories,
    portfolio_histories,
)
from monitor.offline.evaluation.period import WHOLE, Period
from monitor.offline.evaluation.ranking import Result, rank

MATRIX_LOSSES = ("frobenius", "qlike")


def summarise(
    directory: Path,
    period: Period = WHOLE,
    confidence_sets: int | None = 10,
    tails: bool = False,
    losses: Mapping[str, LossHistory] | None = None,
) -> Result:
    """`confidence_sets` is how many portfolios get model confidence sets, which are slow; None means all.

    `tails` adds the scores of the left tail at every horizon. The matrix `losses` are read, unless given.
    """
    books: dict[str, Result] = {}
    for number, history in enumerate(portfolio_histories(directory)):
        if len(times := history.times[period.holds(history.times)]):
            book = books.setdefault(history.book, {"closes": 0, "first": None, "last": None, "portfolios": {}})
            if len(times) > book["closes"]:
                book |= {"closes": len(times), "first": iso(times[0]), "last": iso(times[-1]), "rankings": []}
            thorough = confidence_sets is None or number < confidence_sets
            book["portfolios"][history.portfolio] = found = _portfolio(history, period, thorough)
            found["rankings"] += _tail_rankings(history, period, thorough) if tails else []
    for name, record in (loss_histories(directory) if losses is None else losses).items():
        inside = period.holds(record.times)
        for row, criterion in enumerate(MATRIX_LOSSES if name in books else ()):
            series = {model: pair[row, inside] for model, pair in record.losses.items()}
            books[name]["rankings"] += rank(criterion, series, confidence_set=True)
    return {"schema": 1, "books": books}


def _portfolio(history: PortfolioHistory, period: Period, confidence_set: bool) -> Result:
    inside = period.holds(history.times)
    backtests, rankings = [], []
    losses: dict[tuple[int, float], dict[str, Vector]] = defaultdict(dict)
    for (model, horizon, confidence), figures in _scored(history, period):
        pnl, var, es = figures[:, np.isfinite(figures).all(axis=0)]
        if len(pnl):
            verdict = backtest(pnl, var, es, confidence, horizon)
            labels = {"model": model, "horizon": horizon, "confidence": confidence}
            backtests.append(labels | asdict(verdict) | {"breach_rate": verdict.breaches / len(pnl)})
            losses[horizon, confidence][model] = tick_loss(figures[0], figures[1], confidence)
    for (horizon, confidence), series in losses.items():
        rankings += rank("tick_loss", series, confidence_set, horizon, confidence=confidence)
    for row, criterion in enumerate(("log_score", "censored_score")):
        rankings += rank(
            criterion, {model: pair[row, inside] for model, pair in history.scores.items()}, confidence_set
        )
    return {
        "status": dict(Counter(status for status, held in zip(history.status, inside, strict=True) if held)),
        "pnl": float(history.pnl[inside].sum()),
        "backtests": backtests,
        "rankings": rankings,
    }


def _tail_rankings(history: PortfolioHistory, period: Period, confidence_set: bool) -> Iterator[Result]:
    """The tail is what lies beyond the models' mean VaR at the lowest confidence."""
    horizons: dict[int, dict[str, dict[float, Matrix]]] = defaultdict(lambda: defaultdict(dict))
    for (model, horizon, confidence), figures in _scored(history, period):
        if confidence > 0.5:
            horizons[horizon][model][confidence] = figures
    for horizon, models in horizons.items():
        lowest = min(min(levels) for levels in models.values())
        bounds = (
            -np.ma.masked_invalid([levels[lowest][1] for levels in models.values() if lowest in levels])
            .mean(axis=0)
            .filled(np.nan)
        )
        series = {}
        for model, levels in models.items():
            outcomes, var, es = np.swapaxes(list(levels.values()), 0, 1)
            series[model] = censored_scores(outcomes[0], bounds, var, es[-1], np.array(list(levels)))
        yield from rank("tail_score", series, confidence_set, horizon, confidence=lowest)


def _scored(history: PortfolioHistory, period: Period) -> Iterator[tuple[FigureKey, Matrix]]:
    """(3, T) outcomes, VaR and ES in per cent of gross exposure; NaN unless the whole outcome lies in the period."""
    inside, rows = period.holds(history.times), np.arange(len(history.times))
    gross = np.where(history.gross_exposure > 0, history.gross_exposure, np.nan)
    for key in sorted(history.figures, key=lambda key: key[1:]):
        (var, es), horizon = history.figures[key], key[1]
        # A figure of zero, as for a portfolio that is hedged exactly, promises nothing.
        scored = inside.take(rows + 1, mode="clip") & inside.take(rows + horizon, mode="clip") & (es != 0)
        yield key, np.where(scored, 100 * np.array([history.outcomes(horizon), var, es]) / gross, np.nan)

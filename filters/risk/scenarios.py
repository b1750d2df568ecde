"""Filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper 1999), and stress scenarios.

A past return divided by the root of the covariance that was forecast for it is a residual. Today's root times the
residuals gives scenarios of today's size and correlation, with the joint tails that the market has had.
Moves are (K, S): a row for each risk factor, a column for each scenario.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from scipy.linalg.lapack import dpotrf, dtrtrs

from filters.arrays import Integers, Matrix, Vector
from filters.matrices import definite

_SHRINKAGE = 0.02
"""Of the correlations in a root, so that no direction in which a forecast saw next to no risk gets huge residuals."""
MOST_SCENARIOS, FEWEST_SCENARIOS = 2000, 500
_DEGREES = 5
_BISECTIONS, _FARTHEST = 25, 1e3


def residual(returns: Vector, covariance: Matrix) -> Vector:
    return dtrtrs(_root(covariance), returns, lower=True)[0]


def filtered_moves(residuals: np.ndarray, covariance: Matrix, steps: int, random: Generator) -> Matrix:
    """Over `steps` intervals with this total covariance, from runs of the (T, K) residuals.

    While there are too few, draws of a Student t make up the number.
    """
    if (lacking := FEWEST_SCENARIOS + steps - 1 - len(residuals)) > 0:
        sizes = np.sqrt((_DEGREES - 2) / random.chisquare(_DEGREES, (lacking, 1)))
        residuals = np.concatenate([sizes * random.standard_normal((lacking, len(covariance))), residuals])
    runs = sliding_window_view(residuals[-MOST_SCENARIOS - steps + 1 :].astype(float), steps, axis=0).sum(axis=2)
    return _root(covariance) @ runs.T / np.sqrt(steps)


def tail_figures(pnl: Vector, probabilities: Vector) -> tuple[Vector, Vector, Integers]:
    """VaR and ES at each tail probability, and the scenarios from the worst up.

    The i-th worst of S stands at i / (S + 1), which is the chance that one more draw is worse.
    """
    order = np.argsort(pnl, kind="stable")
    losses, ranks = -pnl[order], np.arange(1, len(pnl) + 1)
    var = np.interp(probabilities * (len(pnl) + 1), ranks, losses)
    es = (losses.cumsum() / ranks)[tail_count(len(pnl), probabilities) - 1]
    return var, np.maximum(es, var), order


def tail_count(scenarios: int, probabilities: Vector) -> Integers:
    return np.maximum(np.floor(probabilities * scenarios + 1e-9), 1).astype(np.int64)


def propagated(covariance: Matrix, given: Integers, shocks: Matrix) -> Matrix:
    """The mean of all the factors, if they are jointly normal and the `given` ones move by the (g, S) `shocks`."""
    deviations = np.sqrt(covariance.diagonal()[given, None])
    correlation = covariance[np.ix_(given, given)] / (deviations * deviations.T)
    moves = covariance[:, given] @ (np.linalg.lstsq(correlation, shocks / deviations, rcond=1e-8)[0] / deviations)
    moves[given] = shocks
    return moves


def likeliest_move(
    pnl: Callable[[Matrix], Vector], directions: Matrix, covariance: Matrix, loss: float
) -> tuple[Vector, float] | None:
    """Along the (K, n) `directions`, the move that loses so much at the least Mahalanobis distance, and that distance.

    None if none does within a thousand standard deviations.
    """
    lengths = np.sqrt((directions * np.linalg.solve(definite(covariance), directions)).sum(axis=0))
    directions = directions[:, lengths > 0] / lengths[lengths > 0]
    # Losses need not grow along a ray, so the first crossing is bracketed on a grid.
    grid, count = np.append(0, np.geomspace(0.01, _FARTHEST, 40)), directions.shape[1]
    reached = (pnl((directions[:, :, None] * grid).reshape(len(covariance), -1)) <= -loss).reshape(count, len(grid))
    if not reached.any():
        return None
    first = np.where(reached.any(axis=1), reached.argmax(axis=1), len(grid))
    directions = directions[:, first == first.min()]
    low, high = (np.full(directions.shape[1], grid[place]) for place in (first.min() - 1, first.min()))
    for _ in range(_BISECTIONS):
        lost = pnl(directions * (middle := (low + high) / 2)) <= -loss
        low, high = np.where(lost, low, middle), np.where(lost, middle, high)
    return directions[:, high.argmin()] * high.min(), float(high.min())


def worst_window(pnl: Vector, length: int, probability: float) -> tuple[int, float]:
    """Where the run of `length` outcomes with the largest ES begins, and that ES."""
    count = int(tail_count(length, np.array([probability]))[0])
    # A window is at its worst when it has just taken in a large loss.
    ends = np.unique(np.maximum(np.argsort(pnl)[: max(10 * count, len(pnl) // 20)], length - 1))
    windows = sliding_window_view(pnl, length)[ends - length + 1]
    shortfalls = -np.partition(windows, count - 1, axis=1)[:, :count].mean(axis=1)
    return int(ends[shortfalls.argmax()]) - length + 1, float(shortfalls.max())


def _root(covariance: Matrix) -> Matrix:
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))[:, None]
    return deviations * dpotrf(definite(covariance / (deviations * deviations.T), _SHRINKAGE), lower=True)[0]

"""Is one model's mean loss really lower than another's?"""

import math

import numpy as np
from scipy import special

from filters.arrays import Matrix, Vector
from filters.evaluation.resampling import batched, resampled_means


def diebold_mariano(first: Vector, second: Vector, horizon: int = 1) -> tuple[float, float]:
    """The statistic, positive where `first` has the greater losses, and its two-sided p-value.

    Diebold and Mariano (1995), with Bartlett weights and the small-sample form of Harvey, Leybourne and Newbold
    (1997). Losses that differ by a constant, or too few of them, are no evidence.
    """
    count = len(first)
    if count <= 2 * horizon:
        return 0.0, 1.0
    difference = first - second
    centred = difference - difference.mean()
    # Bartlett weights discount the overlap of longer horizons, so they reach twice as far as it does.
    lags = min(max(2 * (horizon - 1), int(4 * (count / 100) ** (2 / 9))), count - 1)
    variance = centred @ centred
    variance += 2 * sum((1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1))
    if variance <= 1e-24 * (first @ first + second @ second):
        return 0.0, 1.0
    correction = (count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count
    statistic = float(difference.sum() * math.sqrt(correction / variance))
    return statistic, float(2 * special.stdtr(count - 1, -abs(statistic)))


def model_confidence_set(losses: Matrix, horizon: int = 1) -> Vector:
    """For (T, models) losses, each model's p-value (Hansen, Lunde and Nason 2011, with the range statistic).

    The set that holds the best model with 90% confidence is those with a p-value of at least 0.1.
    """
    rows, _ = batched(losses, horizon)
    # The statistic is undefined between models that agree, as a pool does with its only member.
    tolerance = 1e-9 * np.abs(rows).mean()
    twins = np.array([np.argmax(np.abs(rows.T - column).max(axis=1) <= tolerance) for column in rows.T])
    distinct, places = np.unique(twins, return_inverse=True)
    means = rows[:, distinct].mean(axis=0)
    errors = resampled_means(losses[:, distinct], horizon) - means
    gaps = errors[:, :, None] - errors[:, None, :]
    deviations = np.sqrt((gaps**2).mean(axis=0) + np.eye(len(means)))
    observed, resampled = (means[:, None] - means) / deviations, gaps / deviations
    p_values, left, highest = np.ones(len(means)), list(range(len(means))), 0.0
    while len(left) > 1:
        worse_by = observed[np.ix_(left, left)].max(axis=1)
        highest = max(highest, np.mean(resampled[:, left][:, :, left].max(axis=(1, 2)) > worse_by.max()))
        p_values[left.pop(worse_by.argmax())] = highest
    return p_values[places]

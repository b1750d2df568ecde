"""Value-at-Risk, expected shortfall and likelihoods of quantile tables and of their mixtures.

A forecast is a table (see `tables`) times a standard deviation. A deviation of zero marks a model that has no forecast.
"""

import math

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel
from filters.risk.tables import LEVELS, SCORES

_STEP = SCORES[1] - SCORES[0]
_LAST = len(SCORES) - 2
_DENSITIES = np.exp(-(SCORES**2) / 2) / math.sqrt(2 * math.pi)
_SMALLEST = 1e-300
_FEWEST_OUTCOMES = 20


@kernel
def _normal_cdf(score: float) -> float:
    return 0.5 * math.erfc(-score / math.sqrt(2))


@kernel
def _normal_density(score: float) -> float:
    return math.exp(-score * score / 2) / math.sqrt(2 * math.pi)


@kernel
def _segment(score: float) -> int:
    return int(min(max((score - SCORES[0]) / _STEP, 0.0), _LAST))


@kernel
def _quantile(table: Vector, score: float) -> float:
    i = _segment(score)
    return table[i] + (table[i + 1] - table[i]) * (score - SCORES[i]) / _STEP


@kernel
def _score(table: Vector, value: float) -> tuple[float, float]:
    """The inverse of `_quantile`, and the table's slope there."""
    i, above = 0, _LAST + 1
    while above - i > 1:
        middle = (i + above) // 2
        i, above = (middle, above) if table[middle] <= value else (i, middle)
    slope = (table[i + 1] - table[i]) / _STEP
    return SCORES[i] + (value - table[i]) / slope, slope


@kernel
def _partial_mean(table: Vector, score: float) -> float:
    """E[X; X below its quantile at `score`], segment by segment."""
    last = _segment(score)
    total = level = density = 0.0
    for i in range(last + 1):
        next_level = LEVELS[i + 1] if i < last else _normal_cdf(score)
        next_density = _DENSITIES[i + 1] if i < last else _normal_density(score)
        slope = (table[i + 1] - table[i]) / _STEP
        total += (table[i] - slope * SCORES[i]) * (next_level - level) - slope * (next_density - density)
        level, density = next_level, next_density
    return total


@kernel
def _quantile_between(
    tables: Matrix, deviations: Vector, weights: Vector, probability: float, low: float, high: float
) -> float:
    """Newton's method, kept between `low` and `high`."""
    value = (low + high) / 2
    for _ in range(100):
        excess, density = -probability, 0.0
        for m in range(len(weights)):
            if deviations[m] > 0:
                score, slope = _score(tables[m], value / deviations[m])
                excess += weights[m] * _normal_cdf(score)
                density += weights[m] * _normal_density(score) / (slope * deviations[m])
        if abs(excess) < 1e-11 * probability:
            break
        low, high = (low, value) if excess > 0 else (value, high)
        value -= excess / density
        if not low < value < high:
            value = (low + high) / 2
    return value


@kernel
def mixture_quantile(tables: Matrix, deviations: Vector, weights: Vector, probability: float, score: float) -> float:
    """`score` is the normal quantile of the probability. NaN if no model has a forecast."""
    low, high = np.inf, -np.inf
    for m in range(len(deviations)):
        if deviations[m] > 0:
            quantile = deviations[m] * _quantile(tables[m], score)
            low, high = min(low, quantile), max(high, quantile)
    return _quantile_between(tables, deviations, weights, probability, low, high) if low <= high else np.nan


@kernel
def spread(tables: Matrix, deviations: Vector, weights: Vector) -> float:
    """Half the width of the models' central 68%, on average: a standard deviation that ignores the tails."""
    total = 0.0
    for m in range(len(deviations)):
        if deviations[m] > 0:
            total += weights[m] * deviations[m] * (_quantile(tables[m], 1.0) - _quantile(tables[m], -1.0)) / 2
    return total


@kernel
def spreads(tables: Array, deviations: Matrix, weights: Matrix) -> Vector:
    found = np.empty(len(tables))
    for p in range(len(tables)):
        found[p] = spread(tables[p], deviations[p], weights[p])
    return found


@kernel
def is_below_quantile(value: float, tables: Matrix, deviations: Vector, weights: Vector, probability: float) -> bool:
    """Of the mixture of the models that have a forecast."""
    excess = 0.0
    for m in range(len(weights)):
        if deviations[m] > 0:
            excess += weights[m] * (_normal_cdf(_score(tables[m], value / deviations[m])[0]) - probability)
    return excess < 0


@kernel
def risk_figures(tables: Array, deviations: Array, weights: Array, probabilities: Vector, scores: Vector) -> Array:
    """(2, P, H, M + 1, C): VaR and ES of P portfolios, as positive losses. The last of the models is their mixture.

    `tables` is (P, H, M, L) and `deviations` (P, H, M); `scores` are the normal quantiles of the C tail
    `probabilities`. The (P, H, M) `weights` sum to one over the models that have a forecast.
    """
    portfolios, horizons, models = deviations.shape
    figures = np.zeros((2, portfolios, horizons, models + 1, len(scores)))
    for p in range(portfolios):
        for h in range(horizons):
            var, es = figures[0, p, h], figures[1, p, h]
            _write_figures(tables[p, h], deviations[p, h], weights[p, h], probabilities, scores, var, es)
    return figures


@kernel
def _write_figures(
    tables: Matrix, deviations: Vector, weights: Vector, probabilities: Vector, scores: Vector, var: Matrix, es: Matrix
) -> None:
    models = len(deviations)
    for c in range(len(scores)):
        quantile = mixture_quantile(tables, deviations, weights, probabilities[c], scores[c])
        if np.isnan(quantile):
            continue
        var[models, c] = -quantile
        for m in range(models):
            if deviations[m] > 0:
                var[m, c] = -deviations[m] * _quantile(tables[m], scores[c])
                es[m, c] = -deviations[m] * _partial_mean(tables[m], scores[c]) / probabilities[c]
                below = _partial_mean(tables[m], _score(tables[m], quantile / deviations[m])[0])
                es[models, c] -= weights[m] * deviations[m] * below / probabilities[c]


def past_threshold(outcomes: Vector, tail: float) -> float:
    """The bound of the tail in Opschoor (2013, section 5.4): a quantile of past outcomes; NaN if they are few."""
    return float(np.quantile(outcomes, tail)) if len(outcomes) >= _FEWEST_OUTCOMES else math.nan


def likelihoods(
    tables: Array,
    deviations: Matrix,
    weights: Matrix,
    outcomes: Vector,
    tail_score: float,
    thresholds: Vector | None = None,
) -> Array:
    """(P, 2, M + 1): the densities at the outcomes, and the censored likelihoods (Diks, Panchenko and van Dijk 2011).

    The tail is what lies below the threshold; where there is none or it is NaN, below the models' mean quantile at
    `tail_score`. The last column is the mixture's, which also stands in for a model without a forecast: that neither
    helps nor harms the model's weight.
    """
    given = np.full(len(outcomes), np.nan) if thresholds is None else thresholds
    return _likelihoods(tables, deviations, weights, outcomes, tail_score, given)


@kernel
def _likelihoods(
    tables: Array, deviations: Matrix, weights: Matrix, outcomes: Vector, tail_score: float, thresholds: Vector
) -> Array:
    found = np.zeros((len(outcomes), 2, deviations.shape[1] + 1))
    for p in range(len(outcomes)):
        threshold = mean_quantile(tables[p], deviations[p], tail_score) if np.isnan(thresholds[p]) else thresholds[p]
        write_likelihoods(tables[p], deviations[p], weights[p], outcomes[p], threshold, found[p])
    return found


@kernel
def mean_quantile(tables: Matrix, deviations: Vector, score: float) -> float:
    total, live = 0.0, 0
    for m in range(len(deviations)):
        if deviations[m] > 0:
            total += deviations[m] * _quantile(tables[m], score)
            live += 1
    return total / live


@kernel
def write_likelihoods(
    tables: Matrix, deviations: Vector, weights: Vector, outcome: float, threshold: float, found: Matrix
) -> None:
    models = len(deviations)
    found[0, models] = found[1, models] = 0.0
    for m in range(models):
        if deviations[m] > 0:
            score, slope = _score(tables[m], outcome / deviations[m])
            density = max(_normal_density(score) / (slope * deviations[m]), _SMALLEST)
            outside = max(_normal_cdf(-_score(tables[m], threshold / deviations[m])[0]), _SMALLEST)
            found[0, m], found[1, m] = density, density if outcome < threshold else outside
            for row in range(2):
                found[row, models] += weights[m] * found[row, m]
    for m in range(models):
        if not deviations[m] > 0:
            found[0, m], found[1, m] = found[0, models], found[1, models]

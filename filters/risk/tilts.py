"""A longer horizon's weights: those of one interval, tilted by that horizon's own outcomes.

Overlapping outcomes are too few to choose weights from nothing. So each moves the logarithm of a model's weight along
the gradient of the pool's score, and counts as one in h. A horizon's `tilts` are those M sums and then their count.
"""

import math

import numpy as np
from scipy.special import ndtri

from filters.arrays import Array, Flags, Integers, Matrix, Vector
from filters.compiled import kernel
from filters.risk.mixture import mean_quantile, write_likelihoods

_RATE, _MEMORY = 0.3, 300.0
_LARGEST_SLOPE, _LARGEST_TILT = 3.0, 4.0
_EVEN, _EVEN_AFTER = 0.5, 10.0
"""How much even weight is mixed in, so that a model that is poor over one interval has a chance, and how soon."""


def tilting_score(score: str, tail: float) -> float:
    """The normal score below which a pool looks at outcomes; NaN for equal weights, which are never tilted."""
    return {"censored": float(ndtri(tail)), "log": math.inf, "equal": math.nan}[score]


@kernel
def tilted_weights(weights: Matrix, tilts: Array, deviations: Array) -> Array:
    """(P, H, M) from the (P, M) `weights`. They are shared among the models that have one of the `deviations`."""
    found = np.empty(deviations.shape)
    for p in range(len(found)):
        for h in range(tilts.shape[1]):
            write_tilted(weights[p], tilts[p, h], deviations[p, h], found[p, h])
    return found


@kernel
def write_tilted(weights: Vector, tilts: Vector, deviations: Vector, found: Vector) -> None:
    held, live, total = 0.0, 0, 0.0
    for m in range(len(weights)):
        if deviations[m] > 0:
            held, live = held + weights[m], live + 1
    even = _EVEN * held * tilts[-1] / (tilts[-1] + _EVEN_AFTER) / max(live, 1)
    for m in range(len(weights)):
        found[m] = (weights[m] + even) * math.exp(tilts[m]) if deviations[m] > 0 else 0.0
        total += found[m]
    for m in range(len(weights) if total > 0 else 0):
        found[m] /= total


@kernel
def tilt_each(
    tilts: Array,
    weights: Matrix,
    tables: Array,
    deviations: Array,
    outcomes: Matrix,
    chosen: Flags,
    horizons: Integers,
    tail_score: float,
) -> Array:
    """The (P, H, M + 1) tilts after the (H, P) outcomes of the `chosen` portfolios."""
    tilts, shared, found = tilts.copy(), np.empty(weights.shape[1]), np.empty((2, weights.shape[1] + 1))
    for p in range(len(tilts)):
        for h in range(1, len(horizons) if chosen[p] else 0):
            write_tilted(weights[p], tilts[p, h], deviations[p, h], shared)
            tilt(tilts[p, h], shared, tables[p, h], deviations[p, h], outcomes[h, p], horizons[h], tail_score, found)
    return tilts


@kernel
def tilt(
    tilts: Vector,
    shared: Vector,
    tables: Matrix,
    deviations: Vector,
    outcome: float,
    horizon: int,
    tail_score: float,
    found: Matrix,
) -> None:
    """`shared` are the horizon's weights. `tail_score` is the `tilting_score`, and `found` is room to work in."""
    if math.isnan(tail_score):
        return
    threshold = np.inf if tail_score == np.inf else mean_quantile(tables, deviations, tail_score)
    write_likelihoods(tables, deviations, shared, outcome, threshold, found)
    if not (found[1, -1] > 0 and math.isfinite(outcome)):
        return
    for m in range(len(shared)):
        step = _RATE * min(found[1, m] / found[1, -1] - 1, _LARGEST_SLOPE) - tilts[m] / _MEMORY
        tilts[m] = min(max(tilts[m] + step / horizon, -_LARGEST_TILT), _LARGEST_TILT)
    tilts[-1] += (1 - tilts[-1] / _MEMORY) / horizon

"""How a portfolio's day differs from its book's: a spread of two markets is wildest while only one of them is open.

The mean size of its errors in each hour is shrunk towards that of all hours, by as much as the differences between
hours could be chance (empirical Bayes). So a portfolio that moves with its book keeps the book's factors.
"""

import math

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel

NO_HOUR, _HOURS = -1, 24
"""`NO_HOUR` is that of an interval of a day or more."""
_MEMORY, _FEWEST = 250.0, 10.0
_LARGEST_ERROR, _LARGEST_EFFECT = 6.0, 0.7


def even() -> Matrix:
    """Each hour's faded sum of sizes and its count; and last, the hour of the coming interval and its effect."""
    state = np.zeros((2, _HOURS + 1))
    state[0, _HOURS] = NO_HOUR
    return state


@kernel
def hour_effect(state: Matrix) -> float:
    """On the logarithm of the coming interval's figures."""
    return state[1, _HOURS]


def hour_effects(states: Array) -> Vector:
    return states[:, 1, _HOURS]


@kernel
def next_hour_each(states: Array, errors: Vector, hour: int) -> Array:
    states = states.copy()
    for p in range(len(states)):
        next_hour(states[p], errors[p], hour)
    return states


@kernel
def next_hour(state: Matrix, error: float, hour: int) -> None:
    """Take in the last forecast's error over the pool's `spread`, or NaN, and turn to an interval in this hour."""
    sums, counts, last = state[0], state[1], int(state[0, _HOURS])
    if last != NO_HOUR and not math.isnan(error):
        sums[last] += min(abs(error), _LARGEST_ERROR) - sums[last] / _MEMORY
        counts[last] += 1 - counts[last] / _MEMORY
    state[0, _HOURS], state[1, _HOURS] = hour, 0.0
    if hour == NO_HOUR or counts[hour] < _FEWEST:
        return
    total = count = scatter = seen = 0.0
    for at in range(_HOURS):
        if counts[at] >= _FEWEST:
            total, count, seen = total + sums[at], count + counts[at], seen + 1
    for at in range(_HOURS):
        if counts[at] >= _FEWEST:
            scatter += counts[at] * (sums[at] / counts[at] * count / total - 1) ** 2
    # With fat tails, the size of an error varies about as much as its mean, so chance gives a scatter of one an hour.
    if scatter > seen:
        trust = counts[hour] / (counts[hour] + count / (scatter - seen))
        ratio = 1 + trust * (sums[hour] / counts[hour] * count / total - 1)
        state[1, _HOURS] = min(max(math.log(ratio), -_LARGEST_EFFECT), _LARGEST_EFFECT)

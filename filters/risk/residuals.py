"""The distribution of a model's own forecast errors, learned as they come.

Errors are divided by their running size, which absorbs a model's bias, and then counted into a smoothed empirical
distribution function. It starts as a Student t, and lives on that t's normal scores, so the smoothing widens in the
tails, where errors are few. An error counts no further out than the distribution so far could have put it, so that one
jump does not make the expected shortfall, though several do. Memory is constant: old errors fade.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from filters.arrays import Array, Integers, Matrix
from filters.compiled import kernel
from filters.risk.tables import LEVELS
from filters.state import saved

_GRID = np.linspace(-6.5, 6.5, 105)
_STEP = _GRID[1] - _GRID[0]
_PRIOR_LEVELS = ndtr(_GRID)
_PRIOR_QUANTILES = -np.sign(_GRID) * stdtrit(5, ndtr(-np.abs(_GRID))) * math.sqrt(3 / 5)
_PRIOR_MEAN_SIZE = 4 / (math.pi * math.sqrt(3))
"""E|X| of that unit-variance t with five degrees of freedom."""
_BANDWIDTH = 0.3
_LARGEST_SCORE = 5.0
_LARGEST_SIZE = 10.0
_FARTHEST = 0.2
"""In errors: how many the distribution so far must expect beyond the place where a new one is counted."""
_FINE = 200
_SCORES = np.linspace(-_LARGEST_SCORE, _LARGEST_SCORE, 2 * int(_LARGEST_SCORE) * _FINE + 1)
_SMOOTHED = ndtr((_GRID - _SCORES[:, None] * math.sqrt(1 - _BANDWIDTH**2)) / _BANDWIDTH)
"""What an error at each of `_SCORES` adds to the counts."""

# In errors: what the prior counts for, and how long one is remembered.
_SHAPE_PRIOR, _SHAPE_MEMORY = 50.0, 2000.0
_SIZE_PRIOR, _SIZE_MEMORY = 20.0, 500.0


@saved("tails")
@dataclass(frozen=True)
class ResidualDistribution:
    """For H horizons and M models. The rows of several portfolios may follow one another, as further horizons."""

    counts: Array
    """(H, M, G) faded counts of the errors below each grid point."""
    sizes: Array
    """(H, M, 2) the faded sum of absolute errors, and its weight."""

    @classmethod
    def unlearned(cls, horizons: int, models: int) -> "ResidualDistribution":
        return cls(np.zeros((horizons, models, len(_GRID))), np.zeros((horizons, models, 2)))

    def learn(self, errors: Matrix, horizons: Integers) -> "ResidualDistribution":
        """Take in (H, M) outcomes over forecast standard deviations; NaN where there is none."""
        return ResidualDistribution(*_learn(self.counts, self.sizes, errors, horizons))

    def learn_through(self, errors: Array, horizons: Integers) -> "ResidualDistribution":
        """`learn` for each of (T, H, M) errors, ten times as fast and equal to about a thousandth."""
        return ResidualDistribution(*_learn_through(self.counts, self.sizes, errors, horizons, _SMOOTHED))

    def tables(self) -> Array:
        """(H, M, L) quantiles of the next error."""
        return _tables(self.counts, self.sizes)


@kernel
def _size(sizes: Array) -> float:
    return (sizes[0] / _PRIOR_MEAN_SIZE + _SIZE_PRIOR) / (sizes[1] + _SIZE_PRIOR)


@kernel
def _prior_score(value: float) -> float:
    i = min(max(int(np.searchsorted(_PRIOR_QUANTILES, value)) - 1, 0), len(_GRID) - 2)
    score = _GRID[i] + _STEP * (value - _PRIOR_QUANTILES[i]) / (_PRIOR_QUANTILES[i + 1] - _PRIOR_QUANTILES[i])
    return min(max(score, -_LARGEST_SCORE), _LARGEST_SCORE)


@kernel
def _place(counts: Array, value: float) -> float:
    """The score at which an error is counted."""
    score, i, last = _prior_score(value), 0, len(_GRID) - 1
    if abs(score) < 2:
        return score
    beyond = before = 0.0
    while beyond < _FARTHEST:
        i += 1
        own = counts[i] if score < 0 else counts[last] - counts[last - i]
        before, beyond = beyond, own + _SHAPE_PRIOR * _PRIOR_LEVELS[i]
    farthest = -_GRID[i] + _STEP * (beyond - _FARTHEST) / (beyond - before)
    return min(max(score, -farthest), farthest)


@kernel
def _learn(counts: Array, sizes: Array, errors: Matrix, horizons: Integers) -> tuple[Array, Array]:
    counts, sizes = counts.copy(), sizes.copy()
    for h in range(len(horizons)):
        # Errors over h intervals overlap, and together say what one in h of them would.
        weight = 1 / horizons[h]
        for m in range(errors.shape[1]):
            if math.isnan(errors[h, m]):
                continue
            size = _size(sizes[h, m])
            # Drawing the centre in keeps the smoothing from adding variance.
            centre = _place(counts[h, m], errors[h, m] / size) * math.sqrt(1 - _BANDWIDTH**2)
            for i in range(len(_GRID)):
                distance = (centre - _GRID[i]) / (_BANDWIDTH * math.sqrt(2))
                below = 0.0 if distance > 5 else 1.0 if distance < -5 else 0.5 * math.erfc(distance)
                counts[h, m, i] += weight * (below - counts[h, m, i] / _SHAPE_MEMORY)
            _count_size(sizes[h, m], errors[h, m], weight)
    return counts, sizes


@kernel
def _count_size(sizes: Array, error: float, weight: float) -> None:
    sizes[0] += weight * (min(abs(error), _LARGEST_SIZE * _size(sizes)) - sizes[0] / _SIZE_MEMORY)
    sizes[1] += weight * (1 - sizes[1] / _SIZE_MEMORY)


@kernel
def _learn_through(
    counts: Array, sizes: Array, errors: Array, horizons: Integers, smoothed: Matrix
) -> tuple[Array, Array]:
    counts, sizes = counts.copy(), sizes.copy()
    for h in range(len(horizons)):
        weight = 1 / horizons[h]
        for m in range(errors.shape[2]):
            own, size, fade = counts[h, m], sizes[h, m], 1 - weight / _SHAPE_MEMORY
            for error in errors[:, h, m]:
                if not math.isnan(error):
                    added = smoothed[round((_place(own, error / _size(size)) + _LARGEST_SCORE) * _FINE)]
                    for i in range(len(own)):
                        own[i] = fade * own[i] + weight * added[i]
                    _count_size(size, error, weight)
    return counts, sizes


@kernel
def _tables(counts: Array, sizes: Array) -> Array:
    tables = np.empty((counts.shape[0], counts.shape[1], len(LEVELS)))
    levels = np.empty(len(_GRID))
    for h in range(counts.shape[0]):
        for m in range(counts.shape[1]):
            for i in range(len(_GRID)):
                levels[i] = (counts[h, m, i] + _SHAPE_PRIOR * _PRIOR_LEVELS[i]) / (counts[h, m, -1] + _SHAPE_PRIOR)
            size, i = _size(sizes[h, m]), 0
            for j in range(len(LEVELS)):
                while levels[i + 1] < LEVELS[j]:
                    i += 1
                share = (LEVELS[j] - levels[i]) / (levels[i + 1] - levels[i])
                tables[h, m, j] = size * (_PRIOR_QUANTILES[i] + share * (_PRIOR_QUANTILES[i + 1] - _PRIOR_QUANTILES[i]))
    return tables

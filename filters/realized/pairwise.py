"""Estimators that take each pair of symbols on its own ticks. They need not be positive semidefinite."""

import math

import numpy as np

from filters.arrays import Integers, Matrix
from filters.compiled import kernel
from filters.realized.paths import UNBOUNDED, Paths
from filters.realized.sampling import refresh_times
from filters.realized.synchronised import noise_ratios


def hayashi_yoshida(paths: Paths) -> Matrix:
    """The sum of the products of all returns that overlap in time (Hayashi and Yoshida 2005)."""
    return _overlaps(paths.times, paths.prices, paths.lengths)


def two_scale(paths: Paths, slow: int | None = None) -> Matrix:
    """Returns over `slow` ticks, less the noise that returns over one tick reveal.

    Variances follow Zhang, Mykland and Ait-Sahalia (2005), and covariances Zhang (2011), on each pair's refresh
    times. By default each element has the scale that suits its own ticks.
    """
    ratios = np.array([noise_ratios(prices[:, None])[0] for _, prices in paths])
    return _two_scale(paths.times, paths.prices, paths.lengths, ratios, slow or 0)


@kernel
def _overlaps(times: Integers, prices: Matrix, lengths: Integers) -> Matrix:
    covariance = np.empty((len(lengths), len(lengths)))
    for a in range(len(lengths)):
        for b in range(a + 1):
            total, i, j = 0.0, 1, 1
            while i < lengths[a] and j < lengths[b]:
                if max(times[a, i - 1], times[b, j - 1]) < min(times[a, i], times[b, j]):
                    total += (prices[a, i] - prices[a, i - 1]) * (prices[b, j] - prices[b, j - 1])
                i, j = i + (times[a, i] <= times[b, j]), j + (times[b, j] <= times[a, i])
            covariance[a, b] = covariance[b, a] = total
    return covariance


@kernel
def _two_scale(times: Integers, prices: Matrix, lengths: Integers, noise_ratios: Matrix, slow: int) -> Matrix:
    covariance = np.empty((len(lengths), len(lengths)))
    pair = np.empty(2, np.int64)
    for a in range(len(lengths)):
        for b in range(a + 1):
            pair[0], pair[1] = a, b
            positions = refresh_times(times, lengths, pair, -UNBOUNDED, UNBOUNDED)[1]
            count = len(positions)
            best = (12 * noise_ratios[a] * noise_ratios[b] * count**2) ** (1 / 3)
            # The best scale for independent noise is far too short for real noise, which lasts many ticks.
            lag = slow or min(math.ceil(max(best, math.sqrt(count))), count // 2)
            slow_count = (count - lag + 1) / lag
            difference = _products(prices[a], prices[b], positions, lag) / lag
            difference -= slow_count / count * _products(prices[a], prices[b], positions, 1)
            scale = 1 / (1 - slow_count / count) if a == b else count / ((lag - 1) * slow_count)
            covariance[a, b] = covariance[b, a] = scale * difference
    return covariance


@kernel
def _products(x: Matrix, y: Matrix, positions: Integers, lag: int) -> float:
    total = 0.0
    for row in range(lag, len(positions)):
        total += (x[positions[row, 0]] - x[positions[row - lag, 0]]) * (
            y[positions[row, 1]] - y[positions[row - lag, 1]]
        )
    return total

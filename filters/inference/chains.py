"""What a Markov chain's correlated draws say about each parameter."""

from collections.abc import Sequence

import numpy as np

from filters.arrays import Matrix, Vector
from filters.model import Parameter


def autocorrelation_times(draws: Matrix) -> Vector:
    """For each column of (n, d) draws, how many of them are worth one independent draw.

    The autocorrelations are summed in pairs for as long as those are positive (Geyer 1992).
    """
    count = len(draws)
    spectrum = np.abs(np.fft.rfft(draws - draws.mean(axis=0), 2 * count, axis=0)) ** 2
    covariances = np.fft.irfft(spectrum, axis=0)[: count - count % 2]
    pairs = (covariances[::2] + covariances[1::2]) / np.maximum(covariances[0], np.finfo(float).tiny)
    return np.maximum(2 * (pairs * np.logical_and.accumulate(pairs > 0)).sum(axis=0) - 1, 1)


def summarise(names: Sequence[str], draws: Matrix) -> list[Parameter]:
    deviations = draws.std(axis=0)
    errors = deviations * np.sqrt(autocorrelation_times(draws) / len(draws))
    rows = np.transpose([draws.mean(axis=0), deviations, *np.quantile(draws, [0.025, 0.975], axis=0), errors]).tolist()
    return [
        Parameter(name, mean, deviation, (low, high), error)
        for name, (mean, deviation, low, high, error) in zip(names, rows, strict=True)
    ]

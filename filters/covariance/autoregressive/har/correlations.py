"""One regression for the realized correlations of all pairs.

A forecast mixes the long-run correlation with three averages, with weights that are not negative, and so is positive
definite. What the pairs have in common is measured with far less noise than any one of them, so the variance of the
first principal component then moves by a regression of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel
from filters.covariance.autoregressive.har.regression import DECAYS, SPANS, Panel, interpolation, smoothed
from filters.matrices import correlation, definite, diagonal, outer
from filters.state import saved

NAMES = (*(f"correlation_{name}" for name in SPANS), *(f"correlation_market_{name}" for name in SPANS))

_PRIOR = np.array([0.05, 0.2, 0.5, 0, 0, 0])
_LOWER = np.array([0, 0, 0, -np.inf, -np.inf, -np.inf])
_RIDGE = 0.1
_LEAST_LONG_RUN = 0.02
_WEAKEST = 0.05
"""The least variance of the component, which is one in the long run."""
_MOST_SYMBOLS = 24
"""In the regression. Their 276 pairs settle six coefficients as well as those of a wide book would."""


@saved("har.correlations")
@dataclass(frozen=True)
class Correlations:
    long_run: Matrix
    component: Vector
    """The weights of its first principal component, scaled to unit variance."""
    coefficients: Matrix
    """(leads + 1, 6)"""
    averages: Array
    """(3, k, k) of realized covariances over the recent volatilities."""

    def update(self, standardised: Matrix) -> "Correlations":
        return replace(self, averages=self.averages + (1 - DECAYS[:, None, None]) * (standardised - self.averages))

    def forecast(self, steps: int) -> Array:
        weights = interpolation(len(self.coefficients) - 1, steps) @ self.coefficients
        return _forecast(self.long_run, self.component, self.averages, weights)


@kernel
def _forecast(long_run: Matrix, component: Vector, averages: Array, weights: Matrix) -> Array:
    """(steps, k, k), in a few passes over each matrix: for a wide book those passes are the cost of a close."""
    spans, size, _ = averages.shape
    forecasts, growth = np.empty((len(weights), size, size)), np.zeros(len(weights))
    scales, exposures = np.empty((spans, size)), np.empty(size)
    for span in range(spans):
        for i in range(size):
            scales[span, i] = 1 / np.sqrt(max(averages[span, i, i], 1e-300))
        strength = 0.0
        for i in range(size):
            for j in range(size):
                element = averages[span, i, j] * scales[span, i] * scales[span, j] if i != j else 1.0
                strength += component[i] * component[j] * element
        for step in range(len(weights)):
            growth[step] += weights[step, spans + span] * np.log(max(strength, _WEAKEST))

    for step, mixed in enumerate(forecasts):
        variance = 0.0
        for i in range(size):
            for j in range(size):
                mixed[i, j] = long_run[i, j]
            for span in range(spans):
                weight, scale = weights[step, span], scales[span, i]
                for j in range(size):
                    mixed[i, j] += weight * (averages[span, i, j] * (scale * scales[span, j]) - long_run[i, j])
            mixed[i, i], exposure = 1.0, 0.0
            for j in range(size):
                exposure += mixed[i, j] * component[j]
            exposures[i] = exposure
            variance += exposure * component[i]
        added, rescale = np.expm1(growth[step]) / variance, np.empty(size)
        for i in range(size):
            rescale[i] = 1 / np.sqrt(1 + added * exposures[i] ** 2)
        for i in range(size):
            for j in range(size):
                mixed[i, j] = (mixed[i, j] + added * (exposures[i] * exposures[j])) * (rescale[i] * rescale[j])
    return forecasts


class CorrelationSample:
    def __init__(self, realized: Sequence[Matrix], volatilities: Matrix) -> None:
        """`realized` is never stacked, since a wide book's matrices fill much of the memory already."""
        self._realized, self._volatilities = realized, volatilities
        size = volatilities.shape[1]
        chosen = np.linspace(0, size - 1, min(size, _MOST_SYMBOLS)).round().astype(int)
        block = np.ix_(chosen, chosen)
        standardised = np.array([matrix[block] for matrix in realized]) / outer(volatilities[:, chosen])
        mean = standardised.mean(axis=0)
        long_run, (rows, columns) = definite(correlation(mean)), np.tril_indices(len(chosen), -1 if size > 1 else 0)
        recent = correlation(np.stack([smoothed(standardised, decay, mean) for decay in DECAYS], axis=1))

        component = _first_component(long_run)
        exposures = long_run @ component
        # How a correlation answers a rise in the log variance of the component.
        response = outer(exposures) - long_run * np.add.outer(exposures**2, exposures**2) / 2
        market = np.log(np.maximum(recent @ component @ component, _WEAKEST))[..., None] * response[rows, columns]
        features = np.concatenate([(recent - long_run)[..., rows, columns], market], axis=1).swapaxes(1, 2)
        targets = correlation(standardised)[:, rows, columns]
        self.panel = Panel(np.ascontiguousarray(features), targets - targets.mean(axis=0), _PRIOR, _RIDGE, _LOWER)
        self._noise = targets.var(axis=0).mean() / len(targets)

    def fit(self) -> Correlations:
        coefficients = self.panel.fit()
        mixing = coefficients[:, : len(DECAYS)]
        mixing /= np.maximum(mixing.sum(axis=1, keepdims=True) / (1 - _LEAST_LONG_RUN), 1)
        mean, averages = self._averages()
        long_run = _shrunk(correlation(mean), self._noise)
        return Correlations(long_run, _first_component(long_run), coefficients, averages)

    def _averages(self) -> tuple[Matrix, Array]:
        """The mean of the standardised matrices, and the last value of each exponential average that starts there."""
        length, size = self._volatilities.shape
        faded = (1 - DECAYS[:, None]) * DECAYS[:, None] ** np.arange(length)[::-1]
        weights = np.vstack([np.full(length, 1 / length), faded + DECAYS[:, None] ** length / length])
        sums, batch = np.zeros((len(weights), size, size)), max(1_000_000 // size**2, 1)
        for first in range(0, length, batch):
            part = slice(first, first + batch)
            sums += np.tensordot(weights[:, part], np.array(self._realized[part]) / outer(self._volatilities[part]), 1)
        return sums[0], sums[1:]


def _first_component(matrix: Matrix) -> Vector:
    variance, vector = eigh(matrix, subset_by_index=[len(matrix) - 1] * 2)
    return vector[:, 0] / np.sqrt(variance)


def _shrunk(matrix: Matrix, noise: float) -> Matrix:
    """Towards one factor, by the share of their squared distance that is `noise` (Ledoit and Wolf 2003)."""
    factor = outer(matrix @ _first_component(matrix))
    factor += np.diag(1 - diagonal(factor))
    intensity = noise / max(((matrix - factor) ** 2).mean(), noise, 1e-12)
    return definite(matrix + intensity * (factor - matrix), 1e-6)

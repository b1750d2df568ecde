"""One regression for the log realized variances of all symbols, each about its own mean.

The features are the logs of three averages of the variance, two of the sign of recent returns (Corsi and Reno 2012),
and the mean of each over the book, which carries what the market as a whole has done.
"""

from dataclasses import dataclass, replace

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.covariance.autoregressive.har.regression import DECAYS, SPANS, Panel, interpolation, leads, smoothed
from filters.covariance.autoregressive.wishart import MOST_FREEDOM
from filters.matrices import floor_variances
from filters.state import saved

_OWN = (*SPANS, "trend", "fall")
NAMES = (*(f"variance_{name}" for name in _OWN), *(f"variance_market_{name}" for name in _OWN))

_PRIOR = np.array([0.3, 0.35, 0.3, 0, 0, 0, 0, 0, 0, 0])
_RIDGE = 10.0
_TREND_DECAY = 0.7
_QUIETEST = 0.1
"""As a share of the monthly average. The log of an interval with hardly a price change would swamp the others."""
_LARGEST_RATIO = 25.0
"""Of a variance to its fitted value, in the correction for the exponential: one crash is not the rule."""
_FURTHEST_RETURN = 3.0
"""How far a log variance is expected to fall back to its mean. Any more is a new level, as when a peg breaks."""
_POOLING = 250
"""The sample length at which a symbol's own correction counts as much as that of the book."""


@saved("har.variances")
@dataclass(frozen=True)
class Variances:
    floors: Vector
    centres: Matrix
    """(k, 5) the mean of each symbol's own features."""
    coefficients: Matrix
    """(leads + 1, 10)"""
    intercepts: Matrix
    """(leads + 1, k), with the correction for the exponential."""
    freedom: float
    """Of the Wishart distribution whose variances are as widely spread as these were about their forecasts."""
    averages: Matrix
    """(3, k)"""
    signs: Matrix
    """(2, k) an average of returns over their realized volatility, and the negative part of the last."""

    def update(self, returns: Vector, variances: Vector) -> "Variances":
        averages = self.averages + (1 - DECAYS[:, None]) * (np.maximum(variances, self.floors) - self.averages)
        moves = _moves(returns, np.maximum(variances, _QUIETEST * averages[-1]))
        trend = self.signs[0] + (1 - _TREND_DECAY) * (moves - self.signs[0])
        return replace(self, averages=averages, signs=np.array([trend, np.minimum(moves, 0)]))

    def forecast(self, steps: int) -> Matrix:
        """(steps, k)"""
        own = np.concatenate([np.log(self.averages), self.signs]).T - self.centres
        shift = np.maximum(own[:, len(DECAYS) - 1] - _FURTHEST_RETURN, 0)
        own[:, : len(DECAYS)] -= shift[:, None]
        at_leads = self.intercepts + shift + self.coefficients @ _with_market(own).T
        return np.exp(interpolation(len(at_leads) - 1, steps) @ at_leads)


class VarianceSample:
    def __init__(self, returns: Matrix, variances: Matrix) -> None:
        self._floors = 1e-4 * floor_variances(variances.mean(axis=0))
        self._variances = np.maximum(variances, self._floors)
        self.first = np.tile(self._variances[:20].mean(axis=0), (len(DECAYS), 1))
        self.averages = np.array([smoothed(self._variances, decay, self.first[0]) for decay in DECAYS])
        """(3, T, k)"""
        raised = np.maximum(variances, _QUIETEST * self.averages[-1])
        moves, logs = _moves(returns, raised), np.log(raised)
        self._signs = np.array([smoothed(moves, _TREND_DECAY, 0.0), np.minimum(moves, 0)])
        own = np.moveaxis(np.concatenate([np.log(self.averages), self._signs]), 0, -1)
        self._centres = own.mean(axis=0)
        self.panel = Panel(_with_market(own - self._centres), logs - logs.mean(axis=0), _PRIOR, _RIDGE)
        self._log_means = logs.mean(axis=0)

    def fit(self) -> Variances:
        coefficients, length = self.panel.fit(), len(self._variances)
        own_share, intercepts, spreads = length / (length + _POOLING), [], []
        for lead, row in zip(leads(length), coefficients, strict=False):
            # The mean of these ratios takes a median to a mean, whatever their distribution (Duan 1983).
            fitted = np.exp(self._log_means + self.panel.features[:-lead] @ row)
            ratios = np.minimum(self._variances[lead:] / fitted, _LARGEST_RATIO)
            corrections = own_share * ratios.mean(axis=0) + (1 - own_share) * ratios.mean()
            intercepts.append(self._log_means + np.log(corrections))
            spreads.append((ratios / corrections).var())
        return Variances(
            self._floors,
            self._centres,
            coefficients,
            np.array([*intercepts, np.log(self._variances.mean(axis=0))]),
            max(2 / max(float(spreads[0]), 2 / MOST_FREEDOM), 1.0),
            self.averages[:, -1].copy(),
            self._signs[:, -1].copy(),
        )


def _moves(returns: Array, variances: Array) -> Array:
    """A return also holds the night, which its realized variance does not, and so has no natural bound."""
    return np.minimum(np.maximum(returns / np.sqrt(variances), -4.0), 4.0)


def _with_market(own: Array) -> Array:
    """(..., k, 5) to (..., k, 10). The bounds keep one symbol that freezes or wakes from moving all the others."""
    market = np.minimum(np.maximum(own, -5.0), 5.0).sum(axis=-2, keepdims=True) / own.shape[-2]
    return np.concatenate([own, market.repeat(own.shape[-2], axis=-2)], axis=-1)

"""Is a number of breaches what a correct VaR would give, where the forecasts may overlap?

Over one interval the number is binomial. Over h, one bad day breaches up to h forecasts, so breaches come in runs: a
Poisson number of runs of geometric length (the Polya-Aeppli law), with the mean and variance that the overlap implies.
"""

from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import ndtri, owens_t

from filters.arrays import Vector
from filters.compiled import kernel

Zone: TypeAlias = Literal["green", "yellow", "red"]

_JUMPS = 0.1
"""The share of breaches that one interval causes alone. It gives the runs of returns with tails like a t(5)'s."""


@lru_cache(maxsize=8192)
def judge_count(breaches: int, forecasts: int, confidence: float, horizon: int) -> tuple[float, Zone]:
    """The two-sided p-value (Blaker 2000), and the Basel-style traffic light.

    The light is yellow from a distribution function of 95%, and red from 99.99%. In a short sample that rule alone
    would turn red on one breach, so the count must also be unlikely itself.
    """
    masses = _masses(forecasts, 1 - confidence, horizon)
    if breaches >= len(masses):
        return 0.0, "red"
    at_least = masses[::-1].cumsum()[::-1]
    tails = np.minimum(masses.cumsum(), at_least)
    p_value = min(float(masses[tails <= tails[breaches] * (1 + 1e-9)].sum()), 1.0)
    as_many, more = at_least[breaches], at_least[breaches] - masses[breaches]
    if more <= 1e-4 and as_many < 1e-3:
        return p_value, "red"
    return p_value, "yellow" if more <= 0.05 and as_many < 0.2 else "green"


@lru_cache(maxsize=64)
def _masses(forecasts: int, probability: float, horizon: int) -> Vector:
    """Of 0, 1, ... breaches, as far as any mass is left."""
    if not forecasts:
        return np.ones(1)
    mean, lags = forecasts * probability, np.arange(1, min(horizon, forecasts))
    shared = 1 - lags / horizon
    # The correlation of two breaches by normal returns that have this share of their intervals in common.
    normal = 1 - 2 * owens_t(ndtri(probability), np.sqrt((1 - shared) / (1 + shared))) / (probability - probability**2)
    correlations = (1 - _JUMPS) * normal + _JUMPS * shared
    dispersion = (1 - probability) * (1 + 2 * float((1 - lags / forecasts) @ correlations))
    most = int(mean + 12 * np.sqrt(mean * dispersion) + 20 * dispersion)
    if len(lags):
        logs = _log_runs(mean, max((dispersion - 1) / (dispersion + 1), 0.0), most)
    else:
        counts = np.arange(min(most, forecasts))
        logs = np.append(0.0, np.log((forecasts - counts) / (counts + 1) * probability / (1 - probability)).cumsum())
    masses = np.exp(logs - logs.max())
    return masses / masses.sum()


@kernel
def _log_runs(mean: float, continuing: float, most: int) -> Vector:
    """Up to a constant, by the law's recurrence of three terms. `continuing` is the chance that a run goes on."""
    logs, ratio = np.zeros(most + 1), np.inf
    for count in range(1, most + 1):
        ratio = (mean * (1 - continuing) ** 2 + continuing * (2 * count - 2 - continuing * (count - 2) / ratio)) / count
        logs[count] = logs[count - 1] + np.log(ratio)
    return logs

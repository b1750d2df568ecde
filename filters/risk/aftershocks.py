"""The short-lived part of a portfolio's variance, which models of one decay miss, so that their breaches come in pairs.

Three signals halve at each close: the size of the portfolio's last errors, their sign, and the size of the whole
market's. A ridge regression of the next error's size on them starts at zero, and so adds only what the pool has missed.
"""

import numpy as np

from filters.arrays import Array, Integers, Matrix, Vector
from filters.compiled import kernel

_SIGNALS, _USUAL, _COEFFICIENTS, _CROSS, _SQUARES = range(5)
"""The rows of a state. `_USUAL` has the mean error, the mean shock and their count; `_SQUARES` are three."""
_DECAY = 0.5
_RIDGE = np.array([100.0, 100.0, 40.0])
_MEMORY, _USUAL_MEMORY = 3000.0, 1000.0
_LARGEST_ERROR, _LARGEST_RESIDUAL, _LARGEST_EFFECT = 4.5, 4.0, 0.4


def calm() -> Matrix:
    """The state of a portfolio that has seen nothing."""
    state = np.zeros((_SQUARES + 3, 3))
    state[_USUAL] = 0.9, 0.8, 50.0
    return state


def market_shocks(residuals: np.ndarray) -> Vector:
    """(T,) from the (T, k) returns over the root of their forecast covariance."""
    return np.fmin(np.abs(residuals), _LARGEST_RESIDUAL).mean(axis=1, dtype=float)


def fading_factors(effects: Vector, horizons: Integers, ahead: float = 1.0) -> Matrix:
    """(P, H) what multiplies the figures, given the (P,) `effect` on an interval of which a share is still `ahead`."""
    return np.exp(effects[:, None] * (ahead + _DECAY * (1 - ahead)) * lasting(horizons))


@kernel
def lasting(horizons: Integers) -> Vector:
    """The mean share of an effect that is left over each horizon."""
    shares = np.empty(len(horizons))
    for h, horizon in enumerate(horizons):
        shares[h] = (1 - _DECAY**horizon) / ((1 - _DECAY) * horizon)
    return shares


@kernel
def effect(state: Matrix) -> float:
    """On the logarithm of the coming interval's figures."""
    total = 0.0
    for i in range(3):
        total += state[_COEFFICIENTS, i] * state[_SIGNALS, i]
    return min(max(total, -_LARGEST_EFFECT), _LARGEST_EFFECT)


@kernel
def effects(states: Array) -> Vector:
    found = np.empty(len(states))
    for p in range(len(states)):
        found[p] = effect(states[p])
    return found


@kernel
def follow_each(states: Array, errors: Vector, shock: float) -> Array:
    states = states.copy()
    for p in range(len(states)):
        follow(states[p], errors[p], shock)
    return states


@kernel
def follow(state: Matrix, error: float, shock: float) -> None:
    """Take in an outcome over the pool's `spread`, or NaN if there is none, and the market's shock."""
    signals, usual, coefficients = state[_SIGNALS], state[_USUAL], state[_COEFFICIENTS]
    news = (0.0, 0.0, 0.0)
    if not np.isnan(error):
        size = min(abs(error), _LARGEST_ERROR)
        relative = size / max(usual[0], 0.3)
        news = (relative - 1, -np.sign(error) * relative, shock / max(usual[1], 0.3) - 1)
        usual[2] = min(usual[2] + 1, _USUAL_MEMORY)
        usual[0] += (size - usual[0]) / usual[2]
        usual[1] += (shock - usual[1]) / usual[2]
        for i in range(3):
            squares = state[_SQUARES + i]
            state[_CROSS, i] += signals[i] * news[0] - state[_CROSS, i] / _MEMORY
            unexplained = state[_CROSS, i] - _RIDGE[i] * coefficients[i]
            for j in range(3):
                squares[j] += signals[i] * signals[j] - squares[j] / _MEMORY
                unexplained -= squares[j] * coefficients[j]
            # One sweep of Gauss and Seidel a close keeps up with sums that move this slowly.
            coefficients[i] += unexplained / (squares[i] + _RIDGE[i])
    for i in range(3):
        signals[i] = _DECAY * signals[i] + (1 - _DECAY) * news[i]

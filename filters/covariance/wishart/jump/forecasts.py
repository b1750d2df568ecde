"""The components' expected covariances, and the distribution of a portfolio's next return.

The first covariance is the exact mean over draws, particles and regimes. Later ones carry that mean forward at the
posterior mean of the dynamics, with the size of S taken to be lognormal.
"""

import math

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.covariance.wishart.jump.beliefs import Beliefs
from filters.covariance.wishart.jump.dynamics import Dynamics
from filters.covariance.wishart.jump.kernels import mean_covariance
from filters.matrices import lower_triangle, outer


def expected_covariances(beliefs: Beliefs, dynamics: Dynamics, shares: Vector, steps: int) -> Array:
    """(steps, m, m). `shares` are the draws' weights."""
    size = dynamics.size
    forecasts = [mean_covariance(beliefs.scales, beliefs.weights, shares, *dynamics.growths, size)]
    if steps == 1:
        return np.array(forecasts)
    persistence, memory, drift, leverage, share, inflation = (
        float(shares @ each)
        for each in (
            dynamics.persistence,
            dynamics.memory,
            dynamics.drift,
            dynamics.leverage,
            dynamics.market_share,
            dynamics.inflation,
        )
    )
    transition, jumps = dynamics.transition @ shares, dynamics.jumps @ shares
    growths, regimes = np.exp(np.outer([1, 1 + share], jumps)), shares @ beliefs.weights.sum(axis=2)
    # The regimes' probabilities, weighted by the size of S and by that of its market part, which both grow with jumps.
    tilted = regimes * growths / (growths @ regimes)[:, None]
    news = memory / (memory - size - 1)  # The mean of a return's weighted outer product, over S.
    noise = 2 / (size * memory**2) + leverage**2 + float(regimes @ jumps**2 - (regimes @ jumps) ** 2)
    mean, identity, spread = forecasts[0] / inflation, np.eye(size), 0.0
    for _ in range(1, steps):
        mean, spread = mean * (memory + news) / (memory + 1), persistence**2 * spread + noise
        log_size = np.linalg.slogdet(mean).logabsdet / size
        factor = math.exp(drift + leverage**2 / 2 + (persistence - 1) * (log_size + persistence * spread / 2))
        mean = factor * (persistence * mean + (1 - persistence) * math.exp(log_size) * identity)
        tilted = tilted @ transition * growths
        whole, market = tilted.sum(axis=1)
        tilted /= [[whole], [market]]
        mean = whole * mean + (market - whole) * outer(mean[0]) / mean[0, 0]
        forecasts.append(inflation * mean)
    return np.array(forecasts)


def next_variances(beliefs: Beliefs, dynamics: Dynamics, loadings: Vector) -> Array:
    """(n, regimes, particles) of a portfolio with these (m,) loadings on the components."""
    size, (whole, market) = dynamics.size, dynamics.growths
    plain: Matrix = lower_triangle(outer(loadings) * (2 - np.eye(size))) @ beliefs.scales
    first_column = beliefs.scales[:, np.cumsum(np.arange(size))]
    explained = (loadings @ first_column) ** 2 / beliefs.scales[:, 0]
    return whole.T[..., None] * plain[:, None] + market.T[..., None] * explained[:, None]

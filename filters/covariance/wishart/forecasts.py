"""Forecasts from a cloud of particles.

The first expected covariance is the mixture's exact mean. Later steps carry each regime's mean and expected log
determinant. The gap g between the two, for each symbol, measures dispersion, and as for a lognormal the mean of C^d
is taken to be (mean C)^d exp(-d (1 - d) g). That costs one matrix a regime, where simulation would cost one a particle.
"""

import math
from collections.abc import Iterator

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.covariance.wishart import lanes
from filters.covariance.wishart.lanes import vectorised
from filters.covariance.wishart.mixture import ScaleMixture
from filters.covariance.wishart.parameters import Parameters
from filters.covariance.wishart.particles import Cloud
from filters.matrices import from_lower_triangle, lower_triangle, outer


def next_return(cloud: Cloud, parameters: Parameters, portfolios: Matrix) -> Iterator[ScaleMixture]:
    """The distribution of the next return of each of the (P, k) portfolios."""
    size = parameters.symbols
    loadings = lower_triangle(outer(portfolios) * (2 - np.eye(size))) / (parameters.freedom - size - 1)
    for loading in loadings:
        yield ScaleMixture((loading @ cloud.scales).ravel(), cloud.weights.ravel(), parameters.freedom - size + 1)


def expected_covariances(cloud: Cloud, parameters: Parameters, steps: int) -> Array:
    """(steps, k, k)"""
    excess = parameters.freedom - parameters.symbols - 1
    parts = from_lower_triangle(np.einsum("rpn,rn->rp", cloud.scales, cloud.weights) / excess)
    forecasts = np.empty((steps, *parts.shape[1:]))
    forecasts[0] = parts.sum(axis=0)
    if steps > 1:
        probabilities = cloud.weights.sum(axis=1)
        loss = parameters.log_determinant_loss
        log_parts = np.einsum("rn,rn->r", cloud.log_determinants, cloud.weights) - loss * probabilities
        dynamics = lanes.to_lanes(parameters.scales / excess), parameters.log_determinants - loss
        _extend(parts, log_parts, probabilities, parameters.transition, parameters.persistence, *dynamics, forecasts)
    return forecasts


@vectorised
def _extend(
    parts: Array,
    log_parts: Vector,
    probabilities: Vector,
    transition: Matrix,
    persistence: float,
    fillings: Array,
    drifts: Vector,
    forecasts: Array,
) -> None:
    """Fill the later `forecasts`. A regime's part is its probability times a conditional mean; lanes are regimes."""
    regimes, size, _ = parts.shape
    exponents = np.full(regimes, persistence / 2)
    for step in range(1, len(forecasts)):
        following, means, mean_logs = np.zeros(regimes), np.zeros((size, size, regimes)), np.zeros(regimes)
        for new in range(regimes):
            for old in range(regimes):
                following[new] += transition[old, new] * probabilities[old]
            for old in range(regimes):
                share = transition[old, new] / following[new]
                mean_logs[new] += share * log_parts[old]
                for i in range(size):
                    for j in range(i + 1):
                        means[i, j, new] += share * parts[old, i, j]
        lanes.factorise(means)
        log_determinants = lanes.log_determinant(means)
        means = lanes.sandwich(lanes.power(means, lanes.diagonalise(means, lanes.EXACT), exponents), fillings)
        probabilities = following
        forecasts[step] = 0.0
        for regime in range(regimes):
            gap = (log_determinants[regime] - mean_logs[regime]) / size
            factor = probabilities[regime] * math.exp(-persistence * (1 - persistence) * gap)
            log_parts[regime] = probabilities[regime] * (persistence * mean_logs[regime] + drifts[regime])
            for i in range(size):
                for j in range(size):
                    parts[regime, i, j] = factor * means[i, j, regime]
                    forecasts[step, i, j] += parts[regime, i, j]

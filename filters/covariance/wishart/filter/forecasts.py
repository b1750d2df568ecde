"""Forecasts from a cloud of particles.

The first expected covariance is the mixture's exact mean. Later steps carry each regime's mean and expected log
determinant. The gap g between the two, for each symbol, measures dispersion, and as for a lognormal the mean of C^d
is taken to be (mean C)^d exp(-d (1 - d) g), with g shared out among the eigenvalues as noise and jumps move
them, and the jumps' share corrected for their skew. That costs one matrix a regime, where simulation would cost one
a particle.
"""

import math
from collections.abc import Iterator

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel, subroutine
from filters.covariance.scale_mixture import ScaleMixture
from filters.covariance.wishart.filter.cloud import Cloud
from filters.covariance.wishart.parameters import Parameters
from filters.matrices import lower_triangle, outer
from filters.simd import batched


def next_return(cloud: Cloud, parameters: Parameters, portfolios: Matrix) -> Iterator[ScaleMixture]:
    """The distribution of the next return of each of the (P, k) portfolios."""
    size = parameters.symbols
    loadings = lower_triangle(outer(portfolios) * (2 - np.eye(size))) / (parameters.freedom - size - 1)
    for loading in loadings:
        yield ScaleMixture((loading @ cloud.scales).ravel(), cloud.weights.ravel(), parameters.freedom - size + 1)


def expected_covariances(cloud: Cloud, parameters: Parameters, steps: int) -> Array:
    """(steps, k, k)"""
    excess = parameters.freedom - parameters.symbols - 1
    parts, forecasts = _begin(cloud.scales, cloud.weights, excess, parameters.symbols, steps)
    if steps > 1:
        probabilities = cloud.weights.sum(axis=1)
        loss = parameters.log_determinant_loss
        log_parts = np.einsum("rn,rn->r", cloud.log_determinants, cloud.weights) - loss * probabilities
        fillings, drifts = batched.to_batch(parameters.scales / excess), parameters.log_determinants - loss
        noise_gaps = _noise_gaps(parts, log_parts, probabilities, parameters, steps)
        dynamics = parameters.transition, parameters.persistence, fillings, drifts, noise_gaps, parameters.jump_skews
        _extend(parts, log_parts, probabilities, *dynamics, forecasts)
    return forecasts


def _noise_gaps(parts: Array, log_parts: Vector, probabilities: Vector, parameters: Parameters, steps: int) -> Vector:
    """(steps,) how much of the gap is at most put down to noise. Beside jumps it builds up from the cloud's own."""
    size, fade = parameters.symbols, parameters.persistence**2
    limit = (parameters.log_determinant_loss / size - math.log(parameters.freedom - size - 1)) / (1 - fade)
    if parameters.regimes == 1:
        return np.full(steps, limit)
    gap = (probabilities @ np.linalg.slogdet(parts / probabilities[:, None, None]).logabsdet - log_parts.sum()) / size
    return limit - max(limit - gap, 0) * fade ** np.arange(steps)


@kernel
def _begin(triangles: Array, weights: Matrix, excess: float, size: int, steps: int) -> tuple[Array, Array]:
    """Each regime's part of the first forecast, and forecasts of which only that one is filled."""
    parts, forecasts = np.empty((len(weights), size, size)), np.zeros((steps, size, size))
    for regime in range(len(weights)):
        for i in range(size):
            for j in range(i + 1):
                total, cell = 0.0, i * (i + 1) // 2 + j
                for particle in range(weights.shape[1]):
                    total += triangles[regime, cell, particle] * weights[regime, particle]
                parts[regime, i, j] = parts[regime, j, i] = total / excess
                forecasts[0, i, j] = forecasts[0, j, i] = forecasts[0, i, j] + total / excess
    return parts, forecasts


@kernel
def _extend(
    parts: Array,
    log_parts: Vector,
    probabilities: Vector,
    transition: Matrix,
    persistence: float,
    fillings: Array,
    drifts: Vector,
    noise_gaps: Vector,
    skews: Vector,
    forecasts: Array,
) -> None:
    """Fill the later `forecasts`. A regime's part is its probability times a conditional mean."""
    regimes, size, _ = parts.shape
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
        batched.factorise(means)
        logs, factors = batched.diagonalise(means), np.empty((size, regimes))
        for regime in range(regimes):
            gap = -mean_logs[regime] / size
            for i in range(size):
                gap += logs[i, regime] / size
            noise, jump_shares = (
                min(gap, noise_gaps[step - 1]),
                _jump_shares(means, regime, fillings, skews[regime], persistence),
            )
            for i in range(size):
                own_gap = noise * _exposure(logs, i, regime) + (gap - noise) * jump_shares[i]
                log_power = persistence * (logs[i, regime] - (1 - persistence) * own_gap)
                factors[i, regime] = math.exp(log_power / 2 - logs[i, regime])
        means, probabilities = batched.sandwich(batched.compose(means, factors), fillings), following
        for regime in range(regimes):
            log_parts[regime] = probabilities[regime] * (persistence * mean_logs[regime] + drifts[regime])
            for i in range(size):
                for j in range(size):
                    parts[regime, i, j] = probabilities[regime] * means[i, j, regime]
                    forecasts[step, i, j] += parts[regime, i, j]


@subroutine
def _exposure(logs: Matrix, axis: int, regime: int) -> float:
    """How much Wishart noise lowers one eigenvalue of the mean power, relative to the case of equal eigenvalues.

    It is the second-order term of the transition, for a persistence near one and a covariance shaped like the
    long-run one. Noise that two eigenvalues share matters little when they lie far apart.
    """
    total = 1.0
    for other in range(len(logs)):
        distance = logs[other, regime] - logs[axis, regime]
        if abs(distance) < 1e-4:
            total += 1.0
        else:
            ratio = -1 / math.expm1(-distance)
            total += 2 * ratio * (ratio * distance - 1) - 2 * distance / (1 + math.exp(-distance / 2)) ** 2
    return total / (len(logs) + 1)


@subroutine
def _jump_shares(axes: Array, regime: int, fillings: Array, skew: float, persistence: float) -> Vector:
    """How much jumps lower each eigenvalue of the mean power, relative to a lognormal; all ones with one regime.

    With cumulants k2 and k3 of its logarithm an eigenvalue has the gap k2 / 2 + k3 / 6. The mean of its d-th power
    feels the second of these terms 1 + d times as much as the first.
    """
    size = len(axes)
    shares, total = np.empty(size), 0.0
    for axis in range(size):
        first = last = 0.0
        for i in range(size):
            for j in range(size):
                first += axes[i, axis, regime] * fillings[i, j, 0] * axes[j, axis, regime]
                last += axes[i, axis, regime] * fillings[i, j, -1] * axes[j, axis, regime]
        jump = math.log(last / first)
        # The bounds keep every share positive, and the series from being trusted where it no longer converges.
        second, third_over_second = jump**2 + 1e-12, min(max(jump * skew / 3, -0.5), 1.0)
        shares[axis] = second * (1 + (1 + persistence) * third_over_second)
        total += second * (1 + third_over_second)
    for axis in range(size):
        shares[axis] *= size / total
    return shares

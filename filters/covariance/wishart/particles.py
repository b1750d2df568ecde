"""The fully adapted particle filter of the Wishart model.

A particle is the inverse-Wishart scale of the next covariance, in each regime. The covariance integrates out of
the likelihood, so a step weighs every pair of particle and regime exactly, selects, and only then draws each
covariance from its posterior.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.random import SFC64, Generator
from scipy.special import multigammaln

from filters.arrays import Array, Integers, Matrix, Vector
from filters.covariance.wishart import lanes
from filters.covariance.wishart.evidence import Evidence
from filters.covariance.wishart.lanes import vectorised
from filters.covariance.wishart.parameters import Parameters, matrix_power
from filters.covariance.wishart.selection import Health, select
from filters.matrices import lower_triangle
from filters.state import saved

_LANES = 128
"""Particles worked on together: enough to fill the vector loops, few enough to stay in the cache."""
_BLOCK = 32 * _LANES
"""Particles in one thread's task. Each block has its own random stream, so the thread count changes no bit."""
_TOLERANCE = 2e-3
"""Of the worst particle's axes; the typical one is right to 1e-8. Each has just been given noise of about 0.1."""


@saved("wishart-cloud")
@dataclass(frozen=True)
class Cloud:
    """The distribution of the next covariance: a mixture of inverse Wisharts."""

    scales: Array
    """(regimes, k (k + 1) / 2, n) lower triangles."""
    log_determinants: Matrix
    """(regimes, n) of the scales."""
    weights: Matrix
    """(regimes, n), summing to one."""
    regime_probabilities: Vector
    """(regimes,) in the interval last seen."""
    health: Health


def begin(parameters: Parameters, covariance: Matrix, particles: int) -> Cloud:
    """The cloud after an interval of the first regime whose covariance is known."""
    bread = matrix_power(covariance, parameters.persistence / 2)
    scales = bread @ parameters.scales @ bread
    fields = lower_triangle(scales), np.linalg.slogdet(scales).logabsdet, parameters.transition[0] / particles
    triangles, log_determinants, weights = (np.repeat(field[..., None], particles, axis=-1) for field in fields)
    return Cloud(triangles, log_determinants, weights, np.eye(parameters.regimes)[0], Health(float(particles)))


def step(
    cloud: Cloud, parameters: Parameters, scatter: Matrix, count: float, random: Generator, threads: int = 1
) -> tuple[Cloud, float]:
    """The cloud after one interval's evidence, and its log density without the terms of `log_constant`."""
    chosen = select(weigh(cloud, parameters, scatter, count, threads), cloud.health, random)
    scales, log_determinants = propagate(
        cloud, parameters, scatter, count, chosen.parents, chosen.regimes, random, threads
    )
    weights = parameters.transition.T.take(chosen.regimes, axis=1) * chosen.weights
    return Cloud(scales, log_determinants, weights, chosen.regime_probabilities, chosen.health), chosen.log_total


def follow(
    cloud: Cloud, parameters: Parameters, evidence: Evidence, random: Generator, threads: int = 1
) -> Iterator[tuple[Cloud, float]]:
    """What `step` gives for each interval in turn."""
    for scatter, count in zip(*evidence.weighted(parameters.measurement_freedom), strict=True):
        cloud, log_density = step(cloud, parameters, scatter, count, random, threads)
        yield cloud, log_density


def log_likelihood(
    cloud: Cloud, parameters: Parameters, evidence: Evidence, random: Generator, threads: int = 1
) -> float:
    """The log of an unbiased estimate of the likelihood."""
    steps = follow(cloud, parameters, evidence, random, threads)
    return sum(log_density for _, log_density in steps) + log_constant(parameters, evidence)


def log_constant(parameters: Parameters, evidence: Evidence) -> float:
    """The part of the log-likelihood that is the same for every particle."""
    freedom, size = parameters.freedom, parameters.symbols
    counts = evidence.counts(parameters.measurement_freedom)
    gammas = multigammaln((freedom + counts) / 2, size) - multigammaln(freedom / 2, size)
    return float(gammas.sum()) + evidence.log_constant(parameters.measurement_freedom)


def weigh(cloud: Cloud, parameters: Parameters, scatter: Matrix, count: float, threads: int) -> Matrix:
    """(regimes, n) the log of each pair's weight times its density of the evidence."""
    log_weights = np.empty(cloud.weights.shape)
    arguments = cloud.scales, cloud.log_determinants, cloud.weights, scatter, parameters.freedom, count
    _in_blocks(lambda start, stop: _weigh(*arguments, start, stop, log_weights), len(log_weights[0]), threads)
    return log_weights


def propagate(
    cloud: Cloud,
    parameters: Parameters,
    scatter: Matrix,
    count: float,
    parents: Integers,
    regimes: Integers,
    random: Generator,
    threads: int,
) -> tuple[Array, Matrix]:
    """Draw a covariance from each chosen pair's posterior: the scales that follow, and their log determinants."""
    particles = len(parents)
    scales, log_determinants = np.empty(cloud.scales.shape), np.empty(cloud.weights.shape)
    seed = int(random.integers(2**63)) if particles > _BLOCK else None

    def work(start: int, stop: int) -> None:
        stream = random if seed is None else Generator(SFC64([seed, start]))
        noise = lanes.bartlett_noise(parameters.freedom + count, parameters.symbols, stop - start, stream)
        origin = cloud.scales, parents, regimes, scatter
        dynamics = parameters.persistence, parameters.scales, parameters.log_determinants
        _propagate(*origin, noise, *dynamics, start, scales, log_determinants)

    _in_blocks(work, particles, threads)
    return scales, log_determinants


def _in_blocks(work: Callable[[int, int], None], particles: int, threads: int) -> None:
    starts = range(0, particles, _BLOCK)
    run = _pool(threads).map if threads > 1 and len(starts) > 1 else map
    list(run(work, starts, [min(start + _BLOCK, particles) for start in starts]))


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="particles")


@vectorised
def _weigh(
    scales: Array,
    log_determinants: Matrix,
    weights: Matrix,
    scatter: Matrix,
    freedom: float,
    count: float,
    start: int,
    stop: int,
    log_weights: Matrix,
) -> None:
    size = len(scatter)
    for regime in range(len(scales)):
        for first in range(start, stop, _LANES):
            width = min(_LANES, stop - first)
            posterior = np.empty((size, size, width))
            for i in range(size):
                for j in range(i + 1):
                    row, addition = scales[regime, i * (i + 1) // 2 + j, first:], scatter[i, j]
                    for lane in range(width):
                        posterior[i, j, lane] = row[lane] + addition
            lanes.factorise(posterior)
            after = lanes.log_determinant(posterior)
            for lane in range(width):
                density = freedom * log_determinants[regime, first + lane] - (freedom + count) * after[lane]
                log_weights[regime, first + lane] = math.log(weights[regime, first + lane]) + density / 2


@vectorised
def _propagate(
    before: Array,
    parents: Integers,
    regimes: Integers,
    scatter: Matrix,
    noise: Matrix,
    persistence: float,
    fillings: Array,
    filling_log_determinants: Vector,
    start: int,
    scales: Array,
    log_determinants: Matrix,
) -> None:
    size, stop = len(scatter), start + noise.shape[1]
    for first in range(start, stop, _LANES):
        width = min(_LANES, stop - first)
        roots = np.empty((size, size, width))
        # Unsigned indices spare the check for negative ones.
        sources = np.empty(width, np.uint64)
        for lane in range(width):
            sources[lane] = regimes[first + lane] * before[0].size + parents[first + lane]
        for i in range(size):
            for j in range(i + 1):
                row, addition = before.ravel()[(i * (i + 1) // 2 + j) * len(parents) :], scatter[i, j]
                for lane in range(width):
                    roots[i, j, lane] = row[sources[lane]] + addition
        lanes.factorise(roots)
        lanes.perturb(roots, noise, first - start)
        logs = lanes.diagonalise(roots, _TOLERANCE)
        bread = lanes.power(roots, logs, np.full(width, persistence / 2))
        for regime in range(len(fillings)):
            following = lanes.sandwich(bread, lanes.repeat(fillings[regime], width))
            sums = log_determinants[regime, first:]
            for lane in range(width):
                sums[lane] = filling_log_determinants[regime]
            for i in range(size):
                for lane in range(width):
                    sums[lane] += persistence * logs[i, lane]
                for j in range(i + 1):
                    row = scales[regime, i * (i + 1) // 2 + j, first:]
                    for lane in range(width):
                        row[lane] = following[i, j, lane]

"""The fully adapted particle filter of the Wishart model.

A particle is the inverse-Wishart scale of the next covariance, in each regime. The covariance integrates out of
the likelihood, so a step weighs every pair of particle and regime exactly, selects, and only then draws each
covariance from its posterior.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy.special import multigammaln

from filters.arrays import Array, Integers, Matrix, Vector
from filters.compiled import kernel, subroutine
from filters.covariance.wishart.bartlett import draw_noise, new_seed
from filters.covariance.wishart.evidence import Evidence
from filters.covariance.wishart.filter.cloud import Cloud
from filters.covariance.wishart.parameters import Parameters, matrix_power
from filters.inference.selection import Health, select
from filters.matrices import lower_triangle
from filters.simd import linalg
from filters.simd.elementary import log
from filters.simd.vector import WIDTH, broadcast, empty, load, store

_BLOCK = 4096
"""Particles in one thread's task. Blocks share nothing, so the thread count changes no bit."""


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
    freedom, shape = parameters.freedom, cloud.weights.shape
    log_weights, scales, log_determinants = np.empty(shape), np.empty(cloud.scales.shape), np.empty(shape)
    before = [np.ascontiguousarray(field) for field in (cloud.scales, cloud.log_determinants, cloud.weights)]
    _in_blocks(_weigh, (*before, scatter, freedom, count, log_weights), shape[1], threads)
    chosen = select(log_weights, cloud.health, random)
    posteriors = before[0], chosen.parents, chosen.regimes, scatter, freedom + count, new_seed(random)
    dynamics = parameters.persistence, parameters.scales, parameters.log_determinants
    _in_blocks(_propagate, (*posteriors, *dynamics, scales, log_determinants), shape[1], threads)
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


def _in_blocks(work: Callable[..., None], arguments: tuple[object, ...], particles: int, threads: int) -> None:
    if particles <= _BLOCK:
        work(0, particles, *arguments)
        return
    run = _pool(threads).map if threads > 1 else map
    list(run(lambda start: work(start, min(start + _BLOCK, particles), *arguments), range(0, particles, _BLOCK)))


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="particles")


@kernel
def _weigh(
    start: int,
    stop: int,
    scales: Array,
    log_determinants: Matrix,
    weights: Matrix,
    scatter: Matrix,
    freedom: float,
    count: float,
    log_weights: Matrix,
) -> None:
    """Fill `log_weights` with the log of each pair's weight times its density of the evidence."""
    for regime in range(len(scales)):
        for first in range(start, stop, WIDTH):
            before = load(log_determinants, (regime, first))
            after = linalg.log_determinant(_posterior_roots(scales[regime], first, scatter))
            density = 0.5 * (freedom * before - (freedom + count) * after)
            store(log_weights, (regime, first), log(load(weights, (regime, first))) + density)


@kernel
def _propagate(
    start: int,
    stop: int,
    before: Array,
    parents: Integers,
    regimes: Integers,
    scatter: Matrix,
    freedom: float,
    seed: int,
    persistence: float,
    fillings: Array,
    filling_log_determinants: Vector,
    scales: Array,
    log_determinants: Matrix,
) -> None:
    """Draw a covariance from each chosen pair's posterior, and fill in the `scales` that follow from it."""
    cells = before.shape[1]
    chosen = np.empty((cells, WIDTH))
    for first in range(start, stop, WIDTH):
        for lane in range(WIDTH):
            child = min(first + lane, stop - 1)
            regime, parent = regimes[child], parents[child]
            for cell in range(cells):
                chosen[cell, lane] = before[regime, cell, parent]
        roots = _posterior_roots(chosen, 0, scatter)
        linalg.perturb(roots, draw_noise(broadcast(freedom), len(scatter), seed, first))
        bread, log_determinant = linalg.power(roots, broadcast(persistence / 2))
        for regime in range(len(fillings)):
            following = linalg.sandwich(bread, linalg.repeat(fillings[regime]))
            for i in range(len(scatter)):
                for j in range(i + 1):
                    store(scales, (regime, i * (i + 1) // 2 + j, first), following[i, j])
            drifted = persistence * log_determinant + filling_log_determinants[regime]
            store(log_determinants, (regime, first), drifted)


@subroutine
def _posterior_roots(triangles: Matrix, first: int, scatter: Matrix) -> linalg.SimdMatrix:
    """The Cholesky factors of the scales from `first` on, with the scatter added."""
    size = len(scatter)
    roots = empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            roots[i, j] = load(triangles, (i * (i + 1) // 2 + j, first)) + scatter[i, j]
    linalg.factorise(roots)
    return roots

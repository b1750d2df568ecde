"""Draws from the Wishart model."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.random import Generator

from filters.arrays import Array, Integers, Matrix
from filters.covariance.wishart.bartlett import bartlett_noise
from filters.covariance.wishart.evidence import Evidence
from filters.covariance.wishart.parameters import Parameters, matrix_power
from filters.simd import batched


class Simulation(NamedTuple):
    evidence: Evidence
    covariances: Array
    """(T, k, k)"""
    regimes: Integers


def simulate(parameters: Parameters, opening: Matrix, length: int, random: Generator) -> Simulation:
    """The intervals after one of the first regime with the covariance `opening`."""
    covariances, regimes = np.empty((length, *opening.shape)), np.empty(length, np.int64)
    covariance, regime = opening, 0
    for t in range(length):
        regime = regimes[t] = random.choice(parameters.regimes, p=parameters.transition[regime])
        bread = matrix_power(covariance, parameters.persistence / 2)
        covariance = draw_covariance(bread @ parameters.scales[regime] @ bread, parameters.freedom, random)
        covariances[t] = covariance
    return Simulation(draw_evidence(covariances, parameters.measurement_freedom, random), covariances, regimes)


def draw_covariance(scale: Matrix, freedom: float, random: Generator) -> Matrix:
    """From the inverse Wishart."""
    roots = np.linalg.cholesky(scale)[..., None].astype(float)
    batched.perturb(roots, bartlett_noise(freedom, len(scale), 1, random))
    return roots[..., 0] @ roots[..., 0].T


def draw_evidence(covariances: Array, measurement_freedom: float, random: Generator) -> Evidence:
    """A return for each of the (T, k, k) covariances, and a realized covariance if that has any freedom."""
    length, size, _ = covariances.shape
    roots = np.linalg.cholesky(covariances)
    returns = (roots @ random.standard_normal((length, size, 1)))[..., 0]
    if not measurement_freedom:
        return Evidence.of(returns)
    noise = scipy.stats.wishart.rvs(measurement_freedom, np.eye(size), length, random).reshape(length, size, size)
    return Evidence.of(returns, roots @ noise @ roots.transpose(0, 2, 1) / measurement_freedom)

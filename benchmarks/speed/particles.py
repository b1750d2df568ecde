"""One step of the two-regime Wishart filter, beside the same filter in batched NumPy."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.speed.timing import Row, seconds
from benchmarks.wishart.published import OPENING, SWITCHING
from filters.arrays import Array, Matrix, Vector
from filters.covariance.wishart.bartlett import bartlett_noise
from filters.covariance.wishart.filter import particles
from filters.covariance.wishart.parameters import Parameters
from filters.covariance.wishart.simulation import simulate
from filters.matrices import from_lower_triangle, outer


class Batch(NamedTuple):
    """A cloud held as Wishart scales of the precision, which spares NumPy every inverse and solve."""

    scales: Array
    """(n, regimes, k, k)"""
    log_determinants: Matrix
    weights: Matrix

    @classmethod
    def of(cls, cloud: particles.Cloud) -> "Batch":
        scales = np.linalg.inv(from_lower_triangle(cloud.scales.transpose(2, 0, 1)))
        return cls(scales, -cloud.log_determinants.T, cloud.weights.T)


def numpy_step(batch: Batch, parameters: Parameters, returns: Vector, random: Generator) -> tuple[Batch, float]:
    count, regimes, size, _ = batch.scales.shape
    freedom, persistence = parameters.freedom, parameters.persistence
    gains = (batch.scales.reshape(-1, size) @ returns).reshape(count, regimes, size)
    forms = 1 + gains @ returns
    joint = batch.weights * np.exp((batch.log_determinants - (freedom + 1) * np.log(forms)) / 2)
    total, marginal = joint.sum(), joint.sum(axis=1)
    shares = np.full(count, total / count) if total**2 < 0.75 * count * (marginal @ marginal) else marginal
    uniforms = random.random(count + 1)
    parents = np.searchsorted((marginal / shares).cumsum(), np.arange(count) + uniforms[-1])
    chosen = (uniforms[:-1] * marginal[parents] >= joint[parents, 0]).astype(int)

    posteriors = batch.scales[parents, chosen] - outer(gains[parents, chosen]) / forms[parents, chosen, None, None]
    upper_roots = np.linalg.cholesky(posteriors[:, ::-1, ::-1])[:, ::-1, ::-1].copy()
    noise, bartlett = bartlett_noise(freedom + 1, size, count, random), np.zeros((count, size, size))
    rows, columns = np.tril_indices(size, -1)
    bartlett[:, columns, rows], bartlett[:, range(size), range(size)] = noise[size:].T, np.sqrt(2 * noise[:size].T)
    roots = upper_roots @ bartlett
    values, vectors = np.linalg.eigh(roots @ roots.mT.copy())
    bread = (vectors * values[:, None, :] ** (persistence / 2)) @ vectors.mT.copy()
    scales = bread[:, None] @ np.linalg.inv(parameters.scales) @ bread[:, None]
    log_determinants = persistence * np.log(values).sum(axis=1, keepdims=True) - parameters.log_determinants
    weights = parameters.transition[chosen] * shares[parents, None] / total
    return Batch(scales, log_determinants, weights), float(np.log(total))


def warm_cloud(count: int) -> tuple[particles.Cloud, Vector]:
    """A cloud that has spread out, and the return that it meets next."""
    random = np.random.default_rng(1)
    evidence = simulate(SWITCHING, OPENING, 6, random).evidence
    *_, (cloud, _) = particles.follow(particles.begin(SWITCHING, OPENING, count), SWITCHING, evidence[:-1], random)
    return cloud, evidence.returns[-1]


def check_same_answer() -> None:
    """On a cloud of two blocks, the second of them ragged."""
    cloud, returns = warm_cloud(4201)
    ours, our_density = particles.step(cloud, SWITCHING, outer(returns), 1.0, np.random.default_rng(2))
    theirs, their_density = numpy_step(Batch.of(cloud), SWITCHING, returns, np.random.default_rng(2))
    np.testing.assert_allclose(our_density, their_density, rtol=1e-10)
    np.testing.assert_allclose(ours.weights.T, theirs.weights, rtol=1e-8)
    errors = np.abs(Batch.of(ours).scales - theirs.scales).max(axis=(1, 2, 3)) / theirs.scales.max(axis=(1, 2, 3))
    np.testing.assert_array_less([errors.max(), np.median(errors)], [1e-8, 1e-12])


def rows() -> list[Row]:
    check_same_answer()
    (cloud, returns), random = warm_cloud(100_000), np.random.default_rng(3)
    batch = Batch.of(cloud)
    ours = seconds(lambda: particles.step(cloud, SWITCHING, outer(returns), 1.0, random, threads=2), repeats=10)
    theirs = seconds(lambda: numpy_step(batch, SWITCHING, returns, random))
    work = "`ms-wmsv` step, 5 assets, 100,000 particles, two threads"
    return [Row(work, "the same filter in batched NumPy", ours, theirs, 8)]

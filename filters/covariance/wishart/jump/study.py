"""The posterior on the particle filter's own likelihood, by importance sampling from a MitISEM candidate.

A particle likelihood is too noisy and too dear for a candidate to be fitted to it. So the candidate is fitted to the
collapsed filter's, plus a regression of the gap between the two. Only the final draws count, and each is weighted by a
particle estimate, which is unbiased; so the weights stand for the posterior whatever the regression gets wrong (Tran,
Scharth, Pitt and Kohn 2013).
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from filters.arrays import Matrix, Vector
from filters.covariance.wishart.jump.beliefs import collapsed_run, particle_log_likelihoods
from filters.covariance.wishart.jump.dynamics import Dynamics
from filters.inference.importance import LogKernel, Sample, evaluate
from filters.inference.mitisem import Mitisem
from filters.inference.mixture import StudentMixture
from filters.matrices import lower_triangle, outer
from filters.model import Parameter, Progress

PARTICLES = 64
_ROUNDS, _BATCH, _TASK = 3, 256, 32
_ENOUGH = 400
"""The effective sample size at which drawing stops."""
_LEAST_FOR_MARGINAL = 100
"""With fewer effective draws, the error of the marginal likelihood cannot be told."""
_TRUSTED = 4.0
"""Standard deviations from its draws, beyond which a regression is held level."""


@dataclass(frozen=True)
class Target:
    returns: Matrix
    opening: Matrix
    dynamics: Callable[[Matrix], Dynamics]
    log_prior: Callable[[Matrix], Vector]
    """A proper density of the coordinates."""
    start: Vector
    curved: int
    """The gap is quadratic in so many leading coordinates, and linear in the rest."""

    def smooth(self, points: Matrix) -> Vector:
        return self.log_prior(points) + collapsed_run(self.dynamics(points), self.opening, self.returns)[0]

    def noisy(self, points: Matrix, random: Generator) -> Vector:
        """Each task has its own random stream, so the result is the same on any number of cores."""

        def run(part: Matrix, own: Generator) -> Vector:
            return evaluate(lambda rows: self.log_prior(rows) + self.log_likelihoods(rows, PARTICLES, own), part)

        parts = np.split(points, range(_TASK, len(points), _TASK))
        randoms = map(np.random.default_rng, random.integers(2**63, size=len(parts)))
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as threads:
            return np.concatenate(list(threads.map(run, parts, randoms)))

    def log_likelihoods(self, points: Matrix, particles: int, random: Generator) -> Vector:
        return particle_log_likelihoods(self.dynamics(points), self.opening, self.returns, particles, random)


def sample_posterior(target: Target, most: int, random: Generator, progress: Progress) -> Sample:
    """Draw until the weights are worth `_ENOUGH` draws, or there are `most`."""
    sampler = Mitisem(draws=max(1000, 6 * len(target.start) ** 2), components=2, sufficient=0.8, degrees=8)
    fitted = sampler.fit(target.smooth, target.start, random)
    for done in range(_ROUNDS):
        progress(0.4 * done / _ROUNDS)
        kernel = _corrected(target, fitted.sample, random)
        fitted = sampler.refit(kernel, fitted.sample.candidate, 0.0, random)
    return _final_sample(target, fitted.sample.candidate, most, random, lambda done: progress(0.4 + 0.6 * done))


def central_log_likelihood(target: Target, sample: Sample, random: Generator) -> float:
    """At the posterior mean of the coordinates."""
    return float(target.log_likelihoods(sample.moments()[0][None], 16 * PARTICLES, random).item())


def report(sample: Sample, values: dict[str, Vector], log_jacobian: float) -> tuple[list[Parameter], dict[str, float]]:
    """Of the draws' `values`. `log_jacobian` takes a log-likelihood to the units of the data."""
    table = np.column_stack(list(values.values()))
    means, deviations, errors = sample.moments(table)
    rows = np.transpose([means, deviations, errors, *sample.quantiles(np.array([0.025, 0.975]), table)]).tolist()
    least = min(sample.effective_size, float(((deviations / errors) ** 2).min()))
    statistics = {
        "draws": len(table),
        "least_effective_sample_size": least,
        "mean_numerical_error_ratio": float((errors / deviations).mean()),
        "coefficient_of_variation": sample.variation,
        "mixture_components": sample.candidate.components,
    }
    if sample.effective_size >= _LEAST_FOR_MARGINAL:
        statistics["log_marginal_likelihood"] = sample.log_integral + log_jacobian
        statistics["log_marginal_likelihood_error"] = sample.log_integral_error
    parameters = [
        Parameter(name, mean, deviation, (low, high), error)
        for name, (mean, deviation, error, low, high) in zip(values, rows, strict=True)
    ]
    return parameters, statistics


def _corrected(target: Target, sample: Sample, random: Generator) -> LogKernel:
    """The smooth kernel, plus its gap to the noisy one as fitted where `sample` has its weight."""
    points = sample.draws[np.unique(random.choice(len(sample.draws), _BATCH + _BATCH // 2, p=sample.weights))]
    gaps = target.noisy(points, random) - evaluate(target.smooth, points)
    points, gaps = points[np.isfinite(gaps)], gaps[np.isfinite(gaps)]
    centre, whitening = points.mean(axis=0), np.linalg.inv(np.linalg.cholesky(np.cov(points.T))).T

    def terms(rows: Matrix) -> Matrix:
        scores = np.clip((rows - centre) @ whitening, -_TRUSTED, _TRUSTED)
        return np.column_stack([np.ones(len(rows)), scores, lower_triangle(outer(scores[:, : target.curved]))])

    coefficients = np.linalg.lstsq(terms(points), gaps)[0]
    return lambda rows: target.smooth(rows) + terms(rows) @ coefficients


def _final_sample(
    target: Target, candidate: StudentMixture, most: int, random: Generator, progress: Progress
) -> Sample:
    draws, values = np.empty((0, len(target.start))), np.empty(0)
    while True:
        batch = Sample.draw(lambda rows: target.noisy(rows, random), candidate, min(_BATCH, most - len(draws)), random)
        draws, values = np.vstack([draws, batch.draws]), np.append(values, batch.log_kernel)
        sample = Sample(candidate, draws, values, values - candidate.log_density(draws))
        progress(done := min(max(len(draws) / most, sample.effective_size / _ENOUGH), 1))
        if done == 1:
            return sample

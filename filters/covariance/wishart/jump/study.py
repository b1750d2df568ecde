"""The posterior on the particle filter's own likelihood, by importance sampling from a MitISEM candidate.

A particle likelihood is too noisy and too dear for a candidate to be fitted to it. So the candidate is fitted to the
collapsed filter's plus a regression of the gap between the two, and then moved by a few small samples. Only the final
draws count, and each is weighted by a particle estimate, which is unbiased; so the weights stand for the posterior
whatever those steps get wrong (Tran, Scharth, Pitt and Kohn 2013).
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp

from filters.arrays import Matrix, Vector
from filters.covariance.wishart.jump.beliefs import collapsed_run, particle_log_likelihoods
from filters.covariance.wishart.jump.dynamics import Dynamics
from filters.inference.importance import LogKernel, Sample, effective_size, evaluate, normalise
from filters.inference.mitisem import Mitisem
from filters.inference.mixture import StudentMixture
from filters.matrices import lower_triangle, outer
from filters.model import Parameter, Progress

PARTICLES = 64
_ROUNDS, _BATCH, _TASK = 4, 256, 32
_DEGREES = 30.0
_FEWEST = 40
"""Effective draws that a candidate is adapted to. Weights that are worth fewer are flattened."""
_ENOUGH = 300
"""The least effective sample size at which drawing stops."""
_LEAST_FOR_MARGINAL = 100
"""With fewer effective draws, the error of the marginal likelihood cannot be told."""
_DEFENCE = 0.1
_TRUSTED, _WALL = 3.5, 5.0
"""A regression holds within so many standard deviations of its points, and beyond them meets so steep a wall."""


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

    def noisy(self, points: Matrix, random: Generator, particles: int = PARTICLES) -> Vector:
        """Each task has its own random stream, so the result is the same on any number of cores."""

        def run(part: Matrix, own: Generator) -> Vector:
            return evaluate(lambda rows: self.log_prior(rows) + self.log_likelihoods(rows, particles, own), part)

        parts = np.split(points, range(_TASK, len(points), _TASK))
        randoms = map(np.random.default_rng, random.integers(2**63, size=len(parts)))
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as threads:
            return np.concatenate(list(threads.map(run, parts, randoms)))

    def log_likelihoods(self, points: Matrix, particles: int, random: Generator) -> Vector:
        return particle_log_likelihoods(self.dynamics(points), self.opening, self.returns, particles, random)


def sample_posterior(target: Target, most: int, random: Generator, progress: Progress) -> Sample:
    """Draw until the weights are worth `_ENOUGH` draws, or there are `most`."""
    sampler = Mitisem(draws=max(1000, 5 * len(target.start) ** 2), components=2, sufficient=0.9, degrees=8)
    fitted = sampler.fit(target.smooth, target.start, random)
    kernel = _corrected(target, *_gaps(target, fitted.sample, PARTICLES // 2, random))
    sample = sampler.refit(kernel, fitted.sample.candidate, 0.0, random).sample
    scale = np.cov(sample.draws.T, aweights=sample.weights)
    samples, candidate = [], StudentMixture.single(sample.moments()[0], scale, _DEGREES)
    for done in range(1, _ROUNDS + 1):
        progress(0.4 * done / _ROUNDS)
        samples.append(Sample.draw(lambda rows: target.noisy(rows, random), candidate, _BATCH, random))
        candidate = _adapted(samples, target.curved)
    # One draw in a tail that the candidate misses would take most of the weight, so a share of them spreads wider.
    wide = replace(candidate, scales=2 * candidate.scales, degrees=np.full(candidate.components, 3.0))
    return _final_sample(
        target, candidate.joined(wide, _DEFENCE), most, random, lambda done: progress(0.4 + 0.6 * done)
    )


def central_log_likelihood(target: Target, sample: Sample, random: Generator) -> float:
    """At the posterior mean of the coordinates."""
    return float(target.log_likelihoods(sample.moments()[0][None], 16 * PARTICLES, random).item())


def report(sample: Sample, values: dict[str, Vector], log_jacobian: float) -> tuple[list[Parameter], dict[str, float]]:
    """Of the draws' `values`. `log_jacobian` takes a log-likelihood to the units of the data."""
    table = np.column_stack(list(values.values()))
    means, deviations, errors = sample.moments(table)
    rows = np.transpose([means, deviations, errors, *sample.quantiles(np.array([0.025, 0.975]), table)]).tolist()
    statistics = {
        "draws": len(table),
        "least_effective_sample_size": _least_size(sample, table),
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


def _least_size(sample: Sample, values: Matrix) -> float:
    """The effective sample size of the weights, or of the mean of a column of `values` if that is less."""
    _, deviations, errors = sample.moments(values)
    return float(np.nanmin([sample.effective_size, *(deviations / errors) ** 2]))


def _gaps(target: Target, sample: Sample, particles: int, random: Generator) -> tuple[Matrix, Vector]:
    """Points where `sample` has its weight, and how far the noisy kernel is above the smooth one there."""
    live = min(_BATCH, int(np.count_nonzero(sample.weights)))
    points = sample.draws[random.choice(len(sample.draws), live, replace=False, p=sample.weights)]
    gaps = target.noisy(points, random, particles) - evaluate(target.smooth, points)
    return points[np.isfinite(gaps)], gaps[np.isfinite(gaps)]


def _corrected(target: Target, points: Matrix, gaps: Vector) -> LogKernel:
    """The smooth kernel plus a regression of the gaps. It falls away where the regression has seen no points."""
    centre, whitening = points.mean(axis=0), np.linalg.inv(np.linalg.cholesky(np.cov(points.T))).T

    def terms(scores: Matrix) -> Matrix:
        return np.column_stack([np.ones(len(scores)), scores, lower_triangle(outer(scores[:, : target.curved]))])

    coefficients = np.linalg.lstsq(terms((points - centre) @ whitening), gaps)[0]

    def kernel(rows: Matrix) -> Vector:
        scores = (rows - centre) @ whitening
        near = np.clip(scores, -_TRUSTED, _TRUSTED)
        return target.smooth(rows) + terms(near) @ coefficients - _WALL * ((scores - near) ** 2).sum(axis=1)

    return kernel


def _adapted(samples: list[Sample], leading: int) -> StudentMixture:
    """The last candidate, moved towards the draws of all the samples (Cornuet, Marin, Mira and Robert 2012).

    So few draws can teach only the `leading` coordinates their spread. The others keep their regression on those.
    """
    draws, last = np.vstack([one.draws for one in samples]), samples[-1].candidate
    log_weights = np.concatenate([one.log_kernel for one in samples])
    log_weights -= logsumexp([one.candidate.log_density(draws) for one in samples], axis=0)
    flattened = (normalise(power * log_weights)[0] for power in 0.9 ** np.arange(200))
    weights = next((one for one in flattened if effective_size(one) >= _FEWEST), np.full(len(draws), 1 / len(draws)))
    root = np.linalg.cholesky(last.scales[0])
    scores = np.linalg.solve(root, (draws - last.locations[0]).T).T
    shift, spread = weights @ scores, np.eye(len(root))
    shift[leading:] /= 2
    spread[:leading, :leading] = 0.3 * np.eye(leading) + 0.8 * np.cov(scores[:, :leading].T, aweights=weights)
    return StudentMixture.single(last.locations[0] + root @ shift, root @ spread @ root.T, _DEGREES)


def _final_sample(
    target: Target, candidate: StudentMixture, most: int, random: Generator, progress: Progress
) -> Sample:
    draws, values = np.empty((0, len(target.start))), np.empty(0)
    while True:
        batch = Sample.draw(lambda rows: target.noisy(rows, random), candidate, min(_BATCH, most - len(draws)), random)
        draws, values = np.vstack([draws, batch.draws]), np.append(values, batch.log_kernel)
        sample = Sample(candidate, draws, values, values - candidate.log_density(draws))
        progress(done := min(max(len(draws) / most, _least_size(sample, draws) / _ENOUGH), 1))
        if done == 1:
            return sample

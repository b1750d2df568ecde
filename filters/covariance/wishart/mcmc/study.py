"""Runs the sampler, and reports what it found and how well it mixed."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix
from filters.covariance.wishart.evidence import Evidence
from filters.covariance.wishart.filter import particles
from filters.covariance.wishart.filter.approximation import opening_covariance
from filters.covariance.wishart.filter.forecasts import next_return
from filters.covariance.wishart.mcmc.marginal import Twist, gelfand_dey, twisted_log_likelihood
from filters.covariance.wishart.mcmc.prior import Prior
from filters.covariance.wishart.mcmc.sampler import Sampler
from filters.covariance.wishart.parameters import Parameters, matrix_power
from filters.inference.chains import autocorrelation_times
from filters.matrices import diagonal
from filters.model import Progress

_MARGINAL_DRAWS = 16
_DRAWS_A_PARAMETER = 5
"""Effective ones. Fewer give so poor a weighting function that the marginal likelihood is withheld."""


@dataclass(frozen=True)
class Study:
    evidence: Evidence
    prior: Prior
    mean: Parameters
    draws: Matrix
    """(sweeps, d), in the order of `Parameters.names`."""
    volatilities: Matrix
    """(T, k) posterior means, like the two below."""
    precisions: Array
    shares: Matrix
    """(T, regimes) probabilities."""
    acceptance: dict[str, float]

    def mixing(self) -> dict[str, float]:
        times = autocorrelation_times(self.draws)
        return {
            "sweeps": len(self.draws),
            "least_effective_sample_size": float(len(self.draws) / times.max()),
            "mean_numerical_error_ratio": float(np.sqrt(times / len(self.draws)).mean()),
            "covariance_acceptance": self.acceptance["covariance"],
        }

    def likelihoods(
        self, count: int, random: Generator, progress: Progress = lambda _: None
    ) -> tuple[float, dict[str, float]]:
        """The log-likelihood at the posterior mean, and the marginal one if the chain has mixed well enough."""
        evidence, opening = self.evidence, opening_covariance(self.evidence)
        twist = Twist.around(matrix_power(self.precisions, -1.0), self.shares, self.mean, evidence)

        def log_likelihood(parameters: Parameters) -> float:
            return twisted_log_likelihood(parameters, evidence, opening, twist, count, random)

        if self.mixing()["least_effective_sample_size"] < _DRAWS_A_PARAMETER * self.draws.shape[1]:
            progress(1.0)
            return log_likelihood(self.mean), {}
        rows = np.linspace(0, len(self.draws) - 1, _MARGINAL_DRAWS).astype(int)
        points = self.draws[rows]
        log_kernels = np.empty(len(points))
        for index, point in enumerate(points):
            parameters = self.mean.with_vector(point)
            log_kernels[index] = log_likelihood(parameters) + self.prior.log_density(parameters)
            progress((index + 1) / len(points))
        value, error = gelfand_dey(self.draws, rows, log_kernels)
        return log_likelihood(self.mean), {"log_marginal_likelihood": value, "log_marginal_likelihood_error": error}

    def transformed_returns(self, count: int, random: Generator) -> Matrix:
        """(T, k) each return through its predictive distribution and the normal quantile: normal if the model holds."""
        cloud = particles.begin(self.mean, opening_covariance(self.evidence), count)
        scores, axes = np.empty(self.evidence.returns.shape), np.eye(self.evidence.symbols)
        for t, (following, _) in enumerate(particles.follow(cloud, self.mean, self.evidence, random)):
            laws = zip(next_return(cloud, self.mean, axes), self.evidence.returns[t], strict=True)
            scores[t], cloud = [law.normal_score(value) for law, value in laws], following
        return scores


def study(
    evidence: Evidence,
    start: Parameters,
    prior: Prior,
    sweeps: int,
    random: Generator,
    progress: Progress = lambda _: None,
) -> Study:
    """Keep `sweeps` draws, after a burn-in of a third as many."""
    sampler = Sampler(evidence, opening_covariance(evidence), start, prior, random)
    burn_in, draws = sweeps // 3, []
    volatilities, precisions = np.zeros(evidence.returns.shape), np.zeros(evidence.realized.shape)
    shares = np.zeros((len(evidence), start.regimes))
    sampler.settle()
    for done in range(1, burn_in + sweeps + 1):
        sampler.sweep(adapt=done <= burn_in)
        if done > burn_in:
            draws.append(sampler.parameters.vector())
            volatilities += np.sqrt(diagonal(sampler.path.power(1.0).T)) / sweeps
            precisions += sampler.path.precisions.T / sweeps
            shares[np.arange(len(evidence)), sampler.regimes] += 1
        progress(done / (burn_in + sweeps))
    mean = start.with_vector(np.mean(draws, axis=0))
    return Study(
        evidence, prior, mean, np.array(draws), volatilities, precisions, shares / sweeps, sampler.acceptance()
    )


def with_regimes(basic: Parameters) -> Parameters:
    """A start for the two-regime model, in which jumps explain a fair part of what the one-regime model sees."""
    jump = np.sqrt(0.7 * (1 - basic.persistence**2))
    levels = basic.levels * np.exp(jump * np.array([-1 / 6, 5 / 6]))[:, None, None]
    transition = np.array([[0.92, 0.08], [0.4, 0.6]])
    return Parameters(basic.persistence, basic.freedom, levels, transition, basic.measurement_freedom)

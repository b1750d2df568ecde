"""The fully adapted filter beside Gribisch's bootstrap filter, on 200 days simulated from Gribisch's estimates."""

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp
from scipy.stats import wishart

from benchmarks.wishart.published import BASIC, OPENING, SWITCHING
from filters.arrays import Matrix
from filters.covariance.wishart.evidence import Evidence
from filters.covariance.wishart.filter import particles
from filters.covariance.wishart.parameters import Parameters
from filters.covariance.wishart.simulation import simulate


def bootstrap(parameters: Parameters, returns: Matrix, opening: Matrix, count: int, random: Generator) -> float:
    """The log-likelihood by the filter of Gordon, Salmond and Smith (1993), written from Gribisch's equations."""
    size, freedom = parameters.symbols, parameters.freedom
    roots = np.linalg.cholesky(np.linalg.inv(parameters.levels) / freedom)
    precisions, regimes, total = np.tile(np.linalg.inv(opening), (count, 1, 1)), np.zeros(count, int), 0.0
    for observed in returns:
        regimes = (random.random(count) > parameters.transition[regimes, 0]).astype(int)
        values, vectors = np.linalg.eigh(precisions)
        carriers = (vectors * values[:, None, :] ** (parameters.persistence / 2)) @ vectors.mT @ roots[regimes]
        precisions = carriers @ wishart.rvs(freedom, np.eye(size), count, random) @ carriers.mT
        log_weights = (np.linalg.slogdet(precisions / (2 * np.pi))[1] - precisions @ observed @ observed) / 2
        log_sum = logsumexp(log_weights)
        total += log_sum - np.log(count)
        parents = np.searchsorted(np.exp(log_weights - log_sum).cumsum() * count, np.arange(count) + random.random())
        precisions, regimes = precisions[parents], regimes[parents]
    return total


def repeated(
    parameters: Parameters, evidence: Evidence, opening: Matrix, count: int, runs: int, random: Generator
) -> Matrix:
    """(2, runs) log-likelihoods: the adapted filter's, then the bootstrap filter's."""
    cloud = particles.begin(parameters, opening, count)
    adapted = [particles.log_likelihood(cloud, parameters, evidence, random) for _ in range(runs)]
    return np.array([adapted, [bootstrap(parameters, evidence.returns, opening, count, random) for _ in range(runs)]])


if __name__ == "__main__":
    print("| Model | Fully adapted | Gribisch's bootstrap filter | Variance ratio in each sample | Overall |")
    print("|---|--:|--:|---|--:|")
    for name, truth in (("wmsv", BASIC), ("ms-wmsv", SWITCHING)):
        variances = np.array(
            [
                repeated(truth, simulate(truth, OPENING, 200, random).evidence, OPENING, 256, 40, random).var(1, ddof=1)
                for random in map(np.random.default_rng, range(1, 6))
            ]
        )
        adapted, plain = variances.mean(axis=0)
        ratios = ", ".join(f"{ratio:.2f}" for ratio in variances[:, 0] / variances[:, 1])
        print(f"| `{name}` | {adapted**0.5:.1f} | {plain**0.5:.1f} | {ratios} | {adapted / plain:.2f} |", flush=True)

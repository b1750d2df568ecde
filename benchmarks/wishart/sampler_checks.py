"""Whether the Gibbs sampler is right: Geweke's (2004) test, and recovery of Gribisch's estimates from simulations."""

import numpy as np
from numpy.random import Generator
from scipy.stats import wishart

from benchmarks.wishart.published import BASIC, OPENING, SWITCHING
from filters.arrays import Array, Integers, Vector
from filters.covariance.wishart.filter.approximation import approximate
from filters.covariance.wishart.mcmc.prior import Gamma, Prior
from filters.covariance.wishart.mcmc.sampler import Sampler
from filters.covariance.wishart.mcmc.study import study, with_regimes
from filters.covariance.wishart.parameters import Parameters
from filters.covariance.wishart.simulation import draw_evidence, simulate
from filters.inference.chains import autocorrelation_times, summarise
from filters.matrices import lower_triangle

# Tight enough that the prior's own paths stay within floating point.
PRIOR = Prior(Gamma(6, 0.4), Gamma(8, 4), level_excess=28, level_scale=1 / 30, switches=(2, 3), stays=(4, 3))
DATES = 6
START = np.array([[2.0, 0.8], [0.8, 0.7]])


def from_prior(regimes: int, realized: bool, random: Generator) -> Parameters:
    levels = wishart.rvs(2 + PRIOR.level_excess, PRIOR.level_scale * np.eye(2), regimes, random).reshape(-1, 2, 2)
    levels = levels[np.argsort(np.linalg.det(levels))]
    first, second = random.beta(PRIOR.switches, PRIOR.stays)
    transition = np.array([[1 - first, first], [second, 1 - second]]) if regimes > 1 else np.ones((1, 1))
    freedom, measured = (random.gamma(law.shape, 1 / law.rate) for law in (PRIOR.freedom, PRIOR.measurement_freedom))
    return Parameters(random.random(), 3 + freedom, levels, transition, realized * (1 + measured))


def geweke_scores(regimes: int, realized: bool, sweeps: int, random: Generator) -> Vector:
    """Standard normal if a chain that alternates sweeps with fresh data has the moments of the prior's simulations."""
    direct, chained = [], []
    for _ in range(sweeps // 3):
        parameters = from_prior(regimes, realized, random)
        evidence, covariances, states = simulate(parameters, START, DATES, random)
        direct.append(_summaries(parameters, covariances, states))
    sampler = Sampler(evidence, START, parameters, PRIOR, random)
    for sweep in range(-100, sweeps):
        sampler.sweep(adapt=sweep < -30)
        covariances = sampler.path.power(1.0).T
        sampler.evidence = draw_evidence(covariances, sampler.parameters.measurement_freedom, random)
        if sweep >= 0:
            chained.append(_summaries(sampler.parameters, covariances, sampler.regimes))
    centre = np.mean(direct, axis=0)
    samples = [np.hstack([sample - centre, np.abs(sample - centre)]) for sample in (direct, chained)]
    pairs = zip(*(summarise([""] * sample.shape[1], sample) for sample in samples), strict=True)
    return np.array([(a.value - b.value) / np.hypot(a.numerical_error, b.numerical_error) for a, b in pairs])


def _summaries(parameters: Parameters, covariances: Array, regimes: Integers) -> Vector:
    logs = np.log(np.linalg.eigvalsh(covariances))
    switching = [regimes.mean(), np.abs(np.diff(regimes)).mean()] if parameters.regimes > 1 else []
    path = [*logs[0], *logs[-1], np.abs(np.diff(logs, axis=0)).mean(), *np.arcsinh(lower_triangle(covariances[2]))]
    return np.concatenate([parameters.vector(), path, switching])


def recovery(truth: Parameters, length: int, sweeps: int, random: Generator) -> dict[str, tuple[float, ...]]:
    """By parameter: its mean, whether the 95% interval covers the truth, the error in deviations, effective draws."""
    evidence = simulate(truth, OPENING[: truth.symbols, : truth.symbols], length, random).evidence
    start = approximate(evidence)[0]
    found = study(evidence, with_regimes(start) if truth.regimes > 1 else start, Prior(), sweeps, random)
    rows = summarise(truth.names(), found.draws)
    return {
        row.name: (row.value, row.interval[0] <= true <= row.interval[1], (row.value - true) / row.error, sweeps / time)
        for row, true, time in zip(rows, truth.vector(), autocorrelation_times(found.draws), strict=True)
    }


if __name__ == "__main__":
    print("| Geweke's test | Moments | Largest z | Root mean square z |\n|---|--:|--:|--:|")
    for name, kind in (("`wmsv`", (1, False)), ("two regimes and realized covariances", (2, True))):
        scores = geweke_scores(*kind, 6000, np.random.default_rng(1))
        print(
            f"| {name} | {len(scores)} | {np.abs(scores).max():.2f} | {np.sqrt((scores**2).mean()):.2f} |", flush=True
        )
    print("\n| 1,565 days | Intervals that cover | Largest error | Persistence | Freedom | Least effective draws |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, true in (("wmsv", BASIC), ("ms-wmsv", SWITCHING)):
        rows = recovery(true, 1565, 1500, np.random.default_rng(1))
        _, covered, errors, effective = np.transpose(list(rows.values()))
        print(
            f"| `{name}` | {covered.sum():.0f} of {len(rows)} | {np.abs(errors).max():.1f} "
            f"| {rows['persistence'][0]:.3f} ({true.persistence}) | {rows['freedom'][0]:.1f} ({true.freedom}) "
            f"| {effective.min():.0f} |",
            flush=True,
        )

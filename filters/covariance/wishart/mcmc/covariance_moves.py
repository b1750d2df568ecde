"""A Metropolis-Hastings move of each latent covariance.

Given its two neighbours a covariance is independent of all others, so every second date moves at once.
The past and the interval's own evidence make an inverse Wishart. The proposal also takes in the next date as if it
were evidence: the covariance that would have led to it, worth freedom times persistence squared returns. Leaving
that out, as Gribisch (2016) does, has four proposals in five refused.
"""

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Integers, Matrix, Vector
from filters.compiled import kernel, subroutine
from filters.covariance.wishart.bartlett import draw_noise, new_seed
from filters.covariance.wishart.mcmc.path import Path
from filters.covariance.wishart.parameters import Parameters, matrix_power
from filters.simd import linalg
from filters.simd.linalg import SimdMatrix
from filters.simd.vector import WIDTH, SimdArray, SimdFloat, load, store


def move_covariances(
    dates: Integers,
    path: Path,
    opening: Path,
    regimes: Integers,
    parameters: Parameters,
    scatters: Array,
    counts: Vector,
    random: Generator,
) -> tuple[Path, int]:
    """The path after a move at `dates`, of which no two are neighbours, and how many of them changed."""
    following = np.minimum(dates + 1, len(regimes) - 1)
    before, current, after = path.take(dates - 1), path.take(dates), path.take(following)
    if dates[0] == 0:
        before.axes[..., :1], before.logs[:, :1] = opening.axes, opening.logs
    exponent = 1 / max(parameters.persistence, 0.5)
    axes, logs, log_ratios = _propose(
        (before.axes, current.axes, after.axes),
        (before.logs, current.logs, after.logs),
        scatters.take(dates, axis=-1),
        np.array([counts[dates], regimes[dates], regimes[following], following > dates]),
        (parameters.scales, matrix_power(parameters.levels, -exponent)),
        (parameters.persistence, parameters.freedom, exponent),
        new_seed(random),
    )
    accepted = np.flatnonzero(log_ratios > -random.standard_exponential(len(dates)))
    return path.replaced(dates[accepted], Path(axes, logs).take(accepted)), len(accepted)


@kernel
def _propose(
    axes: tuple[Array, Array, Array],
    logs: tuple[Matrix, Matrix, Matrix],
    scatters: Array,
    facts: Matrix,
    fillings: tuple[Array, Array],
    dynamics: tuple[float, float, float],
    seed: int,
) -> tuple[Array, Matrix, Vector]:
    """Proposals as axes and log eigenvalues, and the log of each one's acceptance ratio.

    `axes` and `logs` are those of the date before, the date itself and the date after. The rows of `facts` are its
    count, its regime, the next date's regime, and whether there is a next date.
    """
    (persistence, freedom, exponent), (scales, undone_levels), (size, _, count) = dynamics, fillings, scatters.shape
    new_axes, new_logs, log_ratios = np.empty(scatters.shape), np.empty((size, count)), np.empty(count)
    for first in range(0, count, WIDTH):
        bread = linalg.raised(linalg.read(axes[0], first), linalg.read_vectors(logs[0], first), persistence / 2)
        roots = linalg.sandwich(bread, linalg.choose(scales, load(facts, (1, first))))
        after, after_logs = linalg.read(axes[2], first), linalg.read_vectors(logs[2], first)
        next_regime, linked = load(facts, (2, first)), load(facts, (3, first))
        origin = linalg.sandwich(
            linalg.raised(after, after_logs, exponent / 2), linalg.choose(undone_levels, next_regime)
        )
        worth = linked * (freedom * persistence**2)
        for i in range(size):
            for j in range(i + 1):
                roots[i, j] += load(scatters, (i, j, first)) + worth * origin[i, j]
        linalg.factorise(roots)
        linalg.perturb(roots, draw_noise(freedom + load(facts, (0, first)) + worth, size, seed, first))
        values = linalg.diagonalise(roots)
        linalg.write(new_axes, first, roots)
        linalg.write_vectors(new_logs, first, values)

        link = linalg.choose(scales, next_regime), linalg.raised(after, after_logs, -1.0), origin, persistence, freedom
        old = _log_weight(linalg.read(axes[1], first), linalg.read_vectors(logs[1], first), *link)
        store(log_ratios, (first,), linked * (_log_weight(roots, values, *link) - old))
    return new_axes, new_logs, log_ratios


@subroutine
def _log_weight(
    axes: SimdMatrix,
    logs: SimdArray,
    next_scale: SimdMatrix,
    next_precision: SimdMatrix,
    origin: SimdMatrix,
    persistence: float,
    freedom: float,
) -> SimdFloat:
    """The next date's density given this covariance, over the evidence that stood in for it."""
    implied, worth = linalg.sandwich(linalg.raised(axes, logs, persistence / 2), next_scale), freedom * persistence**2
    total = worth * linalg.trace(origin, linalg.raised(axes, logs, -1.0)) - linalg.trace(implied, next_precision)
    for i in range(len(logs)):
        total += (persistence * freedom + worth) * logs[i]
    return 0.5 * total

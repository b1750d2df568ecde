"""The maximum likelihood of each phase's recursion, at given orders or at those with the lowest BIC."""

from contextlib import suppress
from itertools import product

import numpy as np

from filters.arrays import Matrix
from filters.covariance.autoregressive.likelihood import Dynamics, Likelihood
from filters.covariance.autoregressive.recursion import INTERCEPT
from filters.covariance.autoregressive.search import Maximum, local_maximum
from filters.covariance.autoregressive.solution import Solution, lowest_bic
from filters.matrices import from_lower_triangle
from filters.model import FitError
from filters.spillover.phases import PHASES, SIZES
from filters.spillover.system import Orders, drivers, recursion


def solve(phase: str, days: Matrix, orders: Orders, select: bool) -> Solution:
    """One phase of (T, 5) days. The phases share no parameter. To `select` is to try all orders up to these."""
    if not select:
        peak = _maximum(phase, days, orders)
        return Solution(peak.likelihood, peak.parameters, False)
    peaks = []
    for lower in product(range(orders.feedback + 1), range(1, orders.own + 1), range(1, orders.cross + 1)):
        with suppress(FitError):
            peaks.append(_maximum(phase, days, Orders(*lower)))
    if not peaks:
        raise FitError(f"the likelihood of the phase {phase} converged at no order")
    return lowest_bic(peaks, outer_products=False)


def _maximum(phase: str, days: Matrix, orders: Orders) -> Maximum:
    mean, own, depth = days.mean(axis=0), PHASES[phase], max(orders.own, orders.cross)
    padded = np.vstack([np.tile(mean, (depth, 1)), days, mean])
    # Row t drives day t + 1, whose earlier phases are known by then.
    known = [
        padded[depth - lag + (PHASES[source].start < own.start) :][: len(days), PHASES[source]]
        for source, lag in drivers(phase, orders).values()
    ]
    dynamics = Dynamics(recursion(phase, orders), mean[own])
    likelihood = Likelihood(dynamics, np.hstack([days[:, own], dynamics.sources(np.hstack(known))]))
    terms = dynamics.recursion.terms
    start = {name: _even_loading(SIZES[phase], size, 0.8 / len(terms)) for name, size in terms.items()}
    start[INTERCEPT] = np.asarray(np.linalg.cholesky(0.2 * from_lower_triangle(mean[own])))
    return local_maximum(likelihood, dynamics.recursion.parameters(start))


def _even_loading(rows: int, columns: int, weight: float) -> Matrix:
    return np.sqrt(weight) * (np.eye(rows) if rows == columns else np.full((rows, columns), 1 / columns))

"""How much to trust each model: weights for a pool of densities."""

import numpy as np

from filters.arrays import Array, Flags, Integers, Matrix
from filters.compiled import kernel, kernel_with

ITERATIONS = 5
"""Of the weights' fixed point at each close. It starts from the last weights, so a few keep up."""
_PSEUDO_COUNT = 0.05
"""Outcomes credited to every model, so that no weight dies and a model can come back."""


@kernel_with(fastmath={"reassoc"})
def improve_weights(likelihoods: Array, counts: Integers, weights: Matrix, chosen: Flags, iterations: int) -> Matrix:
    """Climb the score of each `chosen` pool by the fixed point of Conflitti, De Mol and Giannone (2015).

    `weights` are (P, M) and `likelihoods` (P, M, T), of which each pool has the first `counts`.
    """
    pools, models, room = likelihoods.shape
    weights, pooled = weights.copy(), np.empty(room)
    for p in range(pools):
        count = counts[p]
        for _ in range(iterations if chosen[p] else 0):
            for t in range(count):
                pooled[t] = 0.0
            for m in range(models):
                weight = weights[p, m]
                for t in range(count):
                    pooled[t] += weight * likelihoods[p, m, t]
            for t in range(count):
                pooled[t] = 1 / pooled[t]
            for m in range(models):
                credit = 0.0
                for t in range(count):
                    credit += likelihoods[p, m, t] * pooled[t]
                weights[p, m] = (weights[p, m] * credit + _PSEUDO_COUNT) / (count + models * _PSEUDO_COUNT)
    return weights


@kernel
def shares(amounts: Matrix) -> Matrix:
    """Each row over its sum, unless that is not positive."""
    shares = amounts.copy()
    for row in shares:
        total = row.sum()
        for i in range(len(row) if total > 0 else 0):
            row[i] /= total
    return shares

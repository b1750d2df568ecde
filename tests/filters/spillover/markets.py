"""Two markets with a known spillover, written out phase by phase."""

import numpy as np

OWN, MEMORY, SPILLOVER = 0.2, 0.3, 0.3
"""The first market's morning passes SPILLOVER to the second's afternoon. Nothing else passes between phases."""


def moves(length, counts=(30, 30, 30), seed=0):
    """By phase, the (T, count, markets) returns. Every variance has a mean of one."""
    random, overlap_mean = np.random.default_rng([5, seed]), np.array([[1, 0.6], [0.6, 1]])
    morning, overlap, afternoon = (
        random.standard_normal((length, count, size)) / np.sqrt(count)
        for count, size in zip(counts, (1, 2, 1), strict=True)
    )
    first, both, second = 1.0, overlap_mean, 1.0 - SPILLOVER
    for t in range(length):
        morning[t] *= np.sqrt(first)
        overlap[t] = overlap[t] @ np.linalg.cholesky(both).T
        second += SPILLOVER * (morning[t] ** 2).sum()
        afternoon[t] *= np.sqrt(second)
        first = 1 - OWN - MEMORY + OWN * (morning[t] ** 2).sum() + MEMORY * first
        both = (1 - OWN - MEMORY) * overlap_mean + OWN * overlap[t].T @ overlap[t] + MEMORY * both
        second = 1 - OWN - MEMORY - SPILLOVER + OWN * (afternoon[t] ** 2).sum() + MEMORY * second
    return morning, overlap, afternoon


def days(length, counts=(8, 8, 8)):
    morning, overlap, afternoon = (phase.mT @ phase for phase in moves(length, counts))
    return np.column_stack([morning[:, 0], overlap[:, [0, 1, 1], [0, 0, 1]], afternoon[:, 0]])

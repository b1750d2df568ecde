"""The stationary bootstrap (Politis and Romano 1994) of means, at a cost that stops growing with the sample."""

from functools import lru_cache

import numpy as np

from filters.arrays import Matrix

REPLICATIONS = 1000
SEED = 1
_MOST_BATCHES = 2000


def batched(values: Matrix, horizon: int = 1) -> tuple[Matrix, int]:
    """(T, n) values as at most 2,000 rows with the same means, and the mean block length for resampling those.

    A row is a run of neighbours, so batching keeps the dependence that blocks are there to keep.
    """
    count = min(len(values), _MOST_BATCHES)
    sums = np.add.reduceat(values, np.arange(count) * len(values) // count)
    block = max(len(values) ** (1 / 3), 2 * horizon) * count / len(values)
    return sums * count / len(values), max(round(block), 2)


def resampled_means(values: Matrix, horizon: int = 1) -> Matrix:
    """(T, n) to (replications, n)."""
    rows, block = batched(values, horizon)
    return _weights(len(rows), block) @ rows


@lru_cache(maxsize=2)
def _weights(count: int, block: int) -> Matrix:
    """(replications, count) each row's share in a resample. The draws are `arch`'s, which is slow to import."""
    random, places, weights = np.random.default_rng(SEED), np.arange(count), np.empty((REPLICATIONS, count))
    for shares in weights:
        starts, begins = random.integers(count, size=count), random.random(count) <= 1 / block
        began = np.maximum.accumulate(places * begins)
        shares[:] = np.bincount((starts[began] + places - began) % count, minlength=count) / count
    return weights

"""Would every risk-averse investor prefer one series of returns to another?

A dominates B at second order if its mean shortfall E[max(x - r, 0)] is no greater below any threshold x. Both tests
resample the pairs in blocks, so the series may depend on each other and on their past.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from filters.arrays import Matrix, Vector
from filters.evaluation.resampling import resampled_means

_QUANTILES = np.linspace(0.01, 0.99, 99)
# Further out, too few returns fall short for a ratio to be near normal.
_INNER = slice(4, -4)


@dataclass(frozen=True)
class Dominance:
    linton_p: float
    """Small where the first series does not dominate (Linton, Maasoumi and Whang 2005)."""
    linton_subsampled_p: float
    """The same test, with critical values from every run of T^(2/3) returns in place of the bootstrap's."""
    kaur_p: float
    """Small where it does, between the 5% and 95% quantiles (Kaur, Rao and Singh 1994)."""


def second_order_dominance(first: Vector, second: Vector) -> Dominance:
    pooled = np.concatenate([first, second])
    if np.abs(first - second).max() <= 1e-9 * pooled.std():
        return Dominance(1.0, 1.0, 1.0)
    thresholds = np.quantile(pooled, _QUANTILES)
    excess = np.maximum(thresholds - first[:, None], 0) - np.maximum(thresholds - second[:, None], 0)
    mean = excess.mean(axis=0)
    errors = resampled_means(excess) - mean
    deviation = errors.std(axis=0)[_INNER]
    ratios = np.divide(mean[_INNER], deviation, out=np.zeros_like(deviation), where=deviation > 0)
    bootstrapped = float((errors.max(axis=1) >= mean.max()).mean())
    return Dominance(bootstrapped, _subsampled(excess), float(special.ndtr(ratios.max())))


def _subsampled(excess: Matrix) -> float:
    """The share of runs whose statistic is at least the whole sample's (Politis and Romano 1994)."""
    length, run = len(excess), round(len(excess) ** (2 / 3))
    sums = np.vstack([np.zeros(excess.shape[1]), excess.cumsum(axis=0)])
    statistics = (sums[run:] - sums[:-run]).max(axis=1) / np.sqrt(run)
    return float((statistics >= sums[-1].max() / np.sqrt(length)).mean())

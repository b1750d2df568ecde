"""Estimators of realized covariance from (n, k) log prices on a common grid."""

import math

import numpy as np

from filters.arrays import Matrix, Vector
from filters.compiled import kernel, kernel_with

SUBGRIDS = 5


def sampled(prices: Matrix) -> Matrix:
    """The sum of the outer products of the returns (Barndorff-Nielsen and Shephard 2004)."""
    returns = np.diff(prices, axis=0)
    return returns.T @ returns


def subsampled(prices: Matrix, subgrids: int = SUBGRIDS) -> Matrix:
    """The mean of `sampled` over the grids of every `subgrids`-th price (Zhang, Mykland and Ait-Sahalia 2005).

    Each grid also has the first and the last price, so a move at the open or the close counts in full.
    """
    returns = overlapping_returns(prices, subgrids)
    return returns.T @ returns / subgrids


def bipower(prices: Matrix) -> Matrix:
    """Covariation without jumps: a quarter of the bipower variation of x + y, less that of x - y."""
    return _bipower(np.ascontiguousarray(np.diff(prices, axis=0).T))


def pre_averaged(prices: Matrix, theta: float = 0.8) -> Matrix:
    """The modulated realized covariance of Christensen, Kinnebrock and Podolskij (2010), less its bias from noise."""
    window = max(int(theta * math.sqrt(len(prices))), 3)
    # The share of `sampled` that noise leaves in the estimate. Taking it off also takes that share of the signal.
    share = window // 2 / window**2 / _tent_squares(window)
    averages = np.empty((prices.shape[1], len(prices) - window + 1))
    for own, row in zip(prices.T, averages, strict=True):
        _pre_average(np.append(0.0, np.cumsum(own - own[0])), window, row)
    return (_modulated(averages, window) - share * sampled(prices)) / (1 - share)


def _modulated(averages: Matrix, window: int) -> Matrix:
    """The covariance over the whole interval that (k, n) pre-averaged returns imply, not corrected for noise."""
    count = averages.shape[1]
    return _gram(averages) * ((count + window - 2) / count / _tent_squares(window))


def realized_kernel(prices: Matrix, bandwidth: int | None = None) -> Matrix:
    """The positive semidefinite Parzen kernel of Barndorff-Nielsen, Hansen, Lunde and Shephard (2011)."""
    if bandwidth is None:
        bandwidth = kernel_bandwidth(prices)
    jittered = prices[1:-1].copy()
    jittered[0], jittered[-1] = prices[:2].mean(axis=0), prices[-2:].mean(axis=0)
    return weighted_autocovariances(np.diff(jittered, axis=0), parzen(np.arange(1, bandwidth + 1) / (bandwidth + 1)))


def kernel_bandwidth(prices: Matrix) -> int:
    """The mean over the symbols of 3.5134 (noise variance / variance)^0.4 n^0.6."""
    count = len(prices) - 1
    return min(math.ceil(3.5134 * np.mean(noise_ratios(prices) ** 0.4) * count**0.6), count)


def noise_ratios(prices: Matrix) -> Vector:
    """(k,) the variance of the noise in one price, over the variance of the whole interval.

    The first comes from all returns (Bandi and Russell 2008), the second from about twenty long ones.
    """
    count = len(prices) - 1
    lag = max(count // 20, 1)
    dense, sparse = np.diff(prices, axis=0), overlapping_returns(prices, lag)
    noise, variance = np.einsum("ij,ij->j", dense, dense) / (2 * count), np.einsum("ij,ij->j", sparse, sparse) / lag
    return np.divide(noise, variance, out=np.zeros_like(noise), where=variance > 0)


def parzen(x: Vector) -> Vector:
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


def weighted_autocovariances(returns: Matrix, weights: Vector) -> Matrix:
    """G_0 + the sum over lags h from 1 of weights[h - 1] (G_h + G_h'), where G_h sums the products h apart."""
    half = returns.T @ _weighted_lags(returns.ravel(), returns.shape[1], weights).reshape(returns.shape)
    return half + half.T


def _tent_squares(window: int) -> float:
    """The sum of the squares of min(x, 1 - x) at 0, 1 / window, ..., 1."""
    return (window**2 + (-1 if window % 2 else 2)) / (12 * window)


def overlapping_returns(prices: Matrix, lag: int) -> Matrix:
    """Every return over `lag` steps, with those that the two ends cut short."""
    padded = prices.take(np.arange(1 - lag, len(prices) + lag - 1), axis=0, mode="clip")
    return padded[lag:] - padded[:-lag]


@kernel
def _pre_average(sums: Vector, window: int, averages: Vector) -> None:
    """Fill `averages` with each run of `window` - 1 returns, weighted by the tent min(x, 1 - x).

    That is the run's later half of prices, less its earlier half, over `window`. `sums` is their running sum from 0.
    """
    middle, later, last, scale = sums[window // 2 :], sums[window - window // 2 :], sums[window:], 1 / window
    for place in range(len(averages)):
        averages[place] = ((last[place] - later[place]) - (middle[place] - sums[place])) * scale


@kernel_with(fastmath={"reassoc", "contract"})
def _gram(rows: Matrix) -> Matrix:
    """rows @ rows.T, two by two. On a few long rows BLAS takes twice as long."""
    size = len(rows)
    gram = np.empty((size, size))
    for a in range(0, size, 2):
        for c in range(0, a + 1, 2):
            b, d = min(a + 1, size - 1), min(c + 1, size - 1)
            ac = ad = bc = bd = 0.0
            row_a, row_b, row_c, row_d = rows[a], rows[b], rows[c], rows[d]
            for t in range(len(row_a)):
                ac, ad = ac + row_a[t] * row_c[t], ad + row_a[t] * row_d[t]
                bc, bd = bc + row_b[t] * row_c[t], bd + row_b[t] * row_d[t]
            gram[a, c], gram[a, d], gram[b, c], gram[b, d] = ac, ad, bc, bd
            gram[c, a], gram[d, a], gram[c, b], gram[d, b] = ac, ad, bc, bd
    return gram


@kernel
def _weighted_lags(returns: Vector, symbols: int, weights: Vector) -> Vector:
    """Half of each return plus the weighted ones before it, for rows of `symbols` returns laid end to end."""
    total = returns / 2
    for lag in range(len(weights)):
        later, weight = total[(lag + 1) * symbols :], weights[lag]
        for index in range(len(later)):
            later[index] += weight * returns[index]
    return total


@kernel
def _bipower(returns: Matrix) -> Matrix:
    """`returns` is (k, n)."""
    symbols = len(returns)
    covariance = np.empty((symbols, symbols))
    for first in range(symbols):
        for second in range(first + 1):
            x, y, total = returns[first], returns[second], 0.0
            for t in range(1, len(x)):
                total += abs((x[t] + y[t]) * (x[t - 1] + y[t - 1])) - abs((x[t] - y[t]) * (x[t - 1] - y[t - 1]))
            covariance[first, second] = covariance[second, first] = total * math.pi / 8
    return covariance

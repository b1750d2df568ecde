"""Simulated ticks with a known covariance, and the estimators in plain NumPy, as their papers write them."""

from itertools import pairwise

import numpy as np
from scipy.signal import lfilter

from connectors.times import SECOND

TRADING_DAY = 23_400 * SECOND


def noisy_ticks(random, counts, noise, length=TRADING_DAY, correlation=0.5, lasting=0.0):
    """Each symbol's (times, log prices) at random times, and the integrated covariance.

    Volatility is about 1% a day and wanders; `noise` is the deviation of the error in each price, and `lasting` its
    autocorrelation from tick to tick.
    """
    own = [np.unique(random.integers(1, length + 1, count)) for count in counts]
    times = np.unique(np.concatenate([[0, length], *own]))
    shares = np.diff(times) / length
    variances = (
        1e-4 * length / TRADING_DAY * shares * np.exp(np.cumsum(np.sqrt(shares) * random.normal(size=len(shares))))
    )
    common = np.cumsum(np.sqrt(correlation * variances) * random.normal(size=len(shares)))
    elapsed = np.cumsum(variances)
    series = []
    for stamps in own:
        rows = np.searchsorted(times, stamps) - 1
        steps = np.sqrt((1 - correlation) * np.diff(elapsed[rows], prepend=0)) * random.normal(size=len(rows))
        errors = lfilter([noise * np.sqrt(1 - lasting**2)], [1, -lasting], random.normal(size=len(rows)))
        series.append((stamps, 4.0 + common[rows] + np.cumsum(steps) + errors))
    return series, elapsed[-1] * (correlation + (1 - correlation) * np.eye(len(counts)))


def previous_prices(series, points):
    return np.column_stack(
        [prices[np.maximum(np.searchsorted(times, points, "right") - 1, 0)] for times, prices in series]
    )


def refresh_points(series):
    points = [max(times[0] for times, _ in series)]
    while all(times[-1] > points[-1] for times, _ in series):
        points.append(max(times[times.searchsorted(points[-1], "right")] for times, _ in series))
    return np.array(points)


def refreshed(series):
    return previous_prices(series, refresh_points(series))


def sampled(prices):
    return sum(np.outer(move, move) for move in np.diff(prices, axis=0))


def subsampled(prices, subgrids=5):
    last = len(prices) - 1
    return np.mean([sampled(prices[sorted({0, *range(k, last, subgrids), last})]) for k in range(subgrids)], axis=0)


def bipower(prices):
    def variation(moves):
        return np.pi / 2 * np.abs(moves[1:] * moves[:-1]).sum()

    returns = np.diff(prices, axis=0).T
    return np.array([[(variation(x + y) - variation(x - y)) / 4 for y in returns] for x in returns])


def modulated(prices, window):
    returns, steps = np.diff(prices, axis=0), np.arange(1, window) / window
    weights = np.minimum(steps, 1 - steps)
    averages = np.column_stack([np.convolve(column, weights, "valid") for column in returns.T])
    return len(returns) / (len(returns) - window + 2) * averages.T @ averages / (weights**2).sum()


def pre_averaged(prices, theta=0.8):
    window = int(theta * np.sqrt(len(prices)))
    tent = np.minimum(np.arange(window + 1) / window, 1 - np.arange(window + 1) / window)
    psi1, psi2 = window * (np.diff(tent) ** 2).sum(), (tent**2).sum() / window
    bias = psi1 / (window**2 * psi2) / 2
    return (modulated(prices, window) - bias * sampled(prices)) / (1 - bias)


def kernel(prices, bandwidth):
    returns = np.diff([prices[:2].mean(axis=0), *prices[2:-2], prices[-2:].mean(axis=0)], axis=0)
    x = np.abs(np.subtract.outer(range(len(returns)), range(len(returns)))) / (bandwidth + 1)
    return returns.T @ np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * np.maximum(1 - x, 0) ** 3) @ returns


def hayashi_yoshida(series):
    def element(a, b):
        overlap = np.minimum.outer(a[0][1:], b[0][1:]) > np.maximum.outer(a[0][:-1], b[0][:-1])
        return np.diff(a[1]) @ overlap @ np.diff(b[1])

    return np.array([[element(a, b) for b in series] for a in series])


def two_scale(series, slow):
    def element(a, b):
        x, y = refreshed([a, b]).T
        n, m = len(x), (len(x) - slow + 1) / slow
        difference = (x[slow:] - x[:-slow]) @ (y[slow:] - y[:-slow]) / slow - m / n * np.diff(x) @ np.diff(y)
        return difference / (1 - m / n) if a is b else difference * n / ((slow - 1) * m)

    return np.array([[element(a, b) for b in series] for a in series])


def modulated_in_blocks(prices, window):
    """Windows of eight blocks, one ending with each block, in which each block's prices count as their mean."""
    edges = np.ceil(np.arange(0, len(prices) + 1e-9, max(window / 8, 1))).astype(int)
    means = np.array([np.isin(np.arange(len(prices)), range(a, b)) / (b - a) for a, b in pairwise(edges)])
    weights = np.array([means[j + 4 : j + 8].sum(axis=0) - means[j : j + 4].sum(axis=0) for j in range(len(means) - 7)])
    averages = weights @ prices
    return averages.T @ averages * (len(prices) - 1) / (weights.cumsum(axis=1) ** 2).sum()


def cholcov(series, moments=modulated):
    """Vectorised as far as it goes: only the chain from one refresh time to the next is a loop."""
    stamps = np.unique(np.concatenate([times for times, _ in series]))
    order = np.argsort([(np.diff(np.r_[stamps[0], times, stamps[-1]]).astype(float) ** 2).sum() for times, _ in series])
    latest, following = [], []
    for times, prices in (series[symbol] for symbol in order):
        seen = np.searchsorted(times, np.append(stamps[0] - 1, stamps), "right")
        latest.append(prices[seen - 1])
        following.append(np.append(np.searchsorted(stamps, times), len(stamps))[seen] + 1)
    latest, leading = np.array(latest), np.maximum.accumulate(following)

    def factor(members):
        chain, points = memoryview(np.maximum(leading[max(len(members) - 2, 0)], following[members[-1]])), [0]
        while points[-1] <= len(stamps):
            points.append(chain[points[-1]])
        prices = latest[np.ix_(members, points[1:-1])].T
        return np.linalg.cholesky(moments(prices, int(len(prices) ** 0.6)))

    loadings, variances = np.eye(len(series)), np.full(len(series), factor([0])[0, 0] ** 2)
    for row in range(1, len(series)):
        for column in range(row):
            root = factor([*range(column + 1), row])
            loadings[row, column], variances[row] = root[-1, -2] / root[-2, -2], root[-1, -1] ** 2
    return (loadings * variances @ loadings.T)[np.ix_(np.argsort(order), np.argsort(order))]

"""The VaR that a desk could have had from a portfolio's past P&L alone. Each is (T, horizons, confidences)."""

import warnings

import numpy as np
import pandas as pd
from arch import arch_model
from scipy.special import ndtri

from benchmarks.scorecard.replays import CONFIDENCES, HORIZONS
from filters.arrays import Array, Integers, Vector

_DECAY, _WINDOW, _FIRST, _PATHS = 0.94, 2000, 250, 20_000
_TAILS = 1 - np.array(CONFIDENCES)


def ewma(pnl: Vector) -> Array:
    """RiskMetrics: normal tails, and the square root of time."""
    return -_volatility(pnl)[:, None, None] * np.sqrt(HORIZONS)[:, None] * ndtri(_TAILS)


def filtered_history(pnl: Vector, every: int) -> Array:
    """Past returns over their EWMA volatility; over several steps, paths of them drawn through the recursion."""
    residuals, random = _residuals(pnl), np.random.default_rng(0)
    quantiles = np.full((len(pnl), len(HORIZONS), len(_TAILS)), np.nan)
    for start in range(_FIRST, len(pnl), every):
        shocks = random.choice(residuals[max(start - _WINDOW, 20) : start], (HORIZONS[-1], _PATHS))
        quantiles[start:] = _path_quantiles(shocks, 1.0, 0.0, 1 - _DECAY, 0.0, _DECAY)
    quantiles[:, 0] = _rolling_quantiles(residuals)
    return -_volatility(pnl)[:, None, None] * quantiles


def seasonal_history(pnl: Vector, hours: Integers) -> Array:
    """(T, confidences) one step of `filtered_history` on P&L over a factor for each hour, from all earlier closes."""
    squares = pd.Series(pnl**2)
    own = squares.groupby(hours).transform(lambda past: past.expanding(10).mean().shift())
    factors = np.sqrt((own / squares.expanding().mean().shift()).fillna(1.0).clip(lower=1e-4).to_numpy())
    adjusted = pnl / factors
    return -(_volatility(adjusted) * np.roll(factors, -1))[:, None] * _rolling_quantiles(_residuals(adjusted))


def gjr(pnl: Vector, every: int) -> Array:
    """`arch`'s GJR with a skewed t and a constant mean. Longer horizons are simulated from a grid of variances."""
    var, random = np.full((len(pnl), len(HORIZONS), len(_TAILS)), np.nan), np.random.default_rng(0)
    for start in range(_FIRST, len(pnl), every):
        past = pnl[max(start - _WINDOW, 0) : start]
        scale = past.std()
        model = arch_model(past / scale, p=1, o=1, q=1, dist="skewt", rescale=False)
        with warnings.catch_warnings(action="ignore"):
            fit = model.fit(disp="off", show_warning=False)
        mean, omega, alpha, gamma, beta, *shape = fit.params
        variance, variances = fit.conditional_volatility[-1] ** 2, []
        for error in pnl[start - 1 : start + every] / scale - mean:
            variance = omega + (alpha + gamma * (error < 0)) * error**2 + beta * variance
            variances.append(variance)
        volatilities = np.sqrt(variances[1:])
        levels = model.distribution.ppf((np.arange(2000) + 0.5) / 2000, shape)
        shocks = random.choice(levels, (HORIZONS[-1], _PATHS))
        grid = np.geomspace(volatilities.min(), volatilities.max() * 1.001, 4)
        at_grid = np.array([_path_quantiles(shocks, one**2, omega, alpha, gamma, beta) for one in grid])
        at_grid[:, 0] = grid[:, None] * model.distribution.ppf(_TAILS, shape)
        for row, level in np.ndindex(var.shape[1:]):
            quantiles = np.interp(volatilities, grid, at_grid[:, row, level]) + mean * HORIZONS[row]
            var[start : start + every, row, level] = -scale * quantiles
    return var


def _volatility(pnl: Vector) -> Vector:
    return np.sqrt(pd.Series(pnl**2).ewm(alpha=1 - _DECAY).mean().to_numpy())


def _residuals(pnl: Vector) -> Vector:
    before = np.roll(_volatility(pnl), 1)
    return np.divide(pnl, before, out=np.zeros_like(pnl), where=before > 0)


def _rolling_quantiles(residuals: Vector) -> Array:
    past = pd.Series(residuals).where(np.arange(len(residuals)) >= 20).rolling(_WINDOW, 100)
    return np.column_stack([past.quantile(tail) for tail in _TAILS])


def _path_quantiles(shocks: Array, start: float, omega: float, alpha: float, gamma: float, beta: float) -> Array:
    variance, moves = np.full(shocks.shape[1], start), []
    for shock in shocks:
        moves.append(np.sqrt(variance) * shock)
        variance = omega + (alpha + gamma * (shock < 0)) * moves[-1] ** 2 + beta * variance
    return np.quantile(np.cumsum(moves, axis=0)[np.array(HORIZONS) - 1], _TAILS, axis=1).T

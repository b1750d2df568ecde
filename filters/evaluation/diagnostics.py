"""Whether a model has left anything in its residuals (Gribisch 2012, 2016)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.stats import jarque_bera

from filters.arrays import Array, Matrix
from filters.evaluation.predictability import f_tests, portmanteau
from filters.matrices import lower_triangle, outer
from filters.model import FitError, Model, Progress
from filters.observation import History
from filters.parametric import ParametricState
from filters.risk.tables import SCORES

MOST_SYMBOLS = 30
"""Of a wider book, the first so many are tested: there is a series for each pair."""

_MOST_JOINTLY = 10
"""Symbols, for the tests of all the series together."""
_LAGS = 50
_BURN_IN = 100
_DRAWS = 64


@dataclass(frozen=True)
class Diagnostic:
    test: str
    symbols: tuple[int, ...]
    """The position of the symbol tested, or of both in a cross-product; none for a test of them all."""
    statistic: float
    p_value: float
    lags: int | None = None


@dataclass(frozen=True)
class Residuals:
    """Of the last intervals of a sample. With S the forecast, in a right model these are not predictable."""

    forecasts: Array
    """(T, k, k)"""
    products: Array
    """(T, k, k) S^-1/2 C S^-1/2, where C is what S forecasts: an outer product of returns or a realized covariance."""
    scores: Matrix
    """(T, k) S^-1/2 times the returns, mapped to normal scores if the model has a distribution of its own."""
    outcomes: Array
    """(T, k, k) C"""


def residuals(model: Model[Any], state: Any, history: History, random: Generator, progress: Progress) -> Residuals:
    """Filter `history` again, from a `state` fitted on all of it.

    That state is of the sample's end, so the first intervals, in which the filter forgets it, are left out.
    """
    table = model.quantiles(state, 1, random)
    if isinstance(state, ParametricState):
        state = state.held_fixed(_DRAWS, random)
    tested, forecasts = slice(MOST_SYMBOLS), []
    for t, observation in enumerate(history, 1):
        forecasts.append(model.forecast(state, 1)[0, tested, tested].copy())
        state = model.update(state, observation, random)
        progress(t / len(history))
    kept = slice(min(_BURN_IN, len(history) // 5), None)
    covariances, returns = np.array(forecasts[kept]), history.returns[kept, tested]
    if not np.isfinite(covariances).all():
        raise FitError("its forecasts are not finite on this sample")
    values, vectors = np.linalg.eigh(covariances)
    roots = vectors / np.sqrt(np.maximum(values, 1e-12 * values[:, -1:]))[:, None, :] @ vectors.swapaxes(1, 2)
    scores = np.einsum("tab,tb->ta", roots, returns - returns.mean(axis=0))
    if model.target == "realized":
        outcomes = history.realized[kept, tested, tested]
        products = roots @ outcomes @ roots
    else:
        outcomes, products = outer(returns), outer(scores)
    return Residuals(covariances, products, scores if table is None else np.interp(scores, table, SCORES), outcomes)


def ljung_box(products: Array) -> list[Diagnostic]:
    """For serial correlation in each element of (T, k, k) cross-products that varies."""
    from statsmodels.stats.diagnostic import acorr_ljungbox

    lags, diagnostics = min(_LAGS, len(products) // 5), []
    for row, column in zip(*np.tril_indices(products.shape[1]), strict=True):
        if lags and np.ptp(products[:, row, column]) > 0:
            statistic, p_value = acorr_ljungbox(products[:, row, column], [lags]).to_numpy()[0].tolist()
            diagnostics.append(Diagnostic("ljung_box", (int(column), int(row)), statistic, p_value, lags))
    return diagnostics


def predictability(found: Residuals) -> list[Diagnostic]:
    """An F-test of each element of the cross-products, and the portmanteau test of them all."""
    symbols = found.products.shape[1]
    if symbols > _MOST_JOINTLY:
        return []
    series, (rows, columns) = lower_triangle(found.products), np.tril_indices(symbols)
    diagnostics = [
        Diagnostic("f_test", (int(columns[element]), int(rows[element])), *verdict)
        for element, verdict in f_tests(series, lower_triangle(found.outcomes)).items()
    ]
    # Of one series it is the Ljung-Box test.
    if symbols > 1 and (joint := portmanteau(series)):
        diagnostics.append(Diagnostic("portmanteau", (), *joint))
    return diagnostics


def normality(scores: Matrix) -> list[Diagnostic]:
    """The Jarque-Bera test of each column of (T, k) scores that varies."""
    tests = {symbol: jarque_bera(column) for symbol, column in enumerate(scores.T) if np.ptp(column) > 0}
    return [
        Diagnostic("jarque_bera", (symbol,), float(test.statistic), float(test.pvalue))
        for symbol, test in tests.items()
    ]

"""ARFIMA(p,d,q) for m series side by side: (1 - sum ar_i L^i) (1 - L)^d x = (1 + sum ma_j L^j) e, with x of mean zero.

The weight of lag h in (1 - L)^d is a mixture of exponentials,

    -sin(pi d) / pi * integral of exp(-r h) (exp(r) - 1)^d dr,

and the trapezoid rule in log r converges geometrically. So a few running sums stand for the whole past, where
Chiriac and Voev (2011) keep a thousand lags.

A parameter vector is the p of ar, the q of ma, and one d or m of them.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel
from filters.covariance.autoregressive.recursion import lagged
from filters.inference.likelihood import ParameterSpace, Score

Order: TypeAlias = tuple[int, int]

_SPACING = 0.8
_RATES = np.exp(2.2 - _SPACING * np.arange(20))
_DECAYS = np.exp(-_RATES)


def space(names: list[str], order: Order = (1, 1)) -> ParameterSpace:
    """`names` are those of the orders d, which stay in the stationary range. For several lags see `is_stable`."""
    rows = []
    for lags, (first, *bounds) in zip(order, [(0.2, -0.95, 0.98), (-0.2, -0.95, 0.95)], strict=True):
        rows += [(0.0 if lag else first, *(lags * bound for bound in bounds)) for lag in range(lags)]
    start, lower, upper = np.array([*rows, *[(0.3, 0, 0.499)] * len(names)]).T
    return ParameterSpace((*lagged("ar", order[0]), *lagged("ma", order[1]), *names), start, lower, upper)


def coefficients(parameters: Vector, series: int, order: Order = (1, 1)) -> Matrix:
    """The weight that each row of the memory has in the next value's prediction."""
    short, orders = parameters[: sum(order)], np.broadcast_to(parameters[sum(order) :], series)
    distant = (_SPACING * _RATES * _DECAYS**2)[:, None] * np.expm1(_RATES)[:, None] ** orders
    return np.vstack([np.repeat(short[:, None], series, 1), orders, distant * np.sin(np.pi * orders) / np.pi])


def blank_memory(series: int, order: Order = (1, 1)) -> Matrix:
    """Rows: the last p fractional differences, the last q errors, the last value, and the sums of those before it."""
    return np.zeros((sum(order) + 1 + len(_RATES), series))


@dataclass(frozen=True)
class Predictor:
    weights: Matrix
    order: Order
    mixing: Array | None = None
    """(q, m, m) moving-average matrices, beside the scalars in `weights`."""

    def predict(self, before: Matrix, values: Matrix) -> tuple[Matrix, Matrix]:
        """The one-step predictions of (T, m) values, and the memory after them. A NaN is taken to be its prediction."""
        mixing = np.empty((0, 0, 0)) if self.mixing is None else self.mixing
        return _predict(self.weights, mixing, *self.order, before, values)

    def project(self, memory: Matrix, steps: int) -> Matrix:
        """(steps, m) expected values."""
        return self.predict(memory, np.full((steps, memory.shape[1]), np.nan))[0]

    def responses(self, shock: Vector, steps: int) -> Matrix:
        """(steps, m) what an error adds to the values, from lag zero."""
        memory = self.predict(blank_memory(len(shock), self.order), shock[None])[1]
        return np.vstack([shock, self.project(memory, steps - 1)])


@kernel
def _predict(weights: Matrix, mixing: Array, p: int, q: int, before: Matrix, values: Matrix) -> tuple[Matrix, Matrix]:
    predictions, memory = np.empty_like(values), before.copy()
    series, last = values.shape[1], p + q
    past = np.empty(series)
    for t in range(len(values)):
        for i in range(series):
            past[i] = weights[last, i] * memory[last, i]
        for row in range(last + 1, len(memory)):
            decay = _DECAYS[row - last - 1]
            for i in range(series):
                past[i] += weights[row, i] * memory[row, i]
                memory[row, i] = decay * memory[row, i] + memory[last, i]
        for i in range(series):
            predictions[t, i] = past[i]
        for row in range(last):
            for i in range(series):
                predictions[t, i] += weights[row, i] * memory[row, i]
        for lag in range(len(mixing)):
            for i in range(series):
                for j in range(series):
                    predictions[t, i] += mixing[lag, i, j] * memory[p + lag, j]
        for row in range(last - 1, 0, -1):
            for i in range(series):
                memory[row, i] = memory[row - 1, i]
        for i in range(series):
            value = predictions[t, i] if np.isnan(values[t, i]) else values[t, i]
            # With no lag of a kind, the next of these overwrites its row.
            memory[0, i] = value - past[i]
            memory[p, i] = value - predictions[t, i]
            memory[last, i] = value
    return predictions, memory


def errors(parameters: Vector, values: Matrix, order: Order = (1, 1)) -> Matrix:
    series = values.shape[1]
    predictor = Predictor(coefficients(parameters, series, order), order)
    return values - predictor.predict(blank_memory(series, order), values)[0]


def score(values: Matrix, order: Order = (1, 1)) -> Score:
    """Of the normal quasi-likelihood in which each series has a variance of its own, concentrated out."""

    def evaluate(parameters: Vector) -> tuple[float, Vector]:
        residuals, slopes = linearised(parameters, values, order)
        variances = mean_squares(residuals)
        gradients = -np.einsum("tm,ptm->pm", residuals, slopes) / (len(values) * variances)
        return -np.log(variances).sum() / 2, gathered(gradients, len(parameters))

    return evaluate


def robust_errors(parameters: Vector, values: Matrix, order: Order) -> Vector:
    """Sandwich standard errors, which allow the series' errors to be correlated and heteroskedastic."""
    (residuals, slopes), short = linearised(parameters, values, order), sum(order)
    variances = mean_squares(residuals)
    scores = gathered((slopes * residuals / variances).swapaxes(0, 1), len(parameters))
    blocks = np.einsum("ptm,qtm->pqm", slopes, slopes) / variances
    information = np.zeros((len(parameters), len(parameters)))
    information[:short] = gathered(blocks[:short], len(parameters))
    information[short:, :short] = information[:short, short:].T
    information[short:, short:] = np.diag(gathered(blocks[short], len(parameters))[short:])
    return np.linalg.norm(scores @ np.linalg.pinv(information, hermitian=True), axis=0)


def regression(parameters: Vector, values: Matrix, regressors: Matrix, order: Order) -> tuple[Matrix, Matrix]:
    """The (c, m) loadings on (T, c) regressors that make the errors least, and their robust standard errors."""
    series = values.shape[1]
    # (m, T, c), since each series may have a filter of its own.
    design = np.transpose([errors(parameters, np.tile(one[:, None], series), order) for one in regressors.T])
    solver = np.linalg.pinv(design.mT @ design, hermitian=True) @ design.mT
    filtered = errors(parameters, values, order).T[..., None]
    loadings = solver @ filtered
    return loadings[..., 0].T, np.linalg.norm(solver * (filtered - design @ loadings).mT, axis=2).T


def linearised(parameters: Vector, values: Matrix, order: Order) -> tuple[Matrix, Array]:
    """The errors, and their (p + q + 1, T, m) slopes in each ar, each ma and d.

    A series depends on no other's d, so one difference serves all the orders.
    """
    residuals, kinds, step = errors(parameters, values, order), np.minimum(np.arange(len(parameters)), sum(order)), 1e-7
    moved = (errors(parameters + step * (kinds == kind), values, order) for kind in range(sum(order) + 1))
    return residuals, np.array([each - residuals for each in moved]) / step


def mean_squares(residuals: Matrix) -> Vector:
    return np.maximum((residuals**2).mean(axis=0), 1e-12)


def gathered(terms: Array, size: int) -> Array:
    """(..., p + q + 1, m) terms for the ar, ma and d of each series, summed into (..., size) for the parameters."""
    totals = terms.sum(axis=-1)
    return totals if size == totals.shape[-1] else np.concatenate([totals[..., :-1], terms[..., -1, :]], axis=-1)


def companion(matrices: Array) -> Matrix:
    """Of x[t] = sum_j matrices[j] x[t - j - 1]."""
    lags, size, _ = matrices.shape
    return np.vstack([np.hstack(list(matrices)), np.eye((lags - 1) * size, lags * size)])


def is_stable(matrices: Array) -> bool:
    return not len(matrices) or bool(np.abs(np.linalg.eigvals(companion(matrices))).max() < 1)

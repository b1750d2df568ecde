"""ARFIMA(1,d,1) for m series side by side: (1 - ar L) (1 - L)^d x = (1 + ma L) e, with x of mean zero.

The weight of lag h in (1 - L)^d is a mixture of exponentials,

    -sin(pi d) / pi * integral of exp(-r h) (exp(r) - 1)^d dr,

and the trapezoid rule in log r converges geometrically. So a few running sums stand for the whole past, where
Chiriac and Voev (2011) keep a thousand lags.

A parameter vector is (ar, ma, d), with one d or m of them.
"""

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel
from filters.inference.likelihood import ParameterSpace, Score

_SPACING = 0.8
_RATES = np.exp(2.2 - _SPACING * np.arange(20))
_DECAYS = np.exp(-_RATES)


def space(names: list[str]) -> ParameterSpace:
    """`names` are those of the orders d, which stay in the stationary range."""
    start, lower, upper = (
        np.array([ar, ma, *[order] * len(names)])
        for ar, ma, order in [(0.2, -0.2, 0.3), (-0.95, -0.95, 0), (0.98, 0.95, 0.499)]
    )
    return ParameterSpace(("ar", "ma", *names), start, lower, upper)


def coefficients(parameters: Vector, series: int) -> Matrix:
    """The weight that each row of the memory has in the next value's prediction."""
    orders = np.broadcast_to(parameters[2:], series)
    distant = (_SPACING * _RATES * _DECAYS**2)[:, None] * np.expm1(_RATES)[:, None] ** orders
    return np.vstack([np.repeat(parameters[:2, None], series, 1), orders, distant * np.sin(np.pi * orders) / np.pi])


def blank_memory(series: int) -> Matrix:
    """Rows: the last fractional difference, the last error, the last value, and the sums of those before it."""
    return np.zeros((3 + len(_RATES), series))


@kernel
def predict(weights: Matrix, before: Matrix, values: Matrix) -> tuple[Matrix, Matrix]:
    """The one-step predictions of (T, m) values, and the memory after them. A NaN is taken to be its prediction."""
    predictions, memory = np.empty_like(values), before.copy()
    series = values.shape[1]
    past = np.empty(series)
    for t in range(len(values)):
        for i in range(series):
            past[i] = weights[2, i] * memory[2, i]
        for row in range(3, len(memory)):
            decay = _DECAYS[row - 3]
            for i in range(series):
                past[i] += weights[row, i] * memory[row, i]
                memory[row, i] = decay * memory[row, i] + memory[2, i]
        for i in range(series):
            prediction = past[i] + weights[0, i] * memory[0, i] + weights[1, i] * memory[1, i]
            value = prediction if np.isnan(values[t, i]) else values[t, i]
            memory[0, i], memory[1, i], memory[2, i] = value - past[i], value - prediction, value
            predictions[t, i] = prediction
    return predictions, memory


def project(weights: Matrix, memory: Matrix, steps: int) -> Matrix:
    """(steps, m) expected values."""
    return predict(weights, memory, np.full((steps, memory.shape[1]), np.nan))[0]


def responses(weights: Matrix, steps: int) -> Matrix:
    """(steps, m) the moving-average weights, from lag zero."""
    memory = blank_memory(weights.shape[1])
    memory[:3] = 1
    return np.vstack([memory[0], project(weights, memory, steps - 1)])


def errors(parameters: Vector, values: Matrix) -> Matrix:
    series = values.shape[1]
    return values - predict(coefficients(parameters, series), blank_memory(series), values)[0]


def score(values: Matrix) -> Score:
    """Of the normal quasi-likelihood in which each series has a variance of its own, concentrated out."""

    def evaluate(parameters: Vector) -> tuple[float, Vector]:
        residuals, slopes, variances = _linearised(parameters, values)
        gradients = -np.einsum("tm,ptm->pm", residuals, slopes) / (len(values) * variances)
        return -np.log(variances).sum() / 2, _gathered(gradients, len(parameters))

    return evaluate


def robust_errors(parameters: Vector, values: Matrix) -> Vector:
    """Sandwich standard errors, which allow the series' errors to be correlated and heteroskedastic."""
    residuals, slopes, variances = _linearised(parameters, values)
    scores = _gathered((slopes * residuals / variances).swapaxes(0, 1), len(parameters))
    blocks = np.einsum("ptm,qtm->pqm", slopes, slopes) / variances
    information = np.zeros((len(parameters), len(parameters)))
    information[:2] = _gathered(blocks[:2], len(parameters))
    information[2:, :2] = information[:2, 2:].T
    information[2:, 2:] = np.diag(_gathered(blocks[2], len(parameters))[2:])
    return np.linalg.norm(scores @ np.linalg.pinv(information, hermitian=True), axis=0)


def _linearised(parameters: Vector, values: Matrix) -> tuple[Matrix, Array, Vector]:
    """The errors, their (3, T, m) slopes in ar, ma and d, and their variances.

    A series depends on no other's d, so one difference serves all the orders.
    """
    residuals, kinds, step = errors(parameters, values), np.minimum(np.arange(len(parameters)), 2), 1e-7
    slopes = np.array([errors(parameters + step * (kinds == kind), values) - residuals for kind in range(3)]) / step
    return residuals, slopes, np.maximum((residuals**2).mean(axis=0), 1e-12)


def _gathered(terms: Array, size: int) -> Array:
    """(..., 3, m) terms for ar, ma and d of each series, summed into (..., size) for the parameters."""
    totals = terms.sum(axis=-1)
    return totals if size == 3 else np.concatenate([totals[..., :2], terms[..., 2, :]], axis=-1)

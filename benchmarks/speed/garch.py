"""GARCH and GJR fits against `arch`, and a DCC fit against `arch` margins with a NumPy likelihood."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from arch import arch_model
from arch.data import sp500
from scipy.optimize import minimize
from scipy.signal import lfilter

from benchmarks.speed.timing import Row, in_turns, seconds
from filters.arrays import Matrix, Vector
from filters.covariance import correlation
from filters.observation import History
from filters.variance import MODELS

RANDOM = np.random.default_rng(1)


def rows() -> Iterator[Row]:
    returns = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))[-5000:]
    yield _variance_row("garch", returns)
    yield _variance_row("gjr", returns)
    yield _dcc_row(_simulated_stocks(30, 5521))


def _variance_row(name: str, returns: Vector) -> Row:
    model = replace(MODELS[name], distribution="normal", mean="constant")
    history, peer = History.of(returns[:, None]), arch_model(returns, o=int(name == "gjr"))
    ours, theirs = model.fit(history, None, RANDOM), peer.fit(disp="off")
    np.testing.assert_allclose(ours.mode[2:], theirs.params.to_numpy()[2:], atol=0.003)
    return Row(
        f"{name.upper()} fit, 5,000 days",
        "`arch`",
        *in_turns(lambda: model.fit(history, None, RANDOM), lambda: peer.fit(disp="off"), rounds=25),
        target=5,
    )


def _dcc_row(returns: Matrix) -> Row:
    model, history, theirs = replace(correlation.MODELS["dcc"], inference="likelihood"), History.of(returns), []
    baseline = seconds(lambda: theirs.append(numpy_dcc(returns)), repeats=1, warm_up=False)
    np.testing.assert_allclose(model.fit(history, None, RANDOM).mode, theirs[0], atol=5e-4)
    ours = seconds(lambda: model.fit(history, None, RANDOM))
    return Row("DCC fit, 30 assets x 5,521 days", "`arch` margins and a NumPy likelihood", ours, baseline, target=20)


def numpy_dcc(returns: Matrix) -> Vector:
    shocks = np.column_stack([arch_model(series).fit(disp="off").std_resid for series in returns.T])
    target, (length, size) = np.corrcoef(shocks.T), shocks.shape
    rows, columns = np.tril_indices(size)
    surprises = shocks.T[rows] * shocks.T[columns] - target[rows, columns, None]

    def loss(point: Vector) -> float:
        quasi = np.zeros((length, size, size))  # the factorisation reads the lower triangle alone
        quasi[:, rows, columns] = target[rows, columns] + lfilter([0, point[0]], [1, -point[1]], surprises).T
        try:
            root = np.linalg.cholesky(quasi)
        except np.linalg.LinAlgError:
            return 1e3
        scales = np.sqrt(quasi.diagonal(axis1=1, axis2=2))
        solved = shocks * scales
        for i in range(size):
            solved[:, i] = (solved[:, i] - np.einsum("tj,tj->t", root[:, i, :i], solved[:, :i])) / root[:, i, i]
        return (np.log(root.diagonal(axis1=1, axis2=2) / scales).sum() + 0.5 * (solved**2).sum()) / length

    stationary = {"type": "ineq", "fun": lambda point: 0.9995 - point.sum()}
    return minimize(loss, [0.015, 0.97], method="SLSQP", bounds=[(0, 1)] * 2, constraints=stationary, tol=1e-8).x


def _simulated_stocks(size: int, length: int) -> Matrix:
    """Per cent returns with fat tails, from a DCC with about the parameters of the Dow's stocks."""
    random = np.random.default_rng(2)
    target = 0.35 + 0.65 * np.eye(size)
    quasi, variances, returns = target, np.full(size, 3.0), np.empty((length, size))
    for t in range(length):
        shock = np.linalg.cholesky(quasi) @ random.standard_t(8, size) * np.sqrt(0.75 / quasi.diagonal())
        returns[t] = np.sqrt(variances) * shock
        variances = 0.03 + 0.07 * returns[t] ** 2 + 0.92 * variances
        quasi = 0.0049 * target + 0.0035 * np.outer(shock, shock) + 0.9916 * quasi
    return returns

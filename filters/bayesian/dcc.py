"""The joint posterior of a DCC and its margins.

A recursion is the k variances, then the lower triangle of the quasi-correlations Q.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel_with
from filters.inference.likelihood import ParameterSpace
from filters.matrices import correlation, from_lower_triangle, lower_triangle, outer
from filters.model import FitError
from filters.observation import History, Observation
from filters.parametric import ParametricModel, ParametricState
from filters.state import saved
from filters.variance.equation import MAX_PERSISTENCE, Equation

_MOST_SYMBOLS = 8
_MARGIN = Equation("garch")


@saved("bayesian-dcc")
@dataclass(frozen=True)
class DccSample:
    means: Vector
    scales: Vector
    target: Vector
    """The correlations of the returns, each standardised by its own best GARCH."""
    margins: Vector
    """(3 k,) the parameters of those, from which the search starts."""


@dataclass(frozen=True, kw_only=True)
class BayesianDcc(ParametricModel[DccSample]):
    """DCC-GARCH with one posterior for the margins and the correlations together (Opschoor 2013, section 2.3.1).

        h[t + 1] = omega + alpha e[t]^2 + beta h[t],    Q[t + 1] = (1 - a - b) target + a z[t] z[t]' + b Q[t]

    e is a return less its mean, z is e over sqrt(h), and the correlations are Q scaled to a unit diagonal. The
    parameters are omega, alpha and beta of each symbol, then a and b, under flat priors.
    """

    inference: Literal["likelihood", "mitisem"] = "mitisem"
    minimum_history: int = 300

    def refusal(self, symbols: int) -> str | None:
        if symbols > _MOST_SYMBOLS:
            return f"its joint posterior serves up to {_MOST_SYMBOLS} symbols; use dcc"
        return None

    def prepare(self, history: History, previous: DccSample | None, random: Generator) -> tuple[DccSample, Array]:
        if not np.ptp(history.returns, axis=0).all():
            raise FitError("a symbol's returns do not vary")
        means, scales = history.returns.mean(axis=0), history.returns.std(axis=0)
        inputs, margins, residuals = (history.returns - means) / scales, [], []
        for series in np.ascontiguousarray(inputs.T)[:, :, None]:
            facts = _MARGIN.facts(series[:, 0])
            margins.append(_MARGIN.search(facts, series))
            variances = _MARGIN.variances(_MARGIN.coefficients(margins[-1][None], facts), series)
            residuals.append(series[:, 0] / np.sqrt(variances[0]))
        target = correlation(np.inner(residuals, residuals))
        if np.linalg.eigvalsh(target)[0] < 1e-8:
            raise FitError("the returns are collinear, so their correlations have no inverse")
        return DccSample(means, scales, lower_triangle(target), np.concatenate(margins)), inputs

    def observe(self, context: DccSample, observation: Observation, random: Generator) -> tuple[DccSample, Array]:
        return context, ((observation.returns - context.means) / context.scales)[None]

    def space(self, context: DccSample) -> ParameterSpace:
        symbols = len(context.scales)
        names = [f"{name}[{symbol + 1}]" for symbol in range(symbols) for name in ("omega", "alpha", "beta")]
        persistences = np.kron(np.eye(symbols + 1), [0, 1, 1])
        return ParameterSpace(
            (*names, "a", "b"),
            start=np.r_[context.margins, 0.02, 0.95],
            lower=np.r_[[1e-6, 0, 0] * symbols, 0, 0],
            upper=np.r_[[5.0, 1, 1] * symbols, 1, 1],
            constraints=np.delete(persistences, -3, axis=1),
            limits=np.full(symbols + 1, MAX_PERSISTENCE),
        )

    def start(self, context: DccSample, draws: Matrix) -> Array:
        return np.tile(np.r_[np.ones(len(context.scales)), context.target], (len(draws), 1))

    def advance(self, context: DccSample, draws: Matrix, recursions: Array, inputs: Array) -> tuple[Matrix, Array]:
        states = recursions.T.copy()
        determinants, squares = sweep(draws.T.copy(), context.target, states, inputs)
        with np.errstate(all="ignore"):
            squares += np.log(determinants, out=determinants)
        squares *= -0.5
        return squares.T, states.T.copy()

    def units(self, context: DccSample) -> tuple[Vector, float]:
        factors = np.ones(len(context.margins) + 2)
        factors[:-2:3] = context.scales**2
        return factors, -float(np.log(context.scales).sum())

    def project(self, state: ParametricState[DccSample], steps: int) -> Array:
        """Q decays to its target at the rate a + b, the usual approximation (Engle and Sheppard 2001)."""
        context, draws, size = state.context, state.draws.T, len(state.context.scales)
        rows, columns = np.tril_indices(size)
        variances, quasi = np.split(state.recursions.T.copy(), [size])
        covariances = np.empty((steps, len(rows)))
        for step in range(steps):
            if step:
                variances = draws[:-2:3] + (draws[1:-2:3] + draws[2:-2:3]) * variances
                quasi = context.target[:, None] + (draws[-2] + draws[-1]) * (quasi - context.target[:, None])
            deviations = np.sqrt(state.weights * variances / quasi[rows == columns])
            covariances[step] = np.einsum("cn,cn,cn->c", quasi, deviations[rows], deviations[columns])
        return from_lower_triangle(covariances) * outer(context.scales)


@kernel_with(fastmath={"contract"})
def sweep(parameters: Matrix, target: Vector, states: Matrix, returns: Matrix) -> tuple[Matrix, Matrix]:
    """The (T, n) determinants of 2 pi H and the forms y' inv(H) y, for covariances H. It moves `states` on in place.

    Draws run along the rows of `parameters` and `states`, and every inner loop is across them.
    """
    (length, size), count, cells = returns.shape, states.shape[1], len(target)
    determinants, squares = np.full((length, count), (2 * np.pi) ** size), np.zeros((length, count))
    # Q's triangle and, as one more row under it, the returns in its units: one elimination serves both.
    work, shocks, inverses = np.empty((cells + size, count)), np.empty((size, count)), np.empty(count)
    for t in range(length):
        for i in range(size):
            value, own = returns[t, i], size + i * (i + 3) // 2
            for n in range(count):
                shocks[i, n] = value / np.sqrt(states[i, n])
                work[cells + i, n] = shocks[i, n] * np.sqrt(states[own, n])
                determinants[t, n] *= states[i, n] / states[own, n]
            for n in range(count):
                news = parameters[3 * i, n] + parameters[3 * i + 1, n] * value * value
                states[i, n] = news + parameters[3 * i + 2, n] * states[i, n]
            for j in range(i + 1):
                cell = i * (i + 1) // 2 + j
                level = target[cell]
                for n in range(count):
                    quasi, a, b = states[size + cell, n], parameters[3 * size, n], parameters[3 * size + 1, n]
                    work[cell, n] = quasi
                    states[size + cell, n] = level + a * (shocks[i, n] * shocks[j, n] - level) + b * (quasi - level)
        _eliminate(work, size, inverses, determinants[t], squares[t])
    return determinants, squares


@kernel_with(fastmath={"contract"})
def _eliminate(work: Matrix, size: int, inverses: Vector, determinants: Vector, squares: Vector) -> None:
    count, last = work.shape[1], size * (size + 1) // 2
    for j in range(size):
        pivot = j * (j + 3) // 2
        for n in range(count):
            inverses[n] = 1 / work[pivot, n]
            determinants[n] *= max(work[pivot, n], 0.0)
            squares[n] += work[last + j, n] ** 2 * inverses[n]
        for i in range(j + 1, size + 1):
            row = i * (i + 1) // 2
            for column in range(j + 1, min(i + 1, size)):
                other = column * (column + 1) // 2 + j
                for n in range(count):
                    work[row + column, n] -= work[row + j, n] * work[other, n] * inverses[n]

"""Long memory in the Cholesky factors of realized covariances."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.covariance.transformed import fractional
from filters.covariance.transformed.transforms import (
    Scaling,
    cholesky_log_jacobian,
    element_names,
    to_cholesky,
    triangular,
)
from filters.inference.convergence import diagnosed
from filters.inference.likelihood import ParameterSpace, maximise
from filters.matrices import definite, diagonal, outer
from filters.model import Estimate, Model, Parameter, Progress
from filters.observation import History, Observation
from filters.state import saved

_MOST_SYMBOLS = 30
_LOCAL_DECAY = 0.97


@saved("varfima")
@dataclass(frozen=True)
class VarfimaState:
    scaling: Scaling
    parameters: Vector
    mean: Vector
    """(m,) of the factor's elements."""
    weights: Matrix
    memory: Matrix
    shock_root: Matrix
    """(at most m, m): a standard normal row times this has the covariance of the errors."""
    spread: Array
    """(k, k, k) for each column of the factor, the covariance of its errors: all that the bias depends on."""


@dataclass(frozen=True, kw_only=True)
class Varfima(Model[VarfimaState]):
    """Cholesky-VARFIMA(1,d,1) (Chiriac and Voev 2011).

        (1 - ar L) (1 - L)^d x[t] = (1 + ma L) e[t]

    x is the elements of the realized covariance's Cholesky factor, less their means, and L is the lag. The forecast
    is the expected factor times its transpose, and a correction of the bias in that.
    """

    memory: Literal["scalar", "elementwise"] = "scalar"
    """One order of fractional integration, or one for each element of the factor."""
    bias_correction: Literal["local", "constant", "none"] = "local"
    """The square of an expected factor falls short of the expected square by the covariance of the errors. That is
    taken from recent errors, since they grow with volatility; or from the whole sample (Chiriac and Voev 2011)."""
    minimum_history: int = 250

    @property
    def target(self) -> Literal["realized"]:
        return "realized"

    def needs_measurements(self) -> bool:
        return True

    def refusal(self, symbols: int) -> str | None:
        return f"it serves up to {_MOST_SYMBOLS}; use har-dcc" if symbols > _MOST_SYMBOLS else None

    @diagnosed
    def fit(self, history: History, previous: VarfimaState | None, random: Generator) -> VarfimaState:
        scaling, matrices = Scaling.of(history)
        factors = to_cholesky(matrices)
        mean, space = factors.mean(axis=0), self._space(history.symbols)
        values = factors - mean
        start = previous.parameters if previous and len(previous.parameters) == len(space.names) else None
        if start is None and self.memory == "elementwise":
            shared = maximise(fractional.score(values), fractional.space(["d"]))
            start = shared[np.minimum(np.arange(len(space.names)), 2)]
        parameters = maximise(fractional.score(values), space, start)
        weights = fractional.coefficients(parameters, len(mean))
        predictions, memory = fractional.predict(weights, fractional.blank_memory(len(mean)), values)
        errors = values - predictions
        shares = (_LOCAL_DECAY if self.bias_correction == "local" else 1.0) ** np.arange(len(errors))[::-1]
        columns = triangular(errors * np.sqrt(shares / shares.sum())[:, None]).T
        shock_root = np.asarray(np.linalg.qr(errors / np.sqrt(len(errors)), mode="r"))
        return VarfimaState(scaling, parameters, mean, weights, memory, shock_root, columns @ columns.swapaxes(1, 2))

    def update(self, state: VarfimaState, observation: Observation, random: Generator) -> VarfimaState:
        scaling, spread = state.scaling.after(observation), state.spread
        value = to_cholesky(scaling.latest) - state.mean
        prediction, memory = fractional.predict(state.weights, state.memory, value[None])
        if self.bias_correction == "local":
            spread = _LOCAL_DECAY * spread + (1 - _LOCAL_DECAY) * outer(triangular(value - prediction[0]).T)
        return VarfimaState(scaling, state.parameters, state.mean, state.weights, memory, state.shock_root, spread)

    def forecast(self, state: VarfimaState, steps: int) -> Array:
        factors = triangular(state.mean + fractional.project(state.weights, state.memory, steps))
        expected = factors @ factors.swapaxes(1, 2)
        if self.bias_correction != "none":
            responses = triangular(fractional.responses(state.weights, steps))
            expected += np.einsum("sac,sbc,cab->sab", responses, responses, state.spread).cumsum(axis=0)
        return np.array([definite(matrix) for matrix in expected]) * outer(state.scaling.scales)

    def draw(self, state: VarfimaState, random: Generator) -> Observation:
        shock = random.standard_normal(len(state.shock_root)) @ state.shock_root
        factor = state.mean + fractional.project(state.weights, state.memory, 1)[0] + shock
        return state.scaling.observation(triangular(factor), random)

    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[VarfimaState]:
        state = self.fit(history, None, random)
        progress(0.7)
        factors = to_cholesky(Scaling.of(history)[1])
        errors = fractional.robust_errors(state.parameters, factors - state.mean)
        rows = zip(self._space(history.symbols).names, state.parameters.tolist(), errors.tolist(), strict=True)
        parameters, series = [Parameter(*row) for row in rows], _marginal_effects(state, factors)
        (length, size), pivots = factors.shape, np.abs(diagonal(state.shock_root))
        if length <= size or pivots.min() < 1e-7:
            return Estimate(state, parameters, series=series)
        density = state.scaling.log_jacobian - size * np.log(2 * np.pi * np.e) / 2 - np.log(pivots).sum()
        log_likelihood = float(length * density + cholesky_log_jacobian(factors))
        count = len(parameters) + size * (size + 3) / 2
        bic = count * float(np.log(length)) - 2 * log_likelihood
        return Estimate(state, parameters, log_likelihood, {"bic": bic}, series)

    def _space(self, symbols: int) -> ParameterSpace:
        return fractional.space(["d"] if self.memory == "scalar" else [f"d{name}" for name in element_names(symbols)])


def _marginal_effects(state: VarfimaState, factors: Matrix) -> dict[str, Array]:
    """(T, k, k) slopes of each next forecast in the matrix just seen, with the bias correction held fixed.

    Element [a, b] is the effect of variance a on covariance (a, b), and that of the covariance on the variance.
    """
    values = factors - state.mean
    following = state.mean + np.vstack(
        [(values - fractional.errors(state.parameters, values))[1:], fractional.project(state.weights, state.memory, 1)]
    )
    response = triangular(fractional.responses(state.weights, 2)[1])
    of_variance, of_covariance = [], []
    for factor, expected in zip(triangular(factors), triangular(following), strict=True):
        # A unit change in covariance (a, b) moves the next L[r, c] by reach[r, a, c] u[b, c] + reach[r, b, c] u[a, c].
        u = np.linalg.inv(factor).T
        terms = factor[:, None, :] * u
        reach = (terms[:, :, ::-1].cumsum(axis=2)[:, :, ::-1] - terms / 2) * response[:, None, :]
        own = np.einsum("aac->ac", reach)
        of_variance.append((own * u) @ expected.T + np.einsum("bac,ac->ab", reach, u * expected))
        of_covariance.append(2 * ((own * expected) @ u.T + np.einsum("abc,ac->ab", reach, u * expected)))
        np.fill_diagonal(of_covariance[-1], of_variance[-1].diagonal())
    ratios = state.scaling.scales / state.scaling.scales[:, None]
    return {"effect_of_variance": of_variance * ratios, "effect_of_covariance": of_covariance / ratios}

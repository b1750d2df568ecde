"""Long memory in the Cholesky factors of realized covariances."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.covariance.transformed import fractional
from filters.covariance.transformed.marginal_effects import mixed_effects, separate_effects
from filters.covariance.transformed.transforms import Scaling, cholesky_log_jacobian, to_cholesky, triangular
from filters.covariance.transformed.varfima_solution import Sample, Solution, solve
from filters.inference.convergence import diagnosed
from filters.matrices import definite, diagonal, outer
from filters.model import Estimate, Model, Progress
from filters.observation import History, Observation
from filters.state import saved
from filters.variance.covariates import Covariates, covariate_names, covariate_path

_MOST_SYMBOLS = {"scalar": 30, "full": 6}
_LONGEST_ORDER = 3
_LOCAL_DECAY = 0.97


@saved("varfima.regressors")
@dataclass(frozen=True)
class Regressors:
    covariates: Covariates
    loadings: Matrix
    """(covariates, m)"""
    known: Vector
    """At the last close."""

    def after(self, names: tuple[str, ...], observation: Observation) -> "Regressors":
        covariates, known = self.covariates.observe(names, observation)
        return Regressors(covariates, self.loadings, known[0])

    def effects(self, steps: int) -> Matrix:
        return np.vstack([self.known, covariate_path(self.covariates, steps - 1)]) @ self.loadings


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
    """(k, k, k) for each column of the factor, the covariance of its errors: all that the bias depends on.
    With `mixing` it depends on the (m, m) covariance of all of them."""
    mixing: Array | None = None
    """(q, m, m) the moving-average matrices, where they are full."""
    regressors: Regressors | None = None

    def means(self, steps: int) -> Matrix:
        """(steps, m), or one row for all: what the coming factors vary about."""
        return self.mean + self.regressors.effects(steps) if self.regressors else self.mean[None]


@dataclass(frozen=True, kw_only=True)
class Varfima(Model[VarfimaState]):
    """Cholesky-VARFIMA(p,d,q) (Chiriac and Voev 2011).

        (1 - sum ar_i L^i) (1 - L)^d (x[t] - B z[t - 1]) = (1 + sum ma_j L^j) e[t]

    x is the elements of the realized covariance's Cholesky factor, less their means; z is covariates; L is the lag.
    The forecast is the expected factor times its transpose, and a correction of its bias.
    """

    memory: Literal["scalar", "elementwise"] = "scalar"
    """One order of fractional integration, or one for each element of the factor."""
    bias_correction: Literal["local", "constant", "none"] = "local"
    """The square of an expected factor falls short of the expected square by the covariance of the errors. That is
    taken from recent errors, since they grow with volatility; or from the whole sample (Chiriac and Voev 2011)."""
    minimum_history: int = 250
    order: tuple[int, int] = (1, 1)
    """(p, q): the autoregressive and the moving-average lags."""
    moving_average: Literal["scalar", "full"] = "scalar"
    """What each ma is. With full matrices, every element responds to the errors of all."""
    covariate: str | tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.covariates()
        if len(self.order) != 2 or min(self.order) < 0 or max(self.order) > _LONGEST_ORDER:
            raise ValueError(f"order must be [p, q], each from 0 to {_LONGEST_ORDER}")
        if self.moving_average == "full" and not self.order[1]:
            raise ValueError('moving_average = "full" needs an order [p, q] with q of at least 1')

    @property
    def target(self) -> Literal["realized"]:
        return "realized"

    def needs_measurements(self) -> bool:
        return True

    def refusal(self, symbols: int) -> str | None:
        most = _MOST_SYMBOLS[self.moving_average]
        instead = 'moving_average = "scalar"' if self.moving_average == "full" else "har-dcc"
        return f"it serves up to {most}; use {instead}" if symbols > most else None

    def covariates(self) -> tuple[str, ...]:
        return covariate_names(self.covariate)

    @diagnosed
    def fit(self, history: History, previous: VarfimaState | None, random: Generator) -> VarfimaState:
        return self._filtered(sample := Sample.of(history, self.covariates()), self._solve(sample, previous))[0]

    def update(self, state: VarfimaState, observation: Observation, random: Generator) -> VarfimaState:
        scaling, spread = state.scaling.after(observation), state.spread
        value = to_cholesky(scaling.latest) - state.means(1)[0]
        prediction, memory = self._predictor(state).predict(state.memory, value[None])
        if self.bias_correction == "local":
            error = value - prediction[0]
            spread = _LOCAL_DECAY * spread + (1 - _LOCAL_DECAY) * outer(self._correlated(error))
        regressors = state.regressors.after(self.covariates(), observation) if state.regressors else None
        return replace(state, scaling=scaling, memory=memory, spread=spread, regressors=regressors)

    def forecast(self, state: VarfimaState, steps: int) -> Array:
        factors = triangular(state.means(steps) + self._predictor(state).project(state.memory, steps))
        expected = factors @ factors.swapaxes(1, 2)
        if self.bias_correction != "none":
            responses = triangular(self._responses(state, steps))
            if state.mixing is None:
                added = np.einsum("sac,sbc,cab->sab", responses, responses, state.spread)
            else:
                added = np.einsum("jsac,jsbc->sab", responses, np.tensordot(state.spread, responses, 1))
            expected += added.cumsum(axis=0)
        return np.array([definite(matrix) for matrix in expected]) * outer(state.scaling.scales)

    def draw(self, state: VarfimaState, random: Generator) -> Observation:
        shock = random.standard_normal(len(state.shock_root)) @ state.shock_root
        factor = state.means(1)[0] + self._predictor(state).project(state.memory, 1)[0] + shock
        drawn = state.scaling.observation(triangular(factor), random)
        if not state.regressors:
            return drawn
        return replace(drawn, covariates=state.regressors.covariates.draw(self.covariates(), random))

    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[VarfimaState]:
        sample = Sample.of(history, self.covariates())
        solution = self._solve(sample, None)
        state, errors = self._filtered(sample, solution)
        progress(0.7)
        parameters, factors = solution.table(self.covariates()), sample.factors
        following = np.vstack(
            [(factors - errors)[1:], state.means(1) + self._predictor(state).project(state.memory, 1)]
        )
        effects = separate_effects if state.mixing is None else mixed_effects
        of_variance, of_covariance = effects(factors, following, self._responses(state, 2)[..., 1, :])
        ratios = state.scaling.scales / state.scaling.scales[:, None]
        series = {"effect_of_variance": of_variance * ratios, "effect_of_covariance": of_covariance / ratios}
        (length, size), pivots = factors.shape, np.abs(diagonal(state.shock_root))
        if length <= size or pivots.min() < 1e-7:
            return Estimate(state, parameters, series=series)
        density = state.scaling.log_jacobian - size * np.log(2 * np.pi * np.e) / 2 - np.log(pivots).sum()
        log_likelihood = float(length * density + cholesky_log_jacobian(factors))
        count = len(parameters) + size * (size + 3) / 2
        bic = count * float(np.log(length)) - 2 * log_likelihood
        return Estimate(state, parameters, log_likelihood, {"bic": bic}, series)

    def _solve(self, sample: Sample, previous: VarfimaState | None) -> Solution:
        start = previous.parameters if previous and previous.mixing is None else None
        solution = solve(sample, self.order, self.memory == "elementwise", start)
        return (solution.unrestricted() if self.moving_average == "full" else solution).checked()

    def _filtered(self, sample: Sample, solution: Solution) -> tuple[VarfimaState, Matrix]:
        """The state after the sample, and the (T, m) errors."""
        predictor, values = solution.predictor, solution.values
        predictions, memory = predictor.predict(fractional.blank_memory(values.shape[1], self.order), values)
        errors = values - predictions
        shares = (_LOCAL_DECAY if self.bias_correction == "local" else 1.0) ** np.arange(len(errors))[::-1]
        columns = np.moveaxis(self._correlated(errors * np.sqrt(shares / shares.sum())[:, None]), 0, -1)
        shock_root = np.asarray(np.linalg.qr(errors / np.sqrt(len(errors)), mode="r"))
        state = VarfimaState(
            sample.scaling,
            solution.parameters,
            sample.mean,
            predictor.weights,
            memory,
            shock_root,
            columns @ columns.mT,
            solution.mixing,
            Regressors(sample.covariates, solution.loadings, sample.known[-1]) if sample.covariates else None,
        )
        return state, errors

    def _correlated(self, errors: Array) -> Array:
        """(..., m) errors in the groups whose covariances the bias depends on: each column of the factor, or all."""
        return errors if self.moving_average == "full" else triangular(errors).mT

    def _predictor(self, state: VarfimaState) -> fractional.Predictor:
        return fractional.Predictor(state.weights, self.order, state.mixing)

    def _responses(self, state: VarfimaState, steps: int) -> Array:
        """(steps, m) of each element to its own error; with full matrices, (m, steps, m) of all to each error."""
        predictor, size = self._predictor(state), len(state.mean)
        if state.mixing is None:
            return predictor.responses(np.ones(size), steps)
        return np.array([predictor.responses(shock, steps) for shock in np.eye(size)])

"""The posterior of an EGARCH with a normal mixture for its shocks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, ndtr, ndtri

from filters.arrays import Array, Matrix, Vector
from filters.bayesian.series import SeriesModel
from filters.compiled import kernel_with
from filters.inference.likelihood import ParameterSpace
from filters.observation import Observation
from filters.parametric import ParametricState
from filters.risk.tables import SCORES
from filters.variance.paths import PATHS, simulated_table

_SPACE = ParameterSpace(
    ("calm_probability", "variance_ratio", "mean", "omega", "gamma", "alpha", "beta"),
    start=np.array([0.85, 0.35, 0, 0, -0.05, 0.12, 0.96]),
    lower=np.array([0.5, 0.01, -1, -1, -1, 0, 0]),
    upper=np.array([0.9999, 1, 1, 1, 1, 1, 0.9999]),
)
# The recursion is exponential in the shock, and one wild return would otherwise send it where it never returns from.
_LARGEST_SHOCK = 10.0
_LARGEST_LOG_VARIANCE = 10.0
_TAYLOR = tuple(1 / math.factorial(power) for power in range(10, -1, -1))


@dataclass(frozen=True, kw_only=True)
class MixtureEgarch(SeriesModel):
    """EGARCH whose shocks are a mixture of a calm and a wide normal (Opschoor 2013, section 2.4).

        log h[t + 1] = omega + gamma z[t] + alpha (|z[t]| - E|z|) + beta log h[t],    z = (return - mean) / sqrt(h)

    z has variance one. It is calm with probability rho, and the calm variance is lambda times the wide one.
    """

    def space(self, context: float) -> ParameterSpace:
        return _SPACE

    def start(self, context: float, draws: Matrix) -> Array:
        return np.zeros(len(draws))

    def advance(self, context: float, draws: Matrix, recursions: Array, inputs: Array) -> tuple[Matrix, Array]:
        exponents, factors, recursions = sweep(draws.T.copy(), recursions, inputs)
        exponents += np.log(factors, out=factors)
        return exponents.T, recursions

    def units(self, context: float) -> tuple[Vector, float]:
        """Omega stays that of returns in standard deviations of the sample."""
        return np.array([1, 1, context, 1, 1, 1, 1]), -float(np.log(context))

    def project(self, state: ParametricState[float], steps: int) -> Array:
        """Exact for each draw: every coming shock adds the log of its moment-generating function."""
        log_variances = state.recursions[None]
        if steps > 1:
            _, _, _, omega, gamma, alpha, beta = state.draws.T
            shares, deviations, mean_size = _shock_law(state.draws.T)
            fading = beta ** np.arange(steps)[:, None]
            slopes = fading[:-1, None, None] * np.array([alpha + gamma, alpha - gamma])[:, None] * deviations
            terms = (np.log(shares) + slopes**2 / 2 + log_ndtr(slopes)).reshape(steps - 1, 4, -1)
            growth = np.logaddexp.reduce(terms, axis=1) + fading[:-1] * (omega - alpha * mean_size)
            log_variances = fading * log_variances
            log_variances[1:] += growth.cumsum(axis=0)
        variances = np.exp(np.minimum(log_variances, _LARGEST_LOG_VARIANCE))
        return (variances @ state.weights * state.context**2).reshape(-1, 1, 1)

    def quantiles(self, state: ParametricState[float], horizon: int, random: Generator) -> Array:
        if horizon > 1:
            draws = state.draws[random.choice(len(state.weights), PATHS, p=state.weights)].T
            sums = _simulated_sums(draws, horizon, random)
            return simulated_table(np.sort(sums / sums.std()))
        shares, deviations, _ = _shock_law(state.draws.T)
        losses = np.geomspace(0.01, 1.01 * SCORES[-1] * deviations.max(), 120)
        levels = (shares * ndtr(-losses[:, None, None] / deviations)).sum(axis=1) @ state.weights
        return np.sign(SCORES) * np.interp(np.abs(SCORES), -ndtri(np.maximum(levels, 1e-300)), losses)

    def draw(self, state: ParametricState[float], random: Generator) -> Observation:
        pick = random.choice(len(state.weights), 1, p=state.weights)
        shock = _shocks(*_shock_law(state.draws[pick].T)[:2], random)
        return Observation((state.draws[pick, 2] + shock * np.exp(state.recursions[pick] / 2)) * state.context)


def _shock_law(parameters: Matrix) -> tuple[Matrix, Matrix, Vector]:
    """For (7, n) parameters: the (2, n) probabilities and standard deviations of the components, and E|z|."""
    calm, ratio = parameters[:2]
    shares, deviations = (
        np.array([calm, 1 - calm]),
        np.sqrt(np.array([ratio, np.ones_like(ratio)]) / (calm * ratio + 1 - calm)),
    )
    return shares, deviations, math.sqrt(2 / math.pi) * (shares * deviations).sum(axis=0)


def _shocks(shares: Matrix, deviations: Matrix, random: Generator) -> Vector:
    count = shares.shape[1]
    return np.where(random.random(count) < shares[0], deviations[0], deviations[1]) * random.standard_normal(count)


def _simulated_sums(parameters: Matrix, horizon: int, random: Generator) -> Vector:
    """One path for each column, from the sample's variance, as the table serves until the next fit."""
    _, _, _, omega, gamma, alpha, beta = parameters
    shares, deviations, mean_size = _shock_law(parameters)
    sums, log_variances = np.zeros((2, len(omega)))
    for _ in range(horizon):
        shocks = _shocks(shares, deviations, random)
        sums += shocks * np.exp(log_variances / 2)
        shocks = shocks.clip(-_LARGEST_SHOCK, _LARGEST_SHOCK)
        log_variances = omega + gamma * shocks + alpha * (np.abs(shocks) - mean_size) + beta * log_variances
        log_variances = log_variances.clip(-_LARGEST_LOG_VARIANCE, _LARGEST_LOG_VARIANCE)
    return sums


@kernel_with(inline="always")
def _exp(x: float) -> float:
    """Within 1e-13 for |x| up to 40, by arithmetic alone: a call to the library's would stop a loop vectorising."""
    value = 0.0
    for coefficient in _TAYLOR:
        value = value * (x / 256) + coefficient
    for _ in range(8):
        value *= value
    return value


@kernel_with(fastmath={"contract"})
def sweep(parameters: Matrix, first: Vector, returns: Vector) -> tuple[Matrix, Matrix, Vector]:
    """For (7, n) parameters: each (T, n) density as an exponent and a factor, and the next log variances."""
    count = len(first)
    exponents, factors, logs = np.empty((len(returns), count)), np.empty((len(returns), count)), first.copy()
    law, shocks = np.empty((5, count)), np.empty(count)
    for n in range(count):
        calm, ratio = parameters[0, n], parameters[1, n]
        wide = calm * ratio + 1 - calm  # the precision of the wide component
        law[0, n], law[1, n] = wide / 2, wide * (1 / ratio - 1) / 2
        law[2, n], law[3, n] = (1 - calm) * np.sqrt(wide / (2 * np.pi)), calm * np.sqrt(wide / (2 * np.pi * ratio))
        mean_size = np.sqrt(2 / (np.pi * wide)) * (calm * np.sqrt(ratio) + 1 - calm)
        law[4, n] = parameters[3, n] - parameters[5, n] * mean_size
    for t in range(len(returns)):
        value = returns[t]
        for n in range(count):
            shocks[n] = (value - parameters[2, n]) * _exp(-logs[n] / 2)
        for n in range(count):
            square = shocks[n] * shocks[n]
            exponents[t, n] = -logs[n] / 2 - law[0, n] * square
            factors[t, n] = law[2, n] + law[3, n] * _exp(-min(law[1, n] * square, 40.0))
        for n in range(count):
            shock = min(max(shocks[n], -_LARGEST_SHOCK), _LARGEST_SHOCK)
            following = (
                law[4, n] + parameters[4, n] * shock + parameters[5, n] * abs(shock) + parameters[6, n] * logs[n]
            )
            logs[n] = min(max(following, -_LARGEST_LOG_VARIANCE), _LARGEST_LOG_VARIANCE)
    return exponents, factors, logs

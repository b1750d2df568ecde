"""One-factor stochastic volatility as a book model. Its particles are values of the factor's next log variance."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.covariance.deviations import return_deviations
from filters.covariance.factor_sv.likelihood import FactorParameters, GridFilter, parameter_space
from filters.covariance.scale_mixture import ScaleMixture
from filters.inference.convergence import diagnosed
from filters.inference.likelihood import maximise
from filters.inference.selection import Health, check_particles, select
from filters.matrices import outer
from filters.model import Estimate, Model, Parameter, Progress
from filters.observation import History, Observation
from filters.state import saved

MAX_SYMBOLS = 100
_REMEMBERED = 200
"""Intervals that the particles run through after a fit."""


@saved("factor-sv")
@dataclass(frozen=True)
class FactorState:
    deviations: Vector
    """(k,) what returns are divided by."""
    parameters: FactorParameters
    log_variances: Vector
    weights: Vector
    health: Health


@dataclass(frozen=True, kw_only=True)
class FactorVolatility(Model[FactorState]):
    """One-factor stochastic volatility (Shephard 1996), as in Gribisch (2016).

        return[t] = loadings exp(h[t] / 2) u[t] + noise e[t],    h[t + 1] = persistence h[t] + v[t]

    u and each symbol's e are standard normal. v is normal, and such that h has the stationary deviation `spread`.
    """

    particles: int = 1024
    minimum_history: int = 150

    def __post_init__(self) -> None:
        check_particles(self.particles)

    def refusal(self, symbols: int) -> str | None:
        if symbols <= MAX_SYMBOLS:
            return None
        return f"its {2 * symbols + 2:,} parameters are too many to refit (it serves {MAX_SYMBOLS} symbols): use dcc"

    @diagnosed
    def fit(self, history: History, previous: FactorState | None, random: Generator) -> FactorState:
        deviations = return_deviations(history)
        returns = history.returns / deviations
        space, start = parameter_space(returns), None
        if previous is not None:
            start = previous.parameters.vector() * _units(previous.deviations / deviations)
            start = np.clip(start, space.lower, space.upper)
        parameters = FactorParameters.of(maximise(lambda point: GridFilter(point, returns).score(), space, start))
        log_variances = parameters.spread * random.standard_normal(self.particles)
        weights = np.full(self.particles, 1 / self.particles)
        state = FactorState(deviations, parameters, log_variances, weights, Health(self.particles))
        for observation in history[-_REMEMBERED:]:
            state = self.update(state, observation, random)
        return replace(state, health=state.health.continuing(previous.health if previous else None))

    def update(self, state: FactorState, observation: Observation, random: Generator) -> FactorState:
        parameters, persistence = state.parameters, state.parameters.persistence
        log_densities = parameters.log_densities(observation.returns / state.deviations, state.log_variances)
        chosen = select((np.log(state.weights) + log_densities)[None], state.health, random)
        shocks = parameters.spread * np.sqrt(1 - persistence**2) * random.standard_normal(len(state.weights))
        log_variances = persistence * state.log_variances[chosen.parents] + shocks
        return FactorState(state.deviations, parameters, log_variances, chosen.weights, chosen.health)

    def forecast(self, state: FactorState, steps: int) -> Array:
        parameters = state.parameters
        fades = parameters.persistence ** np.arange(steps)
        variances = np.einsum("sn,n->s", np.exp(fades[:, None] * state.log_variances), state.weights)
        variances *= np.exp(parameters.spread**2 * (1 - fades**2) / 2)
        common = outer(parameters.loadings * state.deviations)
        return variances[:, None, None] * common + np.diag((parameters.noise * state.deviations) ** 2)

    def predictive(self, state: FactorState, weights: Matrix) -> Matrix:
        portfolios, factor = weights * state.deviations, np.exp(state.log_variances)
        parts = zip(portfolios @ state.parameters.loadings, portfolios**2 @ state.parameters.noise**2, strict=True)
        return np.array([ScaleMixture(beta**2 * factor + own, state.weights).quantiles() for beta, own in parts])

    def indicators(self, state: FactorState) -> dict[str, float]:
        return state.health.indicators()

    def draw(self, state: FactorState, random: Generator) -> Observation:
        factor = np.exp(random.choice(state.log_variances, p=state.weights) / 2) * random.standard_normal()
        noise = state.parameters.noise * random.standard_normal(len(state.deviations))
        return Observation((factor * state.parameters.loadings + noise) * state.deviations)

    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[FactorState]:
        state = self.fit(history, None, random)
        returns, point, units = history.returns / state.deviations, state.parameters.vector(), _units(state.deviations)
        rows = zip(
            parameter_space(returns).names, point * units, _errors(point, returns, progress) * units, strict=True
        )
        found = GridFilter(point, returns)
        log_likelihood = float((found.log_densities - np.log(state.deviations).sum()).sum())
        common = found.smoothed_factor_variances()[:, None] * state.parameters.loadings**2
        return Estimate(
            state,
            [Parameter(name, float(value), float(error)) for name, value, error in rows],
            log_likelihood,
            {"bic": len(point) * float(np.log(len(history))) - 2 * log_likelihood},
            {"volatility": np.sqrt(common + state.parameters.noise**2) * state.deviations},
        )


def _units(deviations: Vector) -> Vector:
    return np.concatenate([deviations, deviations, [1.0, 1.0]])


def _errors(point: Vector, returns: Matrix, progress: Progress) -> Vector:
    """Sandwich standard errors (White 1982). With an exact gradient they take two passes a parameter."""
    step, scores, hessian = 1e-5, [], []
    for axis in np.eye(len(point)):
        above, below = GridFilter(point + step * axis, returns), GridFilter(point - step * axis, returns)
        scores.append((above.log_densities - below.log_densities) / (2 * step))
        hessian.append((above.score()[1] - below.score()[1]) * len(returns) / (2 * step))
        progress(len(scores) / len(point))
    return np.linalg.norm(np.linalg.pinv(hessian) @ np.array(scores), axis=1)

"""The Rao-Blackwellised filter as a book model, with a MitISEM posterior of its parameters.

Each parameter draw carries a small particle filter of its own. A close moves them all one step, and adds each one's log
density to its draw's log weight. A refit weights fresh draws by the collapsed filter's likelihood of the window, which
has no Monte Carlo noise and costs a thirtieth as much, and starts their particles near the window's end.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.covariance.scale_mixture import ScaleMixture
from filters.covariance.wishart.jump.beliefs import Beliefs, collapsed_run, follow
from filters.covariance.wishart.jump.dynamics import Dynamics
from filters.covariance.wishart.jump.factors import Factors
from filters.covariance.wishart.jump.parameters import Specification
from filters.covariance.wishart.jump.study import Target, central_log_likelihood, report, sample_posterior
from filters.inference.importance import effective_size, flattened
from filters.inference.mitisem import Mitisem
from filters.inference.posterior import Posterior, PosteriorKernel
from filters.matrices import from_lower_triangle, outer
from filters.model import Estimate, FitError, Model, Progress
from filters.observation import History, Observation
from filters.state import saved

MAX_FACTORS = 12
_MOST_PARTICLES = 1_000_000
"""Of all the draws together."""
_REMEMBERED = 30
"""Intervals that the particles run through after a fit. The data have long settled any earlier jump."""
_OPENING = 30
_RENEW_SHARE, _LEAST_SHARE = 0.2, 0.15
_SUFFICIENT = 0.9
_MOST_DRAWS = 50_000
_STUDY_DRAWS = 4000


@saved("jump-wishart")
@dataclass(frozen=True)
class JumpState:
    factors: Factors
    draws: Matrix
    """(n, d) in the coordinates of `Specification`."""
    weights: Vector
    posterior: Posterior
    beliefs: Beliefs
    turbulent_probability: float
    particle_effective_size: float
    resamplings: int = 0

    @property
    def shares(self) -> Vector:
        """Of the draws in a forecast. A shock can leave all the weight on the draw with the wildest jumps, so until
        the renewal that this sets off, the weights are flattened."""
        least = _LEAST_SHARE * len(self.weights)
        return self.weights if effective_size(self.weights) >= least else flattened(self.posterior.log_weights, least)


@dataclass(frozen=True, kw_only=True)
class JumpWishart(Model[JumpState]):
    """Markov-switching Wishart stochastic volatility (Gribisch 2016) of a book's first principal components.

        component[t] ~ Student t(0, C[t]),    C[t] ~ inverse Wishart(memory, memory jump(S[t], regime[t]))
        S[t + 1] = exp((1 - d) level + leverage fall[t]) c^(d - 1) (d P + (1 - d) c I)

    P is S[t] after its jump and the return, c the geometric mean of its eigenvalues and d the persistence: to first
    order, the second line is Gribisch's matrix power. A jump scales all of S, and the market component by more.
    Particles sample the regimes alone.
    """

    regimes: Literal[2, 3] = 2
    distribution: Literal["normal", "student-t"] = "student-t"
    factors: int = 5
    """The most principal components that the particles follow."""
    draws: int = 256
    particles: int = 16
    """For each draw."""

    def __post_init__(self) -> None:
        if self.regimes not in (2, 3) or self.distribution not in ("normal", "student-t"):
            raise ValueError('regimes must be 2 or 3, and distribution "normal" or "student-t"')
        if not 1 <= self.factors <= MAX_FACTORS:
            raise ValueError(f"factors must be from 1 to {MAX_FACTORS}")
        if not 100 <= self.draws <= _MOST_DRAWS:
            raise ValueError(f"draws must be from 100 to {_MOST_DRAWS:,}")
        most = _MOST_PARTICLES // self.draws
        if not 4 <= self.particles <= most:
            raise ValueError(f"particles must be from 4 to {most:,} for each of {self.draws:,} draws")

    def fit(self, history: History, previous: JumpState | None, random: Generator) -> JumpState:
        factors = Factors.of(history.returns, self.factors)
        target, specification = self.target_of(factors, history), self._specification(factors)
        left = min(_REMEMBERED, len(history))
        kernel = PosteriorKernel(
            specification.space,
            lambda draws: collapsed_run(target.dynamics(draws), target.opening, target.returns, left),
            target.log_prior,
        )
        sampler = Mitisem(draws=self.draws, components=2, sufficient=_SUFFICIENT, degrees=30, regress=True)
        carried = previous.posterior if previous else None
        if carried:
            found = sampler.refit(kernel, carried.origin.candidate, carried.origin.reference, random)
        else:
            found = sampler.fit(kernel, target.start, random)
        posterior = Posterior.of(found, carried)
        weights = np.exp(posterior.log_weights)
        dynamics = target.dynamics(draws := kernel.parameters)
        beliefs = Beliefs.starting(dynamics, kernel.recursions, self.particles)
        beliefs, _, regimes, sizes = follow(beliefs, dynamics, target.returns[-left:], random)
        health = float(weights @ (1 - regimes[:, 0])), float(weights @ sizes), previous.resamplings if previous else 0
        return JumpState(factors, draws, weights, posterior, beliefs, *health)

    def update(self, state: JumpState, observation: Observation, random: Generator) -> JumpState:
        components, draws = state.factors.components(observation.returns)[None], state.draws
        beliefs, log_densities, regimes, sizes = follow(state.beliefs, self._dynamics(state), components, random)
        log_weights = state.posterior.log_weights + log_densities
        if not (live := np.isfinite(log_weights)).all():
            if not live.any():
                raise FitError("no parameter draw can explain the last return")
            beliefs = Beliefs(beliefs.scales[live], beliefs.weights[live])
            draws, log_weights, regimes, sizes = draws[live], log_weights[live], regimes[live], sizes[live]
        posterior, weights = state.posterior.reweighted(log_weights, state.weights)
        health = float(weights @ (1 - regimes[:, 0])), float(weights @ sizes), state.resamplings + 1
        return JumpState(state.factors.after(observation.returns), draws, weights, posterior, beliefs, *health)

    def forecast(self, state: JumpState, steps: int) -> Array:
        from filters.covariance.wishart.jump.forecasts import expected_covariances

        inner = expected_covariances(state.beliefs, self._dynamics(state), state.shares, steps)
        return state.factors.covariances(inner)

    def predictive(self, state: JumpState, weights: Matrix) -> Matrix:
        from filters.covariance.wishart.jump.forecasts import next_variances

        dynamics, factors = self._dynamics(state), state.factors
        own = ((weights @ factors.residual_covariance(factors.residuals)) * weights).sum(axis=1)
        shares = (state.shares[:, None, None] * state.beliefs.weights).ravel()
        degrees = round(float(1 / (state.shares @ (1 / dynamics.degrees))), 1)
        return np.array(
            [
                ScaleMixture(
                    next_variances(state.beliefs, dynamics, loadings).ravel() + rest, shares, degrees
                ).quantiles()
                for loadings, rest in zip(weights @ factors.loadings, np.maximum(own, 0), strict=True)
            ]
        )

    def wants_renewal(self, state: JumpState) -> bool:
        return state.posterior.is_thin(state.weights, _RENEW_SHARE)

    def indicators(self, state: JumpState) -> dict[str, float]:
        return state.posterior.indicators(state.weights) | {
            "resamplings": state.resamplings,
            "particle_effective_sample_size": state.particle_effective_size,
            "turbulent_probability": state.turbulent_probability,
        }

    def draw(self, state: JumpState, random: Generator) -> Observation:
        dynamics, factors, beliefs = self._dynamics(state), state.factors, state.beliefs
        draw, shares = random.choice(len(state.weights), p=state.weights), beliefs.weights
        regime, particle = divmod(random.choice(shares[draw].size, p=shares[draw].ravel()), shares.shape[2])
        scale, degrees = from_lower_triangle(beliefs.scales[draw, :, particle]), dynamics.degrees[draw]
        whole, market = (growth[regime, draw] for growth in dynamics.growths)
        root = np.linalg.cholesky(whole * scale + market * outer(scale[0]) / scale[0, 0])
        returns = factors.loadings @ root @ random.standard_normal(factors.count)
        if not factors.complete:
            noise = factors.residual_covariance(factors.residuals)
            returns += random.multivariate_normal(0 * returns, noise, check_valid="ignore", method="eigh")
        return Observation(returns * np.sqrt((degrees - 2) / random.chisquare(degrees)))

    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[JumpState]:
        """Where the components leave part of the returns, there is no likelihood to report."""
        state = self.fit(history, None, random)
        target, jacobian = self.target_of(state.factors, history), len(history) * state.factors.log_jacobian()
        sample = sample_posterior(target, max(self.draws, _STUDY_DRAWS), random, progress)
        values = self._specification(state.factors).values(sample.draws)
        parameters, statistics = report(sample, values, jacobian)
        if not state.factors.complete:
            kept = {key: value for key, value in statistics.items() if "marginal" not in key}
            return Estimate(state, parameters, None, kept | {"factors": state.factors.count})
        return Estimate(state, parameters, central_log_likelihood(target, sample, random) + jacobian, statistics)

    def target_of(self, factors: Factors, history: History) -> Target:
        specification, components = self._specification(factors), factors.components(history.returns)
        opening = np.eye(factors.count) * ((components[:_OPENING] ** 2).mean() + 1 / _OPENING)
        start = specification.space.start
        return Target(components, opening, specification.dynamics, specification.log_prior, start, len(start))

    def _specification(self, factors: Factors) -> Specification:
        return Specification(factors.count, self.regimes, self.distribution == "student-t")

    def _dynamics(self, state: JumpState) -> Dynamics:
        return _dynamics(self._specification(state.factors), state.draws.tobytes(), len(state.draws))


@lru_cache(maxsize=64)
def _dynamics(specification: Specification, draws: bytes, count: int) -> Dynamics:
    """Draws change only at a refit, and working out their table takes longer than a step."""
    return specification.dynamics(np.frombuffer(draws).reshape(count, -1))

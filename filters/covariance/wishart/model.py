"""Wishart stochastic volatility as a book model: with one regime or two, and with or without realized covariances.

Every process imports this module through the registry. The methods import the filter and the sampler when they
are called, so that a book without a Wishart model never loads `filters.simd`.
"""

import math
import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.covariance.wishart.evidence import Evidence
from filters.covariance.wishart.filter.cloud import Cloud
from filters.covariance.wishart.parameters import Parameters
from filters.covariance.wishart.units import Units
from filters.inference.chains import summarise
from filters.inference.mitisem import DRAWS
from filters.inference.selection import check_particles
from filters.matrices import from_lower_triangle, outer
from filters.model import Estimate, FitError, Model, Progress
from filters.observation import History, Observation
from filters.state import saved

if TYPE_CHECKING:
    from filters.covariance.wishart.mcmc.study import Study

MAX_SYMBOLS = 12
_MOST_FOR_MITISEM = 7
"""Symbols, which have 33 parameters."""
_MIN_SWEEPS = 30
_MAX_SWEEPS = 1_000_000
_REMEMBERED = 200
"""Intervals that the particles run through after a fit. The filter forgets its start well within so many."""
_MOST_LAG = 0.3
"""In log variance."""
_STUDY_PARTICLES = 256
_PROCESSORS = os.cpu_count() or 1


@saved("wishart")
@dataclass(frozen=True)
class WishartState:
    units: Units
    parameters: Parameters
    cloud: Cloud
    search: Vector
    """Where the next quick estimate starts."""


@dataclass(frozen=True, kw_only=True)
class Wishart(Model[WishartState]):
    """Wishart multivariate stochastic volatility (Philipov and Glickman 2006; Gribisch 2016).

        return[t] ~ N(0, C[t]),    C[t] ~ inverse Wishart(freedom, freedom C[t - 1]^(d/2) level C[t - 1]^(d/2))

    d is the persistence. A fully adapted particle filter follows the latent covariance C.
    """

    regimes: ClassVar[int] = 1

    particles: int = 256
    threads: int | None = None
    """For filters of many thousand particles; None uses every processor. It changes no result."""
    refit_sweeps: int = 0
    """Gibbs sweeps that a refit averages. With none it takes the quick estimate."""
    sweeps: int = 1000
    """Gibbs sweeps that `estimate` keeps."""
    minimum_history: int = 150

    def __post_init__(self) -> None:
        check_particles(self.particles)
        if self.threads is not None and not 1 <= self.threads <= 256:
            raise ValueError("threads must be from 1 to 256")
        if not _MIN_SWEEPS <= self.sweeps <= _MAX_SWEEPS:
            raise ValueError(f"sweeps must be from {_MIN_SWEEPS} to {_MAX_SWEEPS:,}")
        if (self.refit_sweeps or self.regimes > 1) and not _MIN_SWEEPS <= self.refit_sweeps <= _MAX_SWEEPS:
            raise ValueError(f"refit_sweeps must be from {_MIN_SWEEPS} to {_MAX_SWEEPS:,}, or 0 with one regime")

    def refusal(self, symbols: int) -> str | None:
        if symbols <= MAX_SYMBOLS:
            return None
        return (
            f"a particle filter cannot follow the {symbols * (symbols + 1) // 2:,} covariances of {symbols} symbols "
            f"(it serves up to {MAX_SYMBOLS} symbols): use jump-wmsv, factor-sv or dcc"
        )

    def fit(self, history: History, previous: WishartState | None, random: Generator) -> WishartState:
        from filters.covariance.wishart.filter.approximation import approximate
        from filters.covariance.wishart.mcmc.prior import Prior
        from filters.covariance.wishart.mcmc.study import study

        units = Units.of(history, self.needs_measurements())
        evidence = units.evidence(history)
        parameters, search = approximate(evidence, previous.search if previous else None)
        if self.refit_sweeps:
            # Not from the last posterior: calm years empty the turbulent regime, and a short chain never refills it.
            parameters = study(evidence, self._start(parameters), Prior(), self.refit_sweeps, random).mean
        return WishartState(units, parameters, self._settled(parameters, evidence, random, previous), search)

    def update(self, state: WishartState, observation: Observation, random: Generator) -> WishartState:
        from filters.covariance.wishart.filter import particles

        scatter, count = state.units.weighted(observation, state.parameters.measurement_freedom)
        cloud, _ = particles.step(state.cloud, state.parameters, scatter, count, random, self._threads())
        return WishartState(state.units, state.parameters, cloud, state.search)

    def forecast(self, state: WishartState, steps: int) -> Array:
        from filters.covariance.wishart.filter.forecasts import expected_covariances

        return expected_covariances(state.cloud, state.parameters, steps) * state.units.covariances

    def predictive(self, state: WishartState, weights: Matrix) -> Matrix:
        from filters.covariance.wishart.filter.forecasts import next_return

        laws = next_return(state.cloud, state.parameters, weights * state.units.returns)
        return np.array([law.quantiles() for law in laws])

    def wants_refit(self, state: WishartState) -> bool:
        """When volatility has risen so far that reversion to the old level holds the filter well below the evidence."""
        if self.refit_sweeps:
            return False
        parameters, cloud = state.parameters, state.cloud
        level = float(np.vdot(cloud.log_determinants, cloud.weights)) - parameters.log_determinant_loss
        fall = (1 - parameters.persistence) * level - parameters.log_determinants[0] + parameters.log_determinant_loss
        memory = math.sqrt(parameters.freedom / (1 + parameters.measurement_freedom))
        return bool(fall / parameters.symbols * memory > _MOST_LAG)

    def indicators(self, state: WishartState) -> dict[str, float]:
        indicators = state.cloud.health.indicators()
        if self.regimes > 1:
            indicators["turbulent_probability"] = float(state.cloud.regime_probabilities[state.parameters.turbulent])
        return indicators

    def draw(self, state: WishartState, random: Generator) -> Observation:
        from filters.covariance.wishart.simulation import draw_covariance, draw_evidence

        cloud, parameters, units = state.cloud, state.parameters, state.units
        regime, particle = divmod(random.choice(cloud.weights.size, p=cloud.weights.ravel()), cloud.weights.shape[1])
        covariance = draw_covariance(from_lower_triangle(cloud.scales[regime, :, particle]), parameters.freedom, random)
        drawn = draw_evidence(covariance[None], parameters.measurement_freedom, random)
        realized = None if units.realized is None else drawn.realized[0] * outer(units.realized)
        return Observation(drawn.returns[0] * units.returns, realized)

    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[WishartState]:
        from filters.covariance.wishart.filter.approximation import approximate
        from filters.covariance.wishart.mcmc.prior import Prior
        from filters.covariance.wishart.mcmc.study import study

        units = Units.of(history, self.needs_measurements())
        evidence = units.evidence(history)
        quick, search = approximate(evidence)
        found = study(evidence, self._start(quick), Prior(), self.sweeps, random, lambda done: progress(0.6 * done))
        log_likelihood, marginal = found.likelihoods(_STUDY_PARTICLES, random, lambda done: progress(0.6 + 0.3 * done))
        if marginal:
            marginal["log_marginal_likelihood"] += units.log_jacobian(evidence)
        series = self._series(found, units, random)
        return Estimate(
            WishartState(units, found.mean, self._settled(found.mean, evidence, random), search),
            summarise(found.mean.names(), found.draws),
            log_likelihood + units.log_jacobian(evidence),
            marginal | found.mixing(),
            series,
        )

    def _series(self, found: "Study", units: Units, random: Generator) -> dict[str, Array]:
        scores = found.transformed_returns(max(self.particles, _STUDY_PARTICLES), random)
        series = {"volatility": found.volatilities * units.returns, "transformed_return": scores}
        if self.regimes > 1:
            series["turbulent_probability"] = found.shares[:, found.mean.turbulent]
        return series

    def _start(self, quick: Parameters) -> Parameters:
        from filters.covariance.wishart.mcmc.study import with_regimes

        return with_regimes(quick) if self.regimes > 1 else quick

    def _settled(
        self, parameters: Parameters, evidence: Evidence, random: Generator, previous: WishartState | None = None
    ) -> Cloud:
        """The cloud at the end of the evidence."""
        from filters.covariance.wishart.filter import particles
        from filters.covariance.wishart.filter.approximation import opening_covariance

        first = max(len(evidence) - _REMEMBERED, 0)
        cloud = particles.begin(parameters, opening_covariance(evidence, first), self.particles)
        for following, _ in particles.follow(cloud, parameters, evidence[first:], random, self._threads()):
            cloud = following
        return replace(cloud, health=cloud.health.continuing(previous.cloud.health if previous else None))

    def _threads(self) -> int:
        return self.threads or _PROCESSORS


@dataclass(frozen=True, kw_only=True)
class SwitchingWishart(Wishart):
    """Markov-switching `Wishart` (Gribisch 2016).

        C[t] ~ inverse Wishart(freedom, freedom C[t - 1]^(d/2) level[s[t]] C[t - 1]^(d/2))

    The regime s, calm or turbulent, is a Markov chain.
    """

    regimes: ClassVar[int] = 2

    refit_sweeps: int = 100
    sampler: Literal["auto", "mitisem", "gibbs"] = "auto"
    """Of `estimate`. `auto` is MitISEM, unless the book is too wide for it or `sweeps` has been changed."""
    draws: int = 5000
    """The most that MitISEM weights by a particle filter."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not DRAWS[0] <= self.draws <= DRAWS[1]:
            raise ValueError(f"draws must be from {DRAWS[0]} to {DRAWS[1]:,}")

    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[WishartState]:
        wide = history.symbols > _MOST_FOR_MITISEM
        if self.sampler == "gibbs" or (self.sampler == "auto" and (wide or self.sweeps != Wishart.sweeps)):
            return super().estimate(history, random, progress)
        if wide:
            raise FitError(f'MitISEM serves up to {_MOST_FOR_MITISEM} symbols: set sampler = "gibbs"')
        return self._importance_estimate(history, random, progress)

    def _importance_estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[WishartState]:
        """On the Rao-Blackwellised likelihood. A short Gibbs run from the posterior mean gives the smoothed series."""
        from filters.covariance.wishart.filter.approximation import approximate
        from filters.covariance.wishart.jump.study import central_log_likelihood, report, sample_posterior
        from filters.covariance.wishart.jump.switching import Switching
        from filters.covariance.wishart.mcmc.prior import Prior
        from filters.covariance.wishart.mcmc.study import study

        units = Units.of(history, realized=False)
        evidence = units.evidence(history)
        (quick, search), switching, jacobian = approximate(evidence), Switching(evidence), units.log_jacobian(evidence)
        target, kind = switching.target(quick), self._start(quick)
        sample = sample_posterior(target, self.draws, random, lambda done: progress(0.85 * done))
        values = dict(zip(kind.names(), switching.vectors(sample.draws).T, strict=True))
        parameters, statistics = report(sample, values, jacobian)
        mean = kind.with_vector(np.array([row.value for row in parameters]))
        found = study(evidence, mean, Prior(), self.refit_sweeps, random, lambda done: progress(0.85 + 0.15 * done))
        return Estimate(
            WishartState(units, mean, self._settled(mean, evidence, random), search),
            parameters,
            central_log_likelihood(target, sample, random) + jacobian,
            statistics,
            self._series(replace(found, mean=mean), units, random),
        )


@dataclass(frozen=True, kw_only=True)
class RealizedWishart(Wishart):
    """`Wishart` (Gribisch 2016), extended so that the realized covariance R measures C too.

        return[t] ~ N(0, C[t]),    n R[t] ~ Wishart(n, C[t])

    n is estimated, as `measurement_freedom`. The measurement is Tailwatch's own addition. It is conjugate, so the
    filter stays fully adapted.
    """

    def needs_measurements(self) -> bool:
        return True

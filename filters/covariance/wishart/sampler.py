"""The Gibbs sampler of the Wishart model (Gribisch 2016), with further moves that speed its mixing."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import scipy
from numpy.random import Generator

from filters.arrays import Matrix
from filters.covariance.wishart import lanes
from filters.covariance.wishart.covariance_moves import Conditionals
from filters.covariance.wishart.dynamics_moves import Dynamics, Setting, memberships
from filters.covariance.wishart.evidence import Evidence
from filters.covariance.wishart.parameters import Parameters
from filters.covariance.wishart.path import Path, traces
from filters.covariance.wishart.prior import Prior
from filters.covariance.wishart.regime_moves import draw_regimes, draw_transition, flip_regimes

_WALK_EVERY = 8
_SETTLING_SWEEPS = 15
_TARGET_ACCEPTANCE = 0.44


class Sampler:
    """A Markov chain over parameters, covariances and regimes. `opening` is the covariance before the first date."""

    def __init__(self, evidence: Evidence, opening: Matrix, start: Parameters, prior: Prior, random: Generator) -> None:
        self.evidence, self.parameters, self._guide = evidence, start, start
        self._opening, self._prior, self._random = Path.of(opening[..., None]), prior, random
        self.path, self.regimes = _smooth_path(evidence, start), np.zeros(len(evidence), np.int64)
        self._sweeps = 0
        self._offered: Counter[str] = Counter()
        self._accepted: Counter[str] = Counter()
        step = 1 / np.sqrt(len(evidence) * start.symbols)
        self._steps = {"persistence": 6 * step, "freedom": 2 * step, "stretch": 5 * step, "jump": 4 * step}
        self._steps["measurement"] = 2 * step

    def settle(self) -> None:
        """Give the smooth first path the roughness and the regimes that the parameters expect, before they move."""
        for _ in range(_SETTLING_SWEEPS):
            self._move_latent()

    def acceptance(self) -> dict[str, float]:
        return {move: self._accepted[move] / offered for move, offered in self._offered.items()}

    def sweep(self, adapt: bool = False) -> None:
        self._move_latent()
        if self.parameters.regimes > 1:
            transition = draw_transition(self.regimes, self._prior, self._random)
            self.parameters = replace(self.parameters, transition=transition)
        self._move_dynamics(adapt)
        if self.parameters.measurement_freedom:
            self._move_measurement_freedom(adapt)
        if adapt:
            self._guide = self.parameters

    def _move_latent(self) -> None:
        scatters, counts = self.evidence.weighted(self.parameters.measurement_freedom)
        self._scatters, self._counts = lanes.to_lanes(scatters), counts
        self._sweeps += 1
        for first in (0, 1):
            self._move_covariances(first, leap=self._sweeps % _WALK_EVERY > 0)
        if self.parameters.regimes > 1:
            self._move_regimes()

    def _move_covariances(self, first: int, leap: bool) -> None:
        dates = np.arange(first, len(self.regimes), 2)
        given = Conditionals(
            dates, self.path, self._opening, self.regimes, self.parameters, self._scatters, self._counts
        )
        proposal, accepted = given.leap(self._random) if leap else given.walk(self._random)
        self.path = self.path.replaced(dates[accepted], proposal.take(np.flatnonzero(accepted)))
        if leap:
            self._offered["covariance"] += len(dates)
            self._accepted["covariance"] += int(accepted.sum())

    def _move_regimes(self) -> None:
        parameters = self.parameters
        innovations = self.path.innovations(self._opening, parameters.persistence)
        misfits = np.einsum("rij,ijl->rl", parameters.scales, innovations)
        regimes = draw_regimes(misfits, parameters, self._random)
        surprises = traces(self._scatters, self.path.precisions)
        self.regimes, log_factors = flip_regimes(regimes, misfits, surprises, self._counts, parameters, self._random)
        self.path = self.path.rescaled(log_factors)

    def _move_dynamics(self, adapt: bool) -> None:
        parameters = self.parameters
        members = memberships(self.regimes, parameters.regimes)
        setting = Setting(self._opening, members, self._scatters, self._counts, self._prior)
        dynamics = Dynamics(setting, self.path, parameters.persistence, parameters.freedom)
        moves: dict[str, Callable[[Dynamics, float], tuple[Dynamics, float]]] = {
            "persistence": Dynamics.shift_persistence,
            "freedom": Dynamics.shift_freedom,
            "stretch": partial(Dynamics.stretch, guide=self._guide),
        }
        if parameters.regimes > 1:
            moves["jump"] = Dynamics.widen_regimes
        for name, move in moves.items():
            proposal, log_jacobian = move(dynamics, self._change(name))
            if self._accepts(name, proposal.log_density - dynamics.log_density + log_jacobian, adapt):
                dynamics = proposal
        self.path, levels = dynamics.path, dynamics.draw_levels(self._random)
        self.parameters = replace(parameters, persistence=dynamics.persistence, freedom=dynamics.freedom, levels=levels)

    def _move_measurement_freedom(self, adapt: bool) -> None:
        evidence, size = self.evidence, self.evidence.symbols
        misfits = traces(lanes.to_lanes(evidence.realized), self.path.precisions)
        slope = -(self.path.log_determinants + misfits + size * np.log(2))[evidence.ranks == size].sum() / 2

        def log_density(excess: float) -> float:
            likelihood = evidence.log_constant(size - 1 + excess) + slope * excess
            return likelihood + self._prior.measurement_freedom.log_kernel(excess) + np.log(excess)

        current = self.parameters.measurement_freedom - size + 1
        proposal = current * np.exp(self._change("measurement"))
        if self._accepts("measurement", log_density(proposal) - log_density(current), adapt):
            self.parameters = replace(self.parameters, measurement_freedom=size - 1 + proposal)

    def _change(self, move: str) -> float:
        return self._steps[move] * self._random.standard_normal()

    def _accepts(self, move: str, log_ratio: float, adapt: bool) -> bool:
        accepted = bool(log_ratio > -self._random.standard_exponential())
        self._offered[move] += 1
        self._accepted[move] += accepted
        if adapt:
            self._steps[move] *= np.exp((accepted - _TARGET_ACCEPTANCE) / np.sqrt(self._offered[move] + 4))
        return accepted


def _smooth_path(evidence: Evidence, parameters: Parameters) -> Path:
    """A start near the posterior mean: the evidence averaged over about as many dates as the model remembers."""
    scatters, counts = evidence.weighted(parameters.measurement_freedom)
    smooth = partial(scipy.ndimage.gaussian_filter1d, sigma=np.sqrt(parameters.freedom / counts.mean()), axis=0)
    smoothed = smooth(scatters) / smooth(counts)[:, None, None]
    return Path.of(lanes.to_lanes(smoothed + 0.01 * scatters.sum(axis=0) / counts.sum()))

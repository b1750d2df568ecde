"""The Gibbs sampler of the Wishart model (Gribisch 2016), with the parameters moved together with the covariances."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import scipy
from numpy.random import Generator

from filters.arrays import Array, Matrix
from filters.covariance.wishart.evidence import Evidence
from filters.covariance.wishart.mcmc.covariance_moves import move_covariances
from filters.covariance.wishart.mcmc.density import Density, Point
from filters.covariance.wishart.mcmc.flips import flip_regimes
from filters.covariance.wishart.mcmc.hamiltonian import Hamiltonian
from filters.covariance.wishart.mcmc.path import Path, traces
from filters.covariance.wishart.mcmc.prior import Prior
from filters.covariance.wishart.mcmc.regime_moves import draw_levels, draw_regimes, draw_transition, widen_jumps
from filters.covariance.wishart.parameters import Parameters, matrix_function
from filters.simd import batched

_REGIME_ROUNDS = 3
"""In a sweep. The regimes are the slowest part of the chain, and their moves are cheap."""
_SETTLING_ROUNDS = 15
_TARGET_ACCEPTANCE = 0.44


class Sampler:
    """A Markov chain over parameters, covariances and regimes. `opening` is the covariance before the first date."""

    def __init__(self, evidence: Evidence, opening: Matrix, start: Parameters, prior: Prior, random: Generator) -> None:
        self.evidence, self.parameters = evidence, start
        self._opening, self._prior, self._random = Path.of(opening[..., None]), prior, random
        self._log_opening = matrix_function(opening, np.log)
        self.path, self.regimes = _smooth_path(evidence, start), np.zeros(len(evidence), np.int64)
        self._offered: Counter[str] = Counter()
        self._accepted: Counter[str] = Counter()
        self._weigh_evidence()
        self._hamiltonian = Hamiltonian(self.path, start.freedom, self._density())
        self._measurement_step = 2 / np.sqrt(len(evidence) * start.symbols)

    def settle(self) -> None:
        """Give the smooth first path the roughness and the regimes that the parameters expect, before they move."""
        for _ in range(_SETTLING_ROUNDS):
            self._move_covariances()
            if self.parameters.regimes > 1:
                self._move_regimes(self._innovations())

    def acceptance(self) -> dict[str, float]:
        return {move: self._accepted[move] / offered for move, offered in self._offered.items()}

    def sweep(self, adapt: bool = False) -> None:
        self._weigh_evidence()
        self._move_covariances()
        if self.parameters.regimes > 1:
            for _ in range(_REGIME_ROUNDS):
                self._move_switching()
        self._move_together(adapt)
        if self.parameters.measurement_freedom:
            self._move_measurement_freedom(adapt)

    def _weigh_evidence(self) -> None:
        scatters, self._counts = self.evidence.weighted(self.parameters.measurement_freedom)
        self._scatters = batched.to_batch(scatters)

    def _move_covariances(self) -> None:
        given = self._opening, self.regimes, self.parameters, self._scatters, self._counts
        for first in (0, 1):
            dates = np.arange(first, len(self.regimes), 2)
            self.path, accepted = move_covariances(dates, self.path, *given, self._random)
            self._count("covariance", accepted, len(dates))

    def _move_switching(self) -> None:
        innovations, prior, random = self._innovations(), self._prior, self._random
        self.parameters = replace(self.parameters, transition=draw_transition(self.regimes, prior, random))
        levels = draw_levels(innovations, self.regimes, self.parameters.freedom, prior, random)
        if prior.admits(levels):
            self.parameters = replace(self.parameters, levels=levels)
        self._move_regimes(innovations)
        self.path, self.parameters = widen_jumps(self.path, self.parameters, self._density(), random)

    def _move_regimes(self, innovations: Array) -> None:
        misfits = np.einsum("rij,ijl->rl", self.parameters.scales, innovations)
        self.regimes = draw_regimes(misfits, self.parameters, self._random)
        self.path, self.parameters, self.regimes = flip_regimes(
            self.path, self._opening, self.parameters, misfits, self._density(), self._random
        )

    def _innovations(self) -> Array:
        return self.path.innovations(self._opening, self.parameters.persistence)

    def _move_together(self, adapt: bool) -> None:
        parameters = self.parameters
        log_levels = matrix_function(parameters.levels, np.log)
        start = Point(parameters.persistence, parameters.freedom, log_levels, self.path.logarithms())
        end = self._hamiltonian.move(self.path, start, self._density(), self._random, adapt)
        self._count("together", end is not None)
        if end is not None and self._prior.admits(levels := matrix_function(end.log_levels, np.exp)):
            self.path = Path.exponential(end.logarithms)
            self.parameters = replace(parameters, persistence=end.persistence, freedom=end.freedom, levels=levels)

    def _density(self) -> Density:
        return Density(self._log_opening, self.regimes, self._scatters, self._counts, self._prior)

    def _move_measurement_freedom(self, adapt: bool) -> None:
        evidence, size = self.evidence, self.evidence.symbols
        misfits = traces(batched.to_batch(evidence.realized), self.path.precisions)
        slope = -(self.path.log_determinants + misfits + size * np.log(2))[evidence.ranks == size].sum() / 2

        def log_density(excess: float) -> float:
            likelihood = evidence.log_constant(size - 1 + excess) + slope * excess
            return likelihood + self._prior.measurement_freedom.log_kernel(excess) + np.log(excess)

        current = self.parameters.measurement_freedom - size + 1
        proposal = current * np.exp(self._measurement_step * self._random.standard_normal())
        accepted = bool(log_density(proposal) - log_density(current) > -self._random.standard_exponential())
        self._count("measurement", accepted)
        if accepted:
            self.parameters = replace(self.parameters, measurement_freedom=size - 1 + proposal)
        if adapt:
            gain = 1 / np.sqrt(self._offered["measurement"] + 4)
            self._measurement_step *= np.exp(gain * (accepted - _TARGET_ACCEPTANCE))

    def _count(self, move: str, accepted: int, offered: int = 1) -> None:
        self._offered[move] += offered
        self._accepted[move] += accepted


def _smooth_path(evidence: Evidence, parameters: Parameters) -> Path:
    """A start near the posterior mean: the evidence averaged over about as many dates as the model remembers."""
    scatters, counts = evidence.weighted(parameters.measurement_freedom)
    smooth = partial(scipy.ndimage.gaussian_filter1d, sigma=np.sqrt(parameters.freedom / counts.mean()), axis=0)
    smoothed = smooth(scatters) / smooth(counts)[:, None, None]
    return Path.of(batched.to_batch(smoothed + 0.01 * scatters.sum(axis=0) / counts.sum()))

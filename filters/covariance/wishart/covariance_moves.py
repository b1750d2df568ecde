"""Metropolis-Hastings moves of the latent covariances.

Given its two neighbours a covariance is independent of all others, so every second date moves at once, in lanes.
Densities are with respect to the invariant measure, under which an inverse Wishart's is |C|^(-n / 2) exp(-tr / 2).
"""

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Flags, Integers, Vector
from filters.covariance.wishart import lanes
from filters.covariance.wishart.parameters import Parameters, matrix_power
from filters.covariance.wishart.path import Path, traces


class Conditionals:
    """The full conditional distributions of the covariances at dates that are not neighbours."""

    def __init__(
        self,
        dates: Integers,
        path: Path,
        opening: Path,
        regimes: Integers,
        parameters: Parameters,
        scatters: Array,
        counts: Vector,
    ) -> None:
        self._parameters, self.current = parameters, path.take(dates)
        fillings = lanes.to_lanes(parameters.scales)
        bread = path.take(dates - 1).power(parameters.persistence / 2)
        if dates[0] == 0:
            bread[..., :1] = opening.power(parameters.persistence / 2)
        # The past and the interval's own evidence make an inverse Wishart.
        self._scales = lanes.sandwich(bread, fillings.take(regimes[dates], axis=-1)) + scatters.take(dates, axis=-1)
        self._freedom = parameters.freedom + counts[dates]
        following = np.minimum(dates + 1, len(regimes) - 1)
        self._linked = following > dates
        self._next, self._next_regimes = path.take(following), regimes[following]
        self._next_fillings = fillings.take(self._next_regimes, axis=-1)

    def log_density(self, covariances: Path) -> Vector:
        persistence, freedom = self._parameters.persistence, self._parameters.freedom
        next_scales = lanes.sandwich(covariances.power(persistence / 2), self._next_fillings)
        link = persistence * freedom * covariances.log_determinants - traces(next_scales, self._next.precisions)
        return _log_kernel(covariances, self._scales, self._freedom) + self._linked * link / 2

    def leap(self, random: Generator) -> tuple[Path, Flags]:
        """Fresh proposals, and which are accepted.

        The next date enters as if it were evidence: the covariance that would have led to it, worth freedom times
        persistence squared returns. Leaving it out, as the paper does, has four proposals in five refused.
        """
        persistence, freedom = self._parameters.persistence, self._parameters.freedom
        exponent = 1 / max(persistence, 0.5)
        undone = lanes.to_lanes(matrix_power(self._parameters.levels, -exponent))
        origins = lanes.sandwich(self._next.power(exponent / 2), undone.take(self._next_regimes, axis=-1))
        worth = self._linked * freedom * persistence**2
        scales, total = self._scales + worth * origins, self._freedom + worth
        proposal = Path.drawn(scales, total, random)
        return self._decide(
            proposal, _log_kernel(self.current, scales, total) - _log_kernel(proposal, scales, total), random
        )

    def walk(self, random: Generator) -> tuple[Path, Flags]:
        """Small steps, and which are accepted. They free a date beside an outlier, where every leap misses."""
        size = self._parameters.symbols
        total = (self._freedom + self._parameters.freedom) * max(size * (size + 1) / 10, 1)
        here = total * self.current.power(1.0)
        proposal = Path.drawn(here, total, random)
        forth = _log_kernel(proposal, here, total) + total * self.current.log_determinants / 2
        back = _log_kernel(self.current, total * proposal.power(1.0), total) + total * proposal.log_determinants / 2
        return self._decide(proposal, back - forth, random)

    def _decide(self, proposal: Path, correction: Vector, random: Generator) -> tuple[Path, Flags]:
        log_ratios = self.log_density(proposal) - self.log_density(self.current) + correction
        return proposal, log_ratios > -random.standard_exponential(len(log_ratios))


def _log_kernel(covariances: Path, scales: Array, freedom: Vector) -> Vector:
    return -(freedom * covariances.log_determinants + traces(scales, covariances.precisions)) / 2

"""Moves of persistence and freedom, with the level matrices integrated out.

A path of covariances fixes these parameters far more tightly than the returns do, and a sampler that holds it still
crawls. So two of the moves take the path along, changing what the returns cannot see.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from numpy.random import Generator
from scipy.fft import dct, idct
from scipy.special import gammaln

from filters.arrays import Array, Integers, Matrix, Vector
from filters.covariance.wishart.parameters import Parameters, matrix_function
from filters.covariance.wishart.path import Path, traces
from filters.covariance.wishart.prior import Prior
from filters.covariance.wishart.simulation import draw_covariance
from filters.matrices import from_lower_triangle, lower_triangle


@dataclass(frozen=True)
class Setting:
    """What these moves leave alone."""

    opening: Path
    memberships: Matrix
    """(regimes, T) ones and zeros."""
    scatters: Array
    """(k, k, T)"""
    counts: Vector
    prior: Prior


@dataclass(frozen=True)
class Dynamics:
    """Each move takes a standard normal times its step, and gives a proposal and the log of its Jacobian."""

    setting: Setting
    path: Path
    persistence: float
    freedom: float

    @cached_property
    def _level_posteriors(self) -> tuple[Array, Vector]:
        """The inverse scale and the degrees of freedom of each level matrix's Wishart distribution."""
        prior, memberships, size = self.setting.prior, self.setting.memberships, len(self.path.logs)
        sums = np.einsum("ijl,rl->rij", self.path.innovations(self.setting.opening, self.persistence), memberships)
        freedoms = size + prior.level_excess + self.freedom * memberships.sum(axis=1)
        return np.eye(size) / prior.level_scale + self.freedom * sums, freedoms

    @cached_property
    def log_density(self) -> float:
        """With respect to the invariant measure of the path, log(1 - persistence) and log(freedom - k - 1)."""
        if not 0 < self.persistence < 1:
            return -np.inf
        setting, freedom, determinants = self.setting, self.freedom, self.path.log_determinants
        size, length = self.path.logs.shape
        earlier = setting.opening.log_determinants[0] + determinants[:-1].sum()
        total = freedom / 2 * (length * size * np.log(freedom) + self.persistence * earlier - determinants.sum())
        inverses, freedoms = self._level_posteriors
        gammas = gammaln((np.append(freedoms, freedom)[:, None] - np.arange(size)) / 2).sum(axis=1)
        total += gammas[:-1].sum() - length * gammas[-1] - freedoms @ np.linalg.slogdet(inverses).logabsdet / 2
        total -= (setting.counts @ determinants + traces(setting.scatters, self.path.precisions).sum()) / 2
        excess = freedom - size - 1
        return float(total + setting.prior.freedom.log_kernel(excess) + np.log(excess * (1 - self.persistence)))

    def draw_levels(self, random: Generator) -> Array:
        posteriors = zip(*self._level_posteriors, strict=True)
        return np.array([np.linalg.inv(draw_covariance(inverse, freedom, random)) for inverse, freedom in posteriors])

    def shift_persistence(self, change: float) -> tuple["Dynamics", float]:
        return replace(self, persistence=1 - (1 - self.persistence) * np.exp(change)), 0.0

    def shift_freedom(self, change: float) -> tuple["Dynamics", float]:
        least = len(self.path.logs) + 1
        return replace(self, freedom=least + (self.freedom - least) * np.exp(change)), 0.0

    def stretch(self, change: float, guide: Parameters) -> tuple["Dynamics", float]:
        """Raise freedom and persistence together, and smooth the path's matrix logarithm to suit.

        Each frequency is rescaled by the change in its posterior deviation, so the slow swings that the returns
        pin down stay put. So do the regimes' jumps, as far as `guide` knows them.
        """
        moved = self.shift_freedom(change)[0].shift_persistence(-change)[0]
        if moved.persistence <= 0:
            return moved, 0.0
        factors = np.sqrt(self._spectral_precisions() / moved._spectral_precisions())
        factors[0] = 1.0
        log_levels = lower_triangle(matrix_function(guide.levels, np.log))
        jumps = _faded(self.setting.memberships, guide.persistence).T @ (log_levels - log_levels[0])
        rest = lower_triangle(self.path.logarithms().T) - jumps
        stretched = idct(factors[:, None] * dct(rest, axis=0), axis=0) + jumps
        path = Path.exponential(np.ascontiguousarray(from_lower_triangle(stretched).T))
        log_jacobian = rest.shape[1] * np.log(factors).sum() + path.log_volume() - self.path.log_volume()
        return replace(moved, path=path), log_jacobian

    def widen_regimes(self, change: float) -> tuple["Dynamics", float]:
        """Make every jump into the second regime larger, at no change in the average level."""
        second = self.setting.memberships[1]
        return replace(self, path=self.path.rescaled(change * _faded(second - second.mean(), self.persistence))), 0.0

    def _spectral_precisions(self) -> Vector:
        counts, persistence = self.setting.counts, self.persistence
        cosines = np.cos(np.pi * np.arange(len(counts)) / len(counts))
        return self.freedom * (1 + persistence**2 - 2 * persistence * cosines) + counts.mean()


def memberships(regimes: Integers, count: int) -> Matrix:
    return (regimes == np.arange(count)[:, None]).astype(float)


def _faded(impulses: Array, persistence: float) -> Array:
    return scipy.signal.lfilter([1.0], [1.0, -persistence], impulses)

"""The two-regime model of Gribisch (2016) as a target for `study`, with the turbulent level a multiple of the calm one.

The coordinates are logit(persistence), log(freedom - k - 1), the log of the log of that multiple, the logits of the two
exits, and a lower triangle: the matrix logarithm of the calm level, less what the other coordinates lead one to expect.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.special import expit, exprel, logit, multigammaln

from filters.arrays import Array, Matrix, Vector
from filters.covariance.wishart.evidence import Evidence
from filters.covariance.wishart.filter.approximation import freedom_offset, opening_covariance, typical_log_covariance
from filters.covariance.wishart.jump.dynamics import Dynamics
from filters.covariance.wishart.jump.study import Target
from filters.covariance.wishart.mcmc.prior import Prior
from filters.covariance.wishart.parameters import Parameters, matrix_function
from filters.matrices import from_lower_triangle, lower_triangle

_SCALARS = 5
_LOG_JUMP = stats.norm(-0.5, 0.5)
"""The prior of the third coordinate."""


@dataclass(frozen=True)
class Switching:
    evidence: Evidence

    def target(self, quick: Parameters) -> Target:
        size = self.evidence.symbols
        scalars = [logit(quick.persistence), np.log(quick.freedom - size - 1), -0.5, -3.0, 0.5]
        start, opening = np.r_[scalars, np.zeros(size * (size + 1) // 2)], opening_covariance(self.evidence)
        return Target(self.evidence.returns, opening, self.dynamics, self.log_prior, start, _SCALARS + 1)

    def dynamics(self, points: Matrix) -> Dynamics:
        """The belief's degrees of freedom are those at which the filter of `approximation` settles."""
        size, offset, zero = self.evidence.symbols, freedom_offset(self.evidence.symbols), np.zeros(len(points))
        persistence, freedom, jump, rise, fall = self._scalars(points)
        noise = 1 / (freedom - offset)
        slope = noise + persistence**2 - 1
        memory = np.maximum(offset + 2 / (slope + np.sqrt(slope**2 + 4 * noise)), size + 1.5)
        # Jumps are centred for the collapsed filter's sake, and the drift makes up for it.
        mean_jump = jump * rise / (rise + fall)
        drift = persistence * (1 - persistence) * (size + 1) / (2 * (memory + 1 - offset)) + mean_jump
        jumps, transition = np.array([zero, jump]) - mean_jump, np.array([[1 - rise, rise], [fall, 1 - fall]])
        levels = np.moveaxis(matrix_function(self._log_levels(points), np.exp), 0, -1)
        return Dynamics(size, persistence, memory, drift, zero, zero, jumps, zero, transition, levels)

    def log_prior(self, points: Matrix) -> Vector:
        """`Prior`, but for the turbulent level, with the Jacobian of the coordinates."""
        size, prior = self.evidence.symbols, Prior()
        persistence, freedom, _, rise, fall = self._scalars(points)
        total = np.log(persistence * (1 - persistence)) + _LOG_JUMP.logpdf(points[:, 2])
        total += (
            stats.gamma.logpdf(freedom - size - 1, prior.freedom.shape, scale=1 / prior.freedom.rate) + points[:, 1]
        )
        for exit_, switches, stays in zip((rise, fall), prior.switches, prior.stays, strict=True):
            total += stats.beta.logpdf(exit_, switches, stays) + np.log(exit_ * (1 - exit_))
        logs, degrees = np.linalg.eigvalsh(self._log_levels(points)), size + prior.level_excess
        total += ((prior.level_excess - 1) * logs - np.exp(logs) / prior.level_scale).sum(axis=1) / 2
        total -= degrees * size / 2 * np.log(2 * prior.level_scale) + multigammaln(degrees / 2, size)
        # The matrix exponential stretches each cell of the eigenbasis by a divided difference of exp.
        higher, lower = (logs[:, cells] for cells in np.tril_indices(size))
        return total + (lower + np.log(exprel(higher - lower))).sum(axis=1)

    def vectors(self, points: Matrix) -> Matrix:
        """Each point as a `Parameters.vector`."""
        persistence, freedom, jump, rise, fall = self._scalars(points)
        calm = lower_triangle(matrix_function(self._log_levels(points), np.exp))
        return np.column_stack([persistence, freedom, rise, fall, calm, calm * np.exp(jump)[:, None]])

    @cached_property
    def _typical(self) -> Matrix:
        return typical_log_covariance(self.evidence)

    def _scalars(self, points: Matrix) -> tuple[Vector, Vector, Vector, Vector, Vector]:
        first = np.clip(points[:, :_SCALARS].T, -30, 30)
        freedom = self.evidence.symbols + 1 + np.exp(first[1])
        return expit(first[0]), freedom, np.exp(first[2]), expit(first[3]), expit(first[4])

    def _log_levels(self, points: Matrix) -> Array:
        size, (persistence, freedom, jump, rise, fall) = self.evidence.symbols, self._scalars(points)
        shift = jump * rise / (rise + fall) + (size + 1) / (2 * freedom)
        expected = (1 - persistence)[:, None, None] * self._typical - shift[:, None, None] * np.eye(size)
        # Two shears, each with a Jacobian of one, make the first cell the mean of the diagonal: the level's size.
        rest = from_lower_triangle(points[:, _SCALARS:])
        others = np.arange(1, size)
        rest[:, others, others] += points[:, _SCALARS, None]
        return expected + rest - (np.einsum("nii->n", rest) / size - points[:, _SCALARS])[:, None, None] * np.eye(size)

"""Stationarity and the unconditional moments of a CAW process (Gribisch 2012).

With r and s the triangles of R and S, s[t] = c + sum_l A_l r[t - l] + sum_l B_l s[t - l], and v = r - s is a
martingale difference whose variance is linear in s s'.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.covariance.autoregressive.likelihood import Dynamics
from filters.matrices import lower_triangle, positions

_WIDEST = 6
"""Second moments take matrices of about k^8 / 16 elements, so `radii` leaves them out for more series."""
_MOST_RESPONSES = 50_000


@dataclass(frozen=True)
class Moments:
    size: int
    intercept: Vector
    reactions: Array
    """(lags, elements, elements) the A_l."""
    feedbacks: Array
    """The B_l, as many."""
    freedom: float

    @classmethod
    def of(cls, dynamics: Dynamics, parameters: Vector, windows: Matrix, freedom: float) -> "Moments":
        """`windows` is (drivers, lags), the weight of each past R in each driver."""
        recursion, elements = dynamics.recursion, dynamics.recursion.elements
        operator = recursion.operator(parameters)
        terms = operator[:, : recursion.memory + len(windows) * elements].reshape(elements, -1, elements).swapaxes(0, 1)
        reactions, feedbacks = np.zeros((2, max(recursion.feedback, windows.shape[1]), elements, elements))
        reactions[: windows.shape[1]] = np.tensordot(windows.T, terms[-len(windows) :], 1)
        feedbacks[: recursion.feedback] = terms[: recursion.feedback]
        intercept = lower_triangle(dynamics.implied_intercept(parameters)) if recursion.targeting else operator[:, -1]
        return cls(recursion.size, intercept, reactions, feedbacks, freedom)

    @cached_property
    def mean_radius(self) -> float:
        """The mean is finite if and only if this is below one."""
        return _spectral_radius(self._persistence)

    @cached_property
    def variance_radius(self) -> float:
        """Given a finite mean, the variance is finite if and only if this is below one."""
        return _spectral_radius(self._passed_on)

    def radii(self) -> dict[str, float]:
        radii = {"mean_radius": self.mean_radius}
        if self.mean_radius < 1 and self.size <= _WIDEST:
            radii["variance_radius"] = self.variance_radius
        return radii

    @cached_property
    def mean(self) -> Vector:
        if self.mean_radius >= 1:
            raise ValueError("the process has no finite mean")
        return np.asarray(np.linalg.solve(np.eye(len(self.intercept)) - self._persistence, self.intercept))

    def autocovariance(self, lag: int) -> Matrix:
        """E[(r[t] - mean) (r[t - lag] - mean)']"""
        base, responses = np.kron(self.mean, self.mean), self._responses
        if self.variance_radius >= 1:
            raise ValueError("the process has no finite variance")
        noise = self._noise @ np.linalg.solve(np.eye(len(base)) - self._passed_on, base)
        later = responses[lag:]
        return (later @ noise.reshape(responses[0].shape) @ responses[: len(later)].mT).sum(axis=0)

    @property
    def _persistence(self) -> Matrix:
        return np.asarray((self.reactions + self.feedbacks).sum(axis=0))

    @cached_property
    def _responses(self) -> Array:
        """The Phi_i of r[t] = mean + sum_i Phi_i v[t - i], until they have died away."""
        lags, elements, _ = self.reactions.shape
        autoregression = np.hstack(list(self.reactions + self.feedbacks))
        responses, past = [np.eye(elements)], np.eye(lags * elements, elements)
        while len(responses) <= lags or (np.abs(past).max() > 1e-7 and len(responses) < _MOST_RESPONSES):
            moving_average = self.feedbacks[len(responses) - 1] if len(responses) <= lags else 0
            responses.append(autoregression @ past - moving_average)
            past = np.vstack([responses[-1], past[:-elements]])
        return np.array(responses)

    @cached_property
    def _noise(self) -> Matrix:
        """Takes E[s s'] to E[v v'], both flattened: cov(r_ij, r_lm) = (s_il s_jm + s_im s_jl) / freedom."""
        index, (rows, columns) = positions(self.size), np.tril_indices(self.size)
        pick, elements = np.eye(len(rows) ** 2), len(rows)
        straight = index[np.ix_(rows, rows)] * elements + index[np.ix_(columns, columns)]
        crossed = index[np.ix_(rows, columns)] * elements + index[np.ix_(columns, rows)]
        return (pick[straight.ravel()] + pick[crossed.ravel()]) / self.freedom

    @cached_property
    def _passed_on(self) -> Matrix:
        """Takes E[s s'] to the variance of s that it gives rise to: Psi_2 in Gribisch (2012)."""
        later = self._responses[1:]
        return np.tensordot(later, later, (0, 0)).swapaxes(1, 2).reshape(self._noise.shape) @ self._noise


def _spectral_radius(matrix: Matrix) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())

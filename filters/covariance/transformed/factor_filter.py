"""A dynamic factor model of n series with mean zero, and its Kalman filter (Gribisch 2012, chapter 5).

    y[t] = loadings f[t] + w[t] + noise,    each f a HAR process with unit shocks,    each w an AR(1)

Given the path of f the series are independent, and each has a scalar filter with a constant gain, whose prediction
is linear in that path. So only the 20 p lags of f need a joint covariance, and a step costs 20 p n operations and not
n^2 or n^3. The one approximation: a lag that leaves the window is held at its smoothed mean from then on.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from filters.arrays import Array, Matrix, Vector
from filters.state import saved

SPANS = (1, 5, 10, 20)
LAGS = SPANS[-1]
AVERAGES = np.array([(np.arange(LAGS) < span) / span for span in SPANS])
"""(4, 20): HAR coefficients times this are those of an AR(20)."""


@saved("log-factor.parameters")
@dataclass(frozen=True)
class FactorParameters:
    """Each series' own part is given by its steady-state filter, in which form the data pin it down best."""

    loadings: Matrix
    """(n, p)"""
    har: Matrix
    """(p, 4)"""
    persistence: Vector
    """(n,) of w."""
    gain: Vector
    """(n,) the share of the innovation variance that is uncertainty about w, and not noise."""
    variance: Vector
    """(n,) of the innovations, given f."""

    @property
    def noise_variance(self) -> Vector:
        return self.variance * (1 - self.gain)

    @property
    def shock_variance(self) -> Vector:
        """Of w."""
        return self.variance * self.gain * (1 - self.persistence**2 * (1 - self.gain))


@saved("log-factor.filter")
@dataclass(frozen=True)
class FactorFilter:
    """The steady-state filter. Its state is the predicted lags of f, (20 p,) newest first, and the predicted w."""

    parameters: FactorParameters
    transition: Matrix
    design: Matrix
    """(n, 20 p) how each series' innovation moves with the lags."""
    uncertainty: Matrix
    """(20 p, 20 p) the covariance of the predicted lags."""
    gain: Matrix
    """(20 p, n)"""

    @classmethod
    def of(cls, parameters: FactorParameters) -> "FactorFilter":
        series, factors = parameters.loadings.shape
        transition = np.eye(LAGS * factors, k=-factors)
        transition[:factors] = np.hstack([np.diag(lag) for lag in (parameters.har @ AVERAGES).T])
        reaction = (parameters.persistence * parameters.gain)[:, None]
        echoes = -reaction * (parameters.persistence[:, None] - reaction) ** np.arange(LAGS - 1)
        design = (np.c_[np.ones(series), echoes][:, :, None] * parameters.loadings[:, None, :]).reshape(series, -1)
        weighted = design.T / parameters.variance
        condensed = np.linalg.qr(design / np.sqrt(parameters.variance)[:, None]).R
        shocks = np.diag(np.arange(len(transition)) < factors).astype(float)
        uncertainty = solve_discrete_are(transition.T, condensed.T, shocks, np.eye(len(condensed)))
        gain = np.linalg.solve(np.eye(len(transition)) + uncertainty @ weighted @ design, uncertainty @ weighted)
        return cls(parameters, transition, design, uncertainty, gain)

    def mean(self, lags: Array, own: Array) -> Array:
        return lags[..., : len(self.parameters.har)] @ self.parameters.loadings.T + own

    def step(self, lags: Vector, own: Vector, value: Vector) -> tuple[Vector, Vector]:
        """The state predicted for the interval after `value`."""
        innovation = value - self.mean(lags, own)
        revision = self.gain @ innovation
        lags, noise = lags + revision, (1 - self.parameters.gain) * (innovation - self.design @ revision)
        return self.transition @ lags, self.parameters.persistence * (value - self.mean(lags, noise))

    def run(self, values: Matrix) -> tuple[Matrix, Matrix]:
        """The T + 1 predicted states, from before the first of (T, n) values to after the last."""
        lags, own = np.zeros((len(values) + 1, len(self.transition))), np.zeros((len(values) + 1, values.shape[1]))
        for t, value in enumerate(values):
            lags[t + 1], own[t + 1] = self.step(lags[t], own[t], value)
        return lags, own

    def ahead(self, lags: Array, own: Array, steps: int) -> tuple[Array, Array]:
        """Predicted states, moved on with nothing more seen."""
        return lags @ np.linalg.matrix_power(self.transition, steps).T, own * self.parameters.persistence**steps

    def log_likelihood(self, innovations: Matrix) -> float:
        variance = self.parameters.variance
        squares = (innovations * (innovations - innovations @ self.gain.T @ self.design.T) / variance).sum()
        volume = (
            np.log(2 * np.pi * variance).sum() - np.linalg.slogdet(np.eye(len(self.gain)) - self.gain @ self.design)[1]
        )
        return -float(squares + len(innovations) * volume) / 2

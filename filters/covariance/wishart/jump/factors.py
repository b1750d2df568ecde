"""Between a book's returns and the few principal components that the particles follow.

The components are whitened, so their typical covariance is the identity, and the first is the market. What they leave
of each symbol's return has a variance of its own, on a GARCH recursion with fixed coefficients.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import uniform_filter1d

from filters.arrays import Array, Matrix, Vector
from filters.matrices import outer
from filters.model import FitError
from filters.state import saved

_BLOCK = 31
"""Intervals over which the general level of volatility is measured."""
_REACTION, _PERSISTENCE = 0.04, 0.99
_MARGIN = 1.2
_LEAST = 1e-6
"""Of a variance, where a symbol's is one. A component with less is left out."""


@saved("jump-factors")
@dataclass(frozen=True)
class Factors:
    deviations: Vector
    """(k,) what returns are divided by."""
    axes: Matrix
    """(k, m) orthonormal."""
    sizes: Vector
    """(m,) each component's typical deviation."""
    usual_residuals: Vector
    residuals: Vector
    """(k,) the next variance of what the components leave."""

    @classmethod
    def of(cls, returns: Matrix, most: int) -> Self:
        """At the end of the (T, k) returns. Each counts relative to the volatility of its time, so no crash rules."""
        deviations = np.sqrt((returns**2).mean(axis=0))
        if not deviations.any():
            raise FitError("the prices never moved")
        deviations = np.where(deviations > 0, deviations, deviations.max())
        scaled, symbols = returns / deviations, returns.shape[1]
        levels = np.maximum(uniform_filter1d((scaled**2).mean(axis=1), _BLOCK), 1e-3)
        typical = (scaled.T / levels) @ scaled * np.exp(np.log(levels).mean()) / len(scaled)
        values, vectors = eigh(typical, subset_by_index=(max(symbols - most, 0), symbols - 1))
        # A component that sampling noise could have made (Marchenko and Pastur 1967) would shrink out of sample.
        noise = (np.trace(typical) - values.sum()) / max(symbols - most, 1)
        edge = _MARGIN * noise * (1 + np.sqrt(symbols / len(scaled))) ** 2
        kept = np.flatnonzero((values > max(edge, _LEAST)) | (values == values[-1]))[::-1]
        axes = np.ascontiguousarray(vectors[:, kept] * np.where(vectors[:, kept].sum(axis=0) < 0, -1, 1))
        squares = (scaled - scaled @ axes @ axes.T) ** 2
        usual = squares.mean(axis=0)
        fading = (_PERSISTENCE - _REACTION) ** np.arange(len(squares))[::-1]
        return cls(deviations, axes, np.sqrt(values[kept]), usual, usual + _REACTION * fading @ (squares - usual))

    @property
    def count(self) -> int:
        return len(self.sizes)

    @property
    def complete(self) -> bool:
        return self.count == len(self.deviations)

    @property
    def loadings(self) -> Matrix:
        """(k, m) the returns that one unit of each component brings."""
        return self.deviations[:, None] * self.axes * self.sizes

    def components(self, returns: Array) -> Array:
        return (returns / self.deviations) @ self.axes / self.sizes

    def after(self, returns: Vector) -> Self:
        if self.complete:
            return self
        scaled, usual = returns / self.deviations, self.usual_residuals
        news = (scaled - self.axes @ (scaled @ self.axes)) ** 2 - usual
        return replace(self, residuals=usual + _REACTION * news + (_PERSISTENCE - _REACTION) * (self.residuals - usual))

    def covariances(self, inner: Array) -> Array:
        """The (steps, k, k) of the returns, from the (steps, m, m) of the components."""
        loadings = self.loadings
        common = loadings @ inner @ loadings.T
        if not self.complete:
            common += self.residual_covariance(self.residuals)
            if len(inner) > 1:
                reverted = 1 - _PERSISTENCE ** np.arange(len(inner))
                way = self.residual_covariance(self.usual_residuals) - self.residual_covariance(self.residuals)
                common += reverted[:, None, None] * way
        return (common + common.swapaxes(1, 2)) / 2

    def residual_covariance(self, variances: Vector) -> Matrix:
        """(k, k) of independent noise less its part along the axes, which leaves each symbol about these variances."""
        axes = self.axes
        noise = variances / np.maximum(1 - (axes**2).sum(axis=1), 0.01) + _LEAST
        along = noise[:, None] * axes
        half = (axes @ (axes.T @ along) / 2 - along) @ axes.T
        return (np.diag(noise) + half + half.T) * outer(self.deviations)

    def log_jacobian(self) -> float:
        """What the log density of complete components gains on the way back to the returns."""
        return -float(np.log(self.deviations).sum() + np.log(self.sizes).sum())

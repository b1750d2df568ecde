"""The Wishart stochastic volatility process (Gribisch 2016).

A return is normal with covariance C. The next C is inverse Wishart with `freedom` degrees of freedom and the scale

    freedom * C^(persistence / 2) @ levels[regime] @ C^(persistence / 2),

and the regime follows a Markov chain. A realized covariance R has n R ~ Wishart(n, C). In Gribisch's symbols
`persistence` is d, `freedom` is nu and `levels` is the inverse of A.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from scipy.special import digamma

from filters.arrays import Array, Matrix, Vector
from filters.matrices import from_lower_triangle, lower_triangle
from filters.state import saved


@saved("wishart-parameters")
@dataclass(frozen=True)
class Parameters:
    persistence: float
    freedom: float
    levels: Array
    """(regimes, k, k)"""
    transition: Matrix
    """(regimes, regimes): the probability of going from the row's regime to the column's."""
    measurement_freedom: float = 0.0
    """The n of a realized covariance; 0 where none is used."""

    @property
    def symbols(self) -> int:
        return self.levels.shape[-1]

    @property
    def regimes(self) -> int:
        return len(self.levels)

    @cached_property
    def scales(self) -> Array:
        """(regimes, k, k) the inverse-Wishart scale that follows an identity covariance."""
        return self.freedom * self.levels

    @cached_property
    def log_determinants(self) -> Vector:
        """(regimes,) of `scales`."""
        return np.linalg.slogdet(self.scales).logabsdet

    @cached_property
    def log_determinant_loss(self) -> float:
        """By how much the expected log determinant of a covariance falls short of its scale's."""
        return float(np.sum(np.log(2) + digamma((self.freedom - np.arange(self.symbols)) / 2)))

    @cached_property
    def jump_skews(self) -> Vector:
        """(regimes,) the third cumulant over the second of past jumps of size one, faded, given the next regime."""
        if self.regimes == 1:
            return np.zeros(1)
        # Each is a power of the faded sum, times the indicator of the next regime, in the long run.
        moments = [self.transition[[1, 0], [0, 1]] / (self.transition[1, 0] + self.transition[0, 1])]
        for power in (1, 2, 3):
            gain = sum(comb(power, lower) * self.persistence**lower * moments[lower][1] for lower in range(power))
            fading = np.eye(2) - self.persistence**power * self.transition.T
            moments.append(np.linalg.solve(fading, gain * self.transition[1]))
        first, second, third = np.array(moments[1:]) / moments[0]
        return (third - 3 * first * second + 2 * first**3) / np.maximum(second - first**2, 1e-12)

    @property
    def turbulent(self) -> int:
        """The regime with the higher level."""
        return int(self.log_determinants.argmax())

    def names(self) -> list[str]:
        """Of the elements of `vector`."""
        names = ["persistence", "freedom"] + ["measurement_freedom"] * bool(self.measurement_freedom)
        prefixes = [""]
        if self.regimes > 1:
            prefixes = ["turbulent_" if regime == self.turbulent else "calm_" for regime in range(self.regimes)]
            names += [f"{prefix}exit" for prefix in prefixes]
        cells = [f"[{i + 1},{j + 1}]" for i in range(self.symbols) for j in range(i + 1)]
        return names + [f"{prefix}level{cell}" for prefix in prefixes for cell in cells]

    def vector(self) -> Vector:
        scalars = [self.persistence, self.freedom] + [self.measurement_freedom] * bool(self.measurement_freedom)
        exits = 1 - self.transition.diagonal() if self.regimes > 1 else np.empty(0)
        return np.concatenate([scalars, exits, lower_triangle(self.levels).ravel()])

    def with_vector(self, vector: Vector) -> "Parameters":
        """Parameters of the same kind, with the values that `vector` holds."""
        scalars, triangles = np.split(vector, [-lower_triangle(self.levels).size])
        transition = self.transition
        if self.regimes > 1:
            transition = np.array([[1 - scalars[-2], scalars[-2]], [scalars[-1], 1 - scalars[-1]]])
        levels = from_lower_triangle(triangles.reshape(self.regimes, -1))
        measurement_freedom = float(scalars[2]) if self.measurement_freedom else 0.0
        return Parameters(float(scalars[0]), float(scalars[1]), levels, transition, measurement_freedom)


def matrix_function(matrices: Array, function: Callable[[Array], Array]) -> Array:
    """Apply `function` to the eigenvalues of symmetric (..., k, k) matrices."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)


def matrix_power(matrices: Array, exponent: float) -> Array:
    return matrix_function(matrices, lambda values: values**exponent)

"""Distributions of a standardised return, each with mean zero and variance one.

The normal, the Laplace, and Hansen's (1994) skewed t, of which the Student t is the case without skew. `tail`
is one over the degrees of freedom: the likelihood is far closer to quadratic in that. Any of them may also put
a share `still` of its mass on exactly zero, as the return of a price on a coarse grid does.

Call `density` once for a set of parameters and the scalar kernels once an observation.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri, stdtr, stdtrit

from filters.arrays import Array, Vector
from filters.compiled import kernel
from filters.risk.tables import LEVELS

NORMAL, LAPLACE, STUDENT = range(3)


class Density(NamedTuple):
    """The density of z is a function of y = stretch z + shift; `stretch` and `shift` are Hansen's b and a."""

    family: int
    log_constant: float
    stretch: float
    shift: float
    degrees: float
    skew: float
    still: float


@kernel
def density(family: int, tail: float, skew: float, still: float) -> Density:
    """`tail` in (0, 1/2) and `skew` in (-1, 1) are read for the `STUDENT` family alone."""
    degrees, shift = 0.0, 0.0
    if family == NORMAL:
        peak, stretch = 1 / math.sqrt(2 * math.pi), 1.0
    elif family == LAPLACE:
        peak, stretch = 0.5, math.sqrt(2.0)
    else:
        degrees = 1 / tail
        peak = math.exp(math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2)) / np.sqrt(math.pi * (degrees - 2))
        shift = 4 * skew * peak * (degrees - 2) / (degrees - 1)
        stretch = np.sqrt(1 + 3 * skew**2 - shift**2)
    stretch *= math.sqrt(1 - still)
    return Density(family, np.log(peak * stretch * (1 - still)), stretch, shift, degrees, skew, still)


@kernel
def spread(law: Density, y: float) -> float:
    """The squared scale of the side of a skewed t that y lies on."""
    return (1 + math.copysign(1.0, y) * law.skew) ** 2 * (law.degrees - 2)


@kernel
def log_density(law: Density, z: float) -> float:
    """Of a return that moved: the mass at zero is left to the caller, who alone knows the return's mean."""
    y = law.stretch * z + law.shift
    if law.family == NORMAL:
        return law.log_constant - 0.5 * y * y
    if law.family == LAPLACE:
        return law.log_constant - abs(y)
    return law.log_constant - 0.5 * (law.degrees + 1) * np.log(1 + y * y / spread(law, y))


@kernel
def pull(law: Density, y: float) -> float:
    """Minus the slope of the log density in y."""
    if law.family == NORMAL:
        return y
    if law.family == LAPLACE:
        return math.copysign(1.0, y)
    return (law.degrees + 1) * y / (spread(law, y) + y * y)


@kernel
def influence(law: Density, z: float) -> float:
    """What the score for the variance makes of a return. Its mean is one; for the normal it is z squared.

    It is held at zero between the mean and the mode of a skewed t, where it would be slightly negative.
    """
    return max(law.stretch * z * pull(law, law.stretch * z + law.shift), 0.0) / (1 - law.still)


@kernel
def downside_share(law: Density) -> float:
    """The share of the variance that negative returns make up."""
    if law.family != STUDENT or law.skew == 0:
        return 0.5
    side, shift = 1 - law.skew, law.shift
    peak = math.exp(law.log_constant) / (law.stretch * (1 - law.still))
    left_of_mode = side**3 / 2 + 2 * shift * side**2 * peak * (law.degrees - 2) / (law.degrees - 1)
    left_of_mode += shift**2 * side / 2
    between = 0.0
    for node, weight in ((0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18)):  # Gauss-Legendre
        y = node * shift
        between += weight * shift * (y - shift) ** 2 * peak * (1 + y * y / spread(law, y)) ** (-(law.degrees + 1) / 2)
    return (left_of_mode + between) * (1 - law.still) / law.stretch**2


def quantiles(law: Density, levels: Array = LEVELS) -> Array:
    """Strictly increasing: any mass at zero is spread over the smallest fifth of the falls and of the rises."""
    if law.still:
        falls = _falling_share(law)
        moving = np.array([0, 0.8 * falls, falls, 0.2 + 0.8 * falls, 1])
        levels = np.interp(levels, (1 - law.still) * moving + law.still * np.array([0, 0, 0.5, 1, 1]), moving)
    return _moving_quantiles(law, levels)


def sample(law: Density, size: int, random: Generator) -> Vector:
    moves = _moving_quantiles(law, random.uniform(np.finfo(float).eps, 1, size))
    return np.where(random.random(size) < law.still, 0.0, moves)


def _falling_share(law: Density) -> float:
    if law.family != STUDENT:
        return 0.5
    side = 1 + abs(law.skew)  # the mean lies on the longer side of the mode
    return (1 - law.skew) / 2 + side * (stdtr(law.degrees, law.shift / side / math.sqrt(1 - 2 / law.degrees)) - 0.5)


def _moving_quantiles(law: Density, levels: Array) -> Array:
    if law.family == NORMAL:
        y = ndtri(levels)
    elif law.family == LAPLACE:
        y = np.copysign(np.log(2 * np.minimum(levels, 1 - levels)), levels - 0.5)
    else:
        left = levels < (1 - law.skew) / 2
        side = np.where(left, 1 - law.skew, -1 - law.skew)
        beyond = np.where(left, levels, 1 - levels) / np.abs(side)
        y = side * math.sqrt(1 - 2 / law.degrees) * stdtrit(law.degrees, beyond)
    return (y - law.shift) / law.stretch

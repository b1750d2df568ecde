"""The three phases of a day, and the five numbers measured in them.

The first market trades alone, then both trade, then the second trades alone.
"""

from collections.abc import Sequence

import numpy as np

from filters.arrays import Matrix, Vector

ELEMENTS = ("first_alone", "first_overlap", "covariance", "second_overlap", "second_alone")
"""A day, in order of time. The three in the middle are the lower triangle of the overlap's realized covariance."""

PHASES = {"first_alone": slice(0, 1), "overlap": slice(1, 4), "second_alone": slice(4, 5)}
SIZES = {"first_alone": 1, "overlap": 2, "second_alone": 1}
VARIANCES = [0, 1, 3, 4]
COVARIANCE = 2

SIGNAL = "phase"


def signal_names(calendars: Sequence[str]) -> tuple[str, ...]:
    """Under which the elements are measured from ticks, such as `phase:covariance:XETR|XNYS`."""
    return tuple(f"{SIGNAL}:{element}:{'|'.join(calendars)}" for element in ELEMENTS)


def units(levels: Matrix) -> Matrix:
    """(..., 4) levels of the variances to the (..., 5) divisors of a day."""
    return np.insert(levels, COVARIANCE, np.sqrt(levels[..., 1] * levels[..., 2]), axis=-1)


def possible(days: Matrix) -> Matrix:
    """(..., 5) days with no negative variance and no correlation beyond one."""
    variances = np.maximum(days[..., VARIANCES], 0)
    bounded = units(variances)
    limit = bounded[..., COVARIANCE]
    bounded[..., COVARIANCE] = np.clip(days[..., COVARIANCE], -limit, limit)
    return bounded


def whole_day(day: Vector) -> Matrix:
    """The 2 x 2 covariance over the hours in which each market is open."""
    return np.array([[day[0] + day[1], day[COVARIANCE]], [day[COVARIANCE], day[3] + day[4]]])

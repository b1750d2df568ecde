"""A one-to-one map between a parameter space and all of R^d.

In these coordinates no draw falls outside the space, a mode on its boundary moves inside, and a posterior is
nearer to normal. Each parameter in turn is a logistic share of the range that the earlier ones leave it.
"""

import numpy as np
from scipy.special import logit

from filters.arrays import Matrix, Vector
from filters.inference.likelihood import ParameterSpace

_MARGIN = 1e-5
"""How far inside its range a point on the boundary is put."""


def to_parameters(space: ParameterSpace, coordinates: Matrix) -> tuple[Matrix, Vector]:
    """The (n, d) parameters and the (n,) log Jacobian, which is minus infinity where the constraints leave no room."""
    parameters, log_jacobian = np.empty(coordinates.shape, order="F"), np.zeros(len(coordinates))
    with np.errstate(all="ignore"):
        for index, free in enumerate(coordinates.T.copy()):
            low, high = _range(space, parameters[:, :index])
            if np.isinf(low).all() and np.isinf(high).all():
                parameters[:, index] = free
            elif np.isinf(low).all() or np.isinf(high).all():
                parameters[:, index] = np.where(np.isinf(high), low + np.exp(free), high - np.exp(free))
                log_jacobian += free
            else:
                share, fixed = 1 / (1 + np.exp(-free)), space.lower[index] == space.upper[index]
                parameters[:, index] = low + (high - low) * share
                log_jacobian += np.log(share**2 * (1 if fixed else high - low)) - free
        inside = space.contains(parameters) & np.isfinite(log_jacobian)
    return np.ascontiguousarray(parameters), np.where(inside, log_jacobian, -np.inf)


def to_coordinates(space: ParameterSpace, point: Vector) -> Vector:
    coordinates = point.copy()
    for index, value in enumerate(point):
        (low,), (high,) = _range(space, point[None, :index])
        if np.isfinite(high - low):
            share = (value - low) / (high - low) if high > low else 0.5
            coordinates[index] = logit(np.clip(share, _MARGIN, 1 - _MARGIN))
        elif np.isfinite(low) or np.isfinite(high):
            coordinates[index] = np.log(max(min(value - low, high - value), _MARGIN))
    return coordinates


def _range(space: ParameterSpace, earlier: Matrix) -> tuple[Vector, Vector]:
    """The bounds of the next parameter, given the (n, j) before it and the most lenient values of those after."""
    count, index = earlier.shape
    low, high = np.full(count, space.lower[index], float), np.full(count, space.upper[index], float)
    if space.constraints is None or space.limits is None:
        return low, high
    for row, limit in zip(space.constraints, space.limits, strict=True):
        if row[index] != 0:
            lenient = np.where(row > 0, space.lower, np.where(row < 0, space.upper, 0))
            edge = (limit - row[index + 1 :] @ lenient[index + 1 :] - earlier @ row[:index]) / row[index]
            low, high = (low, np.minimum(high, edge)) if row[index] > 0 else (np.maximum(low, edge), high)
    return low, high

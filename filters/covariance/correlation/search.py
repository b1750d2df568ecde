"""Finding a and b in few passes over the data, each of which factors a matrix an interval."""

import numpy as np

from filters.arrays import Matrix, Vector
from filters.inference.likelihood import LogDensities

MAX_PERSISTENCE = 0.9995

_STARTS = np.array([[0.004, 0.99], [0.015, 0.97], [0.04, 0.92], [0.15, 0.75]])
_WIDTH = 0.003
_STENCIL = _WIDTH * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 1]])


def best_start(log_densities: LogDensities, others: Vector) -> Vector:
    """The best of a few a and b, with `others` after them. Along a = 0 the likelihood is flat, and a search stays."""
    starts = np.hstack([_STARTS, np.tile(others, (len(_STARTS), 1))])
    return starts[np.nan_to_num(log_densities(starts).sum(axis=1), nan=-np.inf).argmax()]


def interior_peak(log_densities: LogDensities, start: Vector) -> Vector | None:
    """Newton's method in log a and log(1 - a - b), where the likelihood is close to quadratic.

    None where it is not concave on the way, or the peak is on a boundary: that takes a general search.
    """
    point, best = np.log([start[0], 1 - start.sum()]), -np.inf
    for _ in range(8):
        values = log_densities(_parameters(point + _STENCIL)).sum(axis=1)
        centre, above, below, corner = values[0], values[1:3], values[3:5], values[5]
        bend = np.diag(2 * centre - above - below) + (above.sum() - corner - centre) * (1 - np.eye(2))
        if not (np.isfinite(values).all() and centre >= best and np.linalg.eigvalsh(bend)[0] > 0):
            return None
        step = _WIDTH * np.linalg.solve(bend, (above - below) / 2)
        point, best = point + step / max(1, np.abs(step).max()), centre
        a, b = peak = _parameters(point[None])[0]
        if b < 0.01 or a + b > MAX_PERSISTENCE:
            return None
        if np.abs(step).max() < 0.03:  # what is left after this step is of the order of its square
            return peak
    return None


def _parameters(points: Matrix) -> Matrix:
    a, gap = np.exp(points).T
    return np.column_stack([a, 1 - a - gap])

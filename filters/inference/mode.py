"""The mode of a log kernel and its width there, by Newton's method on differences evaluated in batches."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from filters.arrays import Matrix, Vector
from filters.inference.importance import LogKernel, NoMassError, evaluate
from filters.model import FitError

_ITERATIONS = 60
_SPACING = 0.05
"""Of the differences, in standard deviations as last measured."""
_GROWTH = 10.0
"""The most that an axis lengthens in one iteration: where the kernel is flat, Newton's step has no limit."""
_STEPS = 2.0 ** np.array([1, 0, -1, -2, -4, -6, -9, -12])


@dataclass(frozen=True)
class Mode:
    point: Vector
    scale: Matrix
    """Minus the inverse Hessian; or, where the search failed, the squared widths along the coordinates."""
    found: bool


def find_mode(kernel: LogKernel, start: Vector, random: Generator) -> Mode:
    """Where no smooth peak is found, as on the edge of the support, this gives the highest point reached."""
    point = _foothold(kernel, start, random)
    axes = np.diag(0.02 * np.maximum(np.abs(point), 0.1))
    for _ in range(_ITERATIONS):
        measured = _derivatives(kernel, point, axes)
        if measured is None:
            break
        value, gradient, hessian = measured
        curvatures, directions = np.linalg.eigh(-hessian)
        # The absolute value turns a saddle's pull into a push.
        stretch = directions / np.sqrt(np.maximum(np.abs(curvatures), _GROWTH**-2))
        axes, slope = axes @ stretch, gradient @ stretch
        if slope @ slope < 0.05 and curvatures.min() > _GROWTH**-2:
            return Mode(point + axes @ slope, axes @ axes.T, found=True)
        trials = point + _STEPS[:, None] * (axes @ slope)
        values = evaluate(kernel, trials)
        if values.max() > value:
            point = trials[values.argmax()]
        elif curvatures.min() > _GROWTH**-2 or curvatures.min() < -1:
            break
    return Mode(point, np.diag(_widths(kernel, point) ** 2), found=False)


def _foothold(kernel: LogKernel, start: Vector, random: Generator) -> Vector:
    """`start`, or failing that a point with mass near it."""
    if np.isfinite(evaluate(kernel, start[None])[0]):
        return start
    reach = np.geomspace(1e-4, 10, 1000)[:, None] * np.maximum(np.abs(start), 0.1)
    points = start + reach * random.standard_normal(reach.shape)
    values = evaluate(kernel, points)
    if not np.isfinite(values).any():
        raise NoMassError(f"the target has no mass at the start or at any of {len(points)} points around it")
    return points[values.argmax()]


def _derivatives(kernel: LogKernel, point: Vector, axes: Matrix) -> tuple[float, Vector, Matrix] | None:
    """The value, gradient and Hessian along the columns of `axes`; None too near the edge of the support."""
    size = len(point)
    rows, columns = np.tril_indices(size, -1)
    moves = np.vstack([axes.T, axes.T[rows] + axes.T[columns]])
    for spacing in _SPACING / 10.0 ** np.arange(3):
        values = evaluate(kernel, np.vstack([point, point + spacing * moves, point - spacing * moves]))
        if np.isfinite(values).all():
            ahead, behind = (values[1:] - values[0]).reshape(2, -1)
            bends = (ahead + behind) / spacing**2
            hessian = np.diag(bends[:size])
            hessian[rows, columns] = hessian[columns, rows] = (bends[size:] - bends[rows] - bends[columns]) / 2
            return values[0], (ahead - behind)[:size] / (2 * spacing), hessian
    return None


def _widths(kernel: LogKernel, point: Vector) -> Vector:
    """How far one can go along each coordinate, in its better direction, before the kernel falls by a factor e."""
    ladder = np.geomspace(1e-7, 1e3, 21)[:, None] * np.maximum(np.abs(point), 0.1)
    moves = (ladder[:, :, None] * np.eye(len(point))).reshape(-1, len(point))
    values = evaluate(kernel, np.vstack([point, point + moves, point - moves]))
    high = (values[1:].reshape(2, *ladder.shape) > values[0] - 1).any(axis=0)
    if high[-1].any():
        raise FitError(f"the target has no mode: it does not fall off along coordinate {high[-1].argmax()}")
    return np.where(high, ladder, ladder[0]).max(axis=0)

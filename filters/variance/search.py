"""The maximum of a variance equation's likelihood, found in one kernel.

A wide book fits thousands of these. Under SciPy's optimiser the Python between evaluations takes most of the time, and
holds the interpreter lock against closes and live figures. The method is the same: Powell's (1978) sequential quadratic
programming, whose steps keep to linear constraints. Each step's programme is solved as by Hildreth (1957).
"""

import numpy as np

from filters.arrays import Matrix, Vector
from filters.compiled import kernel, subroutine
from filters.variance.gradient import return_likelihood, through_recursion
from filters.variance.recursions import Form, begin, sweep

_TOLERANCE = 1e-11
"""In the mean log density."""
_SLACK = 1e-14
_MOST_STEPS, _MOST_TRIES, _MOST_SWEEPS = 500, 11, 20_000


@kernel
def mean_score(form: Form, placement: Matrix, facts: Vector, inputs: Matrix, point: Vector) -> tuple[float, Vector]:
    """The mean log density at these free parameters, and its gradient."""
    coefficients = np.empty((1, len(facts)))
    row = coefficients[0]
    for slot in range(len(row)):
        row[slot] = facts[slot]
        for free in range(len(point)):
            row[slot] += point[free] * placement[free, slot]
    variances = sweep(form, coefficients, begin(form, coefficients), inputs[None])[0][0]
    total, by_variance, direct = return_likelihood(form, row, variances, inputs)
    indirect, gradient = through_recursion(form, row, variances, inputs, by_variance), np.empty(len(point))
    for free in range(len(point)):
        gradient[free] = (_dot(placement[free], direct) + _dot(placement[free], indirect)) / len(inputs)
    return total / len(inputs), gradient


@kernel
def climb(
    form: Form, placement: Matrix, facts: Vector, inputs: Matrix, point: Vector, walls: Matrix, limits: Vector
) -> bool:
    """Move `point` to the maximum among those with `walls @ point <= limits`. False if it is not found."""
    size = len(point)
    inverse, multipliers = np.zeros((size, size)), np.zeros(len(walls))
    step, force, origin = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        inverse[i, i] = 1.0
    value, gradient = mean_score(form, placement, facts, inputs, point)
    for _ in range(_MOST_STEPS):
        if not np.isfinite(value) or not _best_step(inverse, gradient, point, walls, limits, multipliers, step, force):
            return False
        promised, before, earlier, share = _dot(gradient, step), value, gradient, 1.0
        if abs(promised) < _TOLERANCE:
            return True
        for i in range(size):
            origin[i] = point[i]
        for _ in range(_MOST_TRIES):
            promised *= share
            for i in range(size):
                step[i], force[i] = share * step[i], share * force[i]
                point[i] = origin[i] + step[i]
            value, gradient = mean_score(form, placement, facts, inputs, point)
            if not np.isfinite(value + _dot(gradient, gradient)):
                share = 0.1
            elif value - before >= promised / 10:
                break
            else:
                share = max(promised / (2 * (promised - value + before)), 0.1)
        else:
            return False
        if abs(value - before) < _TOLERANCE:
            return True
        for i in range(size):
            earlier[i] -= gradient[i]
        _learn_curvature(inverse, step, force, earlier)
    return False


@subroutine
def _best_step(
    inverse: Matrix,
    gradient: Vector,
    point: Vector,
    walls: Matrix,
    limits: Vector,
    multipliers: Vector,
    step: Vector,
    force: Vector,
) -> bool:
    """Write the `step` to the quadratic model's peak within the walls, which is `inverse` times `force`."""
    size, responses = len(point), np.empty(walls.shape)
    for i in range(size):
        force[i] = gradient[i]
        for wall in range(len(walls)):
            force[i] -= multipliers[wall] * walls[wall, i]
            responses[wall, i] = _dot(inverse[i], walls[wall])
    for i in range(size):
        step[i] = _dot(inverse[i], force)
    for _ in range(_MOST_SWEEPS):
        worst = 0.0
        for wall in range(len(walls)):
            beyond = _dot(walls[wall], point) - limits[wall] + _dot(walls[wall], step)
            if beyond > 0 or multipliers[wall] > 0:
                push = max(beyond / _dot(walls[wall], responses[wall]), -multipliers[wall])
                multipliers[wall], worst = multipliers[wall] + push, max(worst, abs(beyond))
                for i in range(size):
                    step[i] -= push * responses[wall, i]
                    force[i] -= push * walls[wall, i]
        if worst < _SLACK:
            return True
    return False


@subroutine
def _learn_curvature(inverse: Matrix, step: Vector, force: Vector, fall: Vector) -> None:
    """The BFGS update for a gradient that fell so much over a step, damped so that `inverse` stays definite."""
    seen, expected, size = _dot(step, fall), _dot(step, force), len(step)
    if seen < 0.2 * expected:
        share, seen = 0.8 * expected / (expected - seen), 0.2 * expected
        for i in range(size):
            fall[i] = share * fall[i] + (1 - share) * force[i]
    moved = np.empty(size)
    for i in range(size):
        moved[i] = _dot(inverse[i], fall)
    along = 1 + _dot(fall, moved) / seen
    for i in range(size):
        for j in range(size):
            inverse[i, j] += (along * step[i] * step[j] - step[i] * moved[j] - moved[i] * step[j]) / seen


@subroutine
def _dot(one: Vector, other: Vector) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total

"""The compiled loops of the matrix recursion. `table` is `Recursion.table`, and matrices are lower triangles.

Many draws run side by side, one in each SIMD lane (the innermost axis), so that the arithmetic vectorises. Their
regressors are the sources of the next S: its own lags, then the drivers. One draw with its gradient runs forwards
and then backwards over time instead.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Array, Integers, Matrix, Vector
from filters.compiled import kernel

Offsets: TypeAlias = NDArray[np.uint64]
"""Unsigned, so that the compiled code need not test each one for counting from the end."""

LANES = 64
"""Enough to hide the cost of starting a loop, and few enough for five symbols to stay in the first cache."""


@kernel
def sweep(matrices: Array, column: Matrix, determinants: Vector) -> None:
    """Replace the lower triangles of (k, k, lanes) by minus those of the inverses (Goodnight 1979).

    The determinant of a matrix that is not positive definite is NaN. `column` is (k, lanes) scratch space.
    """
    size, _, lanes = matrices.shape
    for lane in range(lanes):
        determinants[lane] = 1.0
    for p in range(size):
        for lane in range(lanes):
            pivot = matrices[p, p, lane]
            determinants[lane] *= pivot if pivot > 0 else np.nan
            column[p, lane] = -1 / pivot
        for lane in range(lanes):
            matrices[p, p, lane] = column[p, lane]
        for i in range(size):
            if i != p:
                high, low = max(i, p), min(i, p)
                for lane in range(lanes):
                    column[i, lane] = matrices[high, low, lane]
                for lane in range(lanes):
                    matrices[high, low, lane] = -column[i, lane] * column[p, lane]
                for j in range(i + 1):
                    if j != p:
                        for lane in range(lanes):
                            matrices[i, j, lane] += column[i, lane] * column[j, lane] * column[p, lane]


@kernel
def _load(table: Integers, draws: Matrix, states: Matrix, sources: int) -> tuple[Matrix, Matrix]:
    """The (entries, lanes) coefficients and the (sources, lanes) regressors of a batch of draws."""
    lanes, dimension = draws.shape
    parameters, regressors = np.ones((dimension + 1, lanes)), np.zeros((sources, lanes))
    for lane in range(lanes):
        for i in range(dimension):
            parameters[i, lane] = draws[lane, i]
        for i in range(states.shape[1]):
            regressors[i, lane] = states[lane, i]
    coefficients = np.empty((table.shape[1], lanes))
    for entry in range(table.shape[1]):
        first, second = table[1, entry], table[2, entry]
        for lane in range(lanes):
            coefficients[entry, lane] = parameters[first, lane] * parameters[second, lane]
    return coefficients, regressors


@kernel
def _step(table: Integers, coefficients: Matrix, regressors: Matrix, memory: int, following: Matrix) -> None:
    """Push the next S onto the front of the regressors. `following` is (elements, lanes) of zeros, before and after."""
    elements, lanes = following.shape
    for entry in range(table.shape[1]):
        element, source = table[0, entry], table[3, entry]
        for lane in range(lanes):
            following[element, lane] += coefficients[entry, lane] * regressors[source, lane]
    for i in range(memory - 1, elements - 1, -1):
        for lane in range(lanes):
            regressors[i, lane] = regressors[i - elements, lane]
    for i in range(elements):
        for lane in range(lanes):
            regressors[i, lane] = following[i, lane]
            following[i, lane] = 0.0


@kernel
def advance(
    table: Integers, blocks: Integers, centre: Vector, draws: Matrix, states: Matrix, inputs: Matrix
) -> tuple[Matrix, Matrix]:
    """The (T, n) values of -(log|S| + tr(S^-1 R)) / 2, summed over the diagonal `blocks`, and the new states.

    A state holds S less `centre`. A row of `inputs` is R, and then the sources known once R is.
    """
    count, memory = states.shape
    elements, size = len(centre), blocks.shape[1]
    values, advanced = np.zeros((len(inputs), count)), np.empty((count, memory))
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        coefficients, regressors = _load(
            table, draws[first : first + lanes], states[first : first + lanes], memory + inputs.shape[1] - elements
        )
        following, block, column = np.zeros((elements, lanes)), np.empty((size, size, lanes)), np.empty((size, lanes))
        determinants, traces = np.empty(lanes), np.zeros(lanes)
        for t in range(len(inputs)):
            for b in range(len(blocks)):
                for i in range(size):
                    for j in range(i + 1):
                        element = blocks[b, i, j]
                        mean = centre[element]
                        for lane in range(lanes):
                            block[i, j, lane] = mean + regressors[element, lane]
                sweep(block, column, determinants)
                for i in range(size):
                    for j in range(i + 1):
                        realized = inputs[t, blocks[b, i, j]] * (1 if i == j else 2)
                        for lane in range(lanes):
                            traces[lane] -= block[i, j, lane] * realized
                for lane in range(lanes):
                    values[t, first + lane] -= (np.log(determinants[lane]) + traces[lane]) / 2
                    traces[lane] = 0.0
            for i in range(memory, len(regressors)):
                known = inputs[t, elements + i - memory]
                for lane in range(lanes):
                    regressors[i, lane] = known
            _step(table, coefficients, regressors, memory, following)
        for lane in range(lanes):
            for i in range(memory):
                advanced[first + lane, i] = regressors[i, lane]
    return values, advanced


@kernel
def project(
    table: Integers, windows: Matrix, shift: Vector, draws: Matrix, weights: Vector, states: Matrix, known: Matrix
) -> Matrix:
    """(steps, elements) the weighted mean over the draws of the expected state at each coming interval.

    Driver j is the mean of past R with the weights windows[j], newest first. known[h] is what intervals already
    seen give to the sources h + 1 steps on; those not yet seen give their expectation, the state plus `shift`.
    """
    count, memory = states.shape
    steps, elements, reach = len(known), len(shift), windows.shape[1]
    mean = np.zeros((steps, elements))
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        coefficients, regressors = _load(
            table, draws[first : first + lanes], states[first : first + lanes], memory + known.shape[1]
        )
        following, expected = np.zeros((elements, lanes)), np.empty((reach, elements, lanes))
        totals = np.empty(elements)
        for h in range(steps):
            for i in range(elements):
                totals[i] = 0.0
                for lane in range(lanes):
                    expected[h % reach, i, lane] = regressors[i, lane] + shift[i]
            for lane in range(lanes):
                for i in range(elements):
                    totals[i] += weights[first + lane] * regressors[i, lane]
            for i in range(elements):
                mean[h, i] += totals[i]
            for i in range(known.shape[1]):
                for lane in range(lanes):
                    regressors[memory + i, lane] = known[h, i]
            for j in range(len(windows)):
                for lag in range(min(h + 1, reach)):
                    weight, slot = windows[j, lag], (h - lag) % reach
                    for i in range(elements if weight else 0):
                        source = memory + j * elements + i
                        for lane in range(lanes):
                            regressors[source, lane] += weight * expected[slot, i, lane]
            _step(table, coefficients, regressors, memory, following)
    return mean


@kernel
def forward(regressors: Vector, rows: Offsets, targets: Offsets, sources: Offsets, coefficients: Vector) -> None:
    """Fill in flat regressors over time. `targets` and `sources` are offsets from the start of each of the `rows`."""
    for row in rows:
        for entry in range(len(coefficients)):
            regressors[row + targets[entry]] += coefficients[entry] * regressors[row + sources[entry]]


@kernel
def direct_slopes(
    regressors: Matrix, blocks: Integers, centre: Vector, realized: Array, slopes: Matrix, by_realized: Matrix
) -> float:
    """The mean of what `advance` gives, for one draw whose S less `centre` is in the T rows of `regressors`.

    Its slopes by each S are added to `slopes`, and those by each R to `by_realized`, if that has rows. `realized` is
    (blocks, b, b, T), and the lanes are intervals.
    """
    length, size, total = len(regressors), blocks.shape[1], 0.0
    for first in range(0, length, LANES):
        lanes = min(LANES, length - first)
        inverse, ratio = np.empty((size, size, lanes)), np.empty((size, size, lanes))
        column, determinants, slope = np.empty((size, lanes)), np.empty(lanes), np.empty(lanes)
        for b in range(len(blocks)):
            for i in range(size):
                for j in range(i + 1):
                    element = blocks[b, i, j]
                    for lane in range(lanes):
                        inverse[i, j, lane] = centre[element] + regressors[first + lane, element]
            sweep(inverse, column, determinants)
            _mirror_negated(inverse)
            _multiply(inverse, realized[b], np.uint64(first), ratio)
            for lane in range(lanes):
                total -= np.log(determinants[lane])
            for i in range(size):
                for lane in range(lanes):
                    total -= ratio[i, i, lane]
                for j in range(i + 1):
                    for lane in range(lanes):
                        slope[lane] = -inverse[i, j, lane]
                    for p in range(size):
                        for lane in range(lanes):
                            slope[lane] += ratio[i, p, lane] * inverse[p, j, lane]
                    element, weight = blocks[b, i, j], (0.5 if i == j else 1.0) / length
                    for lane in range(lanes):
                        slopes[first + lane, element] += weight * slope[lane]
                    for lane in range(lanes if len(by_realized) else 0):
                        by_realized[first + lane, element] -= weight * inverse[i, j, lane]
    return total / (2 * length)


@kernel
def _mirror_negated(matrices: Array) -> None:
    size, _, lanes = matrices.shape
    for i in range(size):
        for j in range(i + 1):
            for lane in range(lanes):
                matrices[i, j, lane] = -matrices[i, j, lane]
            for lane in range(lanes if j < i else 0):
                matrices[j, i, lane] = matrices[i, j, lane]


@kernel
def _multiply(left: Array, right: Array, first: np.uint64, product: Array) -> None:
    """Lane by lane, with those of `right` counted from `first`."""
    size, _, lanes = left.shape
    for i in range(size):
        for j in range(size):
            for lane in range(lanes):
                product[i, j, lane] = 0.0
            for p in range(size):
                for lane in range(np.uint64(lanes)):
                    product[i, j, lane] += left[i, p, lane] * right[p, j, first + lane]


@kernel
def backward(
    regressors: Vector, rows: Offsets, targets: Offsets, sources: Offsets, coefficients: Vector, slopes: Vector
) -> Vector:
    """The adjoint of `forward`: make the direct `slopes` in the regressors total, and give the coefficients'."""
    gradient = np.zeros(len(coefficients))
    for row in rows[::-1]:
        for entry in range(len(coefficients)):
            slope, source = slopes[row + targets[entry]], row + sources[entry]
            gradient[entry] += slope * regressors[source]
            slopes[source] += slope * coefficients[entry]
    return gradient

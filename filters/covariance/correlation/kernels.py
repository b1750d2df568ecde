"""The one correlation recursion, its likelihood and its forecast.

    P[t + 1] = (1 - a - b) target + a S[t] C[t] S[t] + b P[t]
    Q[t]     = P[t] + shift[t] v v',    R[t] = Q[t] scaled to a unit diagonal

C[t] = F[t]' F[t] is the standardised realized covariance. Its root F[t] has m rows, and is the one row of
standardised returns where C[t] is their outer product. S[t] is diagonal, and is what the models differ in. The
shift is a covariate's. Matrices are lower triangles, row by row.

Each inner loop runs over SIMD lanes, so that it is vectorised. A lane is one draw at one time: many draws fill the
lanes at a single time, and a few draws fill them with a run of times.
"""

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel, kernel_with

PLAIN, CORRECTED, UNIT = range(3)
"""S is the identity (Engle 2002), the root of Q's diagonal (Aielli 2013), or what makes C a correlation matrix."""

_LANES = 64

_fused = kernel_with(fastmath={"contract"})


@kernel
def sweep(
    scaling: int,
    dynamics: Matrix,
    target: Vector,
    states: Matrix,
    roots: Array,
    shifts: Matrix,
    loadings: Matrix,
    scored: bool,
) -> tuple[Matrix, Matrix]:
    """The (n, T) values of -(log|R| + tr(R^-1 C)) / 2, left at zero unless `scored`, and the states at the end.

    `dynamics` is (n, 2), a and b. A row of `states` begins with P. `roots` is (T, m, k), `shifts` (n, T) and
    `loadings` (n, k); the last two have no columns in a model without a shift.
    """
    count, (length, rows, size), cells = len(dynamics), roots.shape, len(target)
    densities, after, shifted = np.zeros((count, length)), states.copy(), shifts.shape[1] > 0
    lanes = min(_LANES, count * length)
    # Under the triangle lie the roots, as further rows for the elimination. The odd width spreads rows over the cache.
    work = np.empty((cells + rows * size, (lanes + min(lanes, count)) | 8))
    news, scratch = np.empty((rows * size, lanes)), np.empty((2 * size + 3, lanes))
    a, b, shift, loading = np.empty(lanes), np.empty(lanes), np.zeros(lanes), np.zeros((size, lanes))
    for first in range(0, count, _LANES):
        width = min(_LANES, count - first)
        run = min(_LANES // width, length)
        for lane in range(run * width):
            n = first + lane % width
            a[lane], b[lane] = dynamics[n, 0], dynamics[n, 1]
            for i in range(loadings.shape[1]):
                loading[i, lane] = loadings[n, i]
        for cell in range(cells):
            for n in range(width):
                work[cell, n] = states[first + n, cell]
        for start in range(0, length, run):
            steps = min(run, length - start)
            used = steps * width
            _load_roots(work, cells, roots, start, steps, width)
            for lane in range(used if shifted else 0):
                shift[lane] = shifts[first + lane % width, start + lane // width]
            _scale_news(scaling, work, news, size, a, b, shift, loading, used, width, scratch[0])
            _recur(work, news, size, target, a, b, used, width, scratch[0])
            if scored:
                if shifted:
                    _add_shift(work, size, shift, loading, used)
                values = _log_densities(work, size, rows, used, scratch)
                for step in range(steps):
                    for n in range(width):
                        densities[first + n, start + step] = values[step * width + n]
            for cell in range(cells):
                for n in range(np.uint64(width)):
                    work[cell, n] = work[cell, np.uint64(used) + n]
        for cell in range(cells):
            for n in range(width):
                after[first + n, cell] = work[cell, n]
    return densities, after


@kernel
def _load_roots(work: Matrix, cells: int, roots: Array, start: int, steps: int, width: int) -> None:
    _, rows, size = roots.shape
    for row in range(rows):
        for i in range(size):
            for step in range(steps):
                root = roots[start + step, row, i]
                for lane in range(np.uint64(step * width), np.uint64((step + 1) * width)):
                    work[cells + row * size + i, lane] = root


@kernel
def _scale_news(
    scaling: int,
    work: Matrix,
    news: Matrix,
    size: int,
    a: Vector,
    b: Vector,
    shift: Vector,
    loading: Matrix,
    used: int,
    width: int,
    factor: Vector,
) -> None:
    """Fill `news` with F S. The corrected S needs the diagonal of P, which is therefore run ahead here."""
    cells, rows = size * (size + 1) // 2, len(news) // size
    for i in range(size):
        for lane in range(used):
            factor[lane] = 1.0
        for lane in range(used if scaling != PLAIN else 0):
            variance = 0.0
            for row in range(rows):
                variance += work[cells + row * size + i, lane] ** 2
            if scaling == UNIT:
                factor[lane] = 1 / np.sqrt(variance) if variance > 1e-12 else 0.0
            else:
                own = work[i * (i + 3) // 2, lane]
                square = own + shift[lane] * loading[i, lane] ** 2
                factor[lane] = np.sqrt(square)
                work[i * (i + 3) // 2, lane + width] = 1 + a[lane] * (square * variance - 1) + b[lane] * (own - 1)
        for row in range(rows):
            for lane in range(used):
                news[row * size + i, lane] = factor[lane] * work[cells + row * size + i, lane]


@_fused
def _recur(
    work: Matrix, news: Matrix, size: int, target: Vector, a: Vector, b: Vector, used: int, width: int, drive: Vector
) -> None:
    """Each lane's next P lies `width` lanes on."""
    cell, ahead = 0, np.uint64(width)
    for i in range(size):
        for j in range(i + 1):
            level = target[cell]
            for lane in range(used):
                drive[lane] = (1 - a[lane] - b[lane]) * level + a[lane] * news[i, lane] * news[j, lane]
            for row in range(size, len(news), size):
                for lane in range(used):
                    drive[lane] += a[lane] * news[row + i, lane] * news[row + j, lane]
            for lane in range(np.uint64(used)):
                work[cell, lane + ahead] = drive[lane] + b[lane] * work[cell, lane]
            cell += 1


@kernel
def _add_shift(work: Matrix, size: int, shift: Vector, loading: Matrix, used: int) -> None:
    for i in range(size):
        for j in range(i + 1):
            for lane in range(used):
                work[i * (i + 1) // 2 + j, lane] += shift[lane] * loading[i, lane] * loading[j, lane]


@_fused
def _log_densities(work: Matrix, size: int, rows: int, used: int, scratch: Matrix) -> Vector:
    """Factor Q = L D L' in place, a column at a time, with the roots times the root of Q's diagonal below it."""
    cells = size * (size + 1) // 2
    inverses, ratios = scratch[:size], scratch[size : 2 * size]
    determinant, quadratic, column = scratch[-3], scratch[-2], scratch[-1]
    for lane in range(used):
        determinant[lane], quadratic[lane] = 1.0, 0.0
    for j in range(size):
        pivots = j * (j + 1) // 2
        for lane in range(used):
            column[lane] = work[pivots + j, lane]
        for row in range(rows):
            for lane in range(used):
                work[cells + row * size + j, lane] *= np.sqrt(column[lane])
        for p in range(j):
            for lane in range(used):
                ratios[p, lane] = work[pivots + p, lane] * inverses[p, lane]
        for i in range(j, size + rows):
            row = i * (i + 1) // 2 if i < size else cells + (i - size) * size
            # Four terms to a pass, as the loop is bound by its loads and stores.
            for p in range(0, j - 3, 4):
                for lane in range(used):
                    work[row + j, lane] -= (
                        work[row + p, lane] * ratios[p, lane]
                        + work[row + p + 1, lane] * ratios[p + 1, lane]
                        + work[row + p + 2, lane] * ratios[p + 2, lane]
                        + work[row + p + 3, lane] * ratios[p + 3, lane]
                    )
            for p in range(j - j % 4, j):
                for lane in range(used):
                    work[row + j, lane] -= work[row + p, lane] * ratios[p, lane]
        for lane in range(used):
            inverses[j, lane] = 1 / work[pivots + j, lane]
            determinant[lane] *= column[lane] * inverses[j, lane]  # of the inverse of R
        for row in range(rows):
            for lane in range(used):
                quadratic[lane] += work[cells + row * size + j, lane] ** 2 * inverses[j, lane]
    for lane in range(used):
        column[lane] = 0.5 * (np.log(determinant[lane]) - quadratic[lane])
    return column


@kernel_with(fastmath={"contract", "reassoc"})
def expect(
    dynamics: Matrix,
    weights: Vector,
    target: Vector,
    states: Matrix,
    shifts: Matrix,
    loadings: Matrix,
    variances: Matrix,
) -> Array:
    """The (steps, k, k) covariances with the (steps, k) `variances`, averaged over the draws.

    P decays to the target at the rate a + b, which is exact for the corrected recursion and the usual
    approximation for the others (Engle and Sheppard 2001). `shifts` is (n, steps), or has no columns.
    """
    (steps, size), count = variances.shape, len(weights)
    gaps, loading = np.empty((len(target), count)), np.zeros((size, count))
    for n in range(count):
        for cell in range(len(target)):
            gaps[cell, n] = states[n, cell] - target[cell]
        for i in range(loadings.shape[1]):
            loading[i, n] = loadings[n, i]
    covariances, scales = np.empty((steps, size, size)), np.empty((size, count))
    decay, shift = np.ones(count), np.zeros(count)
    for step in range(steps):
        for n in range(count if shifts.shape[1] else 0):
            shift[n] = shifts[n, step]
        for i in range(size):
            first, variance = i * (i + 1) // 2, variances[step, i]
            for n in range(count):
                own = 1 + decay[n] * gaps[first + i, n] + shift[n] * loading[i, n] ** 2
                scales[i, n] = np.sqrt(weights[n] * variance / own)
            for j in range(i):
                total, level = 0.0, target[first + j]
                for n in range(count):
                    quasi = level + decay[n] * gaps[first + j, n] + shift[n] * loading[i, n] * loading[j, n]
                    total += quasi * scales[i, n] * scales[j, n]
                covariances[step, i, j] = covariances[step, j, i] = total
            covariances[step, i, i] = variance
        for n in range(count):
            decay[n] *= dynamics[n, 0] + dynamics[n, 1]
    return covariances

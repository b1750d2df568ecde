"""The VARFIMA whose moving-average coefficients are full matrices: model 1 of Chiriac and Voev (2011).

    (1 - sum ar_i L^i) (1 - L)^d x[t] = e[t] + sum_j mixing[j] e[t - j - 1]

The left side is the error of `fractional` with no moving average, and `parameters` are those of that: each ar, and d.
"""

import numpy as np
from scipy.optimize import Bounds, minimize

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel
from filters.covariance.transformed import fractional
from filters.inference.convergence import ConvergenceError
from filters.inference.likelihood import ParameterSpace

_WIDEST_ROOT = 0.97
_PENALTY = 100.0
_RIDGE = 1e-9


def score(parameters: Vector, mixing: Array, values: Matrix, lags: int) -> tuple[float, Vector, Array]:
    """The mean normal likelihood with the errors' covariance concentrated out, and its gradients. `lags` is p."""
    left, slopes = fractional.linearised(parameters, values, (lags, 0))
    errors = _unmixed(mixing, left)
    whitening = _whitening(errors)
    # The gradient in the left side: the same recursion, transposed and backwards in time.
    by_left = _unmixed(mixing.mT.copy(), -errors[::-1] @ (whitening.T @ whitening) / len(errors))[::-1].copy()
    by_mixing = np.array([-by_left[lag:].T @ errors[:-lag] for lag in range(1, len(mixing) + 1)])
    by_parameters = fractional.gathered(np.einsum("tm,ptm->pm", by_left, slopes), len(parameters))
    return np.log(whitening.diagonal()).sum(), by_parameters, by_mixing


def penalty(mixing: Array) -> tuple[float, Array]:
    """And its gradient. It keeps the moving average invertible, which the likelihood alone may not."""
    depth, series, _ = mixing.shape
    roots, vectors = np.linalg.eig(fractional.companion(-mixing))
    excess = np.maximum(np.abs(roots) - _WIDEST_ROOT, 0)
    if not excess.any():
        return 0.0, np.zeros_like(mixing)
    slopes = (vectors * (2 * _PENALTY * excess * np.exp(-1j * np.angle(roots)))) @ np.linalg.pinv(vectors)
    return _PENALTY * excess @ excess, -slopes.real.T[:series].reshape(series, depth, series).swapaxes(0, 1)


def maximum(space: ParameterSpace, mixing: Array, values: Matrix, lags: int) -> tuple[Vector, Array]:
    """From the start of `space` and this `mixing`. Hundreds of parameters need a search of limited memory."""
    errors, count = _unmixed(mixing, fractional.errors(space.start, values, (lags, 0))), len(space.start)
    # The search is over loadings on uncorrelated errors, in which the likelihood is about as steep every way.
    whitening = _whitening(errors)
    root = np.linalg.inv(whitening)

    def unpacked(point: Vector) -> tuple[Vector, Array]:
        return point[:count], mixing + root @ point[count:].reshape(mixing.shape) @ whitening

    def loss(point: Vector) -> tuple[float, Vector]:
        parameters, matrices = unpacked(point)
        excess, by_excess = penalty(matrices)
        try:
            value, by_parameters, by_mixing = score(parameters, matrices, values, lags)
        except np.linalg.LinAlgError:
            return worst, 0 * point
        gradient = np.append(by_parameters, root.T @ (by_mixing - by_excess) @ whitening.T)
        usable = excess - value < worst and np.isfinite(gradient).all()
        return (excess - value, -gradient) if usable else (worst, 0 * point)

    # Past invertibility the errors explode. A mild value there lets the line search step back by a fair share.
    worst = 1 + penalty(mixing)[0] - score(space.start, mixing, values, lags)[0]
    free = np.full(mixing.size, np.inf)
    bounds = Bounds(np.append(space.lower, -free), np.append(space.upper, free))
    with np.errstate(all="ignore"):
        start = np.append(space.start, np.zeros(mixing.size))
        result = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 2000})
    if not result.success:
        raise ConvergenceError(f"the likelihood did not converge: {result.message}")
    return unpacked(result.x)


def robust_errors(parameters: Vector, mixing: Array, values: Matrix, lags: int) -> tuple[Vector, Array]:
    """Sandwich standard errors of the parameters and of the matrices."""
    left, slopes = fractional.linearised(parameters, values, (lags, 0))
    errors, count, (depth, series, _) = _unmixed(mixing, left), len(parameters), mixing.shape
    whitening, identity = _whitening(errors), np.eye(series)
    padded, size = np.vstack([np.zeros((depth, series)), errors]), count + mixing.size
    past, information, scores = np.zeros((depth, series, size)), np.zeros((size, size)), np.empty((len(errors), size))
    for t in range(len(errors)):
        direct = fractional.gathered(slopes[:, t] * identity[:, None], count)
        by_mixing = [-np.kron(identity, earlier) for earlier in padded[t : t + depth][::-1]]
        slope = np.hstack([direct, *by_mixing]) - (mixing @ past).sum(axis=0)
        past, standard = np.concatenate([slope[None], past[:-1]]), whitening @ slope
        information += standard.T @ standard
        scores[t] = whitening @ errors[t] @ standard
    found = np.linalg.norm(scores @ np.linalg.pinv(information, hermitian=True), axis=0)
    return found[:count], found[count:].reshape(mixing.shape)


def _whitening(errors: Matrix) -> Matrix:
    covariance = errors.T @ errors / len(errors)
    return np.linalg.inv(np.linalg.cholesky(covariance + _RIDGE * np.eye(len(covariance))))


@kernel
def _unmixed(mixing: Array, left: Matrix) -> Matrix:
    errors = left.copy()
    for t in range(len(errors)):
        for lag in range(min(len(mixing), t)):
            for i in range(errors.shape[1]):
                total = 0.0
                for j in range(errors.shape[1]):
                    total += mixing[lag, i, j] * errors[t - lag - 1, j]
                errors[t, i] -= total
    return errors

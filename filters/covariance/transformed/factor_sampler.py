"""The Gibbs sampler of the dynamic factor model, and the number of factors to give it.

Drawing a series' parameters given its own latent AR(1) path barely moves them, as that path is mostly prior. Here
they are drawn with the path integrated out, by the series' scalar filter. The common factors are drawn all at once
from their banded precision, which gives what forward filtering and backward sampling would.

Priors: loadings N(0, 0.5^2), zero above the diagonal; HAR coefficients N(0, 1), stationary; persistence uniform;
gain Beta(1, 2); innovation variance inverse gamma (1, 0.001).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from scipy.linalg import cho_solve_banded, cholesky_banded, toeplitz
from scipy.linalg.lapack import dtbtrs
from scipy.special import expit, logit

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel
from filters.covariance.transformed.factor_filter import AVERAGES, LAGS, SPANS, FactorParameters

_LOADING_PRECISION = 4.0
_PRESAMPLE_PRECISION = 0.01
_VARIANCE_PRIOR = 0.002
_MOST_PERSISTENT = 0.999
_METROPOLIS_STEPS = 4


def count_factors(values: Matrix, most: int) -> int:
    """Onatski's (2010) criterion: the last gap between eigenvalues that is wider than those of noise would be."""
    most = min(most, min(values.shape) - 5)
    if most < 1:
        return 0
    scaled = values / np.maximum(values.std(axis=0), 1e-8)
    eigenvalues, count = np.linalg.eigvalsh(scaled.T @ scaled / len(values))[::-1], most
    for _ in range(10):
        edge = np.arange(count, count + 5)
        threshold = 2 * abs(np.polyfit(edge ** (2 / 3), eigenvalues[edge], 1)[0])
        count = int(np.max(np.flatnonzero(-np.diff(eigenvalues[: most + 1]) >= threshold), initial=-1)) + 1
    return count


def starting_point(values: Matrix, count: int) -> FactorParameters:
    """Principal components, rotated to triangular loadings, with the best of a grid for each series' own part."""
    directions = np.linalg.eigh(values.T @ values)[1][:, ::-1][:, :count]
    har = np.tile([0.4, 0.3, 0.1, 0.15], (count, 1))
    components = values @ directions
    shocks = components[LAGS:] - _averages(components) @ har[0]
    loadings = directions @ np.linalg.cholesky(shocks.T @ shocks / len(shocks) + 1e-6 * np.eye(count))
    loadings = np.tril(loadings @ np.linalg.qr(loadings[:count].T)[0])
    rest, ones = values - components @ directions.T, np.ones(values.shape[1])
    grid = np.array([(persistence, gain) for persistence in (0.5, 0.9, 0.98) for gain in (0.02, 0.06, 0.15, 0.4)])
    squares = np.array([_squares(rest, persistence * ones, gain * ones) for persistence, gain in grid])
    persistence, gain = grid[squares.argmin(axis=0)].T.copy()
    variance = np.maximum(squares.min(axis=0) / len(values), 0.05 * values.var(axis=0) + 1e-6)
    return FactorParameters(loadings, har, persistence, gain, variance)


def sweeps(values: Matrix, start: FactorParameters, random: Generator) -> Iterator[FactorParameters]:
    """An endless chain, for (T, n) values of mean zero."""
    parameters, own = start, np.zeros_like(values)
    while True:
        factors = draw_factors(values - own, parameters, random)
        har = np.array([_draw_har(path, old, random) for path, old in zip(factors.T, parameters.har, strict=True)])
        stretch = _draw_stretch(factors, har, parameters.loadings, random)
        factors = factors * stretch
        parameters = replace(parameters, har=har, loadings=parameters.loadings / stretch)
        parameters = _draw_own_dynamics(values - factors @ parameters.loadings.T, parameters, random)
        parameters = replace(parameters, loadings=_draw_loadings(values, factors, parameters, random))
        rest, normals = values - factors @ parameters.loadings.T, random.standard_normal(values.shape)
        own = draw_own(rest, parameters.persistence, parameters.gain, parameters.variance, normals)
        yield parameters


def draw_factors(values: Matrix, parameters: FactorParameters, random: Generator) -> Matrix:
    """Given (T, n) values less their own AR(1) parts."""
    length, count = len(values), len(parameters.har)
    weighted = parameters.loadings / parameters.noise_variance[:, None]
    information = parameters.loadings.T @ weighted
    # band[t, j, offset] is the precision between factor j at t and the unknown `offset` places after it.
    band, times = np.zeros((length, count, LAGS * count + 1)), np.arange(length + LAGS)
    equations = sliding_window_view(((times >= LAGS) & (times < length)).astype(float), LAGS + 1)
    for factor, lags in enumerate(parameters.har @ AVERAGES):
        polynomial = np.append(1, -lags)
        band[:, factor, ::count] = equations @ (polynomial[:, None] * np.tril(toeplitz(polynomial)))
        band[:, factor, : count - factor] += information[factor, factor:]
    band[:LAGS, :, 0] += _PRESAMPLE_PRECISION
    root = cholesky_banded(band.reshape(length * count, -1).T, lower=True, overwrite_ab=True, check_finite=False)
    mean = cho_solve_banded((root, True), (values @ weighted).ravel(), check_finite=False)
    deviation = dtbtrs(root, random.standard_normal(length * count), uplo="L", trans="T")[0]
    return (mean + deviation).reshape(length, count)


@kernel
def draw_own(values: Matrix, persistence: Vector, gain: Vector, variance: Vector, normals: Matrix) -> Matrix:
    """The AR(1) parts of (T, n) values, by forward filtering and backward sampling."""
    length, series = values.shape
    path, predicted, deviation = np.empty_like(values), np.zeros(series), np.empty(series)
    for t in range(length):
        for i in range(series):
            path[t, i] = predicted[i] + gain[i] * (values[t, i] - predicted[i])
            predicted[i] = persistence[i] * path[t, i]
    for i in range(series):
        filtered = variance[i] * gain[i] * (1 - gain[i])
        path[-1, i] += np.sqrt(filtered) * normals[-1, i]
        deviation[i] = np.sqrt(filtered * (1 - persistence[i] ** 2 * (1 - gain[i])))
    for t in range(length - 2, -1, -1):
        for i in range(series):
            surprise = path[t + 1, i] - persistence[i] * path[t, i]
            path[t, i] += persistence[i] * (1 - gain[i]) * surprise + deviation[i] * normals[t, i]
    return path


@kernel
def whitened_moments(values: Matrix, factors: Matrix, persistence: Vector, gain: Vector) -> Array:
    """(p + 1, p + 1, n) lower triangles: the sums of products of the factors and a series, through its filter."""
    (length, series), size = values.shape, factors.shape[1] + 1
    predicted, innovations = np.zeros((size, series)), np.empty((size, series))
    moments = np.zeros((size, size, series))
    for t in range(length):
        for a in range(size):
            for i in range(series):
                innovations[a, i] = (values[t, i] if a == size - 1 else factors[t, a]) - predicted[a, i]
                predicted[a, i] = persistence[i] * (predicted[a, i] + gain[i] * innovations[a, i])
            for b in range(a + 1):
                for i in range(series):
                    moments[a, b, i] += innovations[a, i] * innovations[b, i]
    return moments


def _squares(values: Matrix, persistence: Vector, gain: Vector) -> Vector:
    return whitened_moments(values, np.empty((len(values), 0)), persistence, gain)[0, 0] + _VARIANCE_PRIOR


def _draw_own_dynamics(values: Matrix, parameters: FactorParameters, random: Generator) -> FactorParameters:
    """Metropolis steps for every series at once, with the variance integrated out; then the variance."""
    shape = len(values) / 2 + 1

    def posterior(point: Matrix) -> Matrix:
        """Rows: the point in logits, its sum of squares, its log density."""
        persistence, gain = expit(point)
        squares = _squares(values, persistence, gain)
        with np.errstate(divide="ignore"):
            prior = np.log(persistence * (1 - persistence) * gain * (1 - gain) ** 2 * (persistence < _MOST_PERSISTENT))
        return np.vstack([point, squares, prior - shape * np.log(squares)])

    current = posterior(logit(np.array([parameters.persistence, parameters.gain])))
    for _ in range(_METROPOLIS_STEPS):
        # Widths of the posterior differ tenfold between series, so the step's size is drawn too.
        offer = posterior(current[:2] + random.normal(0, 10 ** random.uniform(-1.2, 0.2, current[:2].shape)))
        current = np.where(offer[3] + random.standard_exponential(offer.shape[1]) > current[3], offer, current)
    persistence, gain = expit(current[:2])
    variance = current[2] / random.chisquare(2 * shape, len(gain))
    return replace(parameters, persistence=persistence, gain=gain, variance=variance)


def _draw_loadings(values: Matrix, factors: Matrix, parameters: FactorParameters, random: Generator) -> Matrix:
    moments = whitened_moments(values, factors, parameters.persistence, parameters.gain) / parameters.variance
    moments, free = np.moveaxis(moments, 2, 0), np.tri(*parameters.loadings.shape)
    precision = moments[:, :-1, :-1] * free[:, :, None] + _LOADING_PRECISION * np.eye(factors.shape[1])
    return free * _draw_normal(precision, moments[:, -1, :-1] * free, random)


def _draw_har(path: Vector, old: Vector, random: Generator) -> Vector:
    regressors = _averages(path)
    har = _draw_normal(regressors.T @ regressors + np.eye(len(SPANS)), regressors.T @ path[LAGS:], random)
    lags = har @ AVERAGES
    stationary = np.abs(lags).sum() < _MOST_PERSISTENT or (
        lags.sum() < _MOST_PERSISTENT and np.abs(np.roots(np.append(1, -lags))).max() < 1
    )
    return har if stationary else old


def _draw_stretch(factors: Matrix, har: Matrix, loadings: Matrix, random: Generator) -> Vector:
    """A Metropolis step that stretches a factor and shrinks its loadings: the data cannot tell, and Gibbs creeps."""
    shocks = factors[LAGS:] - (_averages(factors) * har).sum(axis=2)
    factor_squares = (shocks**2).sum(axis=0) + _PRESAMPLE_PRECISION * (factors[:LAGS] ** 2).sum(axis=0)
    loading_squares = _LOADING_PRECISION * (loadings**2).sum(axis=0)
    offer = np.exp(random.normal(0, 1.5 / np.sqrt(len(factors)), len(har)))
    jacobian = (len(factors) - len(loadings) + np.arange(len(har))) * np.log(offer)
    gain = jacobian - (factor_squares * (offer**2 - 1) + loading_squares * (offer**-2 - 1)) / 2
    return np.where(gain + random.standard_exponential(len(har)) > 0, offer, 1.0)


def _averages(paths: Array) -> Array:
    """(T - 20, ..., 4) the HAR regressors of (T, ...) paths, from t = 20 on."""
    return sliding_window_view(paths[:-1], LAGS, axis=0) @ AVERAGES[:, ::-1].T


def _draw_normal(precision: Array, information: Array, random: Generator) -> Array:
    """With mean inv(precision) information. Only the lower triangle of each precision is read."""
    inverse = np.linalg.inv(np.linalg.cholesky(precision))
    whitened = np.einsum("...ab,...b->...a", inverse, information) + random.standard_normal(information.shape)
    return np.einsum("...ab,...a->...b", inverse, whitened)

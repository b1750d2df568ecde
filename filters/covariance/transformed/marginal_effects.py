"""Slopes of each next forecast in the matrix just seen, with the bias correction held fixed (Chiriac and Voev 2011).

Both functions take the (T, m) factors and the factors expected after each, and give two (T, k, k) arrays. Element
[a, b] is the effect of variance a on covariance (a, b), and that of the covariance on the variance.
"""

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.covariance.transformed.transforms import triangular
from filters.matrices import from_lower_triangle, lower_triangle, positions


def separate_effects(factors: Matrix, following: Matrix, responses: Vector) -> tuple[Array, Array]:
    """Where each element's next value responds to its own error alone."""
    response = triangular(responses)
    of_variance, of_covariance = [], []
    for factor, expected in zip(triangular(factors), triangular(following), strict=True):
        # A unit change in covariance (a, b) moves the next L[r, c] by reach[r, a, c] u[b, c] + reach[r, b, c] u[a, c].
        u = np.linalg.inv(factor).T
        terms = factor[:, None, :] * u
        reach = (terms[:, :, ::-1].cumsum(axis=2)[:, :, ::-1] - terms / 2) * response[:, None, :]
        own = np.einsum("aac->ac", reach)
        of_variance.append((own * u) @ expected.T + np.einsum("bac,ac->ab", reach, u * expected))
        of_covariance.append(2 * ((own * expected) @ u.T + np.einsum("abc,ac->ab", reach, u * expected)))
        np.fill_diagonal(of_covariance[-1], of_variance[-1].diagonal())
    return np.array(of_variance), np.array(of_covariance)


def mixed_effects(factors: Matrix, following: Matrix, responses: Matrix) -> tuple[Array, Array]:
    """Where row j of the (m, m) `responses` is that of all the elements to the error of element j."""
    changes = from_lower_triangle(np.eye(len(responses)))
    size = changes.shape[1]
    place, (a, b) = positions(size), np.indices((size, size))
    effects = []
    for factor, expected in zip(triangular(factors), triangular(following), strict=True):
        inverse = np.linalg.inv(factor)
        moves = factor @ (inverse @ changes @ inverse.T * (np.tri(size) - np.eye(size) / 2))
        half = triangular(lower_triangle(moves) @ responses) @ expected.T
        slopes = half + half.mT
        effects.append([slopes[place[a, a], a, b], slopes[place[a, b], a, a]])
    of_variance, of_covariance = np.swapaxes(effects, 0, 1)
    return of_variance, of_covariance

"""A covariance as a few factors and a specific variance for each symbol, which is what optimisers take."""

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dpotrf, dtrtri

from filters.arrays import Matrix, Vector
from filters.matrices import floor_variances, outer

_LEAST_SPECIFIC = 1e-10


def factor_form(covariance: Matrix, most: int) -> tuple[Matrix, Vector]:
    """(k, m) loadings B, the strongest first, and (k,) positive variances d: B B' + diag(d) is near `covariance`.

    It has the same diagonal, and with m = k - 1 it is exact. These are probabilistic principal components (Tipping and
    Bishop 1999), with each symbol in units of the deviation that the others leave unexplained. That keeps the inverse
    near too, which components of the correlations do less well.
    """
    size, variances = len(covariance), floor_variances(covariance.diagonal(), 0)
    if (count := min(most, size - 1)) == 0:
        return np.empty((size, 0)), variances
    root, singular = dpotrf(covariance, lower=True)
    units = np.sqrt(variances) if singular else (dtrtri(root, lower=True)[0] ** 2).sum(axis=0) ** -0.5
    scaled = covariance / outer(units)
    values, axes = eigh(scaled, subset_by_index=(size - count, size - 1), check_finite=False)
    noise = (np.trace(scaled) - values.sum()) / (size - count)
    sizes = np.sqrt(np.maximum(values - noise, 0)) * np.where(axes.sum(axis=0) < 0, -1, 1)
    loadings = (units[:, None] * axes * sizes)[:, ::-1]
    return loadings, np.maximum(variances - (loadings**2).sum(axis=1), _LEAST_SPECIFIC * variances)

"""The distribution of a return that is a mixture of centred Student t's, or of normals, with different variances.

On a logarithmic axis the components differ only by a shift. The mixture's tail is therefore one convolution of
a tabulated tail with the histogram of log deviations, whatever the number of components.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri, stdtr

from filters.arrays import Vector
from filters.risk.tables import SCORES

_STEP = 0.01
_REACH = 600
"""Steps that a component's log deviation may lie from the mixture's."""
_LOG_SIZES = _STEP * np.arange(-500, 601)
"""Returns at which the tail is evaluated, as logs of multiples of the mixture's deviation."""


class ScaleMixture:
    def __init__(self, variances: Vector, weights: Vector, freedom: float = np.inf) -> None:
        """`weights` sum to one, and `freedom` exceeds 2."""
        self.deviation = float(np.sqrt(variances @ weights))
        ratios = variances / self.deviation**2 if self.deviation > 0 else np.ones_like(variances)
        places = np.clip(np.log(ratios) / (2 * _STEP), -_REACH, _REACH - 1)
        bins = np.floor(places).astype(np.int64)
        lowest, highest = bins.min(), bins.max() + 1
        upper = weights * (places - bins)
        histogram = np.bincount(bins - lowest + 1, upper)
        histogram[:-1] += np.bincount(bins - lowest, weights - upper)
        tail = _tail(freedom)[_REACH - highest : _REACH - lowest + len(_LOG_SIZES)]
        scores = -ndtri(np.convolve(tail, histogram, mode="valid"))
        finite = np.isfinite(scores)
        self._log_scores, self._log_sizes = np.log(scores[finite]), _LOG_SIZES[finite]

    def quantiles(self) -> Vector:
        """At `filters.risk.tables.LEVELS`, in multiples of the deviation."""
        return _odd_interpolation(SCORES, self._log_scores, self._log_sizes)

    def normal_score(self, value: float) -> float:
        """The standard normal quantile of the probability of a return below `value`."""
        return float(_odd_interpolation(np.array(value / self.deviation), self._log_sizes, self._log_scores))


def _odd_interpolation(points: Vector, log_inputs: Vector, log_outputs: Vector) -> Vector:
    with np.errstate(divide="ignore"):
        return np.sign(points) * np.exp(np.interp(np.log(np.abs(points)), log_inputs, log_outputs))


@lru_cache(maxsize=64)
def _tail(freedom: float) -> Vector:
    """One tail of a t with unit variance, at `_LOG_SIZES` widened by `_REACH` steps on each side."""
    log_sizes = _LOG_SIZES[0] + _STEP * np.arange(-_REACH, len(_LOG_SIZES) + _REACH)
    return stdtr(freedom, -np.exp(log_sizes) / np.sqrt(1 - 2 / freedom))

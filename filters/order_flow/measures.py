"""Private and public information in an interval (Opschoor 2013, chapter 3), from what is known by its end."""

import math

import numpy as np

from filters.arrays import Matrix, Vector

_FADE = 0.999
_PRIOR_INTERVALS = 10.0
"""Until well past this many intervals, the autoregression is drawn towards zero."""


def new_flow_moments(symbols: int) -> Matrix:
    """Columns: the last flow; faded sums of flow x last flow, last flow squared, residual squared, and one."""
    return np.zeros((symbols, 5))


def unexpected_flow(moments: Matrix, flows: Vector) -> tuple[Matrix, Vector]:
    """New moments, and each flow's residual from an AR(1) of the flows before it, in standard deviations."""
    last, products, squares, _, count = moments.T
    slope = _ratio(products, squares) * count / (count + _PRIOR_INTERVALS)
    residuals = flows - slope.clip(-0.99, 0.99) * last
    sums = _FADE * moments[:, 1:] + np.column_stack([flows * last, last**2, residuals**2, np.ones(len(flows))])
    return np.column_stack([flows, sums]), _ratio(residuals, np.sqrt(sums[:, 2] / sums[:, 3]))


def sidedness(buys: Matrix, sells: Matrix) -> Vector:
    """The correlation of the numbers of purchases and of sales over (k, n) brief spells (Sarkar and Schwartz 2009).

    Low is one-sided. A spell without a trade, as in a lunch break, is left out.
    """
    active = buys + sells > 0
    spells = np.maximum(active.sum(axis=1, keepdims=True), 1)
    x, y = ((counts - counts.sum(axis=1, keepdims=True) / spells) * active for counts in (buys, sells))
    return _ratio((x * y).sum(axis=1), np.sqrt((x**2).sum(axis=1) * (y**2).sum(axis=1)))


def standardised_surprise(releases: int, size: float, surprise: float) -> tuple[float, float]:
    """Add a surprise to the root mean square `size` of earlier `releases`. Gives the new size, and their ratio."""
    size = math.hypot(size * math.sqrt(releases / (releases + 1)), surprise / math.sqrt(releases + 1))
    return size, surprise / size if size else 0.0


def _ratio(numerators: Vector, denominators: Vector) -> Vector:
    return np.divide(numerators, denominators, out=np.zeros(len(numerators)), where=denominators > 0)

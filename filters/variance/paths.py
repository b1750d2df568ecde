"""The distribution of a return over several intervals, by simulating the variance recursion.

Paths start from the sample's average variance, as the table serves until the next fit. Their shocks are picked
from an evenly spaced set of the distribution's quantiles, which is many times cheaper than drawing them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from filters.arrays import Vector
from filters.compiled import kernel
from filters.risk.distributions import influence, quantiles
from filters.risk.tables import LEVELS, SCORES
from filters.variance.recursions import ALPHA, GAMMA, OMEGA, Form, fell, law_of, slots

PATHS = 32768
_SHOCK_SCORES = ndtri((np.arange(8192) + 0.5) / 8192)
_EDGE = 3.0
"""The normal score beyond which too few paths fall, some forty, to read quantiles off them."""


class MeasureLaw(NamedTuple):
    """How a realized variance comes about, in units of its mean: noise (carried m + driven g).

    `carried` and `driven` hold one value for each standardised return in question. The noise is gamma with mean
    one and variance `dispersion`. m follows intercept + reaction measure + persistence m.
    """

    carried: Vector
    driven: Vector
    dispersion: float
    intercept: float = 1.0
    reaction: float = 0.0
    persistence: float = 0.0

    def noise(self, random: Generator) -> Vector:
        return random.gamma(1 / self.dispersion, self.dispersion, len(self.carried))


def horizon_quantiles(
    form: Form, row: Vector, horizon: int, random: Generator, measure: Callable[[Vector], MeasureLaw] | None = None
) -> Vector:
    """The sum of `horizon` returns over its standard deviation, at `LEVELS`."""
    table = quantiles(law_of(form, row))
    if horizon == 1:
        return table
    shocks = np.interp(_SHOCK_SCORES, SCORES, table)
    law = measure(shocks) if measure else MeasureLaw(np.empty(0), np.empty(0), 1.0)
    picks = random.integers(len(shocks), size=(PATHS, horizon), dtype=np.uint16)
    return simulated_table(np.sort(simulate_sums(form, row, shocks, picks, law, law.noise(random))))


@kernel
def simulate_sums(form: Form, row: Vector, shocks: Vector, picks: np.ndarray, law: MeasureLaw, noise: Vector) -> Vector:
    """For each row of `picks` among the `shocks`, the sum of the returns, in standard deviations of all the sums."""
    beta, theta, _ = slots(form)
    paths, horizon = picks.shape
    density, impacts = law_of(form, row), np.empty(len(shocks))
    for pick, z in enumerate(shocks):
        impacts[pick] = influence(density, z) if form.score_driven else z * z
    past = max(form.news_lags, form.variance_lags)
    gs, news, sums, variance = np.ones(past + horizon), np.ones(past + horizon), np.empty(paths), 0.0
    for path in range(paths):
        g, expected, total = 1.0, 1.0, 0.0
        for t in range(past, past + horizon):
            pick = picks[path, t - past]
            total += np.sqrt(g) * shocks[pick]
            variance += g
            gs[t], news[t] = g, g * impacts[pick]
            following = row[OMEGA] + g * (row[beta] + (row[ALPHA] + row[GAMMA] * fell(shocks[pick])) * impacts[pick])
            for lag in range(1, form.news_lags):
                following += row[ALPHA + lag] * news[t - lag]
            for lag in range(1, form.variance_lags):
                following += row[beta + lag] * gs[t - lag]
            if form.measures:
                # The path before has a pick that is independent of this one.
                measure = noise[picks[path - 1, t - past]] * (law.carried[pick] * expected + law.driven[pick] * g)
                expected = law.intercept + law.reaction * measure + law.persistence * expected
                following += row[theta] * measure
            g = following
        sums[path] = total
    for path in range(paths):
        sums[path] /= np.sqrt(variance / paths)
    return sums


def simulated_table(ordered: Vector) -> Vector:
    """Past the edge it goes on in a straight line, at the slope that keeps the mean of the paths out there."""
    table = ordered[(LEVELS.clip(ndtr(-_EDGE), ndtr(_EDGE)) * len(ordered)).astype(int)]
    normal_excess = np.exp(-(_EDGE**2) / 2) / np.sqrt(2 * np.pi) / ndtr(-_EDGE) - _EDGE
    beyond = int(ndtr(-_EDGE) * len(ordered))
    below, above = table[0] - ordered[:beyond].mean(), ordered[-beyond:].mean() - table[-1]
    return table + (below * np.minimum(SCORES + _EDGE, 0) + above * np.maximum(SCORES - _EDGE, 0)) / normal_excess

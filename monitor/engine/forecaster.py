"""The book's covariance forecast: its matrix models, and their pools."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from connectors.messages import MatrixLosses
from filters.arrays import Array, Matrix, Vector
from filters.evaluation.losses import frobenius, qlike
from filters.matrices import outer
from filters.observation import Observation
from filters.risk.pooling import MatrixPool
from filters.state import saved
from monitor.engine.learner import Learner
from monitor.engine.models import POOL
from monitor.engine.standardiser import Standardiser
from monitor.engine.window import Window
from monitor.interval import Interval, Slot


@dataclass(frozen=True)
class Outlook:
    """Forecasts at one close, in the market's units. Each array is (H, k, k): a sum over each horizon."""

    covariances: Mapping[str, Array]
    """Of returns: by live model, and for the pool."""
    realized: Mapping[str, Array]
    """Of realized covariances, where they are modelled."""
    weights: Mapping[str, float]
    spans: Matrix
    """(H, steps) sums a path of standardised variances over each horizon, each step with its time-of-day factor."""
    scale: Vector


@saved("matrix-pools")
@dataclass
class MatrixPools:
    returns: MatrixPool = field(default_factory=MatrixPool)
    realized: MatrixPool = field(default_factory=MatrixPool)
    published: dict[str, Matrix] = field(default_factory=dict)
    """The forecasts of the coming interval, kept to report their losses."""


class Forecaster:
    def __init__(self, learners: Sequence[Learner], horizons: Sequence[int]) -> None:
        self.learners = learners
        self.pools = MatrixPools()
        self._within = np.arange(horizons[-1]) < np.array(horizons)[:, None]

    def update(self, window: Window, observation: Observation) -> None:
        self.pools.returns.learn(outer(observation.returns))
        self.pools.realized.learn(observation.realized)
        for learner in self.learners:
            learner.step(window, observation)

    def losses(self, interval: Interval) -> dict[str, MatrixLosses]:
        """How the last close's forecasts did."""
        if not self.pools.published:
            return {}
        outcome = outer(interval.returns) if interval.realized is None else interval.realized
        forecasts = np.array(list(self.pools.published.values()))
        pairs = zip(frobenius(forecasts, outcome).tolist(), qlike(forecasts, outcome).tolist(), strict=True)
        return {
            name: MatrixLosses(frobenius=pair[0], qlike=pair[1])
            for name, pair in zip(self.pools.published, pairs, strict=True)
            if math.isfinite(sum(pair))
        }

    def outlook(
        self, standardiser: Standardiser, slots: Sequence[Slot], measured: bool, barred: Mapping[str, str]
    ) -> Outlook:
        """Forecast the coming `slots` with every live model that is not `barred`."""
        link = outer(standardiser.link) if measured else 1.0
        returns, realized = {}, {}
        for learner in self.learners:
            if learner.name in barred or (path := learner.forecast(len(slots))) is None:
                continue
            of_realized = learner.model.target == "realized"
            returns[learner.name] = path * link if of_realized else path
            if of_realized and measured:
                realized[learner.name] = path

        for pool, paths in ((self.pools.returns, returns), (self.pools.realized, realized)):
            if (pooled := pool.combine(paths)) is not None:
                paths[POOL] = pooled
        if returns:
            standardiser.expect(returns[POOL][0])

        spans = self._within * standardiser.factors(slots)[:, None, :]
        units, weights = outer(standardiser.scale), self.pools.returns.weights
        outlook = Outlook(
            _summed(returns, spans[0], units), _summed(realized, spans[1], units), weights, spans[0], standardiser.scale
        )
        self.pools.published = {name: sums[0] for name, sums in {**outlook.covariances, **outlook.realized}.items()}
        return outlook


def _summed(paths: Mapping[str, Array], spans: Matrix, units: Matrix) -> dict[str, Array]:
    if spans.size == 1:
        factors = spans * units
        return {name: path * factors for name, path in paths.items()}
    shape = (len(spans), *units.shape)
    return {name: spans.dot(path.reshape(len(path), -1)).reshape(shape) * units for name, path in paths.items()}

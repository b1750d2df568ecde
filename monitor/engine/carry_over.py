"""Fits a snapshot to other symbols, models or horizons. A learner that is dropped here is fitted anew by `resume`."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Vector
from filters.covariance.imputation import impute
from filters.observation import Observation
from filters.risk.tables import SCORES
from filters.risk.tails import Tails
from monitor.engine.identity import describe
from monitor.engine.models import Plan
from monitor.engine.risk_pool import Issued
from monitor.engine.snapshot import Snapshot
from monitor.engine.standardiser import unknown_covariance

log = logging.getLogger(__name__)


class Reindex:
    """Moves the entries of arrays from one list of keys to another."""

    def __init__(self, earlier: Sequence[Any], current: Sequence[Any]) -> None:
        places = {key: place for place, key in enumerate(earlier)}
        self._sources = np.array([places.get(key, -1) for key in current])
        self.added = self._sources < 0

    def __call__(self, array: Any, fill: Any = 0, axes: Sequence[int] = (-1,)) -> Any:
        for axis in axes:
            array = np.take(array, self._sources, axis=axis)
            np.moveaxis(array, axis, 0)[self.added] = fill
        return array

    def optional(self, array: Array | None, axes: Sequence[int] = (-1,)) -> Array | None:
        return None if array is None else self(array, axes=axes)


def carry_symbols(saved: Snapshot, earlier: Sequence[str], current: Sequence[str], random: Generator) -> None:
    """The window keeps the symbols that stay. An added one gets a past like theirs, until it has one of its own."""
    moved, prior = Reindex(earlier, current), unknown_covariance(len(current))
    if last := saved.last_interval:
        saved.last_interval = replace(
            last,
            returns=moved(last.returns),
            prices=moved(last.prices, np.nan),
            ticks=moved(last.ticks),
            realized=moved.optional(last.realized, (0, 1)),
            event_prices=None if last.event_prices is None else moved(last.event_prices, np.nan),
        )
    if standardiser := saved.standardiser:
        standardiser.scale = moved(standardiser.scale, np.median(standardiser.scale))
        standardiser.levels = moved(standardiser.levels, np.median(standardiser.levels, axis=1))
        standardiser.link_sums = moved(standardiser.link_sums)
        standardiser.seen, standardiser.silent = moved(standardiser.seen), moved(standardiser.silent)
        prior = prior * np.median(standardiser.levels[0])
        standardiser.expected = moved(standardiser.expected, axes=(0, 1)) + np.diag(moved.added * prior[0, 0])
        link: Vector = standardiser.link

        def carried(observation: Observation) -> Observation:
            kept = Observation(moved(observation.returns), moved.optional(observation.measurement, (0, 1)))
            kept = impute(kept, moved.added, prior, link, random) if moved.added.any() else kept
            return replace(kept, covariates=observation.covariates)

        saved.window.observations = list(map(carried, saved.window.observations))
    saved.learners, saved.recent = {}, moved(saved.recent)
    saved.pools.published, saved.pools.returns.forecasts, saved.pools.realized.forecasts = {}, None, None
    for portfolio in saved.portfolios.values():
        holdings = portfolio.holdings
        holdings.amounts, holdings.exposures = moved(holdings.amounts), moved(holdings.exposures)
        portfolio.series.weights = moved.optional(portfolio.series.weights)
        portfolio.pool.issued = [Issued(moved(issued.exposures), issued.deviations) for issued in portfolio.pool.issued]
        for learning in portfolio.learners.values():
            if learning.refit:
                learning.refit = replace(learning.refit, weights=moved.optional(learning.refit.weights))


def carry_models(saved: Snapshot, plan: Plan) -> None:
    """A model keeps its place in the pools by name, and its parameters if its options are the same too."""
    descriptions, same = {member.name: describe(member) for member in plan.members}, saved.unchanged_models(plan)
    for name in descriptions:
        if name in saved.models and name not in same:
            log.warning("the options of model %s have changed, so it is fitted anew on the saved window", name)
    models, horizons = Reindex(list(saved.models), list(descriptions)), Reindex(saved.horizons, plan.horizons)
    saved.learners = {name: learning for name, learning in saved.learners.items() if name in same}
    for portfolio in saved.portfolios.values():
        # A portfolio model's distributions are made with its fit, one for each horizon.
        kept = same if saved.horizons == plan.horizons else ()
        portfolio.learners = {name: learning for name, learning in portfolio.learners.items() if name in kept}
        pool = portfolio.pool

        def both(array: Array) -> Array:
            return horizons(models(array, axes=(1,)), axes=(0,))

        pool.tails = Tails(both(pool.tails.counts), both(pool.tails.sizes))
        pool.likelihoods = models(pool.likelihoods, 1.0, axes=(0,))
        weights = models(pool.weights, 1 / len(descriptions))
        pool.weights = weights / weights.sum()
        pool.issued = [Issued(issued.exposures, both(issued.deviations)) for issued in pool.issued]
        scored = pool.tables is not None and pool.issued[-1].deviations.any()
        pool.tables = models(pool.tables, SCORES, axes=(0,)) if scored else None
    saved.models, saved.horizons = descriptions, plan.horizons

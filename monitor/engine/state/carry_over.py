"""Fits a snapshot to other factors, instruments, models or horizons. A model that is dropped is fitted anew."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from monitor.engine.forecasting.plan import Plan
from monitor.engine.forecasting.reindex import Reindex
from monitor.engine.instruments.marking import Market, mark
from monitor.engine.instruments.marks import Marks
from monitor.engine.instruments.universe import Universe
from monitor.engine.state.identity import describe
from monitor.engine.state.snapshot import Snapshot
from monitor.interval import Interval

log = logging.getLogger(__name__)


def carry_factors(saved: Snapshot, earlier: Sequence[str], current: Sequence[str], random: Generator) -> Snapshot:
    """The window keeps the factors that stay. An added one gets a past like theirs, until it has one of its own."""
    moved, window = Reindex(earlier, current), saved.window
    if standardiser := saved.standardiser and saved.standardiser.for_symbols(moved):
        window = replace(
            window, observations=[standardiser.invented(one, moved, random) for one in window.observations]
        )
    return replace(
        saved,
        last_interval=saved.last_interval and _interval_for_symbols(saved.last_interval, moved),
        standardiser=standardiser,
        window=window,
        learners={},
        history=None,
        pools=saved.pools.without_forecasts(),
        recent=moved(saved.recent),
        portfolios={name: one.for_factors(moved) for name, one in saved.portfolios.items()},
    )


def carry_instruments(saved: Snapshot, before: Marks, universe: Universe) -> tuple[Snapshot, Marks]:
    """Instruments keep their positions and marks by name. All are marked again, since their terms may have changed."""
    moved, factors = Reindex(before.universe.symbols, universe.symbols), universe.factors
    marks = Marks(universe, before.state.reindexed(moved, Reindex(before.universe.factors.names, factors.names)))
    prices = marks.state.factor_prices[[factors.index[name] for name in factors.measured]]
    marks = mark(marks, Market(marks.state.time, prices, np.zeros(len(prices)), None, live=True)).marks
    portfolios = {
        name: replace(one, holdings=one.holdings.for_symbols(moved).at(marks.unit_sizes))
        for name, one in saved.portfolios.items()
    }
    return replace(saved, portfolios=portfolios), marks


def carry_models(saved: Snapshot, plan: Plan) -> Snapshot:
    """A model keeps its place in the pools by name, and its parameters if its options are the same too."""
    same = saved.unchanged_models(plan)
    for name in plan.columns:
        if name in saved.models and name not in same:
            log.warning("the options of model %s have changed, so it is fitted anew on the saved window", name)
    if gone := [name for name in saved.models if name not in plan.columns]:
        log.warning("the book no longer runs %s", ", ".join(gone))
    if added := [name for name in plan.columns if name not in saved.models]:
        log.warning("the book now also runs %s, fitted on the saved window", ", ".join(added))
    models, horizons = Reindex(list(saved.models), list(plan.columns)), Reindex(saved.horizons, plan.horizons)
    # A portfolio model's distributions are made with its fit, one for each horizon.
    own = same if saved.horizons == plan.horizons else ()
    return replace(
        saved,
        models={spec.name: describe(spec) for spec in plan.specs},
        horizons=plan.horizons,
        history=None,
        learners={name: one for name, one in saved.learners.items() if name in same},
        portfolios={
            name: replace(
                one,
                learners={model: runner for model, runner in one.learners.items() if model in own},
                pool=one.pool.for_models(models, horizons),
            )
            for name, one in saved.portfolios.items()
        },
    )


def _interval_for_symbols(interval: Interval, moved: Reindex) -> Interval:
    return replace(
        interval,
        returns=moved(interval.returns),
        prices=moved(interval.prices, np.nan),
        ticks=moved(interval.ticks),
        realized=moved.optional(interval.realized, (0, 1)),
        event_prices=None if interval.event_prices is None else moved(interval.event_prices, np.nan),
    )

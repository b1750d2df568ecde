"""Fits a snapshot to other symbols, models or horizons. A model whose state is dropped here is fitted anew."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from monitor.engine.forecasting.plan import Plan
from monitor.engine.forecasting.reindex import Reindex
from monitor.engine.state.identity import describe
from monitor.engine.state.snapshot import Snapshot
from monitor.interval import Interval

log = logging.getLogger(__name__)


def carry_symbols(saved: Snapshot, earlier: Sequence[str], current: Sequence[str], random: Generator) -> Snapshot:
    """The window keeps the symbols that stay. An added one gets a past like theirs, until it has one of its own."""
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
        portfolios={name: one.for_symbols(moved) for name, one in saved.portfolios.items()},
    )


def carry_models(saved: Snapshot, plan: Plan) -> Snapshot:
    """A model keeps its place in the pools by name, and its parameters if its options are the same too."""
    same = saved.unchanged_models(plan)
    for name in plan.columns:
        if name in saved.models and name not in same:
            log.warning("the options of model %s have changed, so it is fitted anew on the saved window", name)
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

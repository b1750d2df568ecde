"""An interval of quotes and measured symbols, as one of risk factors and as prices for the ledger."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from connectors.schema.events import BadFill, Declaration, Event, Fill, Positions
from connectors.schema.instruments import Instrument
from connectors.schema.messages import Rejection
from connectors.times import DAY
from filters.arrays import Flags, Integers, Vector
from filters.realized.choices import OUTER_PRODUCT
from monitor.engine.forecasting.reindex import Reindex
from monitor.engine.instruments.marking import Marked, Market, mark
from monitor.engine.instruments.marks import Marks
from monitor.engine.instruments.prices import Prices
from monitor.interval import Interval, OpenInterval, Quotes

_KEPT_AFTER_EXPIRY = 20 * DAY
"""Longer than a fill's id is remembered, so that a cancel still finds its instrument."""


@dataclass(frozen=True)
class Repriced:
    marks: Marks
    prices: Prices
    stated_at: Sequence[Prices]
    """Those of the time of each `positions` event."""
    factors: Interval


def declare(book: str, marks: Marks, events: Iterable[Event], held: Flags) -> tuple[Marks, list[Rejection]]:
    """With the instruments that the events declare, and without declared ones that are long expired and not `held`.

    That has a row for each portfolio.
    """
    universe, rejections = marks.universe, []
    added: dict[str, Instrument] = {}
    for event in events:
        if isinstance(event, Declaration) and event.book in (None, book):
            instrument = Instrument(**event.terms)
            if cause := universe.refusal(event.symbol, instrument, added):
                record = f"instrument {event.symbol}: {event.terms}"[:500]
                rejections.append(Rejection(reason="instrument", detail=f"book {book}: {cause}", record=record))
            elif event.symbol not in universe.index:
                added[event.symbol] = instrument
    if not added:
        return marks, rejections
    needed = (held.sum(axis=0) > 0) | (universe.expiry > marks.state.time - _KEPT_AFTER_EXPIRY)
    needed[universe.underlying[needed[universe.options]]] = True
    dropped = {universe.symbols[place] for place in np.flatnonzero(~needed)} - {
        one.underlying for one in added.values()
    }
    grown = universe.changed(added, dropped)
    return Marks(grown, marks.state.reindexed(Reindex(universe.symbols, grown.symbols))), rejections


def reprice(before: Marks, interval: Interval) -> Repriced:
    marked = mark(
        before, Market(interval.slot.end, interval.prices, interval.returns, interval.quotes, interval.events)
    )
    base, stated_at = interval.prices / np.exp(interval.returns), []
    thens = iter(() if interval.event_prices is None else interval.event_prices)
    for event in (event for event in interval.events if not isinstance(event, Fill | BadFill)):
        then = next(thens, interval.prices)
        if isinstance(event, Positions):
            # A row of a daily table has no prices but its last, so its events take effect at the close before.
            time = before.state.time if interval.tabular else event.timestamp
            stated_at.append(prices_at(before, time, base, np.nan_to_num(then / base, nan=1.0), interval.quotes))
    return Repriced(marked.marks, marked.prices, stated_at, _of_factors(marked, interval))


def prices_at(before: Marks, time: int, base: Vector, growth: Vector, quotes: Quotes | None) -> Prices:
    """At a time inside an interval, when the measured symbols stood at `growth` times their `base`."""
    return mark(before, Market(max(time, before.state.time), base * growth, np.log(growth), quotes)).prices


def reprice_open(before: Marks, market: OpenInterval, events: Sequence[Event], now: int) -> tuple[Marked, OpenInterval]:
    """The same for live figures. A quote stands until the close, so its being the last close's is no doubt yet."""
    marked = mark(before, Market(now, market.prices, market.returns, market.quotes, events, live=True))
    if before.universe.plain:
        return marked, market
    factors, rows = before.universe.factors, len(market.moves)
    if factors.measured != factors.names:
        # The grid holds only measured symbols, so the nowcast has one return for all.
        rows = 0
    times = np.where(marked.times > 0, marked.times, before.state.time * ~np.isnan(before.state.factor_prices))
    return marked, replace(
        market,
        returns=marked.returns,
        prices=marked.marks.state.factor_prices,
        times=_with_measured(marked, times, market.times),
        moves=market.moves if factors.measured == factors.names else np.empty((0, len(factors.names))),
        move_times=market.move_times[:rows],
        averages=market.averages if factors.measured == factors.names else None,
    )


def _of_factors(marked: Marked, interval: Interval) -> Interval:
    factors = marked.marks.universe.factors
    if factors.names == factors.measured:
        return interval
    return replace(
        interval,
        returns=marked.returns,
        prices=marked.marks.state.factor_prices,
        ticks=_with_measured(marked, marked.ticks, interval.ticks),
        realized=None,
        estimator=OUTER_PRODUCT,
        event_prices=None,
        quotes=None,
        differences=factors.differences,
    )


def _with_measured(marked: Marked, others: Integers, measured: Integers) -> Integers:
    factors, whole = marked.marks.universe.factors, others.copy()
    whole[[factors.index[name] for name in factors.measured]] = measured[: len(factors.measured)]
    return whole

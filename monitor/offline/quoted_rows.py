"""The quotes of futures and options in daily tables, beside the rows of the measured symbols."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from connectors.files.daily import Table
from monitor.interval import Interval, Quotes


def with_pulse(prices: Table | None, quotes: Table) -> Table:
    """With a row for every date of either, and a last column of ones, as `QuoteMeasurer` has for ticks."""
    times = quotes.times if prices is None else np.union1d(prices.times, quotes.times)
    return Table(times, np.column_stack([*([] if prices is None else [prices.at(times)]), np.ones(len(times))]))


def with_quotes(rows: Iterable[Interval], symbols: Sequence[str], quotes: Table) -> Iterator[Interval]:
    for row in rows:
        (prices,) = quotes.at(np.array([row.slot.end]))
        at = np.flatnonzero(~np.isnan(prices))
        names, ones = tuple(symbols[place] for place in at.tolist()), np.ones(len(at), np.int64)
        yield replace(row, quotes=Quotes(names, row.slot.end * ones, prices[at], ones == 0, ones))

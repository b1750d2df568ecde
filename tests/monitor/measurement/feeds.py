"""Ticks written by hand, and a way to run them through a measurer."""

from datetime import datetime

import numpy as np

from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME
from connectors.times import SECOND
from monitor.measurement.measurer import Measurer
from monitor.measurement.settings import MeasurementSettings

_TYPES = {"side": np.int8, "correction": np.int8, "trade_id": np.int64, "conditions": np.int64}


def at(text):
    return int(datetime.fromisoformat(text + "Z").timestamp()) * SECOND


START = at("2024-03-04T15:00")
SIMULATED_HOURS = "Mon-Fri 15:00-21:30 UTC"


def ticks(prices, seconds=None, symbol="A", start=START, **columns):
    """By default one a second, from a second after `start`. Without `prices`, quotes."""
    count = len(columns["bid"] if prices is None else prices)
    seconds = np.arange(1, count + 1) if seconds is None else np.asarray(seconds)
    return Ticks(
        (symbol,),
        start + np.round(seconds * 1000).astype(np.int64) * (SECOND // 1000),
        np.zeros(count, np.int32),
        np.full(count, np.nan) if prices is None else np.array(prices, float),
        **{name: np.array(values, _TYPES.get(name, float)) for name, values in columns.items()},
    )


def walk(random, seconds, symbol="A", start=START, **columns):
    prices = 100 * np.exp(1e-4 * random.normal(size=len(seconds)).cumsum())
    return ticks(prices, seconds, symbol, start, **columns)


def from_series(series):
    """Each symbol's (times, log prices) of `noisy_ticks`, as those of S0, S1, ... in a day of `SIMULATED_HOURS`."""
    parts = [
        Ticks((f"S{symbol}",), START + times, np.zeros(len(times), np.int32), np.exp(prices))
        for symbol, (times, prices) in enumerate(series)
    ]
    feed = Ticks.concatenate(parts)
    return feed.take(np.argsort(feed.time, kind="stable"))


def measurer(symbols="A", signals=(), **settings):
    return Measurer(MeasurementSettings(symbols=tuple(symbols), **{"interval": "1m", **settings}), signals)


def measure(*batches, events=(), **settings):
    """The intervals, the counts that are not zero, and the rejections."""
    running = measurer(**settings)
    rejections = running.add(Ticks.concatenate(batches), events)
    intervals = list(running.advance(END_OF_TIME))
    counts = {name: count for name, count in running.counts.items() if count}
    assert_all_counted(counts, intervals, sum(map(len, batches)))
    return intervals, counts, rejections


def assert_all_counted(counts, intervals, total):
    """All but a last jump, which still waits for the next tick and so leaves its symbol in doubt."""
    assert 0 <= total - sum(counts.values()) <= len(intervals[-1].suspect)

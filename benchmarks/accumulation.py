"""How fast CholCov takes in ticks, how long its close takes, and how much memory it holds.

    python -m benchmarks.accumulation

A day of simulated ticks goes through a book's measurer, cleaning included, in batches of 10,000 as from a feed.
Times are processor time, after a run that compiles the kernels. Memory is what a second run holds between batches.
"""

import time
import tracemalloc

import numpy as np

from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME
from monitor.measurement.measurer import Measurer
from monitor.measurement.settings import MeasurementSettings
from tests.filters.realized.twins import noisy_ticks
from tests.monitor.measurement.feeds import SIMULATED_HOURS, from_series

BATCH = 10_000
BOOKS = ((30, 40_000), (30, 160_000), (100, 40_000), (100, 39_970))
"""Symbols, and the ticks of each. The last leaves nearly a whole chunk of ticks for the close, which is the most."""


def day(ticks: Ticks) -> tuple[float, float, int]:
    """The seconds before the close and of the close, and the most bytes held if they are being traced."""
    measurer = Measurer(MeasurementSettings(symbols=ticks.names, calendar=SIMULATED_HOURS, estimator="cholcov"))
    start, held = time.process_time(), 0
    for first in range(0, len(ticks), BATCH):
        measurer.add(batch := ticks.take(slice(first, first + BATCH)))
        assert not list(measurer.advance(int(batch.time[-1])))
        held = max(held, tracemalloc.get_traced_memory()[0])
    middle = time.process_time()
    (interval,) = measurer.advance(END_OF_TIME)
    assert (interval.estimator, interval.notes) == ("cholcov", ())
    return middle - start, time.process_time() - middle, held


def simulated(symbols: int, count: int) -> Ticks:
    return from_series(noisy_ticks(np.random.default_rng(1), [count] * symbols, 1e-4)[0])


if __name__ == "__main__":
    day(simulated(3, 40_000))
    print("| Symbols x ticks | Ticks a second | The close | Memory |\n|---|--:|--:|--:|")
    for symbols, count in BOOKS:
        ticks = simulated(symbols, count)
        before, close, _ = day(ticks)
        tracemalloc.start()
        held = day(ticks)[2]
        tracemalloc.stop()
        print(f"| {symbols} x {count:,} | {len(ticks) / before:,.0f} | {close:.3f} s | {held / 1e6:.0f} MB |")

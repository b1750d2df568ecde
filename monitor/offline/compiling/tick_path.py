"""Compiles what a book's first ticks would, before a daemon says that it is ready."""

from functools import cache

from connectors.kafka.consume.decoding import compile_readers
from connectors.simulator import SimulatedMarket
from connectors.times import DAY, MINUTE
from monitor.measurement.measurer import Measurer
from monitor.measurement.settings import MeasurementSettings

_SYMBOLS = ("A", "B", "C")
_START = 20_000 * DAY


@cache
def compile_tick_path(estimator: str | None, rolls_by_default: bool) -> None:
    """While those ticks waited for the compiler, live figures would rest on the prices before them."""
    compile_readers()
    minutes = 5 if rolls_by_default else 24 * 60
    measurer = Measurer(MeasurementSettings(symbols=_SYMBOLS, interval=f"{minutes}m", estimator=estimator))
    end = _START + 2 * minutes * MINUTE
    measurer.add(SimulatedMarket(_SYMBOLS, minutes * MINUTE, 1).ticks(_START, end))
    for _ in measurer.advance(end):
        measurer.running()

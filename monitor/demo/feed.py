"""The simulated market into Kafka, at the pace of the clock."""

import time
from itertools import takewhile
from pathlib import Path

from connectors.errors import InputError
from connectors.simulator import SimulatedFeed, SimulatedMarket
from connectors.times import HOUR, MINUTE
from monitor.config import load_config
from monitor.daemon.logs import start_logging
from monitor.offline.feed import send

_HISTORY = 5 * HOUR


def feed_simulated(path: Path, seconds: float) -> None:
    """The last hours come first, so that the models of a one-minute book are live from the start."""
    config = load_config(path)
    if real := [name for name in config.books if not name.startswith("simulated")]:
        raise InputError(
            f"{path}: --feed sends invented prices, so a book's name must begin with `simulated`, not {real[0]}"
        )
    symbols = tuple(dict.fromkeys(symbol for book in config.books.values() for symbol in book.symbols))
    market = SimulatedMarket(symbols, MINUTE, config.seed)
    source = SimulatedFeed(market, time.time_ns() - _HISTORY, lambda position: time.time_ns())
    deadline = time.monotonic() + seconds
    start_logging()
    sent = send(config, takewhile(lambda batch: time.monotonic() < deadline, source), keep_open=True)
    print(f"sent {sent['ticks']:,} simulated ticks")

"""Runs the demo's book through the daemon's own loop, with the simulator in place of Kafka."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from connectors.http.settings import split_address
from connectors.simulator import CRASH, CYCLE, PAUSE_SECONDS, SimulatedFeed, SimulatedMarket
from connectors.streams import InputBatch
from connectors.times import DAY, duration
from monitor.config import Config, load_config
from monitor.daemon.loop import BookTransport, follow
from monitor.daemon.service import service
from monitor.demo.display import display
from monitor.demo.trader import PORTFOLIO, Trader
from monitor.engine.book import open_book

BOOK = "simulated"
_EPOCH = 20_090 * DAY
_CLOSES_BEFORE_CRASH = 30
_SLOWING = 10
_REDRAW_SECONDS = 0.25
_PATIENCE_SECONDS = 2


def _config(listen: str | None = None) -> Config:
    """Of the environment it takes the `[http]` keys alone: the others are meant for real books."""
    environment = {key: value for key, value in os.environ.items() if key.startswith("TAILWATCH_HTTP__")}
    if listen is not None:
        try:
            split_address(listen)
        except ValueError as error:
            raise InputError(f"--listen: {error}") from None
        environment["TAILWATCH_HTTP__LISTEN"] = listen
    return load_config(Path(__file__).with_name("demo.toml"), environment)


class _Refits(Executor):
    """Passes jobs on, and knows whether any is unfinished."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._unfinished: set[Future[Any]] = set()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        job = self._executor.submit(function, *arguments, **keywords)
        self._unfinished.add(job)
        job.add_done_callback(self._unfinished.discard)
        return job

    def busy(self) -> bool:
        return bool(self._unfinished)


def _feed(config: Config, fitting: Callable[[], bool]) -> Iterator[InputBatch]:
    """An interval a second, after a calm day for the models to learn on, hurried except while they are fitting.

    Time slows while the trader buys, so that the live figures can be seen to move between two closes.
    """
    book = config.books[BOOK]
    interval = duration(book.interval)
    start = _EPOCH - _EPOCH % (CYCLE * interval)
    live_from, step = start + (CRASH - _CLOSES_BEFORE_CRASH) * interval, round(interval * PAUSE_SECONDS)
    trader = Trader(interval, live_from + 3 * interval, book.portfolios[PORTFOLIO].all_limits.gross or 0.0)

    def present(position: int) -> int:
        if trader.is_buying(position):
            return position + step // _SLOWING
        return position + step if fitting() else max(live_from, position + step)

    return trader.trading(SimulatedFeed(SimulatedMarket(book.symbols, interval, config.seed), start, present))


def run_demo(listen: str | None, seconds: float) -> None:
    config = _config(listen)
    with service(config) as daemon, display(daemon.url) as show:
        daemon.board.simulated = True
        refits = _Refits(daemon.refits)
        book, transport = open_book(config, BOOK, refits), BookTransport(_feed(config, refits.busy))
        running = ThreadPoolExecutor(1, BOOK).submit(follow, book, transport, daemon.board, daemon.stop)
        deadline = time.monotonic() + seconds
        try:
            while not (daemon.stop.wait(_REDRAW_SECONDS) or running.done()):
                show(daemon.board.books()[0])
                if time.monotonic() >= deadline:
                    break
        finally:
            daemon.stop.set()
        if wait([running], _PATIENCE_SECONDS).done:
            running.result()
    # Python would wait at exit for a compilation under way, which cannot be interrupted. There is nothing to lose.
    sys.stdout.flush()
    leave = threading.Timer(_PATIENCE_SECONDS / 2, os._exit, [0])
    leave.daemon = True
    leave.start()

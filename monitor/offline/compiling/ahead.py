"""`tailwatch compile`: fills the cache of kernels by running a simulated market through the engine and the models."""

import gc
import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from typing import Any

from connectors.simulator import SimulatedFeed, SimulatedMarket
from connectors.streams import END_OF_TIME
from connectors.times import DAY, MINUTE
from filters.model import FitError
from filters.realized.choices import ESTIMATORS
from monitor.config import Config, parse_config
from monitor.engine.book import open_book
from monitor.engine.forecasting.plan import plan_book
from monitor.engine.live.book import LiveBook
from monitor.offline.compiling.first_run import model_rehearsals
from monitor.offline.compiling.rehearsals import rehearse_backtests
from monitor.offline.compiling.tick_path import compile_tick_path
from monitor.offline.cores import usable_cores
from monitor.offline.progress import progress_bar

_SYMBOLS = ("A", "B", "C")
_START = 20_000 * DAY
_CLOSES = 160
"""Enough for the default models to be fitted and pooled."""
_MOST_PROCESSES = 8
_PUT = {"kind": "option", "underlying": "A", "right": "put", "strike": 100, "expiry": "2025-06-01", "volatility": "B"}
_OPTIONS = {
    "instruments": {style: _PUT | {"style": style} for style in ("european", "american")},
    "scenarios": {"fall": {"shocks": {"A": -0.1}}, "ruin": {"loss": 1}},
    "portfolios": {"all": {"quantities": {"european": -1, "american": -1}}},
}


def compile_ahead(config: Config | None, models: Sequence[str]) -> list[str]:
    """The engine, options, the estimators and the default models, with the models of `config` and those named.

    Returns why any model could not be fitted to the made-up numbers, and so may not be compiled in full.
    """
    configs = [_config(), *(_config(models=[name]) for name in models), *([config] if config else [])]
    plans = [plan_book(name, book) for one in configs for name, book in one.books.items()]
    rehearsals: list[Callable[[], None]] = [
        partial(_rehearse_book, 40, models=["ewma"]),
        *model_rehearsals(plans, measured=True).values(),
        *(partial(_rehearse_book, 2, models=["ewma"], estimator=estimator) for estimator in ESTIMATORS),
        partial(_rehearse_book, 40, models=["ewma"], **_OPTIONS),
        partial(compile_tick_path, None, False),
        rehearse_backtests,
        *model_rehearsals(plans, measured=False).values(),
        partial(_rehearse_book, _CLOSES),
    ]
    failures = []
    processes = ProcessPoolExecutor(
        min(usable_cores(), _MOST_PROCESSES), multiprocessing.get_context("spawn"), gc.set_threshold, (1_000_000,)
    )
    try:
        with progress_bar("Compiling", len(rehearsals)) as advance:
            for job in as_completed(map(processes.submit, rehearsals)):
                try:
                    job.result()
                except FitError as error:
                    failures.append(str(error))
                advance(1)
    finally:
        processes.shutdown(cancel_futures=True)
    return sorted(set(failures))


def _config(**keys: Any) -> Config:
    portfolios = {"all": {"exposures": dict.fromkeys(_SYMBOLS, 1e6)}}
    table = {"symbols": _SYMBOLS, "interval": "5m", "horizons": [1, 2], "portfolios": portfolios, **keys}
    return parse_config({"books": {"simulated": table}})


def _rehearse_book(closes: int, **keys: Any) -> None:
    book = open_book(_config(**keys), "simulated")
    for batch in SimulatedFeed(SimulatedMarket(_SYMBOLS, 5 * MINUTE, 1), _START, lambda position: END_OF_TIME):
        for _ in book.process(batch):
            if book.sequence >= closes:
                LiveBook(book.name, book.config, book.basis(), book.measurer.running()).what_if("all", {"A": -3e6})
                return

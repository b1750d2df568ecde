"""The engine's time and memory as a book grows, and its start-up: the tables of docs/evidence/performance.md.

    python -m benchmarks.scale [growth wide traded limits start-up]

Each size runs in a process of its own, so that its peak memory is its own.
"""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from benchmarks.install import first_var
from connectors.schema.events import Positions
from connectors.schema.ticks import Ticks
from connectors.streams import InputBatch
from connectors.times import MINUTE
from monitor.config import parse_config
from monitor.engine.book import open_book
from tests.support import TAILWATCH

START = 29_000_000 * MINUTE


def minute_book(symbols: int, portfolios: int, ticks: int, closes: int, traded: int = 0, timed: int = 30) -> str:
    """Default models on one-minute intervals of `ticks` a symbol, from ticks to encoded messages. Refits are inline.

    So many portfolios as are `traded` change a position in each of the last minutes, which are those `timed`.
    """
    random, names = np.random.default_rng(1), tuple(f"S{number}" for number in range(symbols))
    held = [random.choice(symbols, min(symbols, 10), replace=False) for _ in range(portfolios)]
    desks = {f"P{n}": {"exposures": {names[i]: random.normal(1e5, 1e5) for i in some}} for n, some in enumerate(held)}
    book = open_book(parse_config({"books": {"b": {"symbols": names, "interval": "1m", "portfolios": desks}}}), "b")
    prices, level, times = np.zeros(symbols), 0.0, []
    for minute in range(closes):
        level = 0.97 * level + 0.05 * random.standard_normal()
        moves = (random.standard_normal((ticks, symbols)) + random.standard_normal((ticks, 1))) * 3e-4 / ticks**0.5
        path = prices + np.exp(level) * moves.cumsum(axis=0)
        prices, end = path[-1], START + (minute + 1) * MINUTE
        stamps = np.linspace(end - MINUTE + 1, end - 1, path.size).astype(np.int64)
        batch = Ticks(names, stamps, np.tile(np.arange(symbols, dtype=np.int32), ticks), 100 * np.exp(path.ravel()))
        trades = [
            Positions(timestamp=end, portfolio=f"P{n}", exposures={names[held[n][0]]: random.normal(1e5, 1e5)})
            for n in range(traded if minute >= closes - timed else 0)
        ]
        began = time.perf_counter()
        for close in book.process(InputBatch(batch, end + MINUTE // 2, trades)):
            for message in close.messages:
                message.encode()
        times.append(time.perf_counter() - began)
    status = ", ".join(close.risk[0].weights) + ("" if close.risk[0].status == "ok" else f" ({close.risk[0].reasons})")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"| {symbols} | {portfolios} | {ticks} | {closes} | {traded} | {1e3 * np.median(times[-timed:]):.0f} ms "
        f"| {max(times[10:]):.1f} s | {peak:.0f} MB | {status} |"
    )


def apart(work: Callable[..., str], *arguments: Any) -> str:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


HEADER = (
    "| Symbols | Portfolios | Ticks a symbol | Closes | Traded | A minute | With refits, at worst | Peak | Models |\n"
    "|--:|--:|--:|--:|--:|--:|--:|--:|---|"
)


def growth() -> Iterator[str]:
    yield HEADER
    for size in [(10, 10, 60, 300), (10, 10, 600, 300), (100, 10, 60, 300), (10, 100, 60, 300), (10, 10, 60, 3000)]:
        yield apart(minute_book, *size)
    yield apart(minute_book, 10, 100, 60, 300, 100)


def wide() -> Iterator[str]:
    yield HEADER
    yield apart(minute_book, 500, 10, 60, 220)


def traded() -> Iterator[str]:
    yield HEADER
    yield apart(minute_book, 100, 1000, 60, 260, 1000)


def limits() -> Iterator[str]:
    """Long enough for every model to have been fitted."""
    yield HEADER
    yield apart(minute_book, 1000, 10_000, 60, 112, 0, 8)


def seconds(*arguments: object) -> float:
    began = time.perf_counter()
    subprocess.run([*TAILWATCH, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - began


def start_up() -> Iterator[str]:
    yield f"`tailwatch --help`: {min(seconds('--help') for _ in range(3)):.2f} s"
    with tempfile.TemporaryDirectory() as cache:
        for kind in ("nothing compiled", "its kernels cached"):
            wait, _ = first_var(TAILWATCH, env=os.environ | {"NUMBA_CACHE_DIR": cache})
            yield f"The demo's first VaR, with {kind}: {wait:.1f} s"


STUDIES = {"growth": growth, "wide": wide, "traded": traded, "limits": limits, "start-up": start_up}

if __name__ == "__main__":
    for study in sys.argv[1:] or STUDIES:
        for line in STUDIES[study]():
            print(line, flush=True)

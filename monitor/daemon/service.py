"""What makes a process a daemon, with or without a broker: signals, HTTP, and a thread for refits."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from monitor.config import Config
from monitor.status.board import Board
from monitor.status.serve import serving

# A commit gives up the interpreter lock dozens of times, and at the default 5 ms would queue behind a refit for each.
_SWITCH_SECONDS = 0.0005


@dataclass(frozen=True)
class Service:
    config: Config
    board: Board
    url: str
    refits: Executor
    stop: threading.Event
    """Set by SIGTERM or SIGINT, or by whoever wants the daemon to end."""


@contextmanager
def service(
    config: Config, *, healthy: Callable[[], bool] = lambda: True, ready: Callable[[], bool] = lambda: True
) -> Iterator[Service]:
    """Serve until the block ends. Call it on the main thread, which is where Python delivers signals."""
    stop, board = threading.Event(), Board(config)

    def request_stop(*_: object) -> None:
        # The handler may interrupt `stop.wait`, which holds the lock that `set` needs.
        threading.Thread(target=stop.set).start()

    with ExitStack() as stack:
        for number in (signal.SIGTERM, signal.SIGINT):
            stack.callback(signal.signal, number, signal.signal(number, request_stop))
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_SECONDS)
        refits = ThreadPoolExecutor(max(1, (os.cpu_count() or 1) - 1), "refit")
        stack.callback(refits.shutdown, wait=False, cancel_futures=True)
        url = stack.enter_context(serving(config.http, board, healthy=healthy, ready=ready))
        yield Service(config, board, url, refits, stop)

"""A forked process that works ahead of a replay. It has the books and the parsed input as they stand."""

import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, TypeAlias

from monitor.offline.cores import usable_cores

Send: TypeAlias = Callable[[object], None]

_receivers: list[Connection] = []


def has_spare_core() -> bool:
    """For a fork, which only Linux does safely."""
    return sys.platform == "linux" and usable_cores() > 1 and not multiprocessing.current_process().daemon


def only_thread() -> bool:
    """A fork would copy another thread's locks and not the thread."""
    others = [thread for thread in threading.enumerate() if thread is not threading.current_thread()]
    if len(others) == 1 and others[0].daemon:  # That of a progress bar, which is just ending.
        with suppress(RuntimeError, AssertionError):  # Python did not start it.
            others[0].join(0.1)
    return threading.active_count() == 1


@contextmanager
def forked(work: Callable[[Send], None], scratch: os.PathLike[str]) -> Iterator[Iterator[Any]]:
    """What `work` sends, until it ends or dies. That waits in a file in `scratch`, so `work` need not wait."""

    def send(value: object) -> None:
        size = file.write(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
        file.flush()
        sender.send(size)

    def run() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for one in _receivers:  # So that sending fails, and this process ends, if the replay is killed.
            one.close()
        with suppress(BrokenPipeError):
            work(send)

    def received() -> Iterator[Any]:
        offset = 0
        with suppress(EOFError):
            while size := receiver.recv():
                yield pickle.loads(os.pread(file.fileno(), size, offset))
                offset += size

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    with tempfile.TemporaryFile(dir=scratch) as file, receiver:
        process = context.Process(target=run)
        _receivers.append(receiver)
        try:
            with sender:
                process.start()
            yield received()
        finally:
            _receivers.remove(receiver)
            if process.pid:
                process.kill()
                process.join()

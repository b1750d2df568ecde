"""Keeps requests that compute from crowding out the books, which share the interpreter with them."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus

from connectors.http.server import RequestError

PER_SECOND, BURST = 100, 200
SHARE = 0.25
"""Of one core, in the long run."""
_BURST_SECONDS = 5.0
_PATIENCE_SECONDS = 2.0


class Throttle:
    """One request at a time, and two token buckets: of requests, and of processor time, since their costs differ."""

    def __init__(
        self, clock: Callable[[], float] = time.monotonic, worked: Callable[[], float] = time.thread_time
    ) -> None:
        self._clock, self._worked, self._turn = clock, worked, threading.Lock()
        self._requests, self._seconds, self._filled_at = float(BURST), _BURST_SECONDS, clock()

    @contextmanager
    def turn(self) -> Iterator[None]:
        if not self._turn.acquire(timeout=_PATIENCE_SECONDS):
            raise _too_many("other what-ifs are being worked out", 1)
        try:
            self._admit()
            started = self._worked()
            try:
                yield
            finally:
                # The first of a process may compile for a minute, which is no reason to refuse the next for four.
                self._seconds -= min(self._worked() - started, _BURST_SECONDS)
        finally:
            self._turn.release()

    def _admit(self) -> None:
        now = self._clock()
        passed, self._filled_at = now - self._filled_at, now
        self._requests = min(self._requests + passed * PER_SECOND, BURST)
        self._seconds = min(self._seconds + passed * SHARE, _BURST_SECONDS)
        if self._requests < 1:
            raise _too_many(f"a worker answers {PER_SECOND} what-ifs a second", 1)
        if self._seconds < 0:
            raise _too_many(f"what-ifs have had their {SHARE:.0%} of this worker's time", -self._seconds / SHARE)
        self._requests -= 1


def _too_many(cause: str, seconds: float) -> RequestError:
    wait = str(math.ceil(seconds))
    return RequestError(HTTPStatus.TOO_MANY_REQUESTS, f"{cause}; try again in {wait} s", {"Retry-After": wait})

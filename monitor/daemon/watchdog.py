"""Notices when Kafka has stopped answering. Time in the models is not counted: a refit may take what it needs."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_STEP = 1.0


class Watchdog:
    """Safe to share between threads. Its clock moves only with `tick`."""

    def __init__(self) -> None:
        self._now = 0.0
        self._ticked = time.monotonic()
        self._since: dict[str, float] = {}

    def tick(self) -> None:
        """A process that was suspended has not been waiting for Kafka, so one long step counts for little."""
        now = time.monotonic()
        self._now += min(now - self._ticked, _LONGEST_STEP)
        self._ticked = now

    @contextmanager
    def waiting(self, who: str) -> Iterator[None]:
        """If the block fails, the wait goes on, until a later one succeeds."""
        self.begin(who)
        yield
        self.end(who)

    def begin(self, who: str) -> None:
        self._since.setdefault(who, self._now)

    def end(self, who: str) -> None:
        self._since.pop(who, None)

    def overdue(self, seconds: float) -> list[str]:
        return [who for who, since in self._since.copy().items() if self._now - since > seconds]

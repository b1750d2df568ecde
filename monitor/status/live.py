"""The latest live figures of a book. The live thread writes them; the metrics, the page and the HTTP API read them."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from connectors.schema.messages import LiveMessage
from connectors.times import SECOND, duration
from monitor.config import BookConfig
from monitor.engine.live.book import WhatIf

_PATIENCE_SECONDS = 10.0
"""How long after it was due a figure counts as old."""
_OLD = "live figures have fallen behind, and may lack the latest trades and prices"


class LiveFigure(NamedTuple):
    message: LiveMessage
    running_pnl: float
    """Since the last close."""
    checked_at: float
    """When it was last worked out, in seconds on the wall clock. It is, at each round, even if it has not changed."""


class LiveStatus:
    """Safe to share between threads."""

    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self.what_if: Callable[[str, Mapping[str, float]], WhatIf] | None = None
        """None while live figures are not running."""
        self._clock, self._lifetime = clock, _PATIENCE_SECONDS
        self._figures: dict[str, LiveFigure] = {}

    @property
    def figures(self) -> dict[str, LiveFigure]:
        """By portfolio; none while live figures are not running. One that has grown old is `degraded`."""
        oldest = self._clock() - self._lifetime
        return {
            name: figure._replace(message=aged(figure.message)) if figure.checked_at < oldest else figure
            for name, figure in self._figures.copy().items()
        }

    def is_old(self, portfolio: str) -> bool:
        figure = self._figures.get(portfolio)
        return figure is not None and figure.checked_at < self._clock() - self._lifetime

    def begin(self, config: BookConfig) -> None:
        self._lifetime = duration(config.live_every) / SECOND + _PATIENCE_SECONDS

    def record(self, messages: Sequence[LiveMessage], running_pnl: Sequence[float]) -> None:
        now = self._clock()
        self._figures.update(
            {one.portfolio: LiveFigure(one, pnl, now) for one, pnl in zip(messages, running_pnl, strict=True)}
        )

    def withdraw(self) -> None:
        """A figure that is no longer kept up must not be shown."""
        self._figures, self.what_if = {}, None


def aged(message: LiveMessage) -> LiveMessage:
    return replace(message, status="degraded", reasons=[_OLD, *message.reasons])

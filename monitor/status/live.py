"""The latest live figures of a book. The live thread writes them; the metrics, the page and the HTTP API read them."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from connectors.schema.messages import LiveMessage
from monitor.engine.live.book import WhatIf
from monitor.report.view import View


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
        self._clock = clock
        self._figures: dict[str, LiveFigure] = {}

    @property
    def figures(self) -> dict[str, LiveFigure]:
        """By portfolio; none while live figures are not running."""
        return self._figures.copy()

    def record(self, messages: Sequence[LiveMessage], running_pnl: Sequence[float]) -> None:
        now = self._clock()
        self._figures.update(
            {one.portfolio: LiveFigure(one, pnl, now) for one, pnl in zip(messages, running_pnl, strict=True)}
        )

    def finish_round(self, what_if: Callable[[str, Mapping[str, float]], WhatIf]) -> None:
        self.what_if = what_if

    def withdraw(self) -> None:
        """A figure that is no longer kept up must not be shown."""
        self._figures, self.what_if = {}, None


def live_view(status: LiveStatus, view: View) -> View:
    """What live figures add to the page's view of a book."""
    figures, shown = status.figures, [entry["portfolio"] for entry in view["details"]]
    return {"running_pnl": [(name, figures[name].running_pnl) for name in shown if name in figures]}

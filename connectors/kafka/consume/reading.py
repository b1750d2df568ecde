"""What a book reads, and from where."""

from collections.abc import Callable, Collection, Sequence, Set
from dataclasses import dataclass
from typing import Literal

from connectors.input_settings import InputSettings
from connectors.kafka.consume.cursor import Cursors


@dataclass(frozen=True, kw_only=True)
class Reading:
    book: str
    tick_topics: Sequence[str]
    symbols: Set[str]
    """Those that the book uses. No other moves its event time."""
    reported_topics: Collection[str]
    """Those whose unreadable records it publishes. Other books read them too, and one report is enough."""
    reported_symbols: Set[str]
    """Likewise, those whose ticks it publishes if it refuses them for a leap in time."""
    settings: InputSettings
    cursors: Cursors
    closed_until: int | None
    """The book's last close when it was taken up."""
    interval_end: Callable[[int], int]
    """The end of the interval that holds a time or, while the market is shut, of the next."""
    lateness: int
    start: int | Literal["beginning", "now"] = "beginning"
    """Where a book that has no cursors begins."""

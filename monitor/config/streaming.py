"""The keys of a book that say what it reads from Kafka."""

from datetime import datetime
from typing import Literal

from pydantic import field_validator

from connectors.settings import Duration, Settings
from connectors.times import SECOND


class StreamingSettings(Settings):
    tick_topics: tuple[str, ...] = ()
    """In place of the shared tick topic."""
    start: str = "beginning"
    """Where a book with no saved state begins in its tick topics: "beginning", "now", or a time with its zone."""
    max_delay: Duration = "1m"
    """How long a close may be overdue by the wall clock before the last one counts as old."""

    @property
    def starting_point(self) -> int | Literal["beginning", "now"]:
        if self.start in ("beginning", "now"):
            return "now" if self.start == "now" else "beginning"
        return round(datetime.fromisoformat(self.start).timestamp() * 1000) * (SECOND // 1000)

    @field_validator("start", mode="before")
    @classmethod
    def _a_word_or_a_time(cls, value: object) -> str:
        if value in ("beginning", "now"):
            return str(value)
        try:
            time = datetime.fromisoformat(str(value))
        except ValueError:
            time = None
        if time is None or time.tzinfo is None or not 1970 <= time.year < 2100:
            raise ValueError('write "beginning", "now", or a time with its zone, like "2024-03-04T14:30:00Z"')
        return time.isoformat()

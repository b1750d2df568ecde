"""The keys of `[kafka]` that say how long to wait."""

from pydantic import field_validator

from connectors.settings import Duration, Settings
from connectors.times import SECOND, duration


class TimingSettings(Settings):
    idle_after: Duration = "5s"
    """How long a partition that is read to its end must be silent before intervals close without it."""
    clock_skew: Duration = "5s"
    """How far ahead of the worker's clock a tick may be stamped."""
    producer_timeout: Duration = "2m"
    """How long after a failover a producer may still deliver the ticks that it was holding."""
    timeout: Duration = "30s"
    """The deadline of each call to Kafka."""
    session_timeout: Duration = "10s"
    """How long a worker may be silent before its books move."""

    @field_validator("timeout", "session_timeout")
    @classmethod
    def _within_what_brokers_allow(cls, text: str) -> str:
        if not SECOND <= duration(text) <= 300 * SECOND:
            raise ValueError('must be from "1s" to "5m"')
        return text

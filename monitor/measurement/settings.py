"""The keys of a book that decide how its ticks become intervals."""

from connectors.settings import Duration, Settings


class MeasurementSettings(Settings):
    symbols: tuple[str, ...]
    calendar: str = "24/7"
    interval: Duration = "1d"
    estimator: str | None = None
    """None picks the best one that each interval's ticks can carry."""
    allowed_lateness: Duration = "2s"

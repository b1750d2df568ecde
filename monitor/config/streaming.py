"""The keys of a book that say what it reads from Kafka."""

from connectors.settings import Settings


class StreamingSettings(Settings):
    tick_topics: tuple[str, ...] = ()
    """In place of the shared tick topic."""

"""The `[kafka]` section."""

from connectors.settings import Settings


class KafkaSettings(Settings):
    bootstrap_servers: str = "127.0.0.1:9092"
    topic_prefix: str = "tailwatch"

"""The `[http]` section."""

from connectors.settings import Settings


class HttpSettings(Settings):
    listen: str = "127.0.0.1:9464"

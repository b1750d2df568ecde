"""The `[input]` section: what ticks and files cannot say about themselves."""

from connectors.settings import Settings


class InputSettings(Settings):
    fields: dict[str, str] = {}
    """The feed's name for each of our fields, where it differs."""

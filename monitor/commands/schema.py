"""`tailwatch schema`"""

import json


def command() -> None:
    """Print the JSON Schema of the configuration, for an editor to complete and check it."""
    from monitor.config.schema import config_schema

    print(json.dumps(config_schema(), indent=2))

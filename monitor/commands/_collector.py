"""Python's garbage collector, for the commands that make messages by the million."""

import gc


def relax_collector() -> None:
    """Call it once the modules are loaded. Otherwise short-lived objects have the collector walk theirs too."""
    gc.freeze()

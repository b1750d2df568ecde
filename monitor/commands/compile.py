"""`tailwatch compile`"""

import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    config: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="Compile the models of this configuration too.")
    ] = None,
    models: Annotated[list[str] | None, typer.Option("--model", metavar="NAME", help="And this model.")] = None,
) -> None:
    """Compile the engine and the default models now, so that a first run need not."""
    from monitor.config import load_config
    from monitor.offline.compiling.ahead import compile_ahead

    for failure in compile_ahead(load_config(config) if config else None, models or ()):
        print(f"tailwatch: {failure}. The rest of that model is compiled when a book first uses it", file=sys.stderr)
    print("The kernels are compiled and cached.")

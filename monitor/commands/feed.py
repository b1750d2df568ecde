"""`tailwatch feed`"""

from pathlib import Path
from typing import Annotated

import typer

from connectors.errors import InputError
from monitor.commands._input import Events, InputOptions, tell_how_read, with_input_options
from monitor.daemon.logs import start_logging


@with_input_options
def command(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration, in TOML.")],
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="Ticks or bars: CSV, Parquet or JSON Lines.")
    ] = None,
    events: Events = None,
    *,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Send at X times the pace of the stamps, not as fast as possible.")
    ] = None,
    keep_open: Annotated[
        bool, typer.Option("--keep-open", help="More ticks will follow: do not close the last interval.")
    ] = False,
    input_options: InputOptions,
) -> None:
    """Send files to the tick topic, and events to theirs."""
    from monitor.config import load_config
    from monitor.offline.feed import feed

    if speed is not None and not 0 < speed <= 1e9:
        raise InputError("--speed takes a positive number up to 1e9, like 1 for the pace of the stamps")
    settings = load_config(config)
    start_logging()
    inputs = input_options.inputs(files, events=events, base=settings.input)
    sent = feed(settings, inputs, speed, keep_open)
    tell_how_read(inputs)
    print(f"sent {sent['ticks']:,} ticks and {sent['events']:,} events; rejected {sent['rejected']:,} rows")

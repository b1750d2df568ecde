"""`tailwatch demo`"""

import math
from pathlib import Path
from typing import Annotated

import typer

from connectors.errors import InputError


def command(
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where to serve the page and metrics; 127.0.0.1:9464.")
    ] = None,
    duration: Annotated[
        float, typer.Option(metavar="SECONDS", help="Stop after so long.", show_default=False)
    ] = math.inf,
    feed: Annotated[
        Path | None,
        typer.Option(metavar="CONFIG", help="Run no book: send the market to this configuration's tick topic."),
    ] = None,
) -> None:
    """Run the daemon on a simulated market. It needs no broker."""
    if not duration > 0:
        raise InputError("--duration takes a positive number of seconds")
    if feed is None:
        from monitor.demo.run import run_demo

        run_demo(listen, duration)
    elif listen is None:
        from monitor.demo.feed import feed_simulated

        feed_simulated(feed, duration)
    else:
        raise InputError("--feed serves nothing, so it takes no --listen")

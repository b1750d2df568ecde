"""`tailwatch run`"""

import logging
import os
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from connectors.errors import InputError
from monitor.commands._collector import relax_collector
from monitor.daemon.logs import LogFormat, start_logging

log = logging.getLogger(__name__)


def command(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration, in TOML.")],
    log_format: Annotated[
        LogFormat, typer.Option(envvar="TAILWATCH_LOG_FORMAT", help="How the log on standard error is written.")
    ] = LogFormat.TEXT,
) -> None:
    """Run the daemon: ticks in from Kafka, risk out to Kafka and Prometheus. Start it again for more workers."""
    # Until the worker takes the signal over there is nothing to finish.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))

    from monitor.config import load_config
    from monitor.daemon.worker import StuckError, Worker
    from monitor.engine.book import open_book

    settings = load_config(config)
    # A book that cannot run must be found before it is taken from a worker that runs it.
    for name in settings.books:
        open_book(settings, name)
    start_logging(log_format)
    relax_collector()
    status = 0
    try:
        Worker(settings).run()
    except InputError as error:
        log.error("%s", error)
        status = 2
    except StuckError as error:
        log.error("%s", error)
        status = 1
    except Exception:
        log.exception("stopped by an internal error")
        status = 1
    # An ordinary exit would wait for running refits, which the next owner starts again anyway.
    sys.stderr.flush()
    os._exit(status)

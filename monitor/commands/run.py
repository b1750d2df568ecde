"""`tailwatch run`"""

import logging
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from connectors.errors import InputError
from monitor.daemon.logs import LogFormat, start_logging

log = logging.getLogger(__name__)


def command(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration, in TOML.")],
    log_format: Annotated[
        LogFormat, typer.Option(envvar="TAILWATCH_LOG_FORMAT", help="How the log on standard error is written.")
    ] = LogFormat.TEXT,
) -> None:
    """Run the daemon: ticks in from Kafka, risk out to Kafka and Prometheus. Start it again for more workers."""
    from monitor.config import load_config

    settings = load_config(config)
    start_logging(log_format)

    from monitor.daemon.worker import StuckError, Worker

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

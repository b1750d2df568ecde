"""`tailwatch realized`"""

from typing import Annotated

import typer

from filters.realized.choices import ESTIMATORS
from monitor.commands._input import Events, Files, InputOptions, tell_how_read, with_input_options


@with_input_options
def command(
    files: Files = None,
    calendar: Annotated[
        str, typer.Option(metavar="NAME", help='XNYS, FX, 24/5, "Mon-Fri 09:00-17:30 Europe/Berlin", ...')
    ] = "24/7",
    interval: Annotated[str, typer.Option(metavar="LENGTH", help="From 1m to 1d.")] = "1d",
    estimator: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"{', '.join(ESTIMATORS)}; by default the best for the ticks.")
    ] = None,
    sampling: Annotated[
        str | None, typer.Option(metavar="STEP", help='A length like 5m, ticks like 50t, "5m business", or refresh.')
    ] = None,
    clean: Annotated[bool, typer.Option(help="Filter spikes, bad quotes, repeats and irregular sales.")] = True,
    signature: Annotated[
        bool, typer.Option("--signature", help="Print volatility by sampling step, and the best step, instead.")
    ] = False,
    events: Events = None,
    *,
    input_options: InputOptions,
) -> None:
    """Print the returns and realized covariance of each interval of some files, with no configuration."""
    from monitor.offline.realized import print_messages, print_signature, settings_from_flags

    flags = {"calendar": calendar, "interval": interval, "estimator": estimator, "sampling": sampling, "clean": clean}
    settings_from_flags(symbols=(), **flags)  # a mistyped flag should not wait for the files to be read
    inputs = input_options.inputs(files, events=events)
    settings = settings_from_flags(symbols=inputs.symbols(), **flags)
    (print_signature if signature else print_messages)(inputs, settings)
    tell_how_read(inputs)

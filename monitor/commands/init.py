"""`tailwatch init`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from connectors.errors import InputError
from monitor.commands._input import InputOptions, Realized, Returns, with_input_options


@with_input_options
def command(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Ticks, bars or daily prices, and your positions; - for stdin."),
    ] = None,
    returns: Returns = None,
    realized: Realized = None,
    positions: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Positions in CSV or a workbook, where a FILE is not recognised as such."),
    ] = None,
    currency: Annotated[
        str | None, typer.Option(metavar="CODE", help="The one to report in, where positions are priced in several.")
    ] = None,
    *,
    input_options: InputOptions,
) -> None:
    """Look at files of prices and positions, and print a configuration that works for them."""
    from monitor.offline.holdings import read_holdings
    from monitor.offline.positions_among import positions_among
    from monitor.offline.starter import starter_config

    files = [path for path in files or () if path not in (positions or ())]
    if not positions:
        positions = positions_among(files, input_options.settings(), has_prices=bool(returns or realized))
        files = [path for path in files if path not in positions]
    if positions and not (files or returns or realized):
        raise InputError(f"{positions[0]} holds positions; give a file of their past prices too, or FILE#SHEET")
    if currency and not positions:
        raise InputError("--currency is for a file of positions, and none is given")
    inputs = input_options.inputs(files, returns, realized)
    try:
        inputs.symbols()
    except InputError as error:
        hint = ". If a file holds positions, name it with --positions" if len(files) > 1 and not positions else ""
        raise InputError(f"{error}{hint}") from None
    holdings = read_holdings(positions, inputs, currency) if positions else None
    # TOML is UTF-8 whatever the terminal's encoding.
    sys.stdout.buffer.write(starter_config(inputs, holdings).encode())
    sys.stdout.flush()
    # On a terminal the account is on the screen already, as comments.
    if not sys.stdout.isatty():
        print(*inputs.account(), *(holdings.account if holdings else ()), sep="\n", file=sys.stderr)
    inputs.warn_of_unused_options(positions=bool(positions))

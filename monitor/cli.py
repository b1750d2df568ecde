"""The `tailwatch` command."""

import gc
import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated

import typer

from connectors.errors import InputError
from monitor import commands


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"tailwatch {version('tailwatch')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


def application() -> typer.Typer:
    app = typer.Typer(
        help="A streaming market-risk monitor: ticks in; Value-at-Risk and covariance forecasts out.",
        epilog="To begin: `tailwatch demo`, or `tailwatch init PRICES POSITIONS > tailwatch.toml` on your own files.",
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for found in pkgutil.iter_modules(commands.__path__):
        if not found.name.startswith("_"):
            module = importlib.import_module(f"{commands.__name__}.{found.name}")
            app.command(found.name.replace("_", "-"))(module.command)
    return app


def main() -> None:
    # A threaded BLAS sums in an order that depends on the machine, and output must not.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    # By default the collector goes through all the modules again and again while they are imported.
    gc.set_threshold(100_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Messages are JSON, which is UTF-8 in any locale.
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        application()(prog_name="tailwatch")
    except InputError as error:
        print(f"tailwatch: {error}", file=sys.stderr)
        sys.exit(2)

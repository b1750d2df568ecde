"""`tailwatch fit`"""

import json
import tomllib
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from connectors.errors import InputError
from monitor.commands._input import Events, Files, InputOptions, Realized, Returns, tell_how_read, with_input_options

if TYPE_CHECKING:
    from monitor.config.sections import CovariateConfig


def _date(flag: str, text: str) -> Any:
    return typer.Option(flag, formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help=text)


@with_input_options
def command(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="Any model that a book can name, such as dcc.")],
    files: Files = None,
    returns: Returns = None,
    realized: Realized = None,
    events: Events = None,
    *,
    symbols: Annotated[str | None, typer.Option(metavar="A,B,...", help="By default, all in the input.")] = None,
    start: Annotated[datetime | None, _date("--from", "The first day of the sample.")] = None,
    end: Annotated[datetime | None, _date("--to", "The last day of the sample.")] = None,
    calendar: Annotated[str | None, typer.Option(metavar="NAME", help="For ticks; by default 24/7.")] = None,
    interval: Annotated[str | None, typer.Option(metavar="LENGTH", help="For ticks; by default 1d.")] = None,
    estimator: Annotated[str | None, typer.Option(metavar="NAME", help="Of realized covariances, for ticks.")] = None,
    option: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="One of the model's options.")] = None,
    covariate: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=FILE[,column=C][,lag=7d]", help="An outside series; or a signal: order_flow:SPY."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the random draws.")] = 1,
    series: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write volatilities and residuals as CSV.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON and not tables.")] = False,
    input_options: InputOptions,
) -> None:
    """Estimate one model: its parameters, their uncertainty, and tests of its residuals."""
    from monitor.offline.fitting.study import fit_model
    from monitor.offline.fitting.text import describe

    if series and (series.is_dir() or not series.parent.is_dir()):
        raise InputError(f"--series: {series} is a directory, or is not in one that exists")
    measurement = {"calendar": calendar, "interval": interval, "estimator": estimator}
    inputs = input_options.inputs(files, returns, realized, events)
    study = fit_model(
        model,
        inputs,
        options=dict(map(_option, option or ())),
        symbols=[symbol.strip() for symbol in symbols.split(",")] if symbols else None,
        start=start.date() if start else None,
        end=end.date() if end else None,
        measurement={key: value for key, value in measurement.items() if value},
        covariates=dict(map(_covariate, covariate or ())),
        seed=seed,
    )
    tell_how_read(inputs)
    print(json.dumps(study.as_dict(), indent=1) if as_json else describe(study))
    if series:
        try:
            study.series().to_csv(series, date_format="%Y-%m-%dT%H:%M:%SZ")
        except OSError as error:
            raise InputError(f"--series: cannot write {series}: {error.strerror}") from None


def _option(text: str) -> tuple[str, Any]:
    """The value is read as in a configuration, except that text needs no quotes and a list no brackets."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--option takes a key and a value, like --option draws=4000, not {text!r}")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, [_option(f"={item}")[1] for item in value.split(",")] if "," in value else value


def _covariate(text: str) -> tuple[str, "CovariateConfig"]:
    from pydantic import ValidationError

    from monitor.config.sections import CovariateConfig

    source, *rest = text.split(",")
    name, _, file = source.partition("=")
    keys = {key: value for key, _, value in (pair.partition("=") for pair in rest)}
    if not file and ":" not in name and "symbol" not in keys:
        raise InputError(f"--covariate takes a name and a file, like --covariate vix=vix.csv, not {text!r}")
    try:
        return name, CovariateConfig.model_validate({"file": file or None, **keys})
    except ValidationError as error:
        problem = error.errors()[0]
        where = " ".join(["--covariate", name, *map(str, problem["loc"])])
        raise InputError(f"{where}: {problem['msg'].removeprefix('Value error, ')}") from None

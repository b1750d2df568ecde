"""`tailwatch spillover`"""

import json
import re
from typing import Annotated

import typer

from connectors.errors import InputError
from monitor.commands._input import Events, Files, InputOptions, tell_how_read, with_input_options

_EXAMPLE = "--market DAX=XETR --market DJI=XNYS"


@with_input_options
def command(
    files: Files = None,
    market: Annotated[
        list[str] | None, typer.Option(metavar="SYMBOL=CALENDAR", help=f"Twice, as in {_EXAMPLE}.")
    ] = None,
    order: Annotated[
        str, typer.Option(metavar="P,Q", help="Each phase's lags of its expectation and outcome.")
    ] = "1,1",
    cross_lags: Annotated[int, typer.Option(metavar="N", help="Each phase's lags of the other phases.")] = 1,
    select_order: Annotated[bool, typer.Option("--select-order", help="Choose lags up to those by BIC.")] = False,
    crisis: Annotated[str | None, typer.Option(metavar="FROM,TO", help="Dates with parameters of their own.")] = None,
    bandwidth: Annotated[int, typer.Option(metavar="DAYS", help="The reach of the long-run level.")] = 250,
    days: Annotated[int, typer.Option(metavar="N", min=1, max=250, help="How far to follow a shock.")] = 10,
    confidence: Annotated[float, typer.Option(metavar="LEVEL", min=0.5, max=0.999, help="Of the bands.")] = 0.95,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Of the draws behind the bands.")] = 1,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")] = False,
    events: Events = None,
    *,
    input_options: InputOptions,
) -> None:
    """Measure how volatility passes between two markets whose hours overlap, from their ticks or intraday bars."""
    from filters.spillover.model import ThreePhase
    from monitor.offline.evaluation.period import Period
    from monitor.offline.spillover.analysis import analyse, in_order
    from monitor.offline.spillover.text import as_text

    markets = {symbol: calendar for symbol, _, calendar in (text.partition("=") for text in market or ())}
    if len(market or ()) != 2 or len(markets) != 2 or not all(markets.values()):
        raise InputError(f"name two symbols, each with its market's calendar, as in {_EXAMPLE}")
    if not (lags := re.fullmatch(r"(\d+), *(\d+)", order)):
        raise InputError(f"--order takes two whole numbers, like --order 2,1, not {order!r}")
    dates = [] if crisis is None else [date.strip() for date in crisis.split(",")]
    if len(dates) not in (0, 2) or not all(dates):
        raise InputError(f"--crisis takes its first and last day, month or year, like 2007-08,2009-03, not {crisis!r}")
    period = Period.between(*dates) if dates else None
    symbols = in_order(markets)
    try:
        calendars = markets[symbols[0]], markets[symbols[1]]
        model = ThreePhase(
            calendars=calendars,
            order=(int(lags[1]), int(lags[2])),
            cross_lags=cross_lags,
            select_order=select_order,
            bandwidth=bandwidth,
        )
    except ValueError as error:
        raise InputError(f"--{error}".replace("_", "-")) from None
    inputs = input_options.inputs(files, events=events)
    inputs.expect(symbols)
    result = analyse(inputs, symbols, model, days, confidence, seed, period)
    tell_how_read(inputs)
    print(json.dumps(result, indent=2, allow_nan=False) if as_json else as_text(result))

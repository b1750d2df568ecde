"""`tailwatch what-if`"""

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from connectors.errors import InputError
from monitor.commands._collector import relax_collector
from monitor.commands._input import Events, Files, InputOptions, Realized, Returns, tell_how_read, with_input_options

if TYPE_CHECKING:
    from connectors.http.documents import BeforeAndAfter

_FIGURES = {"VaR": "var", "ES": "es", "Day's P&L": "day_pnl", "Gross": "gross_exposure", "Net": "net_exposure"}
_LISTED_POSITIONS = _LISTED_STRESSES = 10
_GREEKS = ("delta", "gamma", "vega", "theta", "rho")


@with_input_options
def command(
    config: Annotated[
        Path | None, typer.Argument(metavar="CONFIG", help="The configuration. With --url it only gives the token.")
    ] = None,
    files: Files = None,
    returns: Returns = None,
    realized: Realized = None,
    events: Events = None,
    *,
    portfolio: Annotated[str, typer.Option(metavar="NAME", help="The portfolio that would trade.")],
    trade: Annotated[
        list[str], typer.Option(metavar="SYMBOL=AMOUNT", help="In units, or money if it is kept in exposures.")
    ],
    book: Annotated[str | None, typer.Option(metavar="NAME", help="Where several have such a portfolio.")] = None,
    url: Annotated[str | None, typer.Option("--url", metavar="URL", help="Ask the daemon at this address.")] = None,
    state: Annotated[Path | None, typer.Option(metavar="DIR", help="Start from what a replay saved here.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the answer as the HTTP route gives it.")] = False,
    input_options: InputOptions,
) -> None:
    """Show what trades would do to a portfolio's risk and limits, now or at the end of files. Changes nothing."""
    from connectors.http.documents import WhatIfRequest

    question = WhatIfRequest(book=book, portfolio=portfolio, trades=_trades(trade))
    if url is not None:
        if files or returns or realized or events or state:
            raise InputError("a daemon has its own input, so --url takes no files, --events or --state")
        from connectors.http.client import ask_daemon
        from connectors.http.settings import HttpSettings

        if config:
            from monitor.config import load_config

            answer = ask_daemon(url, question, load_config(config).http)
        else:
            token_file = os.environ.get("TAILWATCH_HTTP__TOKEN_FILE")
            http = HttpSettings(token_file=Path(token_file) if token_file else None)
            answer = ask_daemon(url, question, http, os.environ.get("TAILWATCH_HTTP__TOKEN"))
    elif config is None:
        raise InputError("give --url for a running daemon, or a configuration with files or --state")
    else:
        from monitor.config import load_config
        from monitor.offline.what_if import ask_files

        relax_collector()
        settings = load_config(config)
        settings = settings.model_copy(update={"input": input_options.settings(settings.input)})
        inputs = input_options.inputs(files, returns, realized, events, settings.input)
        answer = ask_files(settings, question, inputs, state, tell_how_read)
    print(json.dumps(answer.plain()) if as_json else "\n\n".join("\n".join(_lines(pair)) for pair in answer.pairs))


def _trades(texts: Sequence[str]) -> dict[str, float]:
    """Two in one symbol add up."""
    trades: dict[str, float] = {}
    for text in texts:
        symbol, _, amount = (part.strip() for part in text.rpartition("="))
        try:
            trades[symbol] = trades.get(symbol, 0.0) + float(amount if symbol else "")
        except ValueError:
            raise InputError(f"--trade takes a symbol and a plain number, like SPY=-1000, not {text!r}") from None
    return trades


def _lines(pair: "BeforeAndAfter") -> Iterator[str]:
    sides = before, after = pair.before, pair.after
    rows = [["", "Before", "After", "Change"]]
    rows += [_row(title, *(getattr(side, key) for side in sides)) for title, key in _FIGURES.items()]
    uses = [{use.name: f"{use.use:.0%} {use.state}" for use in side.limits} for side in sides]
    for name, limit in {use.name: use.limit for side in sides for use in side.limits}.items():
        rows.append([f"Limit: {name} {_money(limit)}", *(one.get(name, "none") for one in uses), ""])
    old, new = ({part.symbol: part.var for part in side.contributions or ()} for side in sides)
    moved = sorted(old | new, key=lambda symbol: -abs(new.get(symbol, 0) - old.get(symbol, 0)))[:_LISTED_POSITIONS]
    if after.var is not None:
        rows += [_row(f"Part of VaR: {symbol}", old.get(symbol, 0), new.get(symbol, 0)) for symbol in moved]
    rows += [*_stress_rows(pair), *_greek_rows(pair)]
    rows.append(["Status", before.status, after.status, ""])

    yield f"{after.book}/{after.portfolio} as of {after.as_of}"
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for title, *cells in rows:
        yield "   ".join([title.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
    yield from (f"  {reason}" for reason in dict.fromkeys([*before.reasons, *after.reasons]))


def _stress_rows(pair: "BeforeAndAfter") -> Iterator[list[str]]:
    """The worst afterwards. A search for the likeliest move loses the same sum on both sides, so gives its distance."""
    both = list(zip(pair.before.stress or (), pair.after.stress or (), strict=True))
    searches = [(old, new) for old, new in both if old.moves or new.moves or new.es is not None]
    fixed = sorted((one for one in both if one not in searches), key=lambda one: one[1].pnl or 0.0)
    for old, new in fixed[:_LISTED_STRESSES]:
        yield _row(f"Stress: {new.name}", old.pnl, new.pnl)
    for old, new in searches:
        if new.es is None:
            yield _row(f"Stress: {new.name}, deviations away", old.deviations, new.deviations)
        else:
            yield _row(f"Stress: {new.name}, ES", old.es, new.es)


def _greek_rows(pair: "BeforeAndAfter") -> Iterator[list[str]]:
    """A side that holds no option on an underlying has no row for it, though it may hold the underlying."""
    sides = [{row.underlying: row for row in side.greeks or ()} for side in (pair.before, pair.after)]
    for name in sides[0] | sides[1]:
        for greek in _GREEKS:
            yield _row(f"{greek.title()}: {name}", *(getattr(side.get(name), greek, None) for side in sides))


def _row(title: str, before: float | None, after: float | None) -> list[str]:
    change = "" if before is None or after is None else _money(after - before, "+")
    return [title, _money(before), _money(after), change]


def _money(amount: float | None, sign: str = "") -> str:
    if amount is None:
        return "none"
    return (
        f"{amount:{sign},.0f}" if abs(amount) >= 100 else f"{round(amount, 6):{sign}.3g}" if round(amount, 6) else "0"
    )

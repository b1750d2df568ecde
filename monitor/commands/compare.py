"""`tailwatch compare`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from connectors.errors import InputError


def command(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="What `tailwatch replay` wrote.")],
    first: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first day, month or year.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last day, month or year.")] = None,
    target_return: Annotated[float, typer.Option(metavar="RATE", help="The investor's aim, a year.")] = 0.10,
    risk_free: Annotated[float, typer.Option(metavar="RATE", help="What cash earns, a year.")] = 0.03,
    brief: Annotated[bool, typer.Option("--brief", help="Print the conclusion, without the tables.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")] = False,
) -> None:
    """Backtest the models of a replay, and test them against each other. The conclusion comes first."""
    from monitor.offline.evaluation.comparison import compare
    from monitor.offline.evaluation.economics import Investor
    from monitor.offline.evaluation.period import Period
    from monitor.offline.evaluation.tables import as_text
    from monitor.offline.evaluation.verdicts import conclusion

    if not -1 < risk_free < target_return <= 2:
        raise InputError("--target-return must be above --risk-free, and both are fractions: 0.1 is 10% a year")
    result = compare(directory, Period.between(first, last), Investor(target_return, risk_free))
    if as_json:
        print(json.dumps(result, indent=2, allow_nan=False))
    else:
        print(conclusion(result) if brief else f"{conclusion(result)}\n\n{as_text(result)}")

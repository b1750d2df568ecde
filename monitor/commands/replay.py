"""`tailwatch replay`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from connectors.errors import InputError
from connectors.times import DAY, duration
from monitor.commands._collector import relax_collector
from monitor.commands._input import Events, Files, InputOptions, Realized, Returns, tell_how_read, with_input_options


@with_input_options
def command(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration, in TOML.")],
    files: Files = None,
    returns: Returns = None,
    realized: Realized = None,
    events: Events = None,
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the messages, summary and report go.")],
    state: Annotated[Path | None, typer.Option(metavar="DIR", help="Resume from here, and save here.")] = None,
    live: Annotated[
        str | None,
        typer.Option(metavar="LENGTH", help='Write live figures too: this often, like "5m", and after each trade.'),
    ] = None,
    format: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="jsonl; parquet, which is far smaller; or parquet-float32, with matrices to 7 digits."
        ),
    ] = "jsonl",
    topics: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B,...", help="Beside risk and rejected, only these: covariance, realized, live, limits."
        ),
    ] = None,
    input_options: InputOptions,
) -> None:
    """Run the engine on files, to see what the live system would have said."""
    from connectors.files.directory_sink import Output
    from monitor.config import load_config
    from monitor.offline.briefing import briefing
    from monitor.offline.replay import replay

    every = None if live is None else _length(live)
    output = Output.of(format, topics or None, bool(every))
    relax_collector()
    settings = load_config(config)
    settings = settings.model_copy(update={"input": input_options.settings(settings.input)})
    inputs = input_options.inputs(files, returns, realized, events, settings.input)
    summary = replay(settings, inputs, out, state, every, output)
    tell_how_read(inputs)
    print(briefing(out, summary, settings, inputs.frequency.period), file=sys.stderr)
    print(out / "report.html")


def _length(text: str) -> int:
    try:
        length = duration(text)
    except ValueError as error:
        raise InputError(f"--live: {error}") from None
    if not 0 < length <= DAY:
        raise InputError(f'--live takes a length above zero and up to "1d", not {text!r}')
    return length

"""`tailwatch state`"""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from connectors.errors import InputError
from monitor.daemon.logs import start_logging


class Action(StrEnum):
    SHOW = "show"
    EXPORT = "export"
    IMPORT = "import"
    SKIP = "skip"
    REWIND = "rewind"


_TARGETS = {
    Action.EXPORT: "the file to write",
    Action.IMPORT: "the file to read",
    Action.SKIP: "a record, like 'tailwatch.ticks[0]@1234', or a run of them, like 'tailwatch.ticks[0]@1234-1240'",
    Action.REWIND: "the sequence of the last close that was sound, or nothing",
}


def command(
    action: Annotated[Action, typer.Argument(metavar="ACTION", help="show, export, import, skip or rewind.")],
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration, in TOML.")],
    book: Annotated[str | None, typer.Argument(metavar="[BOOK]", help="`show` without it shows every book.")] = None,
    target: Annotated[str | None, typer.Argument(metavar="[TARGET]", help="A file, a record or a sequence.")] = None,
    force: Annotated[
        bool,
        typer.Option("--force", help="Replace a file or a state, or rewind though input has been deleted since."),
    ] = False,
) -> None:
    """Show, back up, move or mend the state that a book keeps in Kafka.

    \b
    show    CONFIG [BOOK]              its last close, snapshots and offsets
    export  CONFIG BOOK FILE           to a file
    import  CONFIG BOOK FILE           from a file, into this cluster or another
    skip    CONFIG BOOK TOPIC[N]@AT    pass over the record at that offset, or those at FIRST-LAST
    rewind  CONFIG BOOK [SEQUENCE]     go back to a snapshot at or before it, and close again what followed

    Workers may keep running: they take a change up within a minute.
    """
    from kafka import TopicPartition

    from monitor.config import load_config
    from monitor.daemon.state import mending, moving, showing
    from monitor.daemon.state.stored import stored_book

    record = re.fullmatch(r"(.+)\[(\d{1,9})\]@(\d{1,18})(?:-(\d{1,18}))?", target or "")
    sound = {
        Action.SHOW: target is None,
        Action.SKIP: record and int(record[3]) <= int(record[4] or record[3]),
        Action.REWIND: target is None or re.fullmatch("[0-9]{1,18}", target),
    }.get(action, target)
    if not sound or (book is None and action is not Action.SHOW):
        raise InputError(f"`state {action}` takes a configuration, a book, and then {_TARGETS.get(action, 'nothing')}")
    settings = load_config(config)
    start_logging()
    for number, name in enumerate(settings.books if book is None else [book]):
        with stored_book(settings, name) as stored:
            if action is Action.SHOW:
                lines = showing.describe(stored) if stored.entries else [f"book {name} has no saved state"]
                print("\n" * bool(number) + "\n".join(lines))
            elif action is Action.EXPORT:
                print(moving.export_state(stored, Path(str(target)), force))
            elif action is Action.IMPORT:
                print(moving.import_state(stored, Path(str(target)), force))
            elif action is Action.REWIND:
                print(mending.rewind(stored, None if target is None else int(target), force))
            elif record:
                first, last = int(record[3]), int(record[4] or record[3])
                print(mending.skip(stored, TopicPartition(record[1], int(record[2])), first, last))

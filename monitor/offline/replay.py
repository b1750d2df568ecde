"""The engine on files: what the live system would have said."""

import json
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from connectors.files.directory_sink import DirectorySink
from connectors.schema.messages import Message, Rejection
from monitor.close import Close
from monitor.config import Config
from monitor.engine.book import Book
from monitor.engine.resume import resume_book
from monitor.engine.state.directory import load_state, save_state
from monitor.offline.history import file_closes, first_start, nothing_closed
from monitor.offline.inputs import Inputs

_SAVE_SECONDS = 20.0


def replay(
    config: Config, inputs: Inputs, out: Path, state: Path | None = None, live: int | None = None
) -> dict[str, Any]:
    """Write the messages, `summary.json` and `report.html` to `out`, and return the summary.

    With `state`, each book goes on from what was saved there, and is saved there as it goes and at the end. With
    `live`, live figures are written too, so many nanoseconds apart.
    """
    from monitor.offline.evaluation.summary import summarise
    from monitor.report import write_report

    saved = {name: tree for name in config.books if state and (tree := load_state(state, name))}
    books = [
        resume_book(config, name, saved[name]) if name in saved else first_start(config, name) for name in config.books
    ]
    results = file_closes(books, inputs, live)
    try:
        with DirectorySink(out, {book.name: book.sequence for book in books if book.name in saved}, bool(live)) as sink:
            rejected = _write(results, sink, books, state)
        for book in books:
            if not book.sequence:
                raise InputError(nothing_closed(book, inputs, rejected))
        summary = summarise(out) | {"ticks": {book.name: book.measurer.counts for book in books}, "rejected": rejected}
        (out / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
        write_report(out, _as_reported(config, inputs))
    except OSError as error:
        raise InputError(f"cannot write {error.filename or out}: {error.strerror}") from None
    return summary


def _as_reported(config: Config, inputs: Inputs) -> Config:
    """The report names a horizon by its book's interval, and a row of a weekly table is no day."""
    if inputs.frequency.period == "day":
        return config
    interval = {"interval": f"{round(365 / inputs.frequency.a_year)}d"}
    return config.model_copy(
        update={"books": {name: book.model_copy(update=interval) for name, book in config.books.items()}}
    )


def _write(
    results: Iterator[Close | Message], sink: DirectorySink, books: Sequence[Book], state: Path | None
) -> Counter[str]:
    def save() -> None:
        if state:
            # The output first: a state must never be ahead of it.
            sink.sync()
            for book in books:
                save_state(state, book)

    rejected: Counter[str] = Counter()
    next_save = time.monotonic() + _SAVE_SECONDS
    for result in results:
        messages = result.messages if isinstance(result, Close) else [result]
        sink.publish(messages)
        rejected.update(message.reason for message in messages if isinstance(message, Rejection))
        if time.monotonic() > next_save:
            save()
            next_save = time.monotonic() + _SAVE_SECONDS
    save()
    return rejected

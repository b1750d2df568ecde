"""The engine on files: what the live system would have said."""

import json
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from connectors.files.directory_sink import DirectorySink, Output
from connectors.files.message_files import read_messages
from connectors.schema.messages import CovarianceMessage, MatrixMessage, Message, RealizedMessage, Rejection
from monitor.config import Config
from monitor.engine.book import Book
from monitor.engine.resume import resume_book
from monitor.engine.state.directory import load_state, save_state
from monitor.offline.book_processes import Ending, forked_messages, worth_forking
from monitor.offline.compiling.first_run import compiling_beside
from monitor.offline.early_fits import messages_with_early_fits, worth_fitting_early
from monitor.offline.evaluation.histories import LossReader
from monitor.offline.evaluation.summary import summarise
from monitor.offline.history import file_turns, first_start, messages_of, nothing_closed
from monitor.offline.inputs import Inputs
from monitor.report import write_report
from monitor.report.chronicle import Chronicle

_SAVE_SECONDS = 20.0
_EVERYTHING = Output()


def replay(
    config: Config,
    inputs: Inputs,
    out: Path,
    state: Path | None = None,
    live: int | None = None,
    output: Output = _EVERYTHING,
) -> dict[str, Any]:
    """Write the messages, `summary.json` and `report.html` to `out`, and return the summary.

    With `state`, each book goes on from what was saved there, and is saved there as it goes and at the end. With
    `live`, live figures are written too, so many nanoseconds apart.
    """
    with compiling_beside(config, inputs):
        saved = {name: tree for name in config.books if state and (tree := load_state(state, name))}
        books = [
            resume_book(config, one, saved[one]) if one in saved else first_start(config, one) for one in config.books
        ]
        resumed = {book.name: book.sequence for book in books if book.name in saved}
        tally, endings = _Tally(books, output, bool(resumed)), dict[str, Ending]()
        # A state is saved as the replay goes, when the files have all that it has seen: that takes one process.
        if not state and worth_forking(books, inputs):
            results = forked_messages(books, inputs, live, out, endings)
        elif worth_fitting_early(books, inputs):
            results = messages_with_early_fits(books[0], inputs, live, out)
        else:
            results = (messages_of(result) for _, result in file_turns(books, inputs, live))
        try:
            with DirectorySink(out, output, resumed, bool(live)) as sink, closing(results):
                _write(map(tally.add, results), sink, books, state)
            if state:
                _save(books, state)
            endings = {book.name: endings.get(book.name) or Ending.of(book) for book in books}
            for book in books:
                if not (ending := endings[book.name]).sequence:
                    raise InputError(nothing_closed(book, inputs, tally.rejected, ending.ticks))
            tally.read(out)
            summary = summarise(out, losses=tally.losses.histories())
            summary |= {"ticks": {name: ending.ticks for name, ending in endings.items()}, "rejected": tally.rejected}
            summary |= {"left_out": list(output.left_out)} if output.left_out else {}
            (out / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
            write_report(out, _as_reported(config, inputs), tally.chronicles)
        except OSError as error:
            raise InputError(f"cannot write {error.filename or out}: {error.strerror}") from None
    return summary


class _Tally:
    """What the summary and the report need of the matrices, taken as they pass: they may not be written at all."""

    def __init__(self, books: Sequence[Book], output: Output, resumed: bool) -> None:
        self.rejected: Counter[str] = Counter()
        self.chronicles = {book.name: Chronicle(whole_run=True) for book in books}
        self.losses = LossReader()
        matrices = (RealizedMessage, CovarianceMessage)
        self._from_files = tuple(kind for kind in matrices if resumed and kind.topic not in output.left_out)

    def add(self, messages: Sequence[Message]) -> Sequence[Message]:
        for message in messages:
            if isinstance(message, Rejection):
                self.rejected[message.reason] += 1
            elif isinstance(message, MatrixMessage) and not isinstance(message, self._from_files):
                self._note(message)
        return messages

    def read(self, directory: Path) -> None:
        """The files of a resumed replay have its earlier closes too."""
        for kind in self._from_files:
            for message in read_messages(directory, kind.topic, kind):
                self._note(message)

    def _note(self, message: MatrixMessage) -> None:
        self.chronicles[message.book].add(message)
        if isinstance(message, CovarianceMessage):
            self.losses.add(message)


def _as_reported(config: Config, inputs: Inputs) -> Config:
    """The report names a horizon by its book's interval, and a row of a weekly table is no day."""
    if inputs.frequency.period == "day":
        return config
    interval = {"interval": f"{round(365 / inputs.frequency.a_year)}d"}
    return config.model_copy(
        update={"books": {name: book.model_copy(update=interval) for name, book in config.books.items()}}
    )


def _write(
    results: Iterator[Sequence[Message]], sink: DirectorySink, books: Sequence[Book], state: Path | None
) -> None:
    next_save = time.monotonic() + _SAVE_SECONDS
    for messages in results:
        sink.publish(messages)
        if state and sink.appends and time.monotonic() > next_save:
            sink.sync()
            _save(books, state)
            next_save = time.monotonic() + _SAVE_SECONDS
    if state:
        sink.sync()


def _save(books: Sequence[Book], state: Path) -> None:
    """Only once the output is on disk: a state must never be ahead of it."""
    for book in books:
        save_state(state, book)

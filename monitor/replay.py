"""The engine on files: what the live system would have said."""

import json
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from connectors.directory_sink import DirectorySink
from connectors.errors import InputError
from connectors.messages import Rejection
from connectors.streams import Delivery
from connectors.times import DAY, duration
from monitor.close import Close
from monitor.config import Config
from monitor.daemon.state_directory import load_state, save_state
from monitor.engine.book import Book, open_book
from monitor.engine.resume import resume_book
from monitor.inputs import Inputs

_SAVE_SECONDS = 20.0


def replay(config: Config, inputs: Inputs, out: Path, state: Path | None = None) -> dict[str, Any]:
    """Write the messages, `summary.json` and `report.html` to `out`, and return the summary.

    With `state`, each book goes on from what was saved there, and is saved there as it goes and at the end.
    """
    from monitor.evaluation.summary import summarise
    from monitor.report import write_report

    saved = {name: tree for name in config.books if state and (tree := load_state(state, name))}
    books = [
        resume_book(config, name, saved[name]) if name in saved else first_start(config, name) for name in config.books
    ]
    results = _closes(books, inputs)
    try:
        with DirectorySink(out, {book.name: book.sequence for book in books if book.name in saved}) as sink:
            rejected = _write(results, sink, books, state)
        for book in books:
            if not book.sequence:
                raise InputError(_nothing_closed(book, inputs, rejected))
        summary = summarise(out) | {"ticks": {book.name: book.measurer.counts for book in books}, "rejected": rejected}
        (out / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
        write_report(out, config)
    except OSError as error:
        raise InputError(f"cannot write {error.filename or out}: {error.strerror}") from None
    return summary


def first_start(config: Config, name: str, executor: Executor | None = None) -> Book:
    """A book with no state of its own yet: its `initial_state`, if it has one, and then its `history`."""
    if directory := config.books[name].initial_state:
        if (tree := load_state(directory, name)) is None:
            raise InputError(f"`initial_state` of book {name}: {directory} holds no state of that book")
        book = resume_book(config, name, tree, executor=executor)
    else:
        book = open_book(config, name, executor)
    if book.config.history:
        inputs = Inputs(book.config.history, settings=config.input)
        rejected = Counter(result.reason for result in _closes([book], inputs) if isinstance(result, Rejection))
        if not book.sequence:
            raise InputError(_nothing_closed(book, inputs, rejected))
    return book


def _write(
    results: Iterator[Close | Rejection], sink: DirectorySink, books: Sequence[Book], state: Path | None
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


def _closes(books: Sequence[Book], inputs: Inputs) -> Iterator[Close | Rejection]:
    """What lies at or before a book's last close has been taken in already, and is passed over."""
    if not inputs.tabular:
        return _tick_closes(books, inputs)
    for book in books:
        _check_table(book, inputs)
    return _table_closes(books, inputs)


def _tick_closes(books: Sequence[Book], inputs: Inputs) -> Iterator[Close | Rejection]:
    starts = [book.closed_until for book in books]
    for delivery in inputs.deliveries():
        yield from delivery.rejections
        for book, start in zip(books, starts, strict=True):
            yield from book.process(delivery if start is None else _after(delivery, start))
            yield from book.take_rejections()


def _table_closes(books: Sequence[Book], inputs: Inputs) -> Iterator[Close]:
    for book in books:
        for row in inputs.rows(book.config.symbols):
            if book.closed_until is None or row.slot.end > book.closed_until:
                book.measurer.adopt(row)
                yield book.close(row)


def _after(delivery: Delivery, start: int) -> Delivery:
    events = [event for event in delivery.events if event.timestamp > start]
    return replace(delivery, ticks=delivery.ticks.take(delivery.ticks.time > start), events=events)


def _check_table(book: Book, inputs: Inputs) -> None:
    if duration(book.config.interval) != DAY:
        raise InputError(f'book {book.name} has `interval` = "{book.config.interval}", and a daily table needs "1d"')
    for member in book.plan.members:
        if member.needs_measurements and not member.optional and not inputs.realized and not book.config.history:
            raise InputError(
                f"model {member.name} of book {book.name} needs realized covariances: give ticks, or --realized"
            )


def _nothing_closed(book: Book, inputs: Inputs, rejected: Counter[str]) -> str:
    counts = Counter(book.measurer.counts) + rejected
    fates = ", ".join(f"{count:,} {fate.replace('_', ' ')}" for fate, count in counts.most_common())
    return (
        f"no interval of book {book.name} closed. The ticks: {fates or 'none'}. The book has calendar "
        f"{book.config.calendar} and symbols {', '.join(book.config.symbols[:8])}; "
        f"the input has {', '.join(inputs.symbols()[:8]) or 'no symbol'}"
    )

"""Runs books through files: for a replay, and for the `history` that a new book starts with."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import repeat
from operator import itemgetter
from typing import TypeAlias

import numpy as np

from connectors.errors import InputError
from connectors.schema.events import Dividend, Event, Split
from connectors.schema.messages import Message, Rejection
from connectors.streams import InputBatch
from connectors.times import DAY, duration
from monitor.close import Close
from monitor.config import Config
from monitor.engine.book import Book, open_book
from monitor.engine.resume import resume_book
from monitor.engine.state.directory import load_state
from monitor.interval import Interval
from monitor.offline.daily_rows import continued
from monitor.offline.inputs import Inputs
from monitor.offline.live import LiveReplay

Turn: TypeAlias = tuple[int, int]
"""Orders the output of several books: the number of a batch of input, and the place of a book."""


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
        rejected = Counter(result.reason for result in file_closes([book], inputs) if isinstance(result, Rejection))
        if not book.sequence:
            raise InputError(nothing_closed(book, inputs, rejected))
    book.measurer.end_history()
    return book


def file_closes(books: Sequence[Book], inputs: Inputs, live: int | None = None) -> Iterator[Close | Message]:
    """With live figures every `live` nanoseconds. What lies at or before a book's last close is passed over."""
    return map(itemgetter(1), file_turns(books, inputs, live))


def file_turns(
    books: Sequence[Book], inputs: Inputs, live: int | None = None, share: range | None = None
) -> Iterator[tuple[Turn, Close | Message]]:
    """`file_closes` of the books in the places `share`. The input's own rejections go with the first book."""
    symbols = (symbol for book in books for symbol in book.config.input_symbols)
    inputs.expect(symbols, (book.marks.universe.instruments for book in books))
    placed = {place: book for place, book in enumerate(books) if share is None or place in share}
    if not inputs.tabular:
        return _tick_closes(placed, inputs, live)
    for book in books:
        _check_table(book, inputs)
    return (((0, place), result) for place, book in placed.items() for result in _table_closes(book, inputs, live))


def messages_of(result: Close | Message) -> Sequence[Message]:
    return result.messages if isinstance(result, Close) else [result]


def _tick_closes(books: Mapping[int, Book], inputs: Inputs, live: int | None) -> Iterator[tuple[Turn, Close | Message]]:
    drivers = {place: LiveReplay(book, live) if live else book for place, book in books.items()}
    starts = {place: book.closed_until for place, book in books.items()}
    for number, batch in enumerate(inputs.batches()):
        for place, book in books.items():
            turn, start = repeat((number, place)), starts[place]
            yield from zip(turn, () if place else batch.rejections, strict=False)
            yield from zip(
                turn, drivers[place].process(batch if start is None else _after(book, batch, start)), strict=False
            )
            yield from zip(turn, book.take_rejections(), strict=False)


def _table_closes(book: Book, inputs: Inputs, live: int | None) -> Iterator[Close | Message]:
    driver = LiveReplay(book, live) if live else None
    for row in map(book.measurer.judged, _new_rows(book, inputs)):
        if driver:
            yield from driver.close(row)
        else:
            book.measurer.adopt(row)
            yield book.close(row)


def _new_rows(book: Book, inputs: Inputs) -> Iterator[Interval]:
    """Those after the book's last close, which may be the only ones that the table has."""
    symbols, start = book.measurer.settings.symbols, book.closed_until
    if start is None:
        yield from inputs.rows(symbols, book.measurer.quoted)
        return
    unpriced, passed = np.full(len(symbols), bool(inputs.files) and not inputs.returns), list[Event]()
    for row in inputs.rows(symbols, book.measurer.quoted):
        first, unpriced = unpriced & (row.prices > 0), unpriced & ~(row.prices > 0)
        if row.slot.end <= start:
            passed += row.events
            continue
        # The first row of a table of new dates has all the earlier events, and those have had their effect.
        old = [one for one in row.events if isinstance(one, Split | Dividend) and one.timestamp <= start]
        late, passed = book.measurer.afterthoughts([*passed, *old]), []
        if book.last_interval and (old or late or first.any() or unpriced.any()):
            events = (*late, *(one for one in row.events if one not in old))
            row = continued(replace(row, events=events), symbols, book.measurer.running().prices, first | unpriced)
        yield row


def _after(book: Book, batch: InputBatch, start: int) -> InputBatch:
    late = book.measurer.afterthoughts([event for event in batch.events if event.timestamp <= start])
    events = [*sorted(late, key=lambda one: one.timestamp), *(one for one in batch.events if one.timestamp > start)]
    return replace(batch, ticks=batch.ticks.take(batch.ticks.time > start), events=events)


def _check_table(book: Book, inputs: Inputs) -> None:
    if duration(book.config.interval) != DAY:
        raise InputError(f'book {book.name} has `interval` = "{book.config.interval}", and a daily table needs "1d"')
    for spec in book.plan.specs:
        if spec.needs_measurements and not spec.optional and not inputs.realized and not book.config.history:
            raise InputError(
                f"model {spec.name} of book {book.name} needs realized covariances: give ticks, or --realized"
            )


def nothing_closed(book: Book, inputs: Inputs, rejected: Counter[str], ticks: Mapping[str, int] | None = None) -> str:
    counts = Counter(ticks or book.measurer.counts) + rejected
    fates = ", ".join(f"{count:,} {fate.replace('_', ' ')}" for fate, count in counts.most_common())
    return (
        f"no interval of book {book.name} closed. The ticks: {fates or 'none'}. The book has calendar "
        f"{book.config.calendar} and symbols {', '.join(book.config.input_symbols[:8])}; "
        f"the input has {', '.join(inputs.symbols()[:8]) or 'no symbol'}"
    )

"""A what-if without a daemon: as of the end of a saved state, and of the files that follow it."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from pathlib import Path

from connectors.errors import InputError
from connectors.files.event_file import read_events
from connectors.http.documents import WhatIfAnswer, WhatIfRequest
from connectors.schema.events import Event, Trade
from connectors.schema.messages import Rejection
from connectors.streams import END_OF_TIME, InputBatch
from monitor.config import Config
from monitor.engine.book import Book
from monitor.engine.live.book import LiveBook
from monitor.engine.resume import resume_book
from monitor.engine.state.directory import load_state
from monitor.offline.history import file_closes, first_start, nothing_closed
from monitor.offline.inputs import Inputs


class _Unfinished(Inputs):
    """Time stops at the last tick, so an interval that the files end inside stays open, as it would in the daemon."""

    def batches(self) -> Iterator[InputBatch]:
        latest = None
        for batch in super().batches():
            latest = int(batch.ticks.time[-1]) if len(batch.ticks) else latest
            yield replace(batch, watermark=latest) if batch.watermark == END_OF_TIME else batch


def ask_files(
    config: Config,
    question: WhatIfRequest,
    inputs: Inputs,
    state: Path | None = None,
    on_read: Callable[[Inputs], None] | None = None,
) -> WhatIfAnswer:
    """Nothing is written, and the state stays as it is. `on_read` is given the inputs once the files have been read."""
    name = question.book_among({name: book.portfolios for name, book in config.books.items()})
    tradable = config.books[name].factors.tradable
    # Events, and a saved state, may bring more.
    if not (state or inputs.events) and (unknown := [symbol for symbol in question.trades if symbol not in tradable]):
        raise InputError(f"{unknown[0]} is not among the symbols of book {name}")
    book = _opened(config, name, state)
    if inputs.files or inputs.returns or inputs.realized:
        inputs = _Unfinished(**{field.name: getattr(inputs, field.name) for field in fields(inputs)})
        rejected = Counter(result.reason for result in file_closes([book], inputs) if isinstance(result, Rejection))
        if not book.sequence:
            raise InputError(nothing_closed(book, inputs, rejected))
        if on_read:
            on_read(inputs)
    elif not book.sequence:
        raise InputError(f"book {name} has no past to go on: give files of prices, a saved state, or a daemon's URL")

    basis, market, events = book.basis(), book.measurer.running(), _open_events(book, inputs)
    live = LiveBook(name, book.config, basis, market)
    live.rebase(basis, market, events)
    live.reach(max((one.timestamp for one in events if isinstance(one, Trade) and live.concerns(one)), default=0))
    found = live.what_if(question.portfolio, question.trades)
    return WhatIfAnswer.of(found.before, found.after)


def _opened(config: Config, name: str, state: Path | None) -> Book:
    if state is None:
        return first_start(config, name)
    if (tree := load_state(state, name)) is None:
        raise InputError(f"{state} holds no state of book {name}; `tailwatch replay --state` saves one")
    return resume_book(config, name, tree)


def _open_events(book: Book, inputs: Inputs) -> list[Event]:
    """Those after the last close. Without ticks the book has not been given them."""
    events = (event for path in inputs.events for event in read_events(Path(path), inputs.settings))
    later = (event for event in events if event.timestamp > (book.closed_until or 0))
    return sorted(later, key=lambda event: event.timestamp)

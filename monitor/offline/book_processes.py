"""Replays each share of the books in a process of its own, and gives their messages in the order of one process."""

import heapq
import traceback
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from connectors.errors import InputError
from connectors.schema.messages import Message
from monitor.engine.book import Book
from monitor.offline import progress
from monitor.offline.cores import usable_cores
from monitor.offline.forking import Send, forked, has_spare_core, only_thread
from monitor.offline.history import Turn, file_turns, messages_of
from monitor.offline.inputs import Inputs

_TURNS_AT_ONCE = 64


class Ending(NamedTuple):
    """Where a book stood at the end of the input."""

    sequence: int
    ticks: dict[str, int]

    @classmethod
    def of(cls, book: Book) -> "Ending":
        return cls(book.sequence, book.measurer.counts)


def worth_forking(books: Sequence[Book], inputs: Inputs) -> bool:
    """Reads the input first, so that it is parsed and remarked on once, and the threads that read it have ended."""
    if len(books) < 2 or not has_spare_core():
        return False
    file_turns(books, inputs)
    if inputs.tabular:
        for book in books:
            next(inputs.rows(book.measurer.settings.symbols, book.measurer.quoted), None)
    else:
        next(inputs.batches(), None)
    return only_thread()


def forked_messages(
    books: Sequence[Book], inputs: Inputs, live: int | None, scratch: Path, endings: dict[str, Ending]
) -> Generator[Sequence[Message], None, None]:
    """The `books` themselves stay as they were; `endings` is filled in."""
    count, streams = min(len(books), usable_cores()), []
    with ExitStack() as stack:
        for share in (range(first, len(books), count) for first in range(count)):
            sent = stack.enter_context(forked(partial(_run, books, share, inputs, live), scratch))
            streams.append(_turns(sent, [books[place].name for place in share], endings))
        for _, messages in heapq.merge(*streams, key=itemgetter(0)):
            yield messages


def _run(books: Sequence[Book], share: range, inputs: Inputs, live: int | None, send: Send) -> None:
    """Sends lists of turns, and last the endings or an error."""
    progress.hidden = share.start > 0
    turns: list[tuple[Turn, Sequence[Message]]] = []
    try:
        for turn, result in file_turns(books, inputs, live, share):
            turns.append((turn, messages_of(result)))
            if len(turns) == _TURNS_AT_ONCE:
                send(turns)
                turns = []
        send(turns)
        send({books[place].name: Ending.of(books[place]) for place in share})
    except (InputError, OSError) as error:
        send(error)
    except Exception:
        send(RuntimeError(traceback.format_exc()))


def _turns(
    sent: Iterator[Any], names: Sequence[str], endings: dict[str, Ending]
) -> Iterator[tuple[Turn, Sequence[Message]]]:
    for item in sent:
        if isinstance(item, Exception):
            raise item
        if isinstance(item, dict):
            return endings.update(item)
        yield from item
    raise InputError(f"the process of book {', '.join(names)} ended early, perhaps for want of memory or disk space")

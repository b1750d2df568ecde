"""Replays each share of the books in a process of its own, and gives their messages in the order of one process.

The processes are forked, so they have the books and the parsed input as they stand. Each writes to a temporary
file, and so need not wait for its turn.
"""

import heapq
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
import traceback
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from operator import itemgetter
from pathlib import Path
from typing import IO, NamedTuple

from connectors.errors import InputError
from connectors.schema.messages import Message
from monitor.engine.book import Book
from monitor.offline import progress
from monitor.offline.cores import usable_cores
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
    if sys.platform != "linux" or min(len(books), usable_cores()) < 2 or multiprocessing.current_process().daemon:
        return False
    file_turns(books, inputs)
    if inputs.tabular:
        for book in books:
            next(inputs.rows(book.measurer.settings.symbols, book.measurer.quoted), None)
    else:
        next(inputs.batches(), None)
    # A fork would copy another thread's locks and not the thread. That of a progress bar is just ending.
    others = [thread for thread in threading.enumerate() if thread is not threading.current_thread()]
    if len(others) == 1 and others[0].daemon:
        others[0].join(0.1)
    return threading.active_count() == 1


def forked_messages(
    books: Sequence[Book], inputs: Inputs, live: int | None, scratch: Path, endings: dict[str, Ending]
) -> Generator[Sequence[Message], None, None]:
    """The `books` themselves stay as they were; `endings` is filled in."""
    context, count, streams = multiprocessing.get_context("fork"), min(len(books), usable_cores()), []
    with ExitStack() as stack:
        receivers: list[Connection] = []
        for first in range(count):
            share = range(first, len(books), count)
            file = stack.enter_context(tempfile.TemporaryFile(dir=scratch))
            receiver, sender = context.Pipe(duplex=False)
            receivers.append(stack.enter_context(receiver))
            process = context.Process(target=_run, args=(books, share, inputs, live, file, sender, receivers))
            with sender:
                process.start()
            stack.callback(process.join)
            stack.callback(process.kill)
            streams.append(_received(receiver, file, [books[place].name for place in share], endings))
        for _, messages in heapq.merge(*streams, key=itemgetter(0)):
            yield messages


def _run(
    books: Sequence[Book],
    share: range,
    inputs: Inputs,
    live: int | None,
    file: IO[bytes],
    sender: Connection,
    receivers: Sequence[Connection],
) -> None:
    """Sends the size of each piece that it has written, and last the endings or an error."""

    def send() -> None:
        size = file.write(pickle.dumps(turns, pickle.HIGHEST_PROTOCOL))
        file.flush()
        turns.clear()
        sender.send(size)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for receiver in receivers:  # So that sending fails, and this process ends, if the replay is killed.
        receiver.close()
    progress.hidden = share.start > 0
    turns: list[tuple[Turn, Sequence[Message]]] = []
    last: object
    try:
        for turn, result in file_turns(books, inputs, live, share):
            turns.append((turn, messages_of(result)))
            if len(turns) == _TURNS_AT_ONCE:
                send()
        send()
        last = {books[place].name: Ending.of(books[place]) for place in share}
    except (InputError, OSError) as error:
        last = error
    except Exception:
        last = RuntimeError(traceback.format_exc())
    with suppress(BrokenPipeError):
        sender.send(last)


def _received(
    receiver: Connection, file: IO[bytes], names: Sequence[str], endings: dict[str, Ending]
) -> Iterator[tuple[Turn, Sequence[Message]]]:
    offset = 0
    try:
        while isinstance(news := receiver.recv(), int):
            yield from pickle.loads(os.pread(file.fileno(), news, offset))
            offset += news
    except EOFError:
        raise InputError(f"the process of book {', '.join(names)} was killed, perhaps for want of memory") from None
    if isinstance(news, Exception):
        raise news
    endings.update(news)

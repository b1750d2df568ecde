"""Fits a replayed book's matrix models on another core, before they fall due.

A refit is adopted two closes after it starts, which in a replay is a few milliseconds: a thread would gain nothing. But
those models see only the market. So a second process learns that alone, which keeps it ahead, and sends each fit.
"""

import hashlib
import logging
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from connectors.schema.messages import Message
from filters.kernel_cache import watching_misses
from monitor.close import Close
from monitor.engine.book import Book
from monitor.offline import progress
from monitor.offline.forking import Send, forked, has_spare_core, only_thread
from monitor.offline.history import file_closes, messages_of
from monitor.offline.inputs import Inputs

_CHEAP_HISTORY = 5
"""A model that needs no more closes than this costs nothing to fit."""
_MOST_SYMBOLS = 200
"""Beyond that, a second copy of the window takes too much memory."""


class _Key(NamedTuple):
    last: int
    model: str
    returns: bytes
    """A digest of those that it is fitted on. A fit of any others is never taken."""


def worth_fitting_early(books: Sequence[Book], inputs: Inputs) -> bool:
    costly = any(runner.model.minimum_history > _CHEAP_HISTORY for runner in books[0].forecaster.runners)
    if len(books) > 1 or len(books[0].plan.factors.names) > _MOST_SYMBOLS or not (costly and has_spare_core()):
        return False
    file_closes(books, inputs)
    if not inputs.tabular:  # Ticks are parsed once, for both processes.
        next(inputs.batches(), None)
    return only_thread()


def messages_with_early_fits(
    book: Book, inputs: Inputs, live: int | None, scratch: Path
) -> Generator[Sequence[Message], None, None]:
    """A fit that does not come is made here, to the same result."""
    with ExitStack() as other_process:
        sent, fits = other_process.enter_context(forked(partial(_fit_all, book, inputs), scratch)), dict[_Key, Any]()

        def fit(key: _Key, own: Callable[[], Any]) -> Any:
            with suppress(Exception):  # The process has been ended. That must not pass for a failed fit.
                while key not in fits and all(one.last <= key.last for one in fits) and (item := next(sent, None)):
                    fits.update([item])
            for old in [one for one in fits if one.last < key.last]:
                del fits[old]
            return fits.pop(key, None) or own()

        def missed(taken: bool) -> AbstractContextManager[None]:
            other_process.close()  # The other cores are for compiling.
            return nullcontext()

        with watching_misses(missed):
            for result in file_closes([book], inputs, live):
                if isinstance(result, Close):
                    _start_refits(book, lambda key, own: _Deferred(partial(fit, key, own)))
                yield messages_of(result)


class _Missing(BaseException):
    """A kernel is not compiled. No model may take this for a failure of its own."""


def _fit_all(book: Book, inputs: Inputs, send: Send) -> None:
    def fit(key: _Key, own: Callable[[], Any]) -> Future[Any]:
        job: Future[Any] = Future()
        try:
            job.set_result(own())
        except Exception as error:
            job.set_exception(error)
        send((key, None if job.exception() else job.result()))
        return job

    def missed(taken: bool) -> AbstractContextManager[None]:
        raise _Missing

    logging.disable()
    progress.hidden = True
    book.close = book.close_market  # type: ignore[method-assign, assignment]
    with suppress(Exception, _Missing), watching_misses(missed):  # The replay meets any error itself.
        for _ in file_closes([book], inputs):
            _start_refits(book, fit)


def _start_refits(book: Book, job: Callable[[_Key, Callable[[], Any]], Future[Any]]) -> None:
    window = book.forecaster.window
    for runner in book.forecaster.runners:
        if (refit := runner.saved.refit) and refit.last == window.end:
            returns = np.array([one.returns for one in window.between(refit.first, refit.last)])
            key = _Key(refit.last, runner.name, hashlib.sha256(returns.tobytes()).digest())
            runner.start_refit(window, _Handing(partial(job, key)))


class _Handing(Executor):
    def __init__(self, job: Callable[[Callable[[], Any]], Future[Any]]) -> None:
        self._job = job

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        return self._job(partial(function, *arguments, **keywords))


class _Deferred(Future[Any]):
    def __init__(self, work: Callable[[], Any]) -> None:
        super().__init__()
        self._work = work

    def result(self, timeout: float | None = None) -> Any:
        return self._work()

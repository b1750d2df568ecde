"""Puts the ticks of any files, in any order, into one stream in order of time, in bounded memory.

Each file is parsed once. Its ticks wait as sorted runs in a temporary file, about 28 bytes each, and the runs are
then merged. So newest-first files, files grouped by symbol and thousands of daily files need no cases of their own,
no tick in a file is ever late, and a damaged file is refused before anything is computed from it.
"""

import os
import pickle
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from connectors.errors import InputError
from connectors.event_time import EventTime
from connectors.files.account import Account
from connectors.files.ahead import ahead
from connectors.files.one_sided import QuoteSides, first_one_sided
from connectors.files.tick_file import Batch
from connectors.input_settings import InputSettings
from connectors.schema.events import Event
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME, InputBatch

RUN_TICKS = 2**13
DELIVERY_TICKS = 2**17
_SIZE_BYTES = 8
_BYTES_IN_MEMORY = 2**24


@dataclass(frozen=True, order=True)
class _Run:
    first_time: int
    rank: tuple[int, int, int]
    """Orders ticks with equal stamps: by file, then from its old end to its new."""
    offset: int


class SortedTicks:
    def __init__(self, settings: InputSettings) -> None:
        self.count = 0
        self._settings = settings
        self._names: dict[str, int] = {}
        self._runs: list[_Run] = []
        self._rejections: list[int] = []
        self._accounts: list[Account] = []
        self._first_one_sided: dict[int, tuple[int, int]] = {}
        """By symbol, the time and the file of its earliest quote of one side."""
        self._store = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        self._reading = threading.Lock()
        weakref.finalize(self, self._store.close)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._names)

    def rename(self, names: Mapping[str, str]) -> None:
        """No new name may be one that is there already."""
        self._names = {names.get(name, name): place for name, place in self._names.items()}

    def add_file(self, batches: Iterable[Batch], account: Account) -> None:
        file, direction = len(self._accounts), 0
        self._accounts.append(account)
        for number, batch in enumerate(batches):
            if batch.rejections:
                self._rejections.append(self._write(batch.rejections))
            ticks = self._renamed(batch.ticks)
            direction = direction or int(np.sign(np.sign(np.diff(ticks.time)).sum()))
            ticks = _in_order(ticks.take(slice(None, None, -1)) if direction < 0 else ticks)
            for start in range(0, len(ticks), RUN_TICKS):
                run = ticks.take(slice(start, start + RUN_TICKS))
                rank = (file, number * (direction or 1), start)
                self._runs.append(_Run(int(run.time[0]), rank, self._write(run.columns())))
            for symbol, time in first_one_sided(ticks):
                self._first_one_sided[symbol] = min((time, file), self._first_one_sided.get(symbol, (time, file)))
            self.count += len(ticks)

    def count_unpaired(self) -> None:
        """Once all files are in. The quotes that find no other side count for the file of their symbol's first."""
        if not self._first_one_sided:
            return
        quotes = QuoteSides(len(self._names))
        for ticks in self._merged():
            quotes.complete(ticks)
            if quotes.are_known(list(self._first_one_sided)):
                break
        for symbol, count in quotes.left_out.items():
            account = self._accounts[self._first_one_sided[symbol][1]]
            account.used -= count
            account.left_out["one-sided before any quote of the other side"] += count

    def batches(self, events: Sequence[Event] = ()) -> Iterator[InputBatch]:
        """`events` are in order of time."""
        for offset in self._rejections:
            yield InputBatch(Ticks.empty(self.names), None, rejections=self._read(offset))
        guard, quotes = EventTime(self._settings), QuoteSides(len(self._names))
        event_times, given = [event.timestamp for event in events], 0
        for ticks in ahead(self._merged()):
            ticks = quotes.complete(ticks)
            # In a sorted stream the guard refuses nothing before the end.
            ticks = guard.admit(ticks, np.zeros(len(ticks), np.int64)).ticks
            if len(ticks):
                due = int(np.searchsorted(event_times, ticks.time[-1], side="right"))
                yield InputBatch(ticks, int(ticks.time[-1]), events[given:due])
                given = due
        last = guard.settle()
        yield InputBatch(last.ticks, END_OF_TIME, events[given:], [refused for _, refused in last.rejections])

    def _merged(self) -> Iterator[Ticks]:
        runs, names = sorted(self._runs), self.names
        waiting: dict[tuple[int, int, int], Ticks] = {}
        loaded = 0
        for number, run in enumerate(runs, 1):
            waiting[run.rank] = Ticks(names, **self._read(run.offset))
            loaded += len(waiting[run.rank])
            if loaded < DELIVERY_TICKS and number < len(runs):
                continue
            horizon = runs[number].first_time if number < len(runs) else END_OF_TIME
            ready, loaded = [], 0
            for rank in sorted(waiting):
                ticks = waiting.pop(rank)
                cut = int(np.searchsorted(ticks.time, horizon))
                ready.append(ticks.take(slice(cut)))
                if cut < len(ticks):
                    waiting[rank] = ticks.take(slice(cut, None))
            yield _in_order(Ticks.concatenate(ready))

    def _renamed(self, ticks: Ticks) -> Ticks:
        """With `symbol` indexing the names of all the files."""
        places = np.zeros(len(ticks.names), np.int32)
        for symbol in np.flatnonzero(np.bincount(ticks.symbol)):
            places[symbol] = self._names.setdefault(ticks.names[symbol], len(self._names))
        return replace(ticks, names=(), symbol=places.take(ticks.symbol))

    def _write(self, value: object) -> int:
        try:
            offset = self._store.seek(0, 2)
            content = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
            self._store.write(len(content).to_bytes(_SIZE_BYTES))
            self._store.write(content)
            self._store.flush()
        except OSError as error:
            raise InputError(
                f"ticks cannot be sorted on disk: {error.strerror}; set TMPDIR to a place with room"
            ) from None
        return offset

    def _read(self, offset: int) -> Any:
        if self._store.name is not None and hasattr(os, "pread"):  # Forked processes share a file's position.
            size = int.from_bytes(os.pread(self._store.fileno(), _SIZE_BYTES, offset))
            return pickle.loads(os.pread(self._store.fileno(), size, offset + _SIZE_BYTES))
        with self._reading:
            self._store.seek(offset + _SIZE_BYTES)
            return pickle.load(self._store)


def _in_order(ticks: Ticks) -> Ticks:
    return ticks if (ticks.time[1:] >= ticks.time[:-1]).all() else ticks.take(np.argsort(ticks.time, kind="stable"))

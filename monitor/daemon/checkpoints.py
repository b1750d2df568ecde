"""A book's state as entries of its state log.

    head                 the last sequence number, the measurer, and where each partition resumes; at every commit
    interval/<sequence>  the input of one close; at that close
    snapshot/<sequence>  the whole book, and where each partition resumed then; now and then

The engine is deterministic, so a snapshot and the intervals after it give the book back. The snapshot before the
newest is kept too, with its intervals, in case the newest is damaged.
"""

import logging
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import asdict

from connectors.codecs.state import CorruptStateError, NewerStateError, decode_state, encode_state
from connectors.errors import InputError
from connectors.kafka.consume.cursor import Cursors
from connectors.kafka.produce.writing import Record
from connectors.kafka.state_log import StateLog
from connectors.schema.messages import CovarianceMessage, RealizedMessage, RiskMessage
from filters.state import StateError, Tree, pack, unpack
from monitor.close import Close, ModelHealth
from monitor.config import Config
from monitor.engine.book import Book
from monitor.engine.resume import resume_book

log = logging.getLogger(__name__)

_HEAD, _INTERVAL, _SNAPSHOT = "head", "interval", "snapshot"


class Checkpoints:
    def __init__(self, state: StateLog) -> None:
        self.cursors: Cursors = {}
        """Where the restored book reads on from."""
        self.replayed = 0
        """How many closes it was restored through."""
        self.damaged = False
        self._state = state

    def restore(self, entries: Mapping[str, bytes], config: Config, name: str, executor: Executor | None) -> Book:
        try:
            head = read_head(entries)
            sequence, snapshot = self._newest_sound_snapshot(entries)
            numbers = range(sequence + 1, head["sequence"] + 1)
            journal = (unpack(_decoded(entries, f"{_INTERVAL}/{number}")) for number in numbers)
            book = resume_book(config, name, snapshot["book"], journal, head["measurer"], executor)
        except (CorruptStateError, NewerStateError, StateError) as error:
            afresh = ". To start afresh instead, delete the topic" if isinstance(error, CorruptStateError) else ""
            raise InputError(
                f"cannot resume book {name} from the topic {self._state.topic}, which is left as it is: {error}{afresh}"
            ) from None
        if not numbers and snapshot["close"]:
            book.last_close = _restored_close(snapshot["close"], book)
        if book.config.history:
            log.info("going on from the saved state, so `history` is not read", extra={"book": name})
        self.cursors, self.replayed = head["cursors"], len(numbers)
        return book

    def restore_snapshot(self, snapshot: Tree, config: Config, name: str) -> Book:
        """Without the closes since."""
        try:
            return resume_book(config, name, snapshot["book"])
        except StateError as error:
            raise InputError(f"cannot resume book {name} from that snapshot: {error}") from None

    @property
    def snapshots(self) -> list[int]:
        return _sequences(self._state.names, _SNAPSHOT)

    def closes_after(self, entries: Mapping[str, bytes], sequence: int) -> dict[int, int]:
        """By the end of its interval, the sequence of each that is still stored."""
        later = (number for number in _sequences(entries, _INTERVAL) if number > sequence)
        return {unpack(_decoded(entries, f"{_INTERVAL}/{number}")).slot.end: number for number in later}

    def moved_head(self, entries: Mapping[str, bytes], cursors: Cursors) -> Iterator[Record]:
        return self._state.put(_HEAD, encode_state(read_head(entries) | {"cursors": cursors}))

    def head(self, book: Book, cursors: Cursors) -> Iterator[Record]:
        tree = {"sequence": book.sequence, "measurer": book.measurer.save(), "cursors": cursors}
        return self._state.put(_HEAD, encode_state(tree))

    def interval(self, close: Close) -> Iterator[Record]:
        return self._state.put(f"{_INTERVAL}/{close.realized.sequence}", encode_state(pack(close.interval)))

    def snapshot(self, book: Book, cursors: Cursors, *, keep_previous: bool) -> Iterator[Record]:
        """An earlier snapshot is of no use once the configuration has changed."""
        previous = max(self.snapshots, default=0) if keep_previous else book.sequence
        for sequence in self.snapshots:
            if sequence < previous:
                yield from self._state.delete(f"{_SNAPSHOT}/{sequence}")
        for sequence in _sequences(self._state.names, _INTERVAL):
            if sequence <= previous:
                yield from self._state.delete(f"{_INTERVAL}/{sequence}")
        tree = {"book": book.save(), "close": book.last_close and _saved_close(book.last_close), "cursors": cursors}
        yield from self._state.put(f"{_SNAPSHOT}/{book.sequence}", encode_state(tree))

    def probe(self) -> list[Record]:
        """Changes nothing."""
        return [Record(self._state.topic, b"probe/000000", None, partition=0)]

    def _newest_sound_snapshot(self, entries: Mapping[str, bytes]) -> tuple[int, Tree]:
        failure = CorruptStateError("there is no snapshot")
        for sequence in reversed(_sequences(entries, _SNAPSHOT)):
            try:
                return sequence, read_snapshot(entries, sequence)
            except CorruptStateError as error:
                log.error("passing over %s in %s", error, self._state.topic)
                self.damaged, failure = True, error
        raise failure


def read_head(entries: Mapping[str, bytes]) -> Tree:
    return _decoded(entries, _HEAD)


def read_snapshot(entries: Mapping[str, bytes], sequence: int) -> Tree:
    return _decoded(entries, f"{_SNAPSHOT}/{sequence}")


def _sequences(names: Iterable[str], kind: str) -> list[int]:
    parts = (name.partition("/") for name in names)
    return sorted(int(number) for found, _, number in parts if found == kind and number.isdecimal())


def _decoded(entries: Mapping[str, bytes], name: str) -> Tree:
    if name not in entries:
        raise CorruptStateError(f"{name} is missing")
    try:
        return decode_state(entries[name])
    except (CorruptStateError, NewerStateError) as error:
        raise type(error)(f"{name}: {error}") from None


def _saved_close(close: Close) -> Tree:
    """Kept so that a restarted worker has figures to show before its next close, which may be a day away."""
    return {
        "realized": close.realized.encode().decode(),
        "covariance": [message.encode().decode() for message in close.covariance],
        "risk": [message.encode().decode() for message in close.risk],
        "models": {name: pack(asdict(health)) for name, health in close.models.items()},
    }


def _restored_close(tree: Tree, book: Book) -> Close | None:
    realized = RealizedMessage.decode(tree["realized"])
    if book.last_interval is None or tuple(realized.symbols) != book.plan.factors.names:
        return None
    covariance = [CovarianceMessage.decode(text) for text in tree["covariance"]]
    risk = [RiskMessage.decode(text) for text in tree["risk"]]
    models = {name: ModelHealth(**health) for name, health in tree["models"].items()}
    return Close(book.last_interval, realized, covariance, risk, models)

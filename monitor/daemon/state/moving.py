"""A book's state to a file and back: for a backup, or to move it to another cluster."""

import os
from collections.abc import Mapping
from pathlib import Path
from tempfile import NamedTemporaryFile

import msgspec
import numpy as np
from kafka import TopicPartition

from connectors.codecs.state import CorruptStateError, decode_state, encode_state
from connectors.errors import InputError
from connectors.kafka.consume.cursor import Cursor, read_cursors, saved_cursors
from connectors.kafka.consume.decoding import DecoderUnavailableError, RecordDecoder
from connectors.kafka.consume.doubts import Doubt
from connectors.kafka.consume.offsets import PLACES
from connectors.kafka.consume.starting import offsets_since
from connectors.kafka.topics import create_topics, topic
from connectors.streams import END_OF_TIME
from filters.state import Tree
from monitor.daemon.checkpoints import Checkpoints, read_head
from monitor.daemon.state.showing import as_of
from monitor.daemon.state.stored import StoredBook
from monitor.engine.book import Book


class _Published(msgspec.Struct):
    as_of: str
    sequence: int


def export_state(stored: StoredBook, path: Path, force: bool) -> str:
    """It does not disturb a worker that runs the book."""
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} already exists. --force replaces it")
    cursors, head = stored.cursors(), read_head(stored.entries)
    # A file that cannot be restored must be found out now, and not when it is needed.
    book = stored.checkpoints.restore(stored.entries, stored.config, stored.name, None)
    for cursor in cursors.values():
        cursor.cluster_id = cursor.cluster_id or stored.layout.cluster_id
    tree = {
        "book": stored.name,
        "entries": {name: np.frombuffer(content, np.uint8) for name, content in stored.entries.items()},
        "cursors": saved_cursors(cursors),
        "unclosed": _input_waits(stored, book, cursors),
    }
    try:
        with NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.", delete=False) as partial:
            partial.write(encode_state(tree))
        try:
            Path(partial.name).replace(path)
        finally:
            Path(partial.name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return (
        f"wrote book {stored.name} at sequence {head['sequence']}, {as_of(head['measurer']['closed_until'])}, to {path}"
    )


def import_state(stored: StoredBook, path: Path, force: bool) -> str:
    tree = _read(path, stored.name)
    entries = {name: content.tobytes() for name, content in tree["entries"].items()}
    book = Checkpoints(stored.log).restore(entries, stored.config, stored.name, None)
    if stored.entries and not force:
        raise InputError(f"book {stored.name} already has a state in {stored.log.topic}. --force replaces it")
    said = f"restored book {stored.name} at sequence {book.sequence}, {as_of(book.closed_until)}"
    create_topics(stored.cluster, stored.tick_topics, [stored.name])
    saved, cursors = read_cursors(tree["cursors"]), {}
    same = {address.topic for address, cursor in saved.items() if cursor.cluster_id == stored.layout.cluster_id}
    for address, first in stored.firsts.items():
        if address.topic in same:
            cursors[address] = saved.get(address, Cursor(0))
        elif address.topic in stored.tick_topics:
            cursors[address] = Cursor(first, after=book.closed_until)
        else:
            cursors[address] = Cursor(first, closed=stored.ends[address] * PLACES)
    if moved := [address for address in cursors if address.topic not in same]:
        said += ". Its offsets mean nothing here, so it reads on by the stamps"
        if tree["unclosed"] or any(cursor.doubts for cursor in saved.values()):
            cursors[moved[0]].doubts = [Doubt("the book was moved, and input may have been left behind")]
    with stored.fenced():
        if stored.entries and not force:
            raise InputError(f"a worker has just started book {stored.name} afresh. --force replaces its state")
        if published := _published_since(stored, book):
            book.rewound(published)
            said += f". {len(published):,} later closes will be made again, from sequence {book.sequence + 1}"
        stored.replace(book, cursors)
    return said


def _input_waits(stored: StoredBook, book: Book, cursors: Mapping[TopicPartition, Cursor]) -> bool:
    """Whether a later close needs something that is in these topics. Trades after the market's close do not count."""
    starts = {each: max(cursors.get(each, Cursor(0)).start, first) for each, first in stored.firsts.items()}
    if not (ends := {each: end for each, end in stored.ends.items() if starts[each] < end}):
        return False
    if book.closed_until is None or any(address.topic not in stored.tick_topics for address in ends):
        return True
    opening = book.measurer.calendar.span_at(book.closed_until + 1).start
    # A covariate may print at any hour.
    since = {name: opening if name in book.config.symbols else book.closed_until for name in book.tick_symbols}
    consumer, decoder = stored.consumer, RecordDecoder(stored.config.kafka, stored.config.input)
    consumer.assign(list(ends))
    for address in ends:
        consumer.seek(address, starts[address])
    for _, batch in stored.cluster.read_to(consumer, ends):
        try:
            ticks = decoder.decode([record for record in batch if record.value]).ticks
        except DecoderUnavailableError:
            return True
        if (
            ticks.time > np.array([since.get(name, END_OF_TIME) for name in ticks.names], np.int64)[ticks.symbol]
        ).any():
            return True
    return False


def _read(path: Path, book: str) -> Tree:
    try:
        tree = decode_state(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"cannot import {path}: {error}") from None
    if not isinstance(tree, dict) or "entries" not in tree:
        raise InputError(
            f"{path} was not written by `tailwatch state export`; a replay's state goes in `initial_state`"
        )
    if tree["book"] != book:
        raise InputError(f"{path} holds the book {tree['book']}, not {book}")
    return tree


def _published_since(stored: StoredBook, book: Book) -> dict[int, int]:
    """By the end of its interval, the sequence of each later close that this cluster's consumers have seen."""
    try:
        published = stored.checkpoints.closes_after(stored.entries, book.sequence)
    except CorruptStateError:
        published = {}
    cluster, consumer, name = stored.cluster, stored.consumer, topic(stored.config.kafka, "realized")
    numbers = cluster.within_deadline(lambda: consumer.partitions_for_topic(name))
    consumer.assign(addresses := [TopicPartition(name, number) for number in numbers])
    for address, offset in offsets_since(cluster, consumer, addresses, book.closed_until or 0).items():
        consumer.seek(address, offset)
    for _, batch in cluster.read_to(consumer, cluster.offsets(consumer.end_offsets, addresses)):
        for record in batch:
            if record.key == stored.name.encode() and record.value:
                close = msgspec.json.decode(record.value, type=_Published)
                end = int(np.datetime64(close.as_of.removesuffix("Z"), "ns").astype(np.int64))
                if close.sequence > max(book.sequence, published.get(end, 0)):
                    published[end] = close.sequence
    return published

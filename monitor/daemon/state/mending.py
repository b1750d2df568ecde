"""Skipping records, and going back to a snapshot so that later intervals close again."""

from kafka import TopicPartition
from msgspec.structs import replace

from connectors.errors import InputError
from connectors.kafka.consume.cursor import Cursor, name_of, read_cursors, saved_cursors
from connectors.kafka.produce.publishing import records
from connectors.schema.messages import Rejection
from monitor.daemon.checkpoints import read_head, read_snapshot
from monitor.daemon.state.showing import as_of
from monitor.daemon.state.stored import StoredBook


def skip(stored: StoredBook, address: TopicPartition, first: int, last: int) -> str:
    """Needs only the head, so it works on a book that cannot be run."""
    name = name_of(address)
    if address not in (cursors := stored.cursors()):
        raise InputError(f"book {stored.name} does not read {name}; it reads {', '.join(map(name_of, cursors))}")
    if address not in stored.ends or last >= stored.ends[address]:
        raise InputError(f"{name} has no record at offset {last}")
    which = f"offset {first}" if first == last else f"offsets {first} to {last}"
    with stored.fenced():
        cursors = stored.cursors()
        cursor = cursors[address]
        if (first, last) not in cursor.skipped:
            cursor.skipped.append((first, last))
            detail = f"book {stored.name} was told to skip {which}"
            note = Rejection(reason="skipped", detail=detail, record="", origin=f"{name}@{first}")
            head = stored.checkpoints.moved_head(stored.entries, saved_cursors(cursors))
            stored.commit([*records([note], stored.config.kafka), *head])
    used = "; it has closed on that input already, so rewind it to undo the effect" if first < cursor.start else ""
    return f"book {stored.name} skips {which} of {name}{used}"


def rewind(stored: StoredBook, sequence: int | None, force: bool) -> str:
    """To the last snapshot at or before `sequence`; without one, to the last that undoes a close."""
    stored.cursors()
    with stored.fenced():
        now, checkpoints = stored.cursors(), stored.checkpoints
        last = read_head(stored.entries)["sequence"]
        if sequence is not None and sequence > last:
            raise InputError(f"book {stored.name} has not reached sequence {sequence}; its last close is {last}")
        chosen = _choose(checkpoints.snapshots, last - 1 if sequence is None else sequence, stored.name)
        snapshot = read_snapshot(stored.entries, chosen)
        book = checkpoints.restore_snapshot(snapshot, stored.config, stored.name)
        then = read_cursors(snapshot.get("cursors", {}))
        cursors = {}
        for address, cursor in now.items():
            if "cursors" in snapshot:
                earlier = then.get(address, Cursor(0))
            else:
                # The first release did not save them, so the stamps must say what is new.
                earlier = Cursor(stored.firsts.get(address, 0), closed=cursor.closed, after=book.closed_until)
            if (loss := stored.loss(address, earlier)) and not force:
                raise InputError(f"{name_of(address)} {loss}, so the closes would lack input. --force rewinds anyway")
            cursors[address] = _read_again(earlier, cursor)
        published = checkpoints.closes_after(stored.entries, chosen)
        book.rewound(published)
        stored.replace(book, cursors)
    return (
        f"book {stored.name} is back at its snapshot of sequence {chosen}, {as_of(book.closed_until)}. "
        f"{len(published):,} closes will be made again, from sequence {book.sequence + 1}"
    )


def _choose(snapshots: list[int], latest: int, book: str) -> int:
    if not (early := [sequence for sequence in snapshots if sequence <= latest]):
        kept = ", ".join(map(str, snapshots))
        raise InputError(
            f"book {book} has no snapshot at or before sequence {max(latest, 0)} to go back to; it has {kept}"
        )
    return early[-1]


def _read_again(then: Cursor, now: Cursor) -> Cursor:
    """What has been rejected or skipped since stays so. It is not published again, but degrades its close again."""
    if then.topic_id not in (None, now.topic_id):
        return then
    flagged = max(then.decoded, then.reported) if then.flagged is None else then.flagged
    return replace(now, start=then.start, closed=then.closed, after=then.after, doubts=then.doubts, flagged=flagged)

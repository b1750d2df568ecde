"""What a book has saved, in words."""

from collections.abc import Iterator

from connectors.codecs.state import CorruptStateError
from connectors.kafka.consume.cursor import name_of
from connectors.kafka.consume.offsets import PLACES
from connectors.times import iso
from monitor.daemon.checkpoints import read_head, read_snapshot
from monitor.daemon.state.stored import StoredBook


def describe(stored: StoredBook) -> Iterator[str]:
    cursors, head = stored.cursors(), read_head(stored.entries)
    size = sum(map(len, stored.entries.values()))
    yield f"book {stored.name}: {size:,} bytes in the topic {stored.log.topic}"
    yield f"last close: sequence {head['sequence']}, {as_of(head['measurer']['closed_until'])}"
    for sequence in stored.checkpoints.snapshots:
        try:
            closed_until = read_snapshot(stored.entries, sequence)["book"]["measurer"]["closed_until"]
            yield f"snapshot: sequence {sequence}, {as_of(closed_until)}"
        except CorruptStateError:
            yield f"snapshot: sequence {sequence}, damaged"
    rows = [("partition", "resumes at", "read to", "first", "end", "")]
    for address, cursor in sorted(cursors.items()):
        notes = [f"GAP: it {loss}"] if (loss := stored.loss(address, cursor)) else []
        notes += [f"skips {first}" + f" to {last}" * (last > first) for first, last in cursor.skipped]
        read = max(cursor.start, cursor.reported // PLACES)
        offsets = cursor.start, read, stored.firsts.get(address, "-"), stored.ends.get(address, "-")
        rows.append((name_of(address), *map(str, offsets), "; ".join(notes)))  # type: ignore[arg-type]
    width = max(len(row[0]) for row in rows)
    yield ""
    for name, *numbers, note in rows:
        yield f"{name:{width}}{''.join(f'{number:>13}' for number in numbers)}  {note}".rstrip()


def as_of(closed_until: int | None) -> str:
    return "before any close" if closed_until is None else f"as of {iso(closed_until)}"

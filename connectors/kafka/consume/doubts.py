"""Which closes may lack input.

A fault degrades the next close, but a book that is catching up has read far past that close. So a loss is kept with
the event times that it spans, and the watermark is handed on in steps, with the fault before each close that it spans.
"""

from collections.abc import Callable, Iterator, Sequence

import msgspec

from connectors.schema.ticks import Ticks
from connectors.streams import InputBatch, InputFault
from connectors.times import MINUTE

_MOST_DOUBTS = 500


class Doubt(msgspec.Struct, omit_defaults=True):
    """Input from `start` to `end`, in event time, may be missing. The fields are stored format."""

    reason: str
    symbols: tuple[str, ...] = ()
    start: int = 0
    end: int = 0
    open_until: int | None = None
    """If given, the loss ends at the partition's next tick, and no later than this."""

    @property
    def fault(self) -> InputFault:
        return InputFault(self.reason, self.symbols)


class Doubts(list[Doubt]):
    """Those of one partition. Their number is bounded, by widening them."""

    def add(self, new: Doubt) -> None:
        for old in reversed(self):
            # Intervals end on whole minutes, so joining neighbouring minutes marks no further close.
            near = _minute(old.start) - 1 <= _minute(new.end) and _minute(new.start) <= _minute(old.end) + 1
            if (old.reason, old.symbols) == (new.reason, new.symbols) and (near or len(self) >= _MOST_DOUBTS):
                old.start, old.end = min(old.start, new.start), max(old.end, new.end)
                old.open_until = new.open_until or old.open_until
                return
        self.append(new)

    def end_at(self, tick: int | None) -> None:
        """The partition has had a tick with this stamp, or has fallen silent."""
        for doubt in self:
            if doubt.open_until is not None:
                if tick is not None:
                    doubt.end = max(doubt.start, min(tick, doubt.open_until))
                doubt.open_until = None


class FaultSchedule:
    def __init__(self, interval_end: Callable[[int], int], lateness: int, closed_until: int | None) -> None:
        """`interval_end` gives the end of the interval that holds a time, or of the next one."""
        self.closed_until = closed_until
        self._interval_end, self._lateness = interval_end, lateness
        self._earliest: int | None = None
        self._latest = self._horizon = 0

    def note(self, earliest: int, latest: int) -> None:
        """Ticks with stamps in this range have been handed on."""
        self._earliest, self._latest = min(earliest, self._earliest or earliest), max(latest, self._latest)

    def deliver(
        self, watermark: int | None, lasting: Sequence[Doubts], passing: Sequence[Doubt] = ()
    ) -> Iterator[InputBatch]:
        """`lasting` doubts are removed once the book has them. `passing` ones count only for closes made now."""
        target = 0 if watermark is None else watermark - self._lateness
        while passing or any(lasting):
            first = self._earliest if self.closed_until is None else self.closed_until + 1
            end = self._interval_end(max(first, self._horizon)) if first else 0
            closing = end < target and self._latest > (self.closed_until or 0)
            due = [doubt for doubts in (*lasting, passing if closing else ()) for doubt in doubts if doubt.start <= end]
            for doubts in lasting:
                doubts[:] = [doubt for doubt in doubts if doubt.end > end or doubt.open_until is not None]
            if due:
                yield InputBatch(Ticks.empty(), None, faults=[doubt.fault for doubt in due])
            starts = [doubt.start for doubts in (*lasting, passing) for doubt in doubts]
            step = max(end + 1, min(starts, default=target))
            if not first or step >= target or end >= self._latest:
                break
            self._horizon = min(step, self._latest)
            yield InputBatch(Ticks.empty(), self._horizon + self._lateness)
        if watermark is not None:
            self._horizon = min(target, self._latest)
        yield InputBatch(Ticks.empty(), watermark)


def _minute(time: int) -> int:
    return (time - 1) // MINUTE

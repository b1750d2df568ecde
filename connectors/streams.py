"""Where input comes from. Kafka, files and the simulator all look like this to the engine."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from connectors.schema.events import Event
from connectors.schema.messages import Rejection
from connectors.schema.ticks import Ticks

END_OF_TIME = 2**62


@dataclass(frozen=True)
class InputFault:
    """Input was lost, late or set aside. The next close, and the live figures until then, are `degraded` by it."""

    reason: str
    symbols: tuple[str, ...] = ()
    """Those whose holders it concerns; with none, it concerns every portfolio."""


@dataclass(frozen=True)
class InputBatch:
    ticks: Ticks
    watermark: int | None
    """The event time that the slowest input has reached; None while unknown, `END_OF_TIME` when all is read.

    An interval closes once the watermark is past its end by more than the book's `allowed_lateness`.
    """
    events: Sequence[Event] = ()
    rejections: Sequence[Rejection] = ()
    faults: Sequence[InputFault] = ()

    def split(self, time: int) -> tuple["InputBatch", "InputBatch"]:
        """What is stamped up to a time, and the rest, of a batch whose ticks and events are in order of time."""
        ticks = int(self.ticks.time.searchsorted(time, "right"))
        events = bisect_right(self.events, time, key=lambda event: event.timestamp)
        first = InputBatch(self.ticks.take(slice(ticks)), time, self.events[:events], self.rejections, self.faults)
        return first, InputBatch(self.ticks.take(slice(ticks, None)), self.watermark, self.events[events:])


class Source(Protocol):
    def __iter__(self) -> Iterator[InputBatch]:
        """Batches of bounded size. A live source gives empty ones while it is silent, and never ends."""

"""Where input comes from. Kafka, files and the simulator all look like this to the engine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from connectors.schema.events import Event
from connectors.schema.messages import Rejection
from connectors.schema.ticks import Ticks

END_OF_TIME = 2**62


@dataclass(frozen=True)
class InputBatch:
    ticks: Ticks
    watermark: int | None
    """The event time that the slowest input has reached; None while unknown, `END_OF_TIME` when all is read.

    An interval closes once the watermark is past its end by more than the book's `allowed_lateness`.
    """
    events: Sequence[Event] = ()
    rejections: Sequence[Rejection] = ()


class Source(Protocol):
    def __iter__(self) -> Iterator[InputBatch]:
        """Batches of bounded size. A live source gives empty ones while it is silent, and never ends."""

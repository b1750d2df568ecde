"""Messages as records, with matrices that are too large for one split into numbered parts."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from connectors.kafka.produce.writing import RECORD_OVERHEAD, Record
from connectors.kafka.settings import KafkaSettings
from connectors.kafka.topics import topic
from connectors.schema.messages import MatrixMessage, Message

_MATRICES = ("covariance", "expected_realized", "loadings")
_NUMBER_BYTES = len("-1.2345678901234567e-100,")


def records(messages: Iterable[Message], settings: KafkaSettings) -> Iterator[Record]:
    for message in messages:
        name, key = topic(settings, message.topic), None if message.key is None else message.key.encode()
        for value in _encoded(message, settings.max_message_bytes - RECORD_OVERHEAD):
            yield Record(name, key, value)


def _encoded(message: Message, limit: int) -> list[bytes]:
    """Each part repeats the other fields. What cannot be made to fit is left whole, for the producer to refuse."""
    whole = message.encode()
    if len(whole) <= limit or not isinstance(message, MatrixMessage):
        return [whole]
    matrices = {field: values for field in _MATRICES if (values := getattr(message, field, None))}
    if not matrices:
        return [whole]
    size = max(map(len, matrices.values()))

    def part(number: int, parts: int, rows: slice) -> bytes:
        pieces = {field: values[rows] for field, values in matrices.items()}
        return replace(message, part=number, parts=parts, **pieces).encode()

    step = (limit - len(part(size, size, slice(0)))) // (_NUMBER_BYTES * len(matrices))
    if step < 1:
        return [whole]
    starts = range(0, size, step)
    return [part(number, len(starts), slice(start, start + step)) for number, start in enumerate(starts, 1)]

"""From Kafka records to ticks."""

from collections.abc import Sequence
from typing import Any

from connectors.codecs.records import Sifted
from connectors.codecs.ticks import TickDecoder
from connectors.input_settings import InputSettings
from connectors.kafka.settings import KafkaSettings


class DecoderUnavailableError(Exception):
    """The records may be sound, but cannot be decoded now. The book pauses, and they are tried again."""


class RecordDecoder:
    """One for each partition of a tick topic."""

    def __init__(self, kafka: KafkaSettings, settings: InputSettings) -> None:
        self._kafka = kafka
        self._json = TickDecoder(settings)

    def decode(self, records: Sequence[Any]) -> Sifted:
        """A position is the index of a record, and positions never fall. Raises only `DecoderUnavailableError`."""
        return self._json.decode([record.value for record in records])

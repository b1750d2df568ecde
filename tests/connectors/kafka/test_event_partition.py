import json
import time
from types import SimpleNamespace

import pytest
from kafka import TopicPartition

from connectors.input_settings import InputSettings
from connectors.kafka.consume.cursor import Cursor
from connectors.kafka.consume.partitions import EventPartition
from connectors.kafka.settings import KafkaSettings
from connectors.schema.events import BadFill, Fill
from connectors.times import HOUR, iso


@pytest.mark.parametrize(("ahead", "kind"), [(HOUR, BadFill), (-HOUR, Fill)])
def test_a_fill_that_is_stamped_ahead_of_the_wall_clock_is_refused(ahead, kind):
    reading = SimpleNamespace(settings=InputSettings(), closed_until=None, reported_topics=["events"])
    partition = EventPartition(TopicPartition("events", 0), Cursor(0), reading, KafkaSettings())
    fill = {"type": "fill", "portfolio": "desk", "id": "1", "symbol": "A", "quantity": 1, "price": 100}
    value = json.dumps(fill | {"timestamp": iso(time.time_ns() + ahead)}).encode()
    (batch,) = partition.read([SimpleNamespace(offset=0, value=value, timestamp=0)])
    assert [(type(event), event.portfolio) for event in batch.events] == [(kind, "desk")]

import json
from types import SimpleNamespace

import pytest
from kafka import TopicPartition

from connectors.input_settings import InputSettings
from connectors.kafka.consume.cursor import Cursor
from connectors.kafka.consume.doubts import FaultSchedule
from connectors.kafka.consume.reading import Reading
from connectors.kafka.consume.tick_partition import TickPartition
from connectors.kafka.settings import KafkaSettings
from connectors.times import MINUTE, SECOND

START, LENGTH = 1_709_560_800 * SECOND, 5 * MINUTE


def interval_end(time):
    return -(-time // LENGTH) * LENGTH


@pytest.mark.parametrize("polled", [7, 500])
def test_a_run_of_rejected_ticks_marks_every_close_that_it_falls_in(polled):
    reading = Reading(
        book="b",
        tick_topics=["t"],
        symbols={"A"},
        reported_topics=["t"],
        reported_symbols={"A"},
        settings=InputSettings(),
        cursors={},
        closed_until=None,
        interval_end=interval_end,
        lateness=0,
    )
    schedule = FaultSchedule(interval_end, 0, None)
    partition = TickPartition(TopicPartition("t", 0), Cursor(0), reading, KafkaSettings(), schedule.note)
    ticks = [
        {"timestamp": START + second * SECOND, "symbol": "A", "price": "n/a" if 7 * 60 < second < 19 * 60 else 100}
        for second in range(1, 31 * 60, 10)
    ]
    records = [SimpleNamespace(offset=at, value=json.dumps(tick).encode(), headers=[]) for at, tick in enumerate(ticks)]
    for first in range(0, len(records), polled):
        list(partition.read(records[first : first + polled]))
    marked, open_end = set(), START + LENGTH
    for batch in schedule.deliver(START + 31 * MINUTE, [partition.doubts]):
        if batch.faults:
            marked.add((open_end - START) // MINUTE)
        if batch.watermark:
            open_end = interval_end(batch.watermark)
    assert marked == {10, 15, 20}

"""Where a book begins in the partitions for which it has no cursor."""

import time
from collections.abc import Collection

from kafka import KafkaConsumer, TopicPartition

from connectors.kafka.client.cluster import Cluster, Offsets
from connectors.kafka.consume.cursor import Cursor
from connectors.kafka.consume.doubts import Doubt
from connectors.kafka.consume.reading import Reading
from connectors.times import HOUR, SECOND

_MARGIN = HOUR
"""How much earlier than its ticks' stamps a record may say that it was written."""


def first_cursors(
    cluster: Cluster, consumer: KafkaConsumer, reading: Reading, addresses: Collection[TopicPartition], known: set[str]
) -> dict[TopicPartition, Cursor]:
    """A partition of a `known` topic has been added to it, and all that it has ever held is wanted.

    Events are always read from their beginning, since positions are the sum of them.
    """
    firsts = cluster.offsets(consumer.beginning_offsets, addresses)
    cursors = {address: Cursor(0 if address.topic in known else first) for address, first in firsts.items()}
    ticks = [address for address in addresses if address.topic in reading.tick_topics and address.topic not in known]
    start = "beginning" if reading.cursors else reading.start
    for address in ticks:
        cursors[address].after = reading.closed_until
    if start == "beginning" or not ticks:
        return cursors
    if start == "now":
        since, ends = time.time_ns(), cluster.offsets(consumer.end_offsets, ticks)
    else:
        since, ends = start, offsets_since(cluster, consumer, ticks, start)
    for address in ticks:
        cursors[address].start = ends[address]
        if start != "now":
            cursors[address].after = max(since, reading.closed_until or 0)
    if reading.interval_end(since) > since > (reading.closed_until or 0):
        at = 0 if start == "now" else since
        cursors[ticks[0]].doubts = [Doubt("the book started part of the way through this interval", (), at, at)]
    return cursors


def offsets_since(
    cluster: Cluster, consumer: KafkaConsumer, addresses: Collection[TopicPartition], since: int
) -> Offsets:
    """In each partition, an offset before which nothing is stamped after that time."""
    ends = cluster.offsets(consumer.end_offsets, addresses)
    written = dict.fromkeys(addresses, max(since - _MARGIN, 0) * 1000 // SECOND)

    def ask(_: object, timeout_ms: float) -> Offsets:
        found = consumer.offsets_for_times(written, timeout_ms)
        return {address: record.offset for address, record in found.items() if record}

    return ends | cluster.offsets(ask, addresses)

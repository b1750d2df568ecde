"""Decodes the last few records of a topic, and says what they hold."""

import time
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from kafka import TopicPartition

from connectors.codecs.events import decode_event
from connectors.input_settings import InputSettings
from connectors.kafka.audit import Finding, Topic
from connectors.kafka.client.cluster import Cluster
from connectors.kafka.consume.decoding import DecoderUnavailableError, RecordDecoder
from connectors.kafka.progress import read_progress
from connectors.schema.messages import Rejection
from connectors.times import MINUTE

_RECORDS_A_PARTITION = 50


def sample_ticks(cluster: Cluster, topic: Topic, settings: InputSettings, held: Collection[str]) -> Iterator[Finding]:
    """`held` are the symbols of the books that read the topic."""
    records = [each for each in _last_records(cluster, topic) if each.value or read_progress(each.headers) is None]
    if not records:
        yield Finding("warning", f"the topic {topic.name} holds no tick to decode")
        return
    decoder, sample = RecordDecoder(cluster.settings, settings), f"the last {len(records)} records of {topic.name}"
    try:
        decoded = decoder.decode(records)
    except DecoderUnavailableError as error:
        yield Finding("error", f"{sample} cannot be decoded: {error}")
        return
    ticks = decoded.ticks
    if len(ticks):
        last = int(ticks.time.argmax())
        stamp = np.datetime_as_string(np.datetime64(int(ticks.time[last]), "ns"), "ms", "UTC")
        price = ticks.price[last]
        if ticks.bid is not None and ticks.ask is not None and np.isnan(price):
            price = f"{ticks.bid[last]}/{ticks.ask[last]}"
        formats = ", ".join(sorted(decoder.schemas)) or "JSON"
        latest = f"{ticks.names[ticks.symbol[last]]} at {price}, {stamp}"
        yield Finding("ok", f"{sample} hold {len(ticks)} ticks ({formats}); the latest is {latest}")
        if ticks.time[last] > time.time_ns() + MINUTE:
            yield Finding("warning", f"that tick of {topic.name} is stamped in the future: check the feed's time zone")
        if not set(ticks.names) & set(held):
            yield Finding("warning", f"{sample} hold no symbol of a book, only such as {', '.join(ticks.names[:5])}")
    if decoded.rejections:
        text = f"{len(decoded.rejections)} ticks in {sample} would be rejected: {_cause(decoded.rejections[-1][1])}"
        yield Finding("warning" if len(ticks) else "error", text)
    elif not len(ticks):
        yield Finding("warning", f"{sample} hold no tick{' that `where` keeps' if settings.where else ''}")


def sample_events(cluster: Cluster, topic: Topic, settings: InputSettings) -> Iterator[Finding]:
    events = [decode_event(record.value or b"", settings) for record in _last_records(cluster, topic)]
    sample = f"the last {len(events)} records of {topic.name}"
    if refused := [each for each in events if isinstance(each, Rejection)]:
        yield Finding("warning", f"{len(refused)} of {sample} would be rejected: {_cause(refused[-1])}")
    elif events:
        yield Finding("ok", f"{sample} are events")


def _cause(refusal: Rejection) -> str:
    return f"{refusal.detail}, as in {refusal.record[:120]!r}"


def _last_records(cluster: Cluster, topic: Topic) -> list[Any]:
    addresses = [TopicPartition(topic.name, number) for number in range(topic.partitions)]
    with cluster.consumer() as consumer:
        consumer.assign(addresses)
        ends = cluster.offsets(consumer.end_offsets, addresses)
        for address, first in cluster.offsets(consumer.beginning_offsets, addresses).items():
            consumer.seek(address, max(first, ends[address] - _RECORDS_A_PARTITION))
        batches = cluster.read_to(consumer, ends)
        return [record for address, batch in batches for record in batch if record.offset < ends[address]]

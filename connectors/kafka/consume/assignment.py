"""The partitions that a book reads, kept in step with the cluster."""

import logging

from kafka import TopicPartition
from kafka.errors import KafkaError, LogTruncationError

from connectors.kafka.client.cluster import Cluster
from connectors.kafka.client.connecting import ASK_MS
from connectors.kafka.consume.cursor import Cursor, name_of, read_cursors
from connectors.kafka.consume.doubts import FaultSchedule
from connectors.kafka.consume.layout import Layout, read_layout
from connectors.kafka.consume.partitions import EventPartition, Partition
from connectors.kafka.consume.readers import Readers
from connectors.kafka.consume.reading import Reading
from connectors.kafka.consume.starting import first_cursors
from connectors.kafka.consume.tick_partition import TickPartition
from connectors.kafka.topics import topic
from connectors.schema.messages import Rejection

log = logging.getLogger(__name__)


class Assignment:
    def __init__(self, cluster: Cluster, reading: Reading, readers: Readers, schedule: FaultSchedule) -> None:
        self.ticks: dict[TopicPartition, TickPartition] = {}
        self.events: dict[TopicPartition, EventPartition] = {}
        self.missing: str | None = None
        """An input topic that does not exist. Nothing is read meanwhile."""
        self.gaps: list[Rejection] = []
        self.failed_over: set[TopicPartition] = set()
        """The partitions whose leader has changed. The caller empties this and `gaps`."""
        self._cluster, self._reading, self._readers, self._schedule = cluster, reading, readers, schedule
        self._topics = [*reading.tick_topics, topic(cluster.settings, "events")]
        self._layout: Layout | None = None
        self._retired: set[str | None] = set()
        """The ids of topics that have been replaced, which a broker that lags may still give."""
        for address, cursor in read_cursors(reading.cursors).items():
            if address.topic in self._topics:
                self._add(address, cursor)

    def partitions(self) -> list[Partition]:
        """Any thread may ask."""
        return [*self.ticks.copy().values(), *self.events.copy().values()]

    def survey(self) -> bool:
        """Follow topics that go or are made again, new partitions and new leaders. Gives whether anything changed."""
        layout = read_layout(self._readers.checks, self._topics, ASK_MS)
        if layout == self._layout or (self._layout and self._retired & {*layout.topic_ids.values()}):
            return False
        self._layout = None
        self._readers.renew()
        was, self.missing = self.missing, next((name for name in self._topics if name not in layout.topic_ids), None)
        if not self.missing:
            self._follow(layout)
            self._readers.seek(self.ticks, self.events)
        elif not was:
            log.error("paused, since the topic %s does not exist", self.missing, extra={"book": self._reading.book})
        self._layout = layout
        return True

    def find_gaps(self, error: KafkaError | None = None) -> None:
        """An offset was not where it should be. Report what is lost, and go on with what there is."""
        self.survey()
        if self.missing:
            return
        checks, addresses = self._readers.checks, [*self.ticks, *self.events]
        firsts = self._cluster.offsets(checks.beginning_offsets, addresses)
        ends = self._cluster.offsets(checks.end_offsets, addresses)
        if isinstance(error, LogTruncationError):
            ends |= {address: found.offset for address, found in error.divergent_offsets.items() if found}
        for partition in self.partitions():
            first, end = firsts[partition.address], ends[partition.address]
            if partition.offset < first:
                self.gaps.append(partition.lose(first))
            elif partition.offset > end:
                # Only a topic that is known to be the same one can have merely lost its tail.
                again = end if partition.identified else first
                ids = partition.cursor.cluster_id, partition.cursor.topic_id
                self.gaps.append(partition.start_again(again, f"offset {partition.offset} is past the end", *ids))
        self._readers.seek(self.ticks, self.events)

    def _follow(self, layout: Layout) -> None:
        checks = self._readers.checks
        known = {partition.address.topic for partition in self.partitions()}
        if replaced := [each for each in self.partitions() if layout.change(each.address.topic, each.cursor)]:
            firsts = self._cluster.offsets(checks.beginning_offsets, layout.leader_epochs)
            for partition in replaced:
                self._replace(partition, layout, firsts.get(partition.address))
        if new := [each for each in layout.leader_epochs if each not in self.ticks and each not in self.events]:
            for address, cursor in first_cursors(self._cluster, checks, self._reading, new, known).items():
                cursor.topic_id = layout.topic_ids[address.topic]
                self._add(address, cursor)
                if address.topic in known:
                    log.info("reading the new partition %s", name_of(address), extra={"book": self._reading.book})
        for partition in self.partitions():
            address, cursor = partition.address, partition.cursor
            cursor.cluster_id, cursor.topic_id = layout.cluster_id, layout.topic_ids[address.topic]
            if (epoch := layout.leader_epochs.get(address)) is not None:
                if cursor.leader_epoch is not None and epoch > cursor.leader_epoch:
                    self.failed_over.add(address)
                cursor.leader_epoch = epoch

    def _replace(self, partition: Partition, layout: Layout, first: int | None) -> None:
        address, cursor = partition.address, partition.cursor
        if cursor.topic_id not in (None, layout.topic_ids[address.topic]):
            self._retired.add(cursor.topic_id)
        if first is None:
            del (self.ticks if address in self.ticks else self.events)[address]
            return
        why = f"the topic {layout.change(address.topic, cursor)}"
        gap = partition.start_again(first, why, layout.cluster_id, layout.topic_ids[address.topic])
        # One report for a topic is enough.
        if address.partition == 0:
            self.gaps.append(gap)

    def _add(self, address: TopicPartition, cursor: Cursor) -> None:
        if address.topic in self._reading.tick_topics:
            settings, note = self._cluster.settings, self._schedule.note
            self.ticks[address] = TickPartition(address, cursor, self._reading, settings, note)
        else:
            self.events[address] = EventPartition(address, cursor, self._reading, self._cluster.settings)

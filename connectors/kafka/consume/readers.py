"""The two consumers of a book's input."""

from collections.abc import Mapping
from contextlib import ExitStack

from kafka import TopicPartition

from connectors.kafka.client.cluster import Cluster
from connectors.kafka.consume.partitions import Partition
from connectors.kafka.consume.unpacking import RUNS_A_POLL, TickRecords

POLL_MS = 100


class Readers(ExitStack):
    """`ticks` waits on the broker for new records, so `checks`, which never does, reads the events and end offsets.

    A poll of `ticks` gives each partition's records in runs.
    """

    def __init__(self, cluster: Cluster) -> None:
        super().__init__()
        self._cluster = cluster
        self._used = True

    def renew(self) -> None:
        """Leave nothing in flight to a broker that has gone, and nothing fetched from a topic that has."""
        if not self._used:
            return
        self.close()
        self.ticks = self.enter_context(self._cluster.consumer(fetch_max_wait_ms=POLL_MS, max_poll_records=RUNS_A_POLL))
        self.checks = self.enter_context(self._cluster.consumer())
        self.ticks._fetcher.PartitionRecords = TickRecords
        self._used = False

    def seek(self, ticks: Mapping[TopicPartition, Partition], events: Mapping[TopicPartition, Partition]) -> None:
        self._used = True
        for consumer, partitions in ((self.ticks, ticks), (self.checks, events)):
            if consumer.assignment() != partitions.keys():
                consumer.assign(list(partitions))
            for address, partition in partitions.items():
                consumer.seek(address, partition.offset)

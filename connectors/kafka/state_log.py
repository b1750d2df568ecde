"""Named entries of any size in a compacted topic. An entry is stored in parts, keyed `<name>/<part>`."""

from collections import defaultdict
from collections.abc import Iterator

from kafka import TopicPartition

from connectors.kafka.client.cluster import Cluster
from connectors.kafka.produce.writing import RECORD_OVERHEAD, Record


class StateLog:
    """Gives the records of each change, for the caller to commit. If that fails, the log must be read again."""

    def __init__(self, cluster: Cluster, topic: str) -> None:
        self.topic = topic
        self._cluster = cluster
        self._keys: dict[str, set[bytes]] = {}

    @property
    def names(self) -> list[str]:
        return list(self._keys)

    def read(self) -> dict[str, bytes]:
        """The committed entries. Fence other writers first, or they may change them meanwhile."""
        partition = TopicPartition(self.topic, 0)
        entries: dict[str, dict[bytes, bytes]] = defaultdict(dict)
        with self._cluster.consumer(max_partition_fetch_bytes=8 << 20) as consumer:
            consumer.assign([partition])
            consumer.seek(partition, self._cluster.offsets(consumer.beginning_offsets, [partition])[partition])
            ends = self._cluster.offsets(consumer.end_offsets, [partition])
            for _, batch in self._cluster.read_to(consumer, ends):
                # A poll may stop in the middle of a later transaction.
                for record in (record for record in batch if record.offset < ends[partition]):
                    key = record.key or b""
                    parts = entries[key.rpartition(b"/")[0].decode(errors="replace")]
                    if record.value is None:
                        parts.pop(key, None)
                    else:
                        parts[key] = record.value
        self._keys = {name: set(parts) for name, parts in entries.items() if parts}
        return {name: b"".join(part for _, part in sorted(entries.pop(name).items())) for name in self._keys}

    def put(self, name: str, content: bytes) -> Iterator[Record]:
        step = self._cluster.settings.max_message_bytes - RECORD_OVERHEAD
        starts = {f"{name}/{part:06d}".encode(): start for part, start in enumerate(range(0, len(content), step))}
        yield from self._tombstones(self._keys.get(name, set()) - starts.keys())
        self._keys[name] = set(starts)
        for key, start in starts.items():
            yield Record(self.topic, key, content[start : start + step], partition=0)

    def delete(self, name: str) -> Iterator[Record]:
        return self._tombstones(self._keys.pop(name))

    def _tombstones(self, keys: set[bytes]) -> Iterator[Record]:
        return (Record(self.topic, key, None, partition=0) for key in sorted(keys))

"""What the cluster says of a book's input topics: their ids, partitions and leaders."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import TopicAuthorizationFailedError, UnknownTopicOrPartitionError, for_code

from connectors.kafka.client.connecting import describe_topics
from connectors.kafka.consume.cursor import Cursor


@dataclass(frozen=True)
class Layout:
    cluster_id: str | None
    topic_ids: Mapping[str, str | None]
    """Of the topics that exist. Brokers before Kafka 2.8 give none."""
    leader_epochs: Mapping[TopicPartition, int]
    """For every partition. The number rises whenever its leader changes."""

    def change(self, topic: str, cursor: Cursor) -> str | None:
        """Why the cursor's offsets mean nothing here, if that is so."""
        if None not in (cursor.cluster_id, self.cluster_id) and cursor.cluster_id != self.cluster_id:
            return "is on another cluster"
        if None not in (cursor.topic_id, self.topic_ids[topic]) and cursor.topic_id != self.topic_ids[topic]:
            return "was deleted and made again"
        return None


def read_layout(consumer: KafkaConsumer, topics: Collection[str], timeout_ms: float) -> Layout:
    """Asks a broker. The consumer's own copy may be minutes old."""
    answer = describe_topics(consumer, topics, timeout_ms)
    ids: dict[str, str | None] = {}
    epochs: dict[TopicPartition, int] = {}
    for topic in answer.topics:
        if topic.error_code == TopicAuthorizationFailedError.errno:
            raise TopicAuthorizationFailedError(topic.name)
        if not topic.error_code:
            ids[topic.name] = str(topic.topic_id) if topic.topic_id else None
            epochs |= {TopicPartition(topic.name, each.partition_index): each.leader_epoch for each in topic.partitions}
        elif topic.error_code != UnknownTopicOrPartitionError.errno:
            raise for_code(topic.error_code)(topic.name)
    return Layout(answer.cluster_id, ids, dict(sorted(epochs.items())))

import threading

import pytest
from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError
from kafka.protocol.consumer import IsolationLevel
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder

from connectors.kafka.client.cluster import Cluster, PartitionRecords
from connectors.kafka.settings import KafkaSettings


def test_a_call_that_never_returns_is_given_up():
    never = threading.Event()
    with pytest.raises(KafkaTimeoutError, match="within 1s"):
        Cluster(KafkaSettings(timeout="1s")).within_deadline(never.wait)
    never.set()


def test_a_marker_that_compaction_has_emptied_is_passed_over():
    def builder():
        return DefaultRecordBatchBuilder(2, 0, True, producer_id=7, producer_epoch=0, base_sequence=0, batch_size=999)

    marker, data = builder().build(), builder()
    marker[DefaultRecordBatchBuilder.ATTRIBUTES_OFFSET + 1] |= DefaultRecordBatchBuilder.CONTROL_MASK
    data.append(0, 0, b"key", b"kept", [])
    log = MemoryRecords(bytes(marker + data.build()))
    options = {"check_crcs": False, "isolation_level": IsolationLevel.READ_COMMITTED}
    assert [record.value for record in PartitionRecords(0, TopicPartition("state", 0), log, **options).take()] == [
        b"kept"
    ]

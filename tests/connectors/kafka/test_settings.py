import pytest
from pydantic import ValidationError

from connectors.kafka.settings import KafkaSettings
from connectors.kafka.topics import state_topic, topic


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"bootstrap_servers": "broker"}, "HOST:PORT"),
        ({"bootstrap_servers": "kafka://me:hunter2@broker:9092"}, "HOST:PORT"),
        ({"topic_prefix": "my desk"}, "cannot name a topic"),
        ({"timeout": "1h"}, "from"),
        ({"ca_file": "ca.pem"}, "needs `security_protocol`"),
        ({"security_protocol": "SSL", "password": "hunter2"}, "needs `security_protocol`"),
        ({"security_protocol": "SASL_SSL", "password": "hunter2"}, "needs `sasl_mechanism`"),
        ({"security_protocol": "SSL", "key_file": "key.pem"}, "needs `certificate_file`"),
    ],
)
def test_settings_that_cannot_work_or_would_be_ignored_are_refused(keys, problem):
    with pytest.raises(ValidationError, match=problem) as refusal:
        KafkaSettings(**keys)
    assert "hunter2" not in str(refusal.value)


def test_servers_may_be_a_list():
    assert KafkaSettings(bootstrap_servers=["a:1", " [::1]:2"]).bootstrap_servers == "a:1,[::1]:2"


def test_topics_have_the_prefix_unless_they_are_named():
    settings = KafkaSettings(topic_prefix="desk", topics={"ticks": "market.trades"})
    assert [topic(settings, role) for role in ("ticks", "risk")] == ["market.trades", "desk.risk"]


def test_no_two_books_share_a_state_topic():
    """Kafka takes '.' and '_' for the same character."""
    topics = [state_topic(KafkaSettings(), name) for name in ("us", "a b", "a-b", "a.b", "a_b", "日本", "中国")]
    assert topics[0] == "tailwatch.state.us"
    assert len({name.replace(".", "_") for name in topics}) == len(topics)
    assert all(name.isascii() and " " not in name for name in topics)

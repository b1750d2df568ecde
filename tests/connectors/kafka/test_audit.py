import pytest

from connectors.kafka.audit import Topic, audit, exposed_secrets
from connectors.kafka.settings import KafkaSettings


@pytest.mark.parametrize(
    ("brokers", "replicas", "configs", "warning"),
    [
        (1, 1, {}, None),
        (3, 1, {}, "only one replica of state"),
        (3, 3, {"min.insync.replicas": "1"}, "min.insync.replicas=2"),
        (3, 3, {"min.insync.replicas": "2"}, None),
        (3, 2, {"unclean.leader.election.enable": "true"}, "lose what was committed"),
    ],
)
def test_replication_that_could_lose_the_state_is_a_warning(brokers, replicas, configs, warning):
    state = Topic("state", "state", 1, replicas, {"cleanup.policy": "compact", **configs}, ())
    found = [warning in each.text for each in audit([state], KafkaSettings(), brokers, ())]
    assert found == ([True] if warning else [])


@pytest.mark.parametrize(("protocol", "scheme", "count"), [("SASL_PLAINTEXT", "http", 2), ("SASL_SSL", "https", 0)])
def test_credentials_sent_in_the_clear_are_a_warning(protocol, scheme, count):
    registry = {"schema_registry": f"{scheme}://127.0.0.1:8081", "schema_registry_token": "horse"}
    settings = KafkaSettings(security_protocol=protocol, sasl_mechanism="PLAIN", username="risk", **registry)
    assert len(list(exposed_secrets(settings))) == count

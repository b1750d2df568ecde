"""What is unsafe about the topics that an installation uses."""

import difflib
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

from kafka import KafkaAdminClient, TopicPartition
from kafka.admin import ConfigResource, OffsetSpec
from kafka.errors import KafkaError

from connectors.kafka.settings import KafkaSettings
from connectors.times import DAY, HOUR

OPTIONAL_ROLES = ("live", "limits")
"""Access rules that were set up for 0.1.0 may not allow these topics, and closes do not need them."""
NO_LIVE_FIGURES = "Live figures are not published until it exists and may be written to"

_OPERATIONS = {"ticks": ("READ",), "events": ("READ",), "state": ("READ", "WRITE")}
_MILLISECOND = 1_000_000
_TRIES = 10


@dataclass(frozen=True)
class Finding:
    level: Literal["ok", "warning", "error"]
    text: str
    refuses_start: bool = False


@dataclass(frozen=True)
class Topic:
    name: str
    role: str
    partitions: int
    replicas: int
    configs: Mapping[str, str]
    """Empty if this client may not describe them."""
    operations: Collection[str]
    """What this client may do; empty if the broker does not say."""
    leaderless: int = 0
    unused: bool = False
    """Whether it is a tick topic that has never held a record."""

    def number(self, key: str) -> int:
        """-1 where there is no limit, or it is not known."""
        return int(self.configs.get(key) or -1)


def describe_topics(admin: KafkaAdminClient, roles: Mapping[str, str]) -> list[Topic]:
    """`roles` gives the role of each topic by name. All must exist."""
    if not roles:
        return []
    resources = [ConfigResource("TOPIC", name) for name in roles]
    # The broker that answers may not yet have heard of a topic that was just made.
    for _ in range(_TRIES):
        configs = admin.describe_configs(resources, config_filter="all")["topic"]
        found = {each["name"]: each for each in admin.describe_topics(list(roles))}
        allowed = [name for name in roles if "DESCRIBE_CONFIGS" in (found[name].get("authorized_operations") or ())]
        if all(map(configs.get, allowed)) and all(each["partitions"] for each in found.values()):
            break
        time.sleep(0.05)
    return [_topic(admin, role, found[name], configs.get(name, {})) for name, role in roles.items()]


def _topic(admin: KafkaAdminClient, role: str, metadata: dict[str, Any], configs: dict[str, Any]) -> Topic:
    name, partitions = metadata["name"], metadata["partitions"]
    leaderless = sum(each["leader_id"] < 0 for each in partitions)
    unused = False
    if role == "ticks" and partitions and not leaderless:
        ends = {TopicPartition(name, each["partition_index"]): OffsetSpec.LATEST for each in partitions}
        # A broker that is away must not hold up the start for the sake of a hint.
        with suppress(KafkaError):
            unused = not any(end.offset for end in admin.list_partition_offsets(ends, timeout_ms=500).values())
    return Topic(
        name,
        role,
        len(partitions),
        min((len(each["replica_nodes"]) for each in partitions), default=0),
        {key: config["value"] for key, config in configs.items()},
        metadata.get("authorized_operations") or (),
        leaderless,
        unused,
    )


def audit(
    topics: Collection[Topic], settings: KafkaSettings, brokers: int, others: Collection[str], keep_ticks: int = DAY
) -> Iterator[Finding]:
    """`others` are the cluster's other topics, and `keep_ticks` the least time for which ticks should be kept."""
    for topic in topics:
        yield from _access(topic)
        yield from _durability(topic, keep_ticks)
        if topic.leaderless:
            yield Finding("error", f"{topic.leaderless} partitions of the topic {topic.name} have no leader")
        # A new installation's own topic is empty too, and that is no cause for alarm.
        if topic.unused and (topic.name != f"{settings.topic_prefix}.ticks" or _like(topic.name, others)):
            advice = spelling_advice(topic.name, others)
            yield Finding("warning", f"the tick topic {topic.name} has never held a record. {advice}")
    yield from _replication(topics, brokers)
    sizes = {each.name: each.number("max.message.bytes") for each in topics if each.role in ("state", "covariance")}
    if small := {name: size for name, size in sizes.items() if 0 < size < settings.max_message_bytes}:
        yield Finding(
            "warning",
            f"a large message would be refused by {', '.join(small)}: "
            f"set `kafka.max_message_bytes` to {min(small.values())} or less, or raise max.message.bytes",
        )


def spelling_advice(name: str, others: Collection[str]) -> str:
    like = _like(name, others)
    return f"Did you mean {like[0]}?" if like else "Is its name right, and is a producer running?"


def _like(name: str, others: Collection[str]) -> list[str]:
    return difflib.get_close_matches(name, others, 1, 0.9)


def _access(topic: Topic) -> Iterator[Finding]:
    needed = _OPERATIONS.get(topic.role, ("WRITE",))
    if topic.operations and (denied := [each.lower() for each in needed if each not in topic.operations]):
        text = f"the access rules do not let this client {' or '.join(denied)} the topic {topic.name}"
        optional = topic.role in OPTIONAL_ROLES
        yield Finding("warning", f"{text}. {NO_LIVE_FIGURES}") if optional else Finding("error", text)


def _durability(topic: Topic, keep_ticks: int) -> Iterator[Finding]:
    name, policy = topic.name, topic.configs.get("cleanup.policy")
    if topic.role == "state" and policy is None:
        yield Finding(
            "warning",
            f"cannot tell whether the topic {name} has cleanup.policy=compact: allow this client DescribeConfigs on "
            "it. If it has not, retention will delete the state, and closes will be published twice",
        )
    elif topic.role == "state" and policy != "compact":
        text = f"the topic {name} must have cleanup.policy=compact, or retention will delete the state"
        yield Finding("error", text, refuses_start=True)
    elif topic.role == "events" and policy is None:
        text = f"cannot tell whether the topic {name} has retention.ms=-1: allow this client DescribeConfigs on it"
        yield Finding("warning", text)
    elif topic.role in ("ticks", "events") and "compact" in (policy or ""):
        text = f"the topic {name} is compacted, so only the last of the {topic.role} with one key is kept"
        yield Finding("warning", f"{text}: set cleanup.policy=delete")
    elif topic.role == "events" and max(topic.number("retention.ms"), topic.number("retention.bytes")) >= 0:
        yield Finding(
            "warning",
            f"the topic {name} needs retention.ms=-1 and retention.bytes=-1, "
            "or an event may be deleted before it takes effect",
        )
    elif topic.role == "ticks" and 0 <= (kept := topic.number("retention.ms") * _MILLISECOND) < keep_ticks:
        yield Finding(
            "warning",
            f"the topic {name} keeps ticks for {kept / HOUR:.3g} hours, and a book that restarts reads all since its "
            f"last close: set retention.ms to {keep_ticks // _MILLISECOND} or more",
        )


def _replication(topics: Collection[Topic], brokers: int) -> Iterator[Finding]:
    if brokers > 1 and (single := [each.name for each in topics if each.replicas == 1]):
        yield Finding(
            "warning",
            f"the cluster has {brokers} brokers, but there is only one replica of {', '.join(single)}: losing its "
            "broker loses it. Add replicas, and set `kafka.replication_factor` for new topics",
        )
    vital = [each for each in topics if each.role in ("state", "events") and each.replicas > 1]
    if lax := [each.name for each in vital if each.replicas > 2 and each.number("min.insync.replicas") == 1]:
        yield Finding("warning", f"a write to {', '.join(lax)} may rest on one replica: set min.insync.replicas=2")
    if unclean := [each.name for each in vital if each.configs.get("unclean.leader.election.enable") == "true"]:
        text = f"a replica that is behind may become the leader of {', '.join(unclean)}, and lose what was committed"
        yield Finding("warning", f"{text}: set unclean.leader.election.enable=false")


def exposed_secrets(settings: KafkaSettings) -> Iterator[Finding]:
    registry_secret = settings.schema_registry_username or settings.schema_registry_token_file
    exposed = {
        "the brokers": settings.sasl_mechanism in ("PLAIN", "OAUTHBEARER") and not settings.tls,
        "the token endpoint": "http://" in (settings.oauth_token_url or ""),
        "the schema registry": "http://" in (settings.schema_registry or "")
        and (registry_secret or settings.schema_registry_token),
    }
    for place in filter(exposed.__getitem__, exposed):
        yield Finding("warning", f"credentials are sent to {place} without TLS")

"""The names of the topics, and their creation."""

import hashlib
import logging
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, get_args

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from kafka.errors import TopicAlreadyExistsError, for_code

from connectors.errors import InputError
from connectors.kafka.client.cluster import Cluster
from connectors.kafka.settings import KafkaSettings, Role, checked_topic

log = logging.getLogger(__name__)

# Only closed segments are compacted, so they are kept small: a takeover reads all that is left.
_COMPACTED = {
    "cleanup.policy": "compact",
    "segment.bytes": str(64 << 20),
    "segment.ms": "3600000",
    "delete.retention.ms": "3600000",
}
# An event dated months ahead is read again at each restart until it takes effect.
_KEPT = {"retention.ms": "-1"}
# ACLs that were set up for 0.1.0 may not allow these.
_OPTIONAL = ("live", "limits")


def topic(settings: KafkaSettings, role: str) -> str:
    return next((name for key, name in settings.topics.items() if key == role), f"{settings.topic_prefix}.{role}")


def tick_topics(settings: KafkaSettings, own: Collection[str]) -> tuple[str, ...]:
    """Those that a book with these `tick_topics` reads."""
    try:
        return tuple(dict.fromkeys(map(checked_topic, own))) or (topic(settings, "ticks"),)
    except ValueError as error:
        raise InputError(f"`tick_topics`: {error}") from None


def state_topic(settings: KafkaSettings, book: str) -> str:
    """Also the book's transactional id. A name that a topic cannot hold is told from its like by a hash."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "-", book)
    suffix = "" if plain == book else f"-{hashlib.sha256(book.encode()).hexdigest()[:8]}"
    return f"{settings.topic_prefix}.state.{plain}{suffix}"


def create_topics(cluster: Cluster, ticks: Iterable[str], books: Iterable[str] = ()) -> None:
    """Create those that are missing. Those that exist are left as they are."""
    settings, ticks = cluster.settings, set(ticks)
    others = [topic(settings, role) for role in get_args(Role) if role != "ticks"]
    states = [state_topic(settings, book) for book in books]
    if shared := [name for name in others if name in ticks or others.count(name) > 1]:
        raise InputError(f"the topic {shared[0]} is given two roles")
    wanted: dict[str, dict[str, Any]] = {name: {"num_partitions": settings.tick_partitions} for name in sorted(ticks)}
    wanted |= {name: {"num_partitions": 1} for name in others}
    wanted[topic(settings, "events")]["configs"] = _KEPT
    wanted |= {name: {"num_partitions": 1, "configs": _COMPACTED} for name in states}
    with cluster.admin() as admin:
        existing = set(cluster.within_deadline(admin.list_topics))
        missing = {name: layout for name, layout in wanted.items() if name not in existing}
        optional = {
            name: missing.pop(name) for name in (topic(settings, role) for role in _OPTIONAL) if name in missing
        }
        if missing:
            _create(cluster, admin, missing)
        try:
            if optional:
                _create(cluster, admin, optional)
        except InputError as error:
            log.warning("%s. Live figures are not published until it exists and may be written to", error)
        if found := [name for name in states if name in existing]:
            _check_compacted(cluster, admin, found)


def _create(cluster: Cluster, admin: KafkaAdminClient, topics: Mapping[str, dict[str, Any]]) -> None:
    replicas = {"replication_factor": cluster.settings.replication_factor or -1}
    layouts = {name: layout | replicas for name, layout in topics.items()}
    for result in cluster.within_deadline(lambda: admin.create_topics(layouts, raise_errors=False))["topics"]:
        if not result["error_code"]:
            log.info("created topic %s", result["name"])
        # Another worker may have been quicker.
        elif result["error_code"] != TopicAlreadyExistsError.errno:
            cause = result["error_message"] or for_code(result["error_code"]).__name__
            raise InputError(f"cannot create the topic {result['name']}: {cause}")
    admin.wait_for_topics(list(topics), cluster.timeout_ms)


def _check_compacted(cluster: Cluster, admin: KafkaAdminClient, topics: list[str]) -> None:
    resources = [ConfigResource("TOPIC", name, ["cleanup.policy"]) for name in topics]
    described = cluster.within_deadline(lambda: admin.describe_configs(resources, config_filter="all"))
    for name, configs in described["topic"].items():
        # A client that may not read the topic's configuration gets none.
        if "cleanup.policy" in configs and configs["cleanup.policy"]["value"] != "compact":
            raise InputError(f"the topic {name} must have cleanup.policy=compact, or retention will delete the state")

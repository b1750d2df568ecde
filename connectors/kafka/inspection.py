"""A trial of all that a worker needs from Kafka. It publishes nothing, and disturbs no worker that is running."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from kafka import KafkaAdminClient
from kafka.errors import AuthorizationError, CoordinatorLoadInProgressError, CoordinatorNotAvailableError
from kafka.protocol.metadata import CoordinatorType

from connectors.codecs.registry import RegistryError
from connectors.input_settings import InputSettings
from connectors.kafka.audit import NO_LIVE_FIGURES, OPTIONAL_ROLES, Finding, Topic, spelling_advice
from connectors.kafka.client.cluster import Cluster
from connectors.kafka.client.failures import required
from connectors.kafka.client.registry import registry_get
from connectors.kafka.sampling import sample_events, sample_ticks
from connectors.kafka.settings import KafkaSettings
from connectors.kafka.topics import request_topics, state_topic, survey, topic_roles
from connectors.times import DAY

# From a daily close on Friday to the next, after a holiday on Monday.
_LONG_WEEKEND = 4 * DAY


@dataclass(frozen=True)
class BookInput:
    name: str
    tick_topics: Sequence[str]
    symbols: Collection[str]
    interval: int


def inspect_cluster(kafka: KafkaSettings, settings: InputSettings, books: Sequence[BookInput]) -> Iterator[Finding]:
    """Raises `InputError` if no broker can be used at all."""
    cluster = Cluster(kafka)
    roles = topic_roles(kafka, [name for book in books for name in book.tick_topics], [book.name for book in books])
    keep_ticks = _LONG_WEEKEND if any(book.interval >= DAY for book in books) else DAY
    with required(kafka), cluster.admin() as admin:
        about = cluster.within_deadline(admin.describe_cluster)
        way = " with ".join(filter(None, (kafka.security_protocol, kafka.sasl_mechanism)))
        yield Finding("ok", f"connected by {way} to cluster {about['cluster_id']}; brokers: {len(about['brokers'])}")
        existing = set(cluster.within_deadline(admin.list_topics))
        others = existing - roles.keys()
        present = {name: role for name, role in roles.items() if name in existing}
        topics, findings = survey(cluster, admin, present, others, keep_ticks)
        yield from map(_described, topics)
        yield from _missing(cluster, admin, {name: roles[name] for name in roles if name not in existing}, others)
        yield from findings
        yield from _coordinators(cluster, admin, [book.name for book in books])
        if kafka.schema_registry:
            yield _registry(kafka)
        for topic in topics:
            if topic.leaderless or (topic.operations and "READ" not in topic.operations):
                continue
            if topic.role == "ticks":
                held = {symbol for book in books if topic.name in book.tick_topics for symbol in book.symbols}
                yield from sample_ticks(cluster, topic, settings, held)
            elif topic.role == "events":
                yield from sample_events(cluster, topic, settings)


def _described(topic: Topic) -> Finding:
    facts = [f"partitions={topic.partitions}", f"replicas={topic.replicas}"]
    keys = ["cleanup.policy", *(["retention.ms"] if "delete" in topic.configs.get("cleanup.policy", "") else [])]
    facts += [f"{key}={topic.configs[key]}" for key in keys if key in topic.configs]
    return Finding("ok", f"found {topic.name}: {' '.join(facts)}")


def _missing(
    cluster: Cluster, admin: KafkaAdminClient, roles: dict[str, str], others: Collection[str]
) -> Iterator[Finding]:
    problems = request_topics(cluster, admin, roles, others, trial=True)
    for name, role in roles.items():
        if name in problems and role in OPTIONAL_ROLES:
            yield Finding("warning", f"{problems[name]}. {NO_LIVE_FIGURES}")
        elif name in problems:
            yield Finding("error", problems[name])
        elif role == "ticks":
            yield Finding("warning", f"the tick topic {name} would be created, empty. {spelling_advice(name, others)}")
        else:
            yield Finding("ok", f"{name} would be created")
    left_to_the_broker = roles.keys() - problems.keys() and not cluster.settings.replication_factor
    if left_to_the_broker and len(cluster.within_deadline(admin.describe_cluster)["brokers"]) > 1:
        text = "without `kafka.replication_factor`, new topics get the broker's default, which may be one replica"
        yield Finding("warning", text)


def _coordinators(cluster: Cluster, admin: KafkaAdminClient, books: Sequence[str]) -> Iterator[Finding]:
    """Being allowed to find a coordinator is all that can be tried: to join or to write would fence a worker."""
    settings, group, transaction = cluster.settings, CoordinatorType.GROUP, CoordinatorType.TRANSACTION
    needed = [("group", settings.topic_prefix, group)]
    needed += [("transactional id", state_topic(settings, book), transaction) for book in books]
    for what, name, kind in needed:
        try:
            _patiently(cluster, partial(admin._manager.run, admin._find_coordinator_ids, [name], kind))
            yield Finding("ok", f"the {what} {name} has a coordinator")
        except AuthorizationError:
            yield Finding("error", f"the access rules do not let this client use the {what} {name}")
        except (CoordinatorNotAvailableError, CoordinatorLoadInProgressError):
            key = "offsets.topic" if kind == group else "transaction.state.log"
            advice = f"the brokers' {key}.replication.factor may exceed their number"
            yield Finding("error", f"the {what} {name} has no coordinator: {advice}")
            return
    for name in (f"{settings.topic_prefix}.{book}" for book in books):
        try:
            _patiently(cluster, partial(admin._manager.run, admin._find_coordinator_ids, [name], group))
        except AuthorizationError:
            text = f"the access rules do not let this client use the group {name}, so lag tools will not show it"
            yield Finding("warning", text)


def _patiently(cluster: Cluster, call: Callable[[], Any]) -> None:
    """A new cluster makes its internal topics when a coordinator is first asked for."""
    deadline = time.monotonic() + cluster.timeout / 3
    while True:
        try:
            cluster.within_deadline(call)
            return
        except (CoordinatorNotAvailableError, CoordinatorLoadInProgressError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def _registry(kafka: KafkaSettings) -> Finding:
    try:
        status, body = registry_get(kafka, "subjects")
    except RegistryError as error:
        return Finding("error", str(error))
    if status == 403 or (status == 200 and body.lstrip().startswith(b"[")):
        return Finding("ok", f"the schema registry at {kafka.schema_registry} answers")
    return Finding("error", f"{kafka.schema_registry} is not a schema registry with Confluent's API (status {status})")

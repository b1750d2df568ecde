"""The names of the topics, and their creation."""

import hashlib
import logging
import re
from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import Any, get_args

from kafka import KafkaAdminClient
from kafka.errors import (
    InvalidConfigurationError,
    InvalidRequestError,
    PolicyViolationError,
    TopicAlreadyExistsError,
    for_code,
)

from connectors.errors import InputError
from connectors.kafka.audit import (
    NO_LIVE_FIGURES,
    OPTIONAL_ROLES,
    Finding,
    Topic,
    audit,
    describe_topics,
    exposed_secrets,
    spelling_advice,
)
from connectors.kafka.client.cluster import Cluster
from connectors.kafka.settings import KafkaSettings, Role, checked_topic
from connectors.times import DAY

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
_CONFIGS = {"state": _COMPACTED, "events": _KEPT}
# A managed service may protect some settings. Each try leaves out more; compaction is never given up.
_EXPENDABLE = ((), ("segment.bytes",), ("segment.bytes", "segment.ms", "delete.retention.ms", "retention.ms"))
_REFUSED_SETTING = (InvalidConfigurationError.errno, InvalidRequestError.errno, PolicyViolationError.errno)
_FED = ("ticks", "events", "rejected")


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


def topic_roles(settings: KafkaSettings, ticks: Iterable[str], books: Iterable[str]) -> dict[str, str]:
    """Every topic that these books use, with its role. That of a book's own topic is "state"."""
    ticks = set(ticks)
    others = [(topic(settings, role), role) for role in get_args(Role) if role != "ticks"]
    names = [name for name, _ in others]
    if shared := [name for name in names if name in ticks or names.count(name) > 1]:
        raise InputError(f"the topic {shared[0]} is given two roles")
    states = {state_topic(settings, book): "state" for book in books}
    return dict.fromkeys(sorted(ticks), "ticks") | dict(others) | states


def create_topics(cluster: Cluster, ticks: Iterable[str], books: Iterable[str] = ()) -> None:
    """Create those that are missing, and with `books` log what is unsafe. Those that exist are left as they are."""
    settings, books = cluster.settings, list(books)
    roles = topic_roles(settings, ticks, books)
    if not books and not settings.create_topics:
        roles = {name: role for name, role in roles.items() if role in _FED}
    with cluster.admin() as admin:
        existing = set(cluster.within_deadline(admin.list_topics))
        others = existing - roles.keys()
        missing = {name: role for name, role in roles.items() if name not in existing}
        refusals = request_topics(cluster, admin, missing, others)
        if fatal := [problem for name, problem in refusals.items() if roles[name] not in OPTIONAL_ROLES]:
            raise InputError(fatal[0])
        if books:
            findings = [Finding("warning", f"{problem}. {NO_LIVE_FIGURES}") for problem in refusals.values()]
            present = {name: role for name, role in roles.items() if name not in refusals}
            _report([*findings, *survey(cluster, admin, present, others)[1]])


def request_topics(
    cluster: Cluster, admin: KafkaAdminClient, roles: Mapping[str, str], others: Collection[str], trial: bool = False
) -> dict[str, str]:
    """Create these topics, or in a `trial` only ask whether that would work. Gives the problem of each that fails."""
    if not cluster.settings.create_topics:
        absent = "does not exist, or this client may not describe it, and `kafka.create_topics` is off"
        hints = {name: f". {spelling_advice(name, others)}" for name, role in roles.items() if role == "ticks"}
        return {name: f"the topic {name} {absent}{hints.get(name, '')}" for name in roles}
    problems: dict[str, str] = {}
    waiting = dict(roles)
    for dropped in _EXPENDABLE:
        layouts = {name: _layout(cluster.settings, role, dropped) for name, role in waiting.items()}
        ask = partial(admin.create_topics, layouts, validate_only=trial, raise_errors=False)
        for result in cluster.within_deadline(ask)["topics"] if layouts else ():
            name, code = result["name"], result["error_code"]
            problems.pop(name, None)
            if not code and not trial:
                left_out = [key for key in _CONFIGS.get(roles[name], ()) if key in dropped]
                without = f" without {', '.join(left_out)}, which the broker refused" if left_out else ""
                log.info("created topic %s%s", name, without)
            # Another worker may have been quicker.
            elif code not in (0, TopicAlreadyExistsError.errno):
                problems[name] = f"cannot create the topic {name}: {result['error_message'] or for_code(code).__name__}"
            if code not in _REFUSED_SETTING:
                del waiting[name]
    if not trial and (made := [name for name in roles if name not in problems]):
        admin.wait_for_topics(made, cluster.timeout_ms)
    return {name: problems[name] for name in roles if name in problems}


def survey(
    cluster: Cluster, admin: KafkaAdminClient, roles: Mapping[str, str], others: Collection[str], keep_ticks: int = DAY
) -> tuple[list[Topic], list[Finding]]:
    """These topics, which exist, and what is unsafe about them."""
    topics = cluster.within_deadline(lambda: describe_topics(admin, roles))
    brokers = len(cluster.within_deadline(admin.describe_cluster)["brokers"])
    return topics, [*audit(topics, cluster.settings, brokers, others, keep_ticks), *exposed_secrets(cluster.settings)]


def _layout(settings: KafkaSettings, role: str, dropped: Collection[str]) -> dict[str, Any]:
    return {
        "num_partitions": settings.tick_partitions if role == "ticks" else 1,
        "replication_factor": settings.replication_factor or -1,
        "configs": {key: value for key, value in _CONFIGS.get(role, {}).items() if key not in dropped},
    }


def _report(findings: Collection[Finding]) -> None:
    for finding in findings:
        if finding.refuses_start:
            raise InputError(finding.text)
    for finding in findings:
        log.warning("%s", finding.text)

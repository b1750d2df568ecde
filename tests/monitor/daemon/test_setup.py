"""What start-up and `tailwatch check --connect` say of a cluster's topics and access rules."""

import json

import pytest
from kafka import KafkaAdminClient
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ACLResourcePatternType, ResourcePattern, ResourceType
from kafka.errors import PolicyViolationError

from connectors.errors import InputError
from connectors.input_settings import InputSettings
from connectors.kafka.inspection import BookInput, inspect_cluster
from connectors.kafka.topics import tick_topics
from connectors.times import DAY, MINUTE
from tests.broker import trials
from tests.broker.credentials import PASSWORD, RESTRICTED
from tests.broker.daemons import wait_until
from tests.broker.server import HOST, free_ports
from tests.broker.site import SYMBOLS, book, market, payload
from tests.support import tailwatch


def findings(site, level, interval=MINUTE, **keys):
    kafka = site.config.kafka
    us = BookInput("us", tick_topics(kafka, site.config.books["us"].tick_topics), SYMBOLS, interval)
    return "\n".join(each.text for each in inspect_cluster(kafka, InputSettings(**keys), [us]) if each.level == level)


def make(site, **configs):
    """Topics by role, as someone else might have made them."""
    with site.cluster.admin() as admin:
        layouts = {site.topic(role): {"configs": each} for role, each in configs.items()}
        admin.create_topics(layouts, wait_for_metadata=True)


def existing(site):
    with site.cluster.admin() as admin:
        return {name for name in admin.list_topics() if name.startswith(site.config.kafka.topic_prefix)}


@pytest.fixture
def restricted(site, kafka, credentials):
    """Makes 0.1.0's topics, and connects as a user with the access rules that it documented, but for some."""

    def connect(state="compact", without=()):
        make(site, us={"cleanup.policy": state}, events={"retention.ms": "-1"})
        make(site, **{role: {} for role in ("ticks", "risk", "covariance", "realized", "rejected")})
        site.configure(create_topics=False).feed(site.file(market(3)))
        rules = [("TOPIC", role, "READ") for role in ("ticks", "events", "us")]
        rules += [("TOPIC", role, "WRITE") for role in ("risk", "covariance", "realized", "rejected", "us")]
        rules += [("TOPIC", "us", "DESCRIBE_CONFIGS"), ("GROUP", None, "READ"), ("TRANSACTIONAL_ID", "us", "WRITE")]
        grant([rule for rule in rules if rule not in without])
        user = {"sasl_mechanism": "PLAIN", "username": RESTRICTED, "password": PASSWORD}
        listener = {"bootstrap_servers": kafka.listener("SASL_SSL"), "security_protocol": "SASL_SSL"}
        site.configure(**listener, **user, ca_file=credentials.file("authority.pem"))

    def grant(rules):
        def rule(kind, role, operation):
            name = site.topic(role) if role else site.config.kafka.topic_prefix
            resource = ResourcePattern(ResourceType[kind], name, ACLResourcePatternType.LITERAL)
            return ACL(f"User:{RESTRICTED}", "*", ACLOperation[operation], ACLPermissionType.ALLOW, resource)

        assert not admin.create_acls([rule(*each) for each in rules])["failed"]

    connect.grant = grant
    with site.cluster.admin() as admin:
        yield connect


def test_the_released_access_rules_run_a_book_with_a_warning_about_live_figures(site, restricted):
    restricted()
    daemon = site.start()
    trials.wait_for_close(daemon, 3)
    warning = daemon.wait_for(f"cannot create the topic {site.topic('live')}")
    assert (warning["level"], "Live figures are not published" in warning["message"]) == ("warning", True)
    assert daemon.get("/readyz")[0] == 200
    assert not findings(site, "error")
    assert f"the group {site.config.kafka.topic_prefix}.us, so lag tools" in findings(site, "warning")
    assert daemon.stop() == 0
    assert site.configure().published() == site.replayed(site.directory / "ticks.jsonl")


def test_each_missing_access_rule_is_named(site, restricted, caplog):
    make(site, live={})
    denied = [("TOPIC", "us", "WRITE"), ("TOPIC", "risk", "WRITE"), ("TOPIC", "us", "DESCRIBE_CONFIGS")]
    restricted("delete", [*denied, ("GROUP", None, "READ"), ("TRANSACTIONAL_ID", "us", "WRITE")])
    restricted.grant([("TOPIC", "live", "DESCRIBE")])
    wait_until(lambda: f"write the topic {site.topic('live')}. Live figures" in findings(site, "warning"))
    errors = findings(site, "error")
    assert f"write the topic {site.topic('us')}" in errors
    assert f"cannot create the topic {site.topic('risk')}" in errors
    assert f"the group {site.config.kafka.topic_prefix}\n" in errors
    assert f"the transactional id {site.topic('us')}" in errors
    restricted.grant([("TOPIC", "risk", "WRITE")])
    wait_until(lambda: not findings(site, "error").count(site.topic("risk")))
    site.create_topics()
    assert f"cannot tell whether the topic {site.topic('us')} has cleanup.policy=compact" in caplog.text


def test_a_check_of_a_new_installation_creates_nothing(site):
    shown = tailwatch("check", site.path, "--connect").stdout
    assert f"{site.topic('us')} would be created" in shown
    assert shown.endswith("Kafka is ready (errors: 0, warnings: 1)\n")
    assert not existing(site)


def test_a_sound_installation_gets_no_warning(site, caplog):
    site.feed(site.file(market(1)))
    site.create_topics()
    assert (findings(site, "warning"), findings(site, "error")) == ("", "")
    assert "hold 48 ticks (JSON)" in findings(site, "ok")
    assert not caplog.messages


def test_topics_that_would_lose_input_or_state_are_named_by_the_check_and_at_start_up(site, caplog):
    make(site, ticks={"retention.ms": "3600000"}, events={}, covariance={"max.message.bytes": "50000"})
    site.create_topics()
    for text in (caplog.text, findings(site, "warning")):
        assert "keeps ticks for 1 hours" in text
        assert f"{site.topic('events')} needs retention.ms=-1" in text
        assert "`kafka.max_message_bytes` to 50000" in text
    assert f"retention.ms to {4 * 86_400_000}" in findings(site, "warning", DAY)
    make(site.configure(topic_prefix=site.topic("other")), ticks={"cleanup.policy": "compact"}, us={})
    result = tailwatch("check", site.path, "--connect", status=2)
    assert f"warning the topic {site.topic('ticks')} is compacted" in result.stdout
    assert f"error   the topic {site.topic('us')} must have cleanup.policy=compact" in result.stdout


def test_a_misspelt_tick_topic_is_a_warning_at_each_start_or_with_creation_off_a_refusal(site, caplog):
    make(site, trades={})
    books = {"us": book(tick_topics=[site.topic("trade")])}
    advice = f"Did you mean {site.topic('trades')}?"
    with pytest.raises(InputError, match=f"`kafka.create_topics` is off. {advice}"):
        site.configure(books, create_topics=False, topics={"ticks": site.topic("trades")}).create_topics()
    assert existing(site) == {site.topic("ticks")}
    site.configure(books)
    site.create_topics()
    site.create_topics()
    assert caplog.text.count(f"{site.topic('trade')} has never held a record. {advice}") == 2


@pytest.mark.parametrize("protected", [{"segment.bytes"}, {"segment.bytes", "segment.ms", "retention.ms"}])
def test_settings_that_a_managed_service_protects_are_left_out(site, monkeypatch, caplog, protected):
    create = KafkaAdminClient.create_topics

    def with_a_policy(admin, layouts, **options):
        allowed = {name: each for name, each in layouts.items() if not protected & each["configs"].keys()}
        refusal = {"error_code": PolicyViolationError.errno, "error_message": "not editable"}
        refused = [{"name": name, **refusal} for name in layouts if name not in allowed]
        return {"topics": [*(create(admin, allowed, **options)["topics"] if allowed else ()), *refused]}

    monkeypatch.setattr(KafkaAdminClient, "create_topics", with_a_policy)
    site.create_topics()
    assert f"{site.topic('us')}: partitions=1 replicas=1 cleanup.policy=compact" in findings(site, "ok")
    assert ("needs retention.ms=-1" in caplog.text) == ("retention.ms" in protected)
    protected = {"cleanup.policy"}
    with pytest.raises(InputError, match=r"state\.eu: not editable"):
        site.configure({"eu": book()}).create_topics()


def test_the_check_says_what_is_wrong_with_the_records(site):
    site.send([payload([(4 * 10**18, "ZZZ", 1.0)])])
    site.send([json.dumps({"type": "position"}).encode()], role="events")
    warnings = findings(site, "warning")
    assert "stamped in the future" in warnings
    assert "no symbol of a book, only such as ZZZ" in warnings
    assert f"1 of the last 1 records of {site.topic('events')} would be rejected" in warnings
    assert "no tick that `where` keeps" in findings(site, "warning", where={"kind": "trade"})
    assert "missing required field `data.s`" in findings(site, "error", fields={"symbol": "data.s"})
    assert "cannot be reached" in findings(site.configure(schema_registry=f"http://{HOST}:{free_ports()[0]}"), "error")

"""The part of the released surface that only a running daemon shows: topics, keys, events, routes and metric names."""

import json
from pathlib import Path

from kafka import KafkaAdminClient

from tests.states.stored import samples
from tests.support import tailwatch

WIRE = json.loads((Path(__file__).parent / "wire" / "0.1.0.json").read_text())


def json_lines(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def test_a_daemon_has_the_released_topics_events_routes_and_metrics(site, tmp_path):
    site.configure(WIRE["books"])
    ticks, events = (json_lines(tmp_path / f"{name}.jsonl", WIRE[name]) for name in ("ticks", "events"))
    daemon = site.start()
    tailwatch("feed", site.path, ticks, "--events", events)

    # `feed` reads each event and writes it anew, so a key that is no longer known would be missing here.
    for released, sent in zip(WIRE["events"], site.messages("events"), strict=True):
        assert released.items() <= sent.items()

    def closed():
        return [one.value for one in samples(daemon.get("/metrics")[1], "tailwatch_book_sequence")] == [WIRE["closes"]]

    daemon.wait_until(closed)
    daemon.wait_until(lambda: daemon.get("/readyz")[0] == 200)
    for route, content in WIRE["routes"].items():
        status, body = daemon.get(route)
        assert (route, status, content in body) == (route, 200, True)
    assert site.messages("rejected") == []
    assert {role: sorted({record.key.decode() for record in site.records(role)}) for role in WIRE["keys"]} == WIRE[
        "keys"
    ]

    admin = KafkaAdminClient(bootstrap_servers=site.config.kafka.bootstrap_servers)
    try:
        assert {f"{site.config.kafka.topic_prefix}.{name}" for name in WIRE["topics"]} <= set(admin.list_topics())
    finally:
        admin.close()

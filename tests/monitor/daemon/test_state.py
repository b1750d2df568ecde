"""`tailwatch state`"""

import json

import pytest
from kafka import TopicPartition
from kafka.errors import KafkaError
from typer.testing import CliRunner

from connectors.errors import InputError
from connectors.kafka.state_log import StateLog
from monitor.cli import application
from monitor.commands import state as state_command
from monitor.daemon import kafka_transport
from tests.broker.site import Site, between, market, payload


@pytest.fixture(autouse=True)
def _frequent_snapshots(monkeypatch):
    monkeypatch.setattr(kafka_transport, "SNAPSHOT_CLOSES", 4)
    monkeypatch.setattr(kafka_transport, "_SNAPSHOT_SECONDS", float("inf"))
    monkeypatch.setattr(state_command, "start_logging", lambda: None)


def state(site, action, *arguments):
    words = ["state", action, str(site.path), "us", *map(str, arguments)]
    result = CliRunner().invoke(application(), words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def run_through(site, ticks, first, last, sequence=None):
    site.feed(site.file(between(ticks, first, last)))
    with site.following() as us:
        us.wait_for_close(sequence or last)


def figures(messages):
    return [{key: value for key, value in each.items() if key not in ("sequence", "replaces")} for each in messages]


def replayed(site, ticks):
    return [json.loads(message) for message in site.replayed(site.file(ticks))["risk", "us/desk"]]


def test_a_wrong_record_is_undone_by_skipping_it_and_rewinding(site):
    ticks = market(7)
    wrong = {"type": "positions", "timestamp": between(ticks, 5, 6)[0][0], "portfolio": "desk"}
    site.send([json.dumps(wrong | {"exposures": {"AAA": 9e9}}).encode()], role="events")
    run_through(site, ticks, 0, 6)
    shown = state(site, "show")
    assert "last close: sequence 6, as of 2023-11-14T22:06:00Z" in shown
    assert "snapshot: sequence 4, as of 2023-11-14T22:04:00Z" in shown
    assert [site.topic("events") + "[0]", "1", "1", "0", "1"] in [line.split() for line in shown.splitlines()]

    assert "rewind it" in state(site, "skip", f"{site.topic('events')}[0]@0")
    assert "2 closes will be made again, from sequence 7" in state(site, "rewind", 5)
    run_through(site, ticks, 6, 7, sequence=9)
    risk = site.messages("risk")
    assert [(each["sequence"], each.get("replaces")) for each in risk[5:]] == [(6, None), (7, 5), (8, 6), (9, None)]
    assert figures(risk[:4] + risk[6:]) == figures(replayed(site, ticks)) != figures(risk[:6] + risk[8:])
    assert [message["reason"] for message in site.messages("rejected")] == ["skipped"]


def test_a_running_book_notices_a_rewind_and_marks_again_what_it_had_marked(site, monkeypatch):
    monkeypatch.setattr(kafka_transport, "PROBE_SECONDS", 0.5)
    ticks = market(3)
    site.configure(tick_partitions=1).send([payload(between(ticks, 0, 1.5)), b"{broken"])
    site.feed(site.file(between(ticks, 1.5, 3)))
    with pytest.raises(KafkaError, match=r"Fenced|Epoch"), site.following() as us:  # noqa: PT012
        us.wait_for_close(3)
        monkeypatch.setattr(kafka_transport, "PROBE_SECONDS", 1e9)
        state(site, "rewind")
        monkeypatch.setattr(kafka_transport, "PROBE_SECONDS", 0.5)
        us.wait_until(lambda: False)
    with site.following() as us:
        us.wait_for_close(6)
    assert list(site.degraded()) == [2, 5]
    assert len(site.messages("rejected")) == 1


def test_a_backup_restores_a_lost_state_and_no_sequence_is_used_twice(site):
    ticks, file = market(5), site.directory / "us.backup"
    run_through(site, ticks, 0, 2)
    state(site, "export", file)
    run_through(site, ticks, 2, 4)
    with pytest.raises(InputError, match="already has a state"):
        state(site, "import", file)
    site.delete("us")
    state(site, "import", file)
    run_through(site, ticks, 4, 5, sequence=7)
    risk = site.messages("risk")
    assert [(each["sequence"], each.get("replaces")) for each in risk[4:]] == [(5, 3), (6, 4), (7, None)]
    assert figures(risk[:2] + risk[4:]) == figures(replayed(site, ticks))


@pytest.mark.parametrize("waiting", ["nobody's", "AAA"])
def test_a_book_moves_to_topics_that_repeat_its_past_at_other_offsets(site, kafka, waiting):
    """A tick of its own that was left waiting may not have come along."""
    ticks, file = market(5), site.directory / "us.backup"
    run_through(site, ticks, 0, 3)
    site.send([payload([(ticks[-1][0], waiting, 100.0)])])
    state(site, "export", file)
    (directory := site.directory / "second").mkdir()
    with Site(kafka.address, directory) as second:
        state(second.configure(tick_partitions=1), "import", file)
        run_through(second, ticks, 1, 5)
        moved, expected = site.messages("risk") + second.messages("risk"), replayed(site, ticks)
        assert list(second.degraded()) == ([4] if waiting == "AAA" else [])
    if waiting == "AAA":
        moved[3] |= {key: expected[3][key] for key in ("status", "reasons")}
    assert moved == expected


def test_what_cannot_be_done_is_refused_and_changes_nothing(site):
    file = site.directory / "us.backup"
    with pytest.raises(InputError, match="no saved state"):
        state(site, "rewind")
    site.configure(tick_partitions=1)
    run_through(site, market(2), 0, 2)
    state(site, "export", file)
    file.write_bytes(file.read_bytes()[:-1])
    with site.cluster.admin() as admin:
        admin.delete_records({TopicPartition(site.topic("ticks"), 0): 2})
    before = StateLog(site.cluster, site.topic("us")).read()
    for words, cause in (
        (["rewind"], "has lost offsets 0 to 1"),
        (["rewind", "soon"], "the sequence of"),
        (["skip", "elsewhere[0]@1"], "does not read"),
        (["skip", f"{site.topic('ticks')}[0]@999"], "no record at offset 999"),
        (["export", file], "already exists"),
        (["import", file, "--force"], "damaged"),
        (["export", site.directory / "absent" / "file"], "cannot write"),
    ):
        with pytest.raises(InputError, match=cause):
            state(site, *words)
    assert StateLog(site.cluster, site.topic("us")).read() == before
    state(site, "export", file, "--force")
    with pytest.raises(InputError, match="already has a state"):
        state(site, "import", file)

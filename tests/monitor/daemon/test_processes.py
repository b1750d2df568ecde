"""The daemon as its users run it, while it, its peers or its broker fail. benchmarks/recovery.py does so at length."""

import json
import signal
import time

import pytest

from connectors.times import MINUTE, SECOND
from tests.broker import trials
from tests.broker.site import START, between, book, market, payload
from tests.support import tailwatch


def test_a_fed_file_gives_what_replay_writes(site):
    daemon, file, out = site.start(), site.file(market(30)), site.directory / "out"
    daemon.wait_until(lambda: daemon.get("/readyz")[0] == 200)
    assert tailwatch("feed", site.path, file).stdout == "sent 1,440 ticks and 0 events; rejected 0 rows\n"
    tailwatch("replay", site.path, file, "--out", out)
    trials.wait_for_close(daemon, 30)

    for role in ("realized", "covariance"):
        assert [record.value for record in site.records(role)] == (out / f"{role}.jsonl").read_bytes().splitlines()
    assert trials.console_consumer(site, "risk", 30) == (out / "risk.jsonl").read_bytes().splitlines()
    assert trials.shows_the_last_value_at_risk(daemon, site)
    assert daemon.get("/healthz")[0] == 200
    assert daemon.stop() == 0
    assert {event["level"] for event in daemon.events()} == {"info"}


def test_kills_at_every_step_leave_the_output_of_an_undisturbed_run(site):
    """With a model that is refitted all along, so that some kills fall between a refit's start and its adoption."""
    ticks = market(300, each_minute=4)
    past = site.file(between(ticks, 0, 270), "past.jsonl")
    site.configure({"us": book(models=["ewma", "gjr"], history=[past], refit_every=4, refit_delay=3)})
    site.feed(file := site.file(between(ticks, 270, 300)))
    site.send([b"not a tick"], role="events")
    for step, count in (("before-commit", 1), ("sent", 40), ("before-commit", 7), ("after-commit", 6)):
        assert site.start(step, count, "SIGKILL").process.wait(180) == -signal.SIGKILL
    trials.wait_for_close(site.start(), 300)
    published, replayed = site.published(), site.replayed(file)
    # The unreadable event marks the first close, and changes no figure.
    first, twin = (json.loads(streams["risk", "us/desk"].pop(0)) for streams in (published, replayed))
    assert first == twin | {"status": "degraded", "reasons": ["an event was rejected, and may have been a trade"]}
    assert published == replayed
    assert any(figure["model"] == "gjr" for figure in site.messages("risk")[0]["risk"])
    assert len(site.messages("rejected")) == 1


def test_a_broker_killed_in_the_middle_of_a_commit_loses_and_doubles_nothing(site, kafka):
    site.configure(timeout="20s").feed(file := site.file(market(20)))
    daemon = site.start("before-commit", 8, "SIGSTOP")
    trials.kill_broker_in_commit(kafka, daemon)
    trials.wait_for_close(daemon, 20)
    assert site.published() == site.replayed(file)


def test_three_workers_share_six_books_through_a_kill_and_a_pause(site):
    site.configure({f"book{number}": book(horizons=[1, number + 2]) for number in range(6)})
    ticks = market(12)
    files = [site.file(between(ticks, 4 * part, 4 * part + 4), f"{part}.jsonl") for part in range(3)]
    trials.lose_two_of_three_workers(site, files, [4, 8, 12])
    assert site.published() == site.replayed(*files)


def test_a_long_close_and_a_long_silence_disturb_nothing(site):
    """A close outlasts the group's timeouts and Kafka's deadline. So does a silence, and then one tick."""
    site.configure(session_timeout="3s", timeout="4s")
    ticks = [*market(3), (START + 3 * MINUTE - SECOND, "AAA", 100.0), (START + 60 * MINUTE - SECOND, "BBB", 101.0)]
    site.send([payload(ticks[:-1])])
    daemon = site.start("before-close", 2, "7")
    daemon.wait_for("fault")
    time.sleep(6)
    assert daemon.get("/healthz")[0] == 200
    trials.wait_for_close(daemon, 3)
    time.sleep(7)
    site.send([payload(ticks[-1:])])
    trials.wait_for_close(daemon, 4)
    assert site.published() == site.replayed(site.file(ticks))
    assert not daemon.events("released")


@pytest.mark.parametrize("hangs", ["poll", "commit"])
def test_a_call_that_never_returns_fails_the_probe_and_ends_the_process(site, kafka, hangs):
    site.configure(timeout="3s").feed(site.file(market(5)))
    daemon = site.start("poll", 20, "3600") if hangs == "poll" else site.start("before-commit", 3, "SIGSTOP")
    try:
        if hangs == "commit":
            trials.wait_until_suspended(daemon)
            kafka.process.send_signal(signal.SIGSTOP)
            daemon.process.send_signal(signal.SIGCONT)
        daemon.wait_for("fault")
        daemon.wait_until(lambda: daemon.get("/healthz")[0] == 503)
        assert daemon.process.wait(90) == 1
    finally:
        kafka.process.send_signal(signal.SIGCONT)
    assert "no answer from Kafka" in daemon.events()[-1]["message"]

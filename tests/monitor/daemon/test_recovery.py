"""What a book's state topic holds, and what a book taken up from it does."""

import json

import pytest
from kafka.errors import KafkaError

from connectors.codecs import state as state_format
from connectors.errors import InputError
from connectors.kafka.produce.writing import Writer
from connectors.kafka.state_log import StateLog
from connectors.schema.messages import CovarianceMessage, RealizedMessage
from monitor.daemon import kafka_transport
from monitor.engine.book import open_book
from monitor.engine.state.directory import save_state
from monitor.offline.inputs import Inputs
from tests.broker.daemons import wait_until
from tests.broker.site import between, book, market, payload


@pytest.fixture(autouse=True)
def _frequent_snapshots(monkeypatch):
    monkeypatch.setattr(kafka_transport, "SNAPSHOT_CLOSES", 4)
    monkeypatch.setattr(kafka_transport, "_SNAPSHOT_SECONDS", float("inf"))


def run_through(site, ticks, first, last):
    site.feed(site.file(between(ticks, first, last)))
    with site.following() as us:
        us.wait_for_close(last)


def entries(site):
    return StateLog(site.cluster, site.topic("us")).read()


def overwrite(site, name, content):
    site.write(StateLog(site.cluster, site.topic("us")).put(name, content))


def test_a_commit_that_fails_shows_nothing_and_is_done_again(site):
    ticks, commit = market(6), Writer.commit
    site.feed(site.file(ticks))

    def failing(writer, records):
        if any(record.key.startswith(b"interval/3/") for record in records):
            writer._producer.begin_transaction()
            writer.write(records)
            raise KafkaError("lost")
        commit(writer, records)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Writer, "commit", failing)
        with pytest.raises(KafkaError, match="lost"), site.following() as us:
            us.wait_for_close(6)
    assert (us.book.sequence, us.committed) == (3, 2)
    with site.following() as us:
        us.wait_for_close(6)
    assert site.published() == site.replayed(site.file(ticks))


def test_a_second_owner_fences_the_first(site):
    ticks = market(3)
    with pytest.raises(KafkaError, match="Fenced"), site.following() as first, site.following() as second:  # noqa: PT012
        site.feed(site.file(ticks))
        second.wait_for_close(3)
        first.wait_for_close(1)
    assert site.published() == site.replayed(site.file(ticks))


def test_the_state_is_two_snapshots_and_the_intervals_since(site):
    run_through(site, market(14), 0, 14)
    assert set(entries(site)) == {"head", "snapshot/8", "snapshot/12", *(f"interval/{n}" for n in range(9, 15))}


def test_a_book_resumes_from_a_topic_that_has_been_compacted(site):
    eager = {
        "cleanup.policy": "compact",
        "segment.ms": "1",
        "delete.retention.ms": "0",
        "min.cleanable.dirty.ratio": "0",
    }
    with site.cluster.admin() as admin:
        admin.create_topics({site.topic("us"): {"configs": eager}}, wait_for_metadata=True)
    ticks = market(12)
    run_through(site, ticks, 0, 9)
    wait_until(lambda: sum(record.key.startswith(b"head") for record in site.records("us")) == 1)
    run_through(site, ticks, 9, 12)
    assert site.published() == site.replayed(site.file(ticks))


def test_the_state_stops_growing_once_the_windows_are_full(site, monkeypatch):
    monkeypatch.setattr(kafka_transport, "SNAPSHOT_CLOSES", 20)
    site.configure({"us": book(window=50, backtest_window=20, pool={"window": 20, "history": 50})})
    ticks, sizes = market(321, each_minute=3), []
    for first, last in ((0, 161), (161, 321)):
        run_through(site, ticks, first, last)
        sizes.append(sum(map(len, entries(site).values())))
    assert sizes[1] == pytest.approx(sizes[0], rel=0.02)


def test_a_damaged_snapshot_gives_way_to_the_one_before(site):
    ticks = market(12)
    run_through(site, ticks, 0, 10)
    overwrite(site, "snapshot/8", entries(site)["snapshot/8"][:-1] + b"?")
    run_through(site, ticks, 10, 12)
    assert site.published() == site.replayed(site.file(ticks))
    assert "snapshot/8" not in entries(site)


@pytest.mark.parametrize("damaged", [["head"], ["interval/5"], ["snapshot/0", "snapshot/4"]])
def test_other_damage_stops_the_book_and_is_left_as_it_is(site, damaged):
    run_through(site, market(6), 0, 6)
    for name in damaged:
        overwrite(site, name, entries(site)[name][:-9])
    before = entries(site)
    with pytest.raises(InputError, match=f"{damaged[0]}: it is damaged.*delete the topic"), site.following():
        pass
    assert entries(site) == before


def test_a_newer_state_is_refused_untouched(site):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(state_format, "VERSION", state_format.VERSION + 1)
        run_through(site, market(2), 0, 2)
    before = entries(site)
    with pytest.raises(InputError, match=r"upgrade Tailwatch$"), site.following():
        pass
    assert entries(site) == before


def test_a_state_topic_that_retention_would_empty_is_refused(site):
    with site.cluster.admin() as admin:
        admin.create_topics([site.topic("us")], wait_for_metadata=True)
    with pytest.raises(InputError, match=r"cleanup\.policy=compact"):
        site.create_topics()


def test_a_state_and_a_matrix_beyond_a_mebibyte_are_split_and_put_together(site):
    symbols = [f"S{number:03}" for number in range(370)]
    site.configure({"us": book(symbols, sampling="10s")})
    ticks = market(3, symbols)
    run_through(site, ticks, 0, 2)
    run_through(site, ticks, 2, 3)
    assert len(entries(site)["interval/2"]) > 1 << 20
    expected = site.replayed(site.file(ticks))
    assert site.published()["risk", "us/desk"] == expected["risk", "us/desk"]
    for role, kind in (("realized", RealizedMessage), ("covariance", CovarianceMessage)):
        assert len(expected[role, "us"][-1]) > 1 << 20
        parts = [message for message in site.messages(role) if message["sequence"] == 3]
        assert [(part["part"], part["parts"]) for part in parts] == [(n + 1, len(parts)) for n in range(len(parts))]
        whole = parts[0] | {"part": None, "parts": None}
        for matrix in whole.keys() & {"covariance", "expected_realized"}:
            whole[matrix] = [value for part in parts for value in part[matrix]]
        assert kind.decode(json.dumps(whole)).encode() == expected[role, "us"][-1]


@pytest.mark.parametrize("key", ["history", "initial_state"])
def test_a_warm_start_goes_on_as_one_long_run_and_is_not_repeated(site, key):
    ticks = market(10)
    whole, past = site.replayed(site.file(ticks)), site.file(between(ticks, 0, 7), "past.jsonl")
    if key == "history":
        site.configure({"us": book(history=[past])})
    else:
        earlier = open_book(site.config, "us")
        for batch in Inputs([past]).batches():
            list(earlier.process(batch))
        save_state(site.directory, earlier)
        site.configure({"us": book(initial_state=site.directory)})
    with site.following() as us:
        assert us.book.sequence == 7
    past.unlink()
    (site.directory / "us.state").unlink(missing_ok=True)
    site.feed(site.file(between(ticks, 5, 10)))
    with site.following() as us:
        us.wait_for_close(10)
    assert site.published() == {stream: messages[-3:] for stream, messages in whole.items()}


@pytest.mark.parametrize("closes", [4, 5])
def test_the_last_close_is_known_after_a_restart(site, closes):
    """Once with a snapshot at that very close, and once with a close to repeat."""
    site.feed(site.file(market(closes)))
    with site.following() as us:
        us.wait_until(lambda: us.committed == closes and "snapshot/4" in entries(site))
    with site.following() as us:
        assert us.book.last_close.risk[0].encode() == site.records("risk")[-1].value


def test_a_changed_configuration_is_saved_at_once(site):
    ticks = market(9)
    run_through(site, ticks, 0, 6)
    unchanged = site.replayed(site.file(ticks))
    portfolios = book()["portfolios"] | {"new": {"exposures": {"BBB": 1e5}}}
    site.configure({"us": book(portfolios=portfolios)})
    run_through(site, ticks, 6, 7)
    assert set(entries(site)) == {"head", "snapshot/6", "interval/7"}
    run_through(site, ticks, 7, 9)
    published = site.published()
    assert len(published.pop(("risk", "us/new"))) == 3
    assert published == unchanged


def test_a_book_with_its_own_topics_reads_only_those(site):
    own = [f"{site.topic('ticks')}.{name}" for name in ("own", "spare")]
    site.configure({"us": book(), "narrow": book(("CCC", "DDD"), tick_topics=own)})
    site.feed(file := site.file(market(3)))
    site.send([payload(market(1, ["CCC"], seed=1))], partition=1)
    with site.following("narrow") as narrow:
        narrow.wait_for_close(3)
    assert narrow.book.measurer.counts["unknown_symbol"] == 0
    assert site.published() == {stream: each for stream, each in site.replayed(file).items() if "narrow" in stream[1]}

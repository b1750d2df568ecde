"""Ordinary accidents of a Kafka installation. None may leave a figure wrong or old and unmarked."""

import json
import socket
import threading
import time
from contextlib import contextmanager

import pytest
from kafka import TopicPartition

from connectors.kafka.client import connecting
from connectors.kafka.consume.decoding import RecordDecoder
from connectors.kafka.produce.writing import Record, Writer
from connectors.kafka.progress import HEADER
from connectors.kafka.state_log import StateLog
from connectors.times import HOUR, MINUTE, SECOND, iso
from monitor.daemon.checkpoints import Checkpoints, read_head
from tests.broker import trials
from tests.broker.daemons import wait_until
from tests.broker.server import HOST
from tests.broker.site import START, between, book, market, payload

TWO_DESKS = {"us": book(portfolios={"desk": {"exposures": {"AAA": 1e6}}, "other": {"exposures": {"BBB": 1e6}}})}


def closing(minute):
    """Ticks that close the intervals up to that minute, and no more."""
    return [(START + minute * MINUTE + 3 * SECOND, "CCC", 100.0)] * 3


def positions(minute, amount):
    event = {"type": "positions", "timestamp": START + minute * MINUTE - SECOND, "portfolio": "desk"}
    return json.dumps(event | {"exposures": {"AAA": amount, "DDD": 0}}).encode()


def exposures(site):
    return [message["gross_exposure"] for message in site.messages("risk")]


def test_a_new_partition_of_ticks_or_events_is_read(site):
    site.configure(tick_partitions=1)
    ticks = market(4)
    with site.following() as us:
        site.feed(site.file(between(ticks, 0, 2)))
        us.wait_for_close(2)
        site.grow("events", 3)
        site.grow("ticks", 2)
        site.send([positions(3, 6e7)], partition=2, role="events")
        site.send([payload([*between(ticks, 2, 4), *closing(4)])], partition=1)
        us.wait_for_close(4)
    assert exposures(site)[:4] == [1.5e6, 1.5e6, 6e7, 6e7]
    assert (site.degraded(), site.messages("rejected")) == ({}, [])


def test_an_events_topic_that_is_made_again_is_a_gap_and_is_read_from_its_start(site):
    ticks = market(4)
    site.send([positions(1, 2e6)], role="events")
    with site.following() as us:
        site.feed(site.file(between(ticks, 0, 2)))
        us.wait_for_close(2)
        site.delete("events")
        site.send([positions(3, 6e7), positions(4, 7e7)], role="events")
        site.feed(site.file(between(ticks, 2, 4)))
        us.wait_for_close(4)
    assert exposures(site) == [2e6, 2e6, 6e7, 7e7]
    assert list(site.degraded()) == [3]
    assert f"there is a gap in the topic {site.topic('events')}" in site.degraded()[3]


def test_a_tick_topic_made_again_unseen_is_a_gap_though_it_has_grown_past_the_offsets(site):
    site.configure(tick_partitions=1)
    ticks = market(8)
    site.feed(site.file(between(ticks, 0, 2)))
    with site.following() as us:
        us.wait_for_close(2)
    site.delete("ticks")
    site.send([payload([tick]) for tick in [*between(ticks, 4, 8), *closing(8)]])
    with site.following() as us:
        us.wait_for_close(6)
        us.wait_until(lambda: us.metric("last_gap_timestamp_seconds") > 0)
    [gap] = site.messages("rejected")
    assert (gap["reason"], gap["detail"].partition(";")[0]) == ("gap", "the topic was deleted and made again")
    assert site.messages("risk")[2]["as_of"] == iso(START + 5 * MINUTE)
    assert list(site.degraded()) == [3]


def test_every_close_that_deleted_records_span_is_degraded(site):
    """One partition has lost four minutes, and the other keeps the intervals closing."""
    site.configure(TWO_DESKS, tick_partitions=2)
    ticks = market(8)
    own = [tick for tick in ticks if tick[1] == "DDD"]
    site.create_topics()
    with site.following():
        pass
    site.send([payload(between(own, minute, minute + 1)) for minute in range(8)] + [payload(closing(8))], partition=1)
    site.send([payload([*(tick for tick in ticks if tick[1] != "DDD"), *closing(8)])])
    with site.cluster.admin() as admin:
        admin.delete_records({TopicPartition(site.topic("ticks"), 1): 4})
    with site.following() as us:
        us.wait_for_close(8)
    assert [sequence for sequence in site.degraded() if sequence <= 8] == [1, 2, 3, 4, 5]


def test_a_rejected_record_degrades_the_close_that_lacks_it_and_no_other(site):
    """All is read before the first close, and the book is restarted between the two records' closes."""
    site.configure(TWO_DESKS, tick_partitions=2)
    ticks = market(8)
    parts = [payload(between(ticks, first, last)) for first, last in ((0, 2.5), (2.5, 4.5), (4.5, 6.5), (6.5, 8))]
    unpriced = [b'{"timestamp": %d, "symbol": "%b", "price": null}' % (START, name) for name in (b"AAA", b"nobody's")]
    site.send([parts[0], unpriced[0], parts[1], unpriced[1], parts[2], b"{broken", parts[3], payload(closing(8))])
    for minute in (4, 8):
        site.write([Record(site.topic("ticks"), None, b"", 1, [(HEADER, b"%d" % closing(minute)[0][0])])])
        with site.following() as us:
            us.wait_for_close(minute)
    assert (list(site.degraded("desk")), list(site.degraded("other"))) == ([3, 7], [7])
    assert len(site.messages("rejected")) == 3


def test_an_unreadable_event_degrades_the_next_close(site):
    site.send([b'{"type": "fill", "portfolio": "desk", "quan'], role="events")
    site.feed(site.file(market(2)))
    with site.following() as us:
        us.wait_for_close(2)
    assert list(site.degraded()) == [1]
    assert "may have been a trade" in site.degraded()[1]


def test_a_stamp_ahead_of_the_wall_clock_closes_nothing_and_stays_rejected_after_a_restart(site):
    site.configure({"us": book(interval="1d")}, tick_partitions=1, clock_skew="0s").create_topics()
    with site.following() as us:
        now = time.time_ns()
        sound, soon = [(now - SECOND, "AAA", 100.0)] * 3, now + 4 * SECOND
        site.send([payload([*sound, (now + 25 * HOUR, "nobody's", 1.0), (soon, "AAA", 50.0)])])
        us.wait_until(lambda: us.status.feed and sum(us.status.feed.rejected.values()))
        read_in_time = time.time_ns() < soon
    wait_until(lambda: time.time_ns() > soon)
    with site.following() as us:
        us.wait_until(lambda: us.status.feed and (us.status.feed.event_time or 0) > now)
        assert us.status.feed.event_time <= time.time_ns()
        assert (us.book.closed_until or 0) <= time.time_ns()
        if read_in_time and not us.book.sequence:
            assert us.book.measurer.running().times[0] == now - SECOND
    assert "clock_skew" in site.messages("rejected")[0]["detail"]


@contextmanager
def busy_with(site, partition, tick):
    """Keeps a partition from ever being read to its end for long."""
    stop = threading.Event()

    def send():
        with site.cluster.producer(linger_ms=0) as producer:
            while not stop.wait(0.01):
                Writer(site.cluster, producer).write([Record(site.topic("ticks"), None, payload([tick]), partition)])

    (thread := threading.Thread(target=send)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_a_symbol_of_no_book_neither_delays_nor_closes_anything(site):
    site.configure({"us": book(interval="10m")}, tick_partitions=2)
    ticks = market(21, each_minute=2)
    site.send([payload([*ticks, *[(START + HOUR, "nobody's", 1.0)] * 3])])
    with busy_with(site, 1, (START - 15 * MINUTE, "delayed", 1.0)), site.following() as us:
        us.wait_for_silence()
        assert us.book.sequence == 2
        assert (us.metric("risk_old"), us.metric("risk_valid", "desk")) == (True, False)
    assert site.published() == {key: each[:2] for key, each in site.replayed(site.file(ticks)).items()}


def test_an_absurd_statement_of_progress_and_a_record_that_breaks_the_decoder_are_rejected(site, monkeypatch):
    decode = RecordDecoder.decode

    def brittle(decoder, records):
        return decode(decoder, records) if all(record.value != b"poison" for record in records) else [][0]

    monkeypatch.setattr(RecordDecoder, "decode", brittle)
    site.configure(tick_partitions=1)
    ticks = market(2)
    site.write([Record(site.topic("ticks"), None, b"", 0, [(HEADER, b"9223372036854775807")])])
    site.send([payload(ticks[:60]), b"poison", payload([*ticks[60:], *closing(2)])])
    with site.following() as us:
        us.wait_for_close(2)
    assert [message["reason"] for message in site.messages("rejected")] == ["timestamp", "malformed"]
    assert site.published()["realized", "us"][:2] == site.replayed(site.file(ticks))["realized", "us"]


def test_a_topic_of_nothing_but_unreadable_records_shows_in_the_log_and_the_metrics(site, caplog):
    site.send([b"\x02\x06AAA\x00"] * 500)
    with site.following() as us:
        us.wait_until(lambda: us.metric("unusable_input_ratio", "rejected") == 1)
    assert caplog.text.count("rejected records") == 1


def test_after_a_failover_a_busy_partition_is_awaited_and_a_symbol_still_unheard_is_marked(site):
    site.configure(TWO_DESKS, tick_partitions=1)
    ticks = [*market(1), (START + MINUTE - SECOND, "CCC", 100.0)]
    site.send([payload(ticks), payload(closing(1)), payload(between(market(2), 1, 2))])
    site.send([payload([(START + 2 * MINUTE - SECOND, "CCC", 100.0)] * 3)])
    site.configure(TWO_DESKS, tick_partitions=1, idle_after="1h")
    with site.following() as us:
        us.wait_for_close(1)
    state = StateLog(site.cluster, site.topic("us"))
    head = read_head(entries := state.read())
    head["cursors"][f"{site.topic('ticks')}[0]"]["leader_epoch"] -= 1
    site.write(Checkpoints(state).moved_head(entries, head["cursors"]))

    with site.configure(TWO_DESKS, tick_partitions=1).following() as us:
        us.wait_until(lambda: us.status.feed and us.status.feed.event_time > START + MINUTE)
        time.sleep(3.5)
        assert us.book.sequence == 1
        site.send([payload([(START + 2 * MINUTE - SECOND, "AAA", 100.0), *closing(2)])])
        us.wait_for_close(2)
    assert (site.degraded("desk"), list(site.degraded("other"))) == ({}, [2])
    assert "held up by a failover" in site.degraded("other")[2]


def test_an_internal_error_stops_neither_the_process_nor_another_book(site):
    site.configure({"us": book(), "other": book()}).feed(site.file(market(3)))
    daemon = site.start("before-close", 1, "raise")
    failed = daemon.wait_for("stopped by an internal error")["book"]
    trials.wait_for_all(site, [daemon], 3)
    assert [event["book"] for event in daemon.events("took up")][2:] == [failed]


def test_a_bootstrap_server_that_never_answers_is_passed_over(site, kafka, monkeypatch):
    with socket.create_server((HOST, 0)) as mute:
        site.configure(bootstrap_servers=f"{HOST}:{mute.getsockname()[1]},{kafka.address}", timeout="20s")
        monkeypatch.setattr(connecting, "_failed_at", {(HOST, kafka.ports["PLAINTEXT"]): 1.0})
        site.create_topics()
        assert connecting._failed_at[mute.getsockname()] > 1


def test_one_books_failure_spares_the_others_and_a_missing_topic_is_not_healthy(site):
    site.configure({"us": book(), "damaged": book()}).create_topics()
    site.write(StateLog(site.cluster, site.topic("damaged")).put("head", b"damaged"))
    site.feed(site.file(market(3)))
    daemon = site.start()
    trials.wait_for_close(daemon, 3)
    daemon.wait_for("cannot resume book damaged")

    def signs():
        running = [daemon.metric("tailwatch_book_running", book=name) for name in ("us", "damaged")]
        return [*running, daemon.metric("tailwatch_risk_valid", book="us"), daemon.get("/healthz")[0]]

    daemon.wait_until(lambda: signs() == [1, 0, 1, 200])
    assert daemon.get("/readyz")[0] == 503
    site.delete("ticks")
    daemon.wait_until(lambda: signs() == [0, 0, 0, 503])
    site.feed(site.file(between(market(5), 3, 5)))
    daemon.wait_until(lambda: signs() == [1, 0, 1, 200])
    assert list(site.degraded()) == [4]


def test_how_far_a_book_has_read_is_mirrored_to_a_group(site):
    site.configure(tick_partitions=1).send([payload([tick]) for tick in market(1)])
    group = f"{site.config.kafka.topic_prefix}.us"
    with site.following() as us, site.cluster.admin() as admin:

        def mirrored():
            return {each.topic: found.offset for each, found in admin.list_group_offsets(group)[group].items()}

        us.wait_until(lambda: mirrored() == {site.topic("ticks"): 48, site.topic("events"): 0})


@pytest.mark.parametrize("start", ["now", iso(START + 3 * MINUTE)])
def test_a_new_book_starts_where_it_is_told_to_and_keeps_to_that(site, start):
    site.configure({"us": book(start=start)})
    ticks = market(5)
    site.send([positions(1, 2e6)], role="events")
    site.feed(site.file(between(ticks, 0, 3)))
    with site.following():
        pass
    site.feed(site.file(between(ticks, 3, 5)))
    with site.following() as us:
        us.wait_for_close(2)
    assert [message["as_of"] for message in site.messages("risk")] == [iso(START + n * MINUTE) for n in (4, 5)]
    assert exposures(site) == [2e6, 2e6]
    assert list(site.degraded()) == ([1] if start == "now" else [])

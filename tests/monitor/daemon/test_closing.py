"""When intervals close, and on what."""

import json
import time

import pytest
from kafka import TopicPartition

from connectors.kafka.consume import source
from connectors.kafka.consume.decoding import DecoderUnavailableError, RecordDecoder
from connectors.kafka.produce.feeder import Feeder
from connectors.streams import InputBatch
from connectors.times import DAY, MINUTE, SECOND
from tests.broker.site import START, SYMBOLS, between, book, market, payload

SLOW = {"us": book(interval="10m")}
"""For ticks that stop early in an interval, which the clock must not close while the test runs."""


def one_a_message(ticks, symbols=SYMBOLS):
    return [payload([tick]) for tick in ticks if tick[1] in symbols]


def ending_just_before(minutes, **options):
    return [*market(minutes, **options), (START + minutes * MINUTE - 2 * SECOND, "AAA", 100.0)]


def test_an_empty_partition_and_a_silent_end_hold_nothing_up(site):
    ticks = ending_just_before(5)
    for partition, symbols in enumerate([["AAA"], ["BBB"], ["CCC", "DDD"]]):
        site.send(one_a_message(ticks, symbols), partition)
    with site.following() as us:
        us.wait_for_close(5)
    assert site.published() == site.replayed(site.file(ticks))


def test_a_partition_far_ahead_waits_in_kafka_and_nothing_is_dropped(site, monkeypatch):
    """One partition has the day in few bytes, so a fetch takes it hours ahead of the other."""
    monkeypatch.setattr(source, "_MOST_TICKS_AHEAD", 2000)
    site.configure({"us": book(("AAA", "BBB"), interval="1h")}, tick_partitions=2)
    ticks = market(24 * 60, ("AAA", "BBB"), each_minute=40)
    for partition, (symbol, padding) in enumerate([("AAA", 0), ("BBB", 100_000)]):
        own = [tick for tick in ticks if tick[1] == symbol]
        site.send([payload(own[at : at + 200]) + b" " * padding for at in range(0, len(own), 200)], partition)
    site.send([payload([(START + DAY + 3 * SECOND, "AAA", 100.0)] * 3)])

    with site.following() as us:
        measurer, added, waiting = us.book.measurer, [], []
        add = measurer.add

        def counting(batch, *others):
            added.append(len(batch))
            waiting.append(sum(added) - sum(measurer.counts.values()))
            return add(batch, *others)

        measurer.add = counting
        us.wait_for_close(24)
    assert site.published() == site.replayed(site.file(ticks))
    assert measurer.counts["late"] == 0
    assert max(waiting) < len(ticks) / 4


def test_only_committed_ticks_count_and_a_last_marker_is_no_lag(site):
    site.configure(SLOW, tick_partitions=1).create_topics()
    ticks, name = market(41, each_minute=1), site.topic("ticks")
    with site.cluster.producer(transactional_id=f"{name}.upstream") as producer:
        producer.init_transactions()
        for at in range(0, len(ticks), 50):
            wrong = [(stamp, symbol, 2 * price) for stamp, symbol, price in ticks[at : at + 50]]
            for batch, end in ((wrong, producer.abort_transaction), (ticks[at : at + 50], producer.commit_transaction)):
                producer.begin_transaction()
                producer.send(name, payload(batch))
                producer.flush()
                end()
    with site.following() as us:
        us.wait_for_close(3)
    with site.following() as us:
        us.wait_for_close(4)
        us.wait_for_silence()
        assert us.status.feed.lag == 0
    assert site.published() == site.replayed(site.file(between(ticks, 0, 40)))


def test_a_backlog_of_traced_transactions_is_scanned_and_gives_what_its_file_does(site, monkeypatch):
    site.configure(SLOW, tick_partitions=1).create_topics()
    ticks, name, unscanned = market(41, each_minute=20), site.topic("ticks"), []
    with site.cluster.producer(transactional_id=f"{name}.upstream", compression_type="lz4") as producer:
        producer.init_transactions()
        for part in (between(ticks, 0, 15), between(ticks, 15, 41)):
            wrong = [(stamp, symbol, 2 * price) for stamp, symbol, price in part[::5]]
            for batch, end in ((wrong, producer.abort_transaction), (part, producer.commit_transaction)):
                producer.begin_transaction()
                for value in [*one_a_message(batch), b"{"]:
                    producer.send(name, value, headers=[("traceparent", b"00-4bf9")])
                producer.flush()
                end()
    each = RecordDecoder._decode_each
    monkeypatch.setattr(RecordDecoder, "_decode_each", lambda *given: unscanned.extend(given[1]) or each(*given))
    with site.following() as us:
        us.wait_for_close(4)
    assert [record.value for record in unscanned] == [b"{"] * 2
    assert [each["origin"] for each in site.messages("rejected")] == [f"{name}[0]@{one.offset}" for one in unscanned]
    assert site.published()["realized", "us"] == site.replayed(site.file(between(ticks, 0, 40)))["realized", "us"]


def test_ticks_in_a_transaction_still_open_are_waited_for(site):
    site.configure(tick_partitions=2).create_topics()
    ticks = ending_just_before(3)
    with site.cluster.producer(transactional_id=site.topic("ticks")) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(site.topic("ticks"), payload(tick for tick in ticks if tick[1] == "BBB"), partition=1)
        producer.flush()
        site.send([payload(tick for tick in ticks if tick[1] != "BBB")])
        with site.following() as us:
            time.sleep(2.5)
            producer.commit_transaction()
            us.wait_for_close(3)
    assert site.published() == site.replayed(site.file(ticks))


def test_a_feed_that_stalls_is_waited_for_even_across_a_restart(site):
    """It stalls for longer than `idle_after` in the last second of an interval, which a clock would close."""
    ticks = sorted([*market(3), (START + MINUTE + SECOND, "AAA", 100.0)], key=lambda tick: tick[0])
    send, stalled = Feeder.send, []

    def stalling(feeder, batch):
        if stalled or not len(batch.ticks):
            return send(feeder, batch)
        stalled.append(True)
        early = batch.ticks.time < START + 2 * MINUTE - SECOND
        send(feeder, InputBatch(batch.ticks.take(early), START + 2 * MINUTE - SECOND))
        with site.following() as us:
            us.wait_for_close(1)
        with site.following() as us:
            time.sleep(5)
            assert us.book.sequence == 1
        return send(feeder, InputBatch(batch.ticks.take(~early), batch.watermark))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Feeder, "send", stalling)
        site.feed(site.file(ticks))
    with site.following() as us:
        us.wait_for_close(3)
    assert site.published() == site.replayed(site.file(ticks))


def test_a_file_fed_in_two_parts_gives_what_the_whole_does(site):
    ticks = market(60, each_minute=2)
    with site.configure(SLOW).following() as us:
        site.feed(site.file(between(ticks, 0, 21)), keep_open=True)
        us.wait_for_silence()
        assert us.book.sequence == 2
        site.feed(site.file(between(ticks, 21, 60)), speed=2000)
        us.wait_for_close(6)
    assert site.published() == site.replayed(site.file(ticks))


def test_a_tick_years_ahead_closes_nothing_and_is_not_read_for_ever(site):
    site.configure(SLOW, tick_partitions=1)
    ticks = market(21, each_minute=2)
    site.send(one_a_message([*ticks[:30], (START + 700 * DAY, "AAA", 100.0), *ticks[30:]]))
    with site.following() as us:
        us.wait_for_silence()
        assert us.book.sequence == 2
    assert [message["reason"] for message in site.messages("rejected")] == ["out_of_time"]
    with site.following() as us:
        us.wait_for_silence()
        assert us.book.measurer.counts["late"] == 0
    assert len(site.messages("rejected")) == 1


def test_events_take_effect_once_and_at_their_time_across_restarts(site):
    site.configure({"us": book(portfolios={"desk": {"quantities": {"AAA": 1000}}})})
    split_at = START + 4 * MINUTE + 30 * SECOND
    ticks = [(t, s, price / 4 if s == "AAA" and t >= split_at else price) for t, s, price in market(8)]
    events = [
        {"type": "split", "timestamp": split_at, "symbol": "AAA", "ratio": 4},
        {"type": "positions", "timestamp": START + 90 * SECOND, "portfolio": "desk", "quantities": {"BBB": -300}},
        {"type": "dividend", "timestamp": START + 100 * SECOND, "symbol": "BBB", "amount": 0.01},
    ]
    (file := site.directory / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
    site.feed(events=[file])
    for first, last in ((0, 3), (3, 6), (6, 8)):
        site.feed(site.file(between(ticks, first, last)))
        with site.following() as us:
            us.wait_for_close(last)
    assert site.published() == site.replayed(site.file(ticks), events=[file])
    assert site.published() != site.replayed(site.file(ticks))
    assert site.messages("rejected") == []


def test_each_bad_record_is_published_once_whatever_the_books_and_restarts(site):
    site.configure(SLOW | {"other": book(("CCC", "DDD"), interval="10m")}, tick_partitions=1)
    ticks = market(2)
    zero, leap = (START + 70 * SECOND, "AAA", 0.0), (START + 3 * DAY, "AAA", 100.0)
    site.send([payload(ticks[:60]), b"{broken", payload([zero, *ticks[60:], leap]), b"\xff"])
    site.send([b'{"type": "merger"}'], role="events")
    for name in ("us", "other", "us"):
        with site.following(name) as running:
            running.wait_for_silence()
            assert running.status.feed.event_time < START + DAY
    origins = [(message["reason"], message.get("origin")) for message in site.messages("rejected")]
    name = site.topic("ticks")
    assert len(origins) == 4
    assert {("malformed", f"{name}[0]@1"), ("malformed", f"{name}[0]@3")} < set(origins)
    assert ("event", f"{site.topic('events')}[0]@0") in origins


def test_input_that_retention_deleted_is_a_reported_gap(site):
    site.configure(SLOW, tick_partitions=1)
    ticks = market(51, each_minute=1)
    site.send(one_a_message(ticks[:100]))
    with site.following() as us:
        us.wait_for_silence()
    site.send(one_a_message(ticks[100:]))
    with site.cluster.admin() as admin:
        admin.delete_records({TopicPartition(site.topic("ticks"), 0): 150})
    for gaps in (1, 0):
        with site.following() as us:
            us.wait_until(lambda: us.book.closed_until == START + 50 * MINUTE)
            us.wait_for_silence()
            assert us.status.feed.gaps == gaps
    [gap] = site.messages("rejected")
    assert gap["reason"] == "gap"
    assert "to 149 were deleted" in gap["detail"]


@pytest.mark.parametrize("codec", ["gzip", "lz4", "snappy", "zstd"])
def test_compressed_ticks_are_read(site, codec):
    site.configure(tick_partitions=1).create_topics()
    with site.cluster.producer(compression_type=codec) as producer:
        for value in one_a_message(ticks := market(3)):
            producer.send(site.topic("ticks"), value)
        producer.flush()
    with site.following() as us:
        us.wait_for_close(2)
    published = {key: messages[:2] for key, messages in site.published().items()}
    assert published == {key: messages[:2] for key, messages in site.replayed(site.file(ticks)).items()}


def test_records_that_cannot_be_decoded_yet_pause_the_book_and_none_is_rejected(site, monkeypatch, caplog):
    decode, refusals, down = RecordDecoder.decode, [], True

    def through_a_registry(decoder, records):
        if down and b"BBB" in records[0].value:
            refusals.append(records[0].offset)
            raise DecoderUnavailableError("the registry does not answer")
        return decode(decoder, records)

    monkeypatch.setattr(RecordDecoder, "decode", through_a_registry)
    ticks = ending_just_before(3)
    site.send(one_a_message(ticks, ["AAA", "CCC", "DDD"]))
    site.send(one_a_message(ticks, ["BBB"]), partition=1)
    with site.following() as us:
        us.wait_until(lambda: len(refusals) > 2)
        assert (us.book.sequence, set(refusals)) == (0, {0})
        down = False
        us.wait_for_close(3)
    assert caplog.text.count("the registry does not answer") == 1
    assert site.published() == site.replayed(site.file(ticks))
    assert site.messages("rejected") == []

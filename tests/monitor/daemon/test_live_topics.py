"""Fills in and live figures out, on Apache Kafka."""

import json
import time

import pytest

from connectors.times import HOUR, SECOND, iso
from tests.broker.daemons import wait_until
from tests.broker.site import START, between, book, market, payload
from tests.monitor.status.test_metrics import samples

PORTFOLIOS = {
    "firm": {},
    "desk": {"parent": "firm", "quantities": {"AAA": 1000}, "limits": {"gross": 2e5}},
    "fund": {"exposures": {"BBB": 1e5}},
}
TICKS = market(45)
WARM = 40
PRICE = [price for _, symbol, price in between(TICKS, 0, WARM + 0.5) if symbol == "AAA"][-1]


def fill(id, quantity, minute=WARM + 0.25, **keys):
    stamp = {"type": "fill", "timestamp": iso(START + int(minute * 60) * SECOND), "portfolio": "desk", "id": id}
    return json.dumps(stamp | {"symbol": "AAA", "quantity": quantity, "price": 100} | keys).encode()


def configure(site, live_every="50ms"):
    site.configure({"us": book(portfolios=PORTFOLIOS, live_every=live_every)}, tick_partitions=1, idle_after="1h")


@pytest.fixture
def warm(site):
    """Half a minute after a close, where the market then stands still."""
    configure(site)
    site.send([payload(between(TICKS, 0, WARM + 0.5))])
    return site


def figures(site, portfolio="desk"):
    return [one for one in site.messages("live") if one["portfolio"] == portfolio and one["sequence"] >= WARM]


def units(figure):
    return round(figure["net_exposure"] / PRICE, 6)


def wait_for_units(site, following, count):
    following.wait_until(lambda: count in map(units, figures(site)[-1:]))
    return figures(site)[-1]


def wait_for_rounds(following, count=3):
    for _ in range(count):
        last = following.status.live.figures["fund"].checked_at
        following.wait_until(lambda last=last: following.status.live.figures["fund"].checked_at > last)


def test_a_fill_that_is_stamped_in_the_future_is_refused_by_the_early_reader_too(warm):
    with warm.following() as following:
        wait_for_units(warm, following, 1000)
        warm.send([fill("1", 500, timestamp=iso(time.time_ns() + HOUR)), fill("2", 10)], role="events")
        figure = wait_for_units(warm, following, 1010)
    assert figure["status"] == "degraded"
    assert {units(each) for each in figures(warm)} == {1000, 1010}


def test_a_fill_reaches_the_topics_and_the_metrics_and_nothing_is_sent_twice(warm):
    with warm.following() as following:
        before = wait_for_units(warm, following, 1000)
        warm.send([fill("1", 700)], role="events")
        wait_for_units(warm, following, 1700)
        warm.send([fill("2", 800)], role="events")
        after = wait_for_units(warm, following, 2500)
        wait_for_rounds(following)
        metrics = samples(following._board)
    assert (after["cause"], after["sequence"]) == ("fill", WARM)
    assert after["var"] == pytest.approx(2.5 * before["var"])
    assert after["day_pnl"] - before["day_pnl"] == pytest.approx(1500 * (PRICE - 100))
    assert [units(one) for one in figures(warm, "firm")[-3:]] == [1000, 1700, 2500]
    assert figures(warm)[-1] == after
    changes = [(one["portfolio"], one["name"], one["previous"], one["state"]) for one in warm.messages("limits")]
    assert changes == [("desk", "gross", "ok", "warning"), ("desk", "gross", "warning", "breached")]
    assert metrics["live_value_at_risk", "us", "desk"] == after["var"]
    assert metrics["limits_state", "us", "gross", "desk"] == 2


def test_a_restart_counts_each_fill_once_and_states_the_limits_as_they_stand(warm):
    warm.send([fill("closed", 500, minute=WARM - 1), fill("open", 1000)], role="events")
    with warm.following() as following:
        wait_for_units(warm, following, 2500)
        wait_until(lambda: "breached" in [one["state"] for one in warm.messages("limits")])
    earlier, stated = len(figures(warm)), len(warm.messages("limits"))
    warm.send([fill("closed", 500, minute=WARM - 1), fill("open", 1000)], role="events")
    with warm.following() as following:
        following.wait_until(lambda: figures(warm)[earlier:])
        warm.send([fill("open", 1000), fill("new", 1)], role="events")
        wait_for_units(warm, following, 2501)
    assert {units(one) for one in figures(warm)[earlier:]} == {2500, 2501}
    assert [(one["state"], one.get("previous")) for one in warm.messages("limits")[stated:]] == [("breached", None)]


def test_a_bad_fill_is_rejected_and_marks_its_portfolio_until_a_sound_one_comes(warm):
    with warm.following() as following:
        wait_for_units(warm, following, 1000)
        warm.send([fill("7", "ten")], role="events")
        following.wait_until(lambda: warm.messages("rejected") and figures(warm, "firm")[-1]["status"] == "degraded")
        wait_for_rounds(following)
        valid = [samples(following._board)["live_valid", "us", name] for name in PORTFOLIOS]
        assert any("fill 7 was rejected" in reason for reason in figures(warm)[-1]["reasons"])
        warm.send([fill("7", 10)], role="events")
        assert wait_for_units(warm, following, 1010)["status"] != "degraded"
        warm.send([fill("8", "one"), fill("8", 1)], role="events")
        following.wait_until(lambda: len(warm.messages("rejected")) == 2)
        wait_for_rounds(following)
        assert wait_for_units(warm, following, 1011)["status"] != "degraded"
    assert valid == [0, 0, 1]
    assert [one["reason"] for one in warm.messages("rejected")] == ["fill", "fill"]


def test_closes_are_the_same_bytes_with_live_figures_on_and_off(site):
    fills = [fill(str(minute), 3000 * (-1) ** minute, minute + 0.5, fee=2) for minute in range(30, 44)]
    published, prefix = {}, site.config.kafka.topic_prefix
    for every in ("50ms", "0s"):
        books = {"us": book(portfolios=PORTFOLIOS, live_every=every)}
        site.configure(books, topic_prefix=f"{prefix}-{every}", tick_partitions=1, idle_after="1h")
        site.send(fills, role="events")
        site.send([payload(between(TICKS, 0, WARM + 0.5))])
        with site.following() as following:
            following.wait_until(lambda every=every: every == "0s" or figures(site))
            site.send([payload(between(TICKS, WARM + 0.5, 45))])
            following.wait_for_close(44)
        published[every] = site.published()
    assert not site.messages("live")
    assert len(published["0s"]["risk", "us/desk"]) == 44
    assert published["50ms"] == published["0s"]

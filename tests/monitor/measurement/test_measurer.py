import dataclasses
import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.schema.events import Announcement, Dividend, Positions, Split
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME
from connectors.times import HOUR, MINUTE, SECOND
from filters.realized.choices import ESTIMATORS
from filters.state import pack
from monitor.interval import Interval, Slot
from tests.monitor.measurement.feeds import START, assert_all_counted, at, measure, measurer, ticks, walk

BOOK = {
    "symbols": "ABC",
    "calendar": "Mon-Fri 15:02-15:22,15:25-15:38 UTC",
    "interval": "10m",
    "signals": (
        "price:V",
        "order_flow:A",
        "unexpected_flow:*",
        "sidedness:B",
        "surprise:jobs",
        "time_of_day:next",
        "spread:A",
        "unexpected_volume:*",
        "illiquidity:B",
    ),
}
EVENTS = [
    Positions(timestamp=START + 300 * SECOND, portfolio="desk", exposures={"A": 1.0}),
    Split(timestamp=START + 700 * SECOND, symbol="B", ratio=2.0),
    Announcement(timestamp=START + 20 * MINUTE, name="jobs", expected=1.0, actual=3.0),
    Dividend(timestamp=START + 23 * MINUTE, symbol="A", amount=0.5),
]


@cache
def rough_feed():
    """Forty minutes with every fault: shared stamps, repeats, spikes, jumps, zeros, quotes and strange symbols."""
    random, parts = np.random.default_rng(1), []
    for symbol, count in zip("ABCVX", (3000, 1500, 900, 20, 50), strict=True):
        sizes, ids = random.exponential(size=count), random.integers(500, size=count)
        part = walk(random, np.sort(random.integers(1, 2400, count)), symbol, size=sizes, trade_id=ids)
        part.price[:] *= random.choice([1, 1.05, 0], count, p=[0.96, 0.03, 0.01])
        part.price[count // 2 :] *= 0.9
        parts.append(part)
    mids = parts[2].price + 0.01
    parts.append(ticks(None, np.sort(random.integers(1, 2400, 900)), "C", bid=mids - 0.01, ask=mids + 0.01))
    feed = Ticks.concatenate(parts)
    return feed.take(np.argsort(feed.time, kind="stable"))


def stream(running, feed, events, cuts=(), peek=False):
    running.add(Ticks.empty(), events)
    for rows in np.split(np.arange(len(feed)), cuts):
        if len(rows):
            running.add(feed.take(rows))
            yield from running.advance(int(feed.time[rows].max()))
            if peek:
                running.running()
    yield from running.advance(END_OF_TIME)


@cache
def in_one_batch(estimator, interval="10m"):
    running = measurer(**{**BOOK, "interval": interval}, estimator=estimator)
    return pack(list(stream(running, rough_feed(), EVENTS))), running.counts


@settings(max_examples=30)
@given(
    st.sampled_from([None, *ESTIMATORS]),
    st.sampled_from(["10m", "1d"]),
    st.integers(1, 60),
    st.booleans(),
    st.integers(0, 99),
)
def test_batching_and_disorder_within_the_allowed_lateness_change_no_bit(estimator, interval, batches, peek, seed):
    random, feed = np.random.default_rng(seed), rough_feed()
    arrival = feed.take(np.argsort(feed.time + random.integers(2 * SECOND, size=len(feed))))
    running = measurer(**{**BOOK, "interval": interval}, estimator=estimator)
    intervals = list(stream(running, arrival, EVENTS, np.sort(random.integers(len(feed), size=batches)), peek))
    np.testing.assert_equal((pack(intervals), running.counts), in_one_batch(estimator, interval))
    assert_all_counted(running.counts, intervals, len(feed))


@pytest.mark.parametrize("closes", [1, 2, 3, 4])
def test_cutting_the_input_at_a_close_changes_nothing_before_it_and_a_restart_there_nothing_after(closes):
    feed, whole = rough_feed(), in_one_batch(None)[0]
    end = whole[closes - 1]["slot"]["end"]
    cut, ahead, resumed = measurer(**BOOK), measurer(**BOOK), measurer(**BOOK)
    before = list(stream(cut, feed.take(feed.time <= end), [event for event in EVENTS if event.timestamp <= end]))
    ahead.add(feed, EVENTS)
    list(ahead.advance(end + 100 * SECOND))
    np.testing.assert_equal(ahead.save(), cut.save())
    resumed.restore(ahead.save())
    after = list(stream(resumed, feed, [event for event in EVENTS if event.timestamp > end]))
    assert [fault.reason for fault in after[0].faults] == ["ticks came too late to be used"]
    np.testing.assert_equal(pack([*before, dataclasses.replace(after[0], faults=()), *after[1:]]), whole)


def test_state_is_restored_by_symbol_name():
    first, second = measurer("AB"), measurer("CB")
    list(stream(first, Ticks.concatenate([ticks([10]), ticks([20], symbol="B")]), ()))
    second.restore(first.save())
    (interval,) = stream(second, Ticks.concatenate([ticks([21], [120], "B"), ticks([5], [120], "C")]), ())
    assert interval.returns == pytest.approx([0, np.log(21 / 20)])


def test_ticks_go_on_from_an_adopted_row():
    running = measurer("AB")
    running.adopt(Interval(Slot(START - HOUR, START), np.zeros(2), np.array([99, np.nan]), np.ones(2), None, "given"))
    (interval,) = stream(running, ticks([50, 100], [0, 600]), ())
    assert interval.returns == pytest.approx([np.log(100 / 99), 0])
    assert running.counts["late"] == 1


def test_an_interval_closes_only_after_the_allowed_lateness_and_later_ticks_are_counted():
    running = measurer()
    running.add(ticks([100]))
    assert not list(running.advance(START + 62 * SECOND))
    running.add(ticks([100.01], [60]))
    (interval,) = running.advance(START + 62 * SECOND + 1)
    running.add(ticks([100.02], [60]))
    assert (interval.prices[0], running.closed_until, running.counts["late"]) == (100.01, START + MINUTE, 1)


def test_a_watermark_that_ran_on_in_a_silence_makes_no_tick_of_an_open_interval_late():
    running = measurer(interval="1h")
    running.add(ticks([100] * 300))
    assert not list(running.advance(START + 50 * MINUTE))
    running.add(ticks([100] * 2, [280.5, 301]))
    assert next(running.advance(END_OF_TIME)).ticks[0] == 302


def test_the_night_is_in_the_first_return_and_not_in_the_realized_covariance():
    friday, monday = at("2022-03-11T20:59"), at("2022-03-14T13:30")
    feed = [
        ticks([100, 100, 90], [1, 60, 61], start=friday),
        ticks([95, 102, 102.01, 102.02], [0, 1, 2, 3], start=monday),
    ]
    (_, first), counts, _ = measure(*feed, calendar="XNYS", interval="30m", estimator="hayashi-yoshida")
    assert (first.returns[0], first.slot.gap) == (pytest.approx(np.log(1.0202)), 64.5 * HOUR)
    assert first.realized[0, 0] == pytest.approx(2 * (0.01 / 102.01) ** 2)
    assert counts == {"accepted": 5, "outside_hours": 2}


def test_a_lunch_break_is_left_out_of_a_days_realized_covariance():
    feed = ticks([100, 101, 102, 110, 111, 112], 600 * np.array([1, 2, 3, 13, 14, 15]))
    (day,), _, _ = measure(feed, calendar="Mon-Fri 15:00-16:00,17:00-18:00 UTC", interval="1d", estimator="sampled")
    assert day.realized[0, 0] == pytest.approx(sum(np.log(1 + 1 / price) ** 2 for price in (100, 101, 110, 111)))
    assert day.returns[0] == pytest.approx(np.log(1.12))


def test_an_interval_without_ticks_is_skipped_and_the_next_has_its_move_and_its_night():
    feed = ticks([100, 101, 102], [60, 600, 86_400 + 600])
    intervals, _, _ = measure(feed, calendar="Mon-Fri 15:00-16:00 UTC")
    assert [interval.returns[0] for interval in intervals] == pytest.approx([0, np.log(1.01), np.log(102 / 101)])
    assert [interval.slot.gap for interval in intervals[1:]] == [0, 23 * HOUR]


@pytest.mark.parametrize("estimator", [None, *ESTIMATORS])
def test_a_halted_symbol_and_one_that_never_trades_leave_the_others_as_they_were(estimator):
    random = np.random.default_rng(2)
    liquid, halted = walk(random, np.arange(1, 10_801)), walk(random, np.r_[1:3601, 7201:10_801], "B")
    intervals, _, _ = measure(liquid, halted, symbols="ABC", interval="1h", estimator=estimator)
    alone, _, _ = measure(liquid, interval="1h", estimator=estimator)
    assert intervals[1].ticks.tolist() == [3600, 0, 0]
    assert intervals[1].realized[0, 0] == pytest.approx(alone[1].realized[0, 0], rel=1e-12)
    assert sum(interval.returns[1] for interval in intervals) == pytest.approx(
        np.log(halted.price[-1] / halted.price[0])
    )
    assert np.isnan(intervals[2].prices[2])


@pytest.mark.parametrize("second", [600, 601, 900, 1200])
@pytest.mark.parametrize("kind", ["split", "dividend"])
def test_a_declared_split_or_dividend_leaves_returns_and_covariance_as_without_it(second, kind):
    plain, time = walk(np.random.default_rng(3), np.arange(1, 1801)), START + second * SECOND
    adjusted = replace(plain, price=np.where(plain.time >= time, plain.price / 4, plain.price))
    event = Split(timestamp=time, symbol="A", ratio=4)
    if kind == "dividend":
        event = Dividend(timestamp=time, symbol="A", amount=0.75 * plain.price[second - 2])
    for ours, theirs in zip(
        measure(adjusted, events=[event], interval="10m")[0], measure(plain, interval="10m")[0], strict=True
    ):
        np.testing.assert_allclose([ours.returns, ours.realized[0]], [theirs.returns, theirs.realized[0]], rtol=1e-8)
        assert not ours.suspect


def test_a_split_that_arrives_late_is_applied_while_its_interval_is_open_and_refused_after():
    running, split = measurer(interval="10m"), Split(timestamp=START + 100 * SECOND, symbol="A", ratio=4)
    running.add(ticks([100] * 99 + [25] * 400))
    list(running.advance(START + 500 * SECOND))
    assert not running.add(Ticks.empty(), [split])
    (interval,) = running.advance(END_OF_TIME)
    assert (interval.returns[0], interval.realized[0, 0]) == pytest.approx((0, 0))
    assert [rejection.reason for rejection in running.add(Ticks.empty(), [split])] == ["late_event"]


def test_a_dividend_above_the_price_is_ignored_with_a_note():
    (interval,), _, _ = measure(ticks([1, 1]), events=[Dividend(timestamp=START + 2 * SECOND, symbol="A", amount=5)])
    assert (interval.returns[0], interval.notes) == (
        0,
        ("a dividend of A would leave no positive price, and was ignored",),
    )


def test_each_event_has_the_prices_of_its_time_in_the_shares_of_the_close():
    change = Positions(timestamp=START + 2 * SECOND, portfolio="desk", exposures={"A": 1.0})
    split = Split(timestamp=START + 4 * SECOND, symbol="A", ratio=2)
    (interval,), _, _ = measure(ticks([100, 100.02, 100.04, 50.03]), events=[split, change])
    assert interval.events == (change, split)
    assert interval.event_prices[:, 0] == pytest.approx([50.01, 50.02])


def test_running_figures_follow_the_ticks_between_closes():
    running, feed = measurer(interval="10m", estimator="sampled"), walk(np.random.default_rng(4), np.arange(1, 1100))
    assert np.array_equal([running.running().returns, running.running().variances], [[0], [0]])
    running.add(feed)
    list(running.advance(int(feed.time[-1])))
    returns, variances = running.running().returns, running.running().variances
    (interval,) = running.advance(END_OF_TIME)
    assert (returns[0], variances[0]) == pytest.approx((interval.returns[0], interval.realized[0, 0]), rel=1e-9)


def test_ticks_are_cleaned_as_they_arrive_however_often_the_running_figures_are_read():
    running = measurer(interval="1d")
    for second in range(0, 600, 10):
        running.add(ticks([100] * 10, start=START + second * SECOND))
        list(running.advance(START + second * SECOND))
        running.running()
    assert running.counts["accepted"] > 400


def test_memory_does_not_grow_with_the_ticks_of_a_day():
    running, random, peaks = measurer(interval="1d"), np.random.default_rng(5), []
    tracemalloc.start()
    for batch in range(60):
        feed = walk(random, 50 * batch + np.arange(1, 50_001) / 1000)
        running.add(feed)
        list(running.advance(int(feed.time[-1])))
        peaks.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(peaks[40:]) < 1.2 * max(peaks[:20])
    assert next(running.advance(END_OF_TIME)).ticks[0] > 2_900_000

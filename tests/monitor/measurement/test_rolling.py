"""The estimator of short intervals, whose window reaches across their ends."""

import logging
from dataclasses import replace

import numpy as np
import pytest

from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME, InputBatch
from connectors.times import DAY, HOUR, MINUTE, SECOND
from filters.state import pack
from monitor.config import parse_config
from monitor.engine.book import open_book
from monitor.engine.live.market import nowcast_at
from monitor.engine.resume import resume_book
from tests.filters.realized.twins import noisy_ticks
from tests.monitor.measurement.feeds import SIMULATED_HOURS, START, from_series, measure, measurer, ticks, walk
from tests.monitor.measurement.test_measurer import BOOK, EVENTS, rough_feed, stream

HALF_HOUR = "Mon-Fri 15:00-15:30 UTC"
SHORT = {**BOOK, "interval": "1m"}


def variances(intervals):
    return np.array([interval.realized[0, 0] for interval in intervals])


def step_at(second, size, seconds=range(1, 601)):
    return ticks(100 * np.exp(size * (np.array(seconds) >= second)), list(seconds))


def test_the_minutes_of_a_session_sum_to_its_parzen_kernel():
    random = np.random.default_rng(1)
    a, b = (walk(random, np.arange(1, 1801), symbol) for symbol in "AB")
    intervals, _, _ = measure(a, b, symbols="AB", calendar=HALF_HOUR)
    returns = np.diff(np.log([a.price, b.price]))
    x = np.abs(np.subtract.outer(range(1799), range(1799))) / 120
    kernel = returns @ np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * np.maximum(1 - x, 0) ** 3) @ returns.T
    assert {interval.estimator for interval in intervals} == {"rolling"}
    np.testing.assert_allclose(sum(one.realized for one in intervals), kernel, atol=0.002 * kernel.max())
    assert all(np.linalg.eigvalsh(one.realized).min() >= 0 for one in intervals)


def test_noise_and_uneven_trading_leave_the_sum_of_minutes_within_four_standard_errors_of_the_truth():
    random, ratios = np.random.default_rng(2), []
    for _ in range(12):
        series, truth = noisy_ticks(random, [4000, 1500], 1e-4, 2 * HOUR)
        intervals, _, _ = measure(from_series(series), symbols=("S0", "S1"), calendar="Mon-Fri 15:00-17:00 UTC")
        ratios.append(sum(one.realized for one in intervals) / truth)
    assert (np.abs(np.mean(ratios, axis=0) - 1) < 4 * np.std(ratios, axis=0) / 12**0.5).all()
    assert np.std(ratios, axis=0).max() < 0.4


def test_a_move_counts_once_and_within_two_minutes():
    found = variances(measure(step_at(170, 0.001))[0])
    assert found.sum() == pytest.approx(0.001**2)
    assert np.flatnonzero(found).tolist() == [2, 3, 4]


def test_a_burst_of_ticks_shortens_the_lag_and_the_move_still_counts_once():
    seconds = np.r_[1:240, np.arange(240, 300, 0.125), 300:601]
    found = variances(measure(step_at(270, 0.001, seconds))[0])
    assert (found[4], found.sum()) == pytest.approx((0.001**2, 0.001**2))


def test_a_crash_in_the_last_seconds_shows_whole_at_that_close():
    assert variances(measure(step_at(175, -0.03))[0]) == pytest.approx([0, 0, 0.03**2, *[0] * 7])


def test_an_undeclared_split_reaches_the_models_neither_at_its_close_nor_later():
    feed = walk(np.random.default_rng(3), np.arange(1, 2401))
    intervals, _, _ = measure(replace(feed, price=feed.price / np.where(feed.time > START + 1795 * SECOND, 2, 1)))
    assert "2-for-1" in intervals[29].suspect["A"]
    assert variances([one.believed("A") for one in intervals]).max() < 1e-5


def test_the_night_is_in_no_matrix_and_the_last_minute_keeps_its_own_move():
    evening, morning = step_at(1795, 0.001, range(1700, 1801)), ticks([105] * 100, start=START + DAY)
    intervals, _, _ = measure(evening, morning, calendar=HALF_HOUR)
    assert variances(intervals) == pytest.approx([0, 0.001**2, 0, 0])
    assert intervals[2].returns[0] == pytest.approx(np.log(1.05) - 0.001)


def test_a_silence_loses_no_move_and_counts_none_twice():
    feed = Ticks.concatenate([step_at(55, 0.001, range(1, 61)), step_at(0, 0.003, range(1200, 1500))])
    assert variances(measure(feed)[0]).sum() == pytest.approx(0.001**2 + 0.002**2)


@pytest.mark.parametrize(("interval", "estimator"), [("1m", "outer-product"), ("5m", "subsampled")])
def test_bars_are_measured_without_a_lag(interval, estimator):
    intervals, _, _ = measure(walk(np.random.default_rng(4), 60 * np.arange(1, 31)), interval=interval)
    assert {one.estimator for one in intervals} == {estimator}


@pytest.mark.parametrize("closes", [3, 11, 20])
def test_batches_live_figures_and_a_restart_change_no_bit(closes):
    feed, random = rough_feed(), np.random.default_rng(closes)
    feed = replace(feed, price=np.where(feed.price > 0, feed.price**0.05, feed.price))
    events = [event for event in EVENTS if event.type != "dividend"]
    whole, first, second = list(stream(measurer(**SHORT), feed, events)), measurer(**SHORT), measurer(**SHORT)
    running = stream(first, feed, events, np.sort(random.integers(len(feed), size=50)), peek=True)
    before = [next(running) for _ in range(closes)]
    second.restore(first.save())
    end = before[-1].slot.end
    after = stream(second, feed.take(feed.time > end), [event for event in events if event.timestamp > end])
    np.testing.assert_equal(pack([*before, *after]), pack(whole))


def test_what_is_carried_follows_its_symbol_when_others_are_added_and_dropped():
    first, second, feed = measurer("BA"), measurer("AC"), step_at(55, 0.001)
    (before,) = stream(first, Ticks.concatenate([feed.take(slice(60)), ticks([5, 5.001, 5.002], symbol="B")]), ())
    second.restore(first.save())
    after = sum(one.realized for one in stream(second, feed.take(slice(60, None)), ()))
    np.testing.assert_allclose(after, [[0.001**2 - before.realized[1, 1], 0], [0, 0]])


def configured(**keys):
    book = {"symbols": ["S0", "S1"], "calendar": SIMULATED_HOURS, "interval": "1m", "models": ["ewma"]}
    return parse_config({"books": {"us": {**book, "portfolios": {"desk": {"exposures": {"S0": 1e6}}}, **keys}}})


FEED = from_series(noisy_ticks(np.random.default_rng(5), [8000, 8000], 3e-4, 2 * HOUR)[0])


def run(book, after, until):
    part = FEED.take((FEED.time > START + after * MINUTE) & (FEED.time <= START + until * MINUTE))
    return {close.realized.estimator for close in book.process(InputBatch(part, watermark=END_OF_TIME))}


def saved_before_rolling(**keys):
    book = open_book(configured(**keys), "us")
    run(book, 0, 3)
    tree = book.save()
    del tree["measurer"]["covariance"]
    return tree


def test_a_book_that_learned_on_the_earlier_default_keeps_it_until_told_and_the_log_says_how(caplog):
    with caplog.at_level(logging.WARNING):
        book = resume_book(configured(), "us", saved_before_rolling())
    assert 'set `estimator` = "rolling"' in caplog.text
    assert run(book, 3, 6) <= {"kernel", "subsampled"}
    book = resume_book(configured(), "us", book.save())
    assert run(book, 6, 9) <= {"kernel", "subsampled"}
    caplog.clear()
    book = resume_book(configured(estimator="rolling"), "us", book.save())
    assert run(book, 9, 12) == run(resume_book(configured(), "us", book.save()), 12, 15) == {"rolling"}
    assert not caplog.text


def test_a_book_whose_estimator_was_named_takes_the_present_default_when_that_is_left_out():
    assert run(resume_book(configured(), "us", saved_before_rolling(estimator="sampled")), 3, 6) == {"rolling"}


def test_the_nowcast_ignores_a_bounce_and_follows_a_move_at_once():
    book = open_book(configured(), "us")
    run(book, 0, 60)
    basis, saved, price = book.basis(), book.save(), book.last_interval.prices[0]

    def variance(moves):
        measuring = resume_book(configured(), "us", saved).measurer
        measuring.add(ticks(price * np.exp(moves), symbol="S0", start=START + HOUR))
        market = measuring.running()
        assert market.variances[0] == pytest.approx(next(measuring.advance(END_OF_TIME)).realized[0, 0], rel=1e-9)
        return nowcast_at(basis, market, measuring.calendar, START + HOUR + MINUTE).covariance[0, 0]

    seconds = np.arange(1, 61)
    still, bounced = variance(0.0 * seconds), variance(5e-4 * (seconds % 10 == 5))
    assert bounced == pytest.approx(still, rel=0.01)
    # One plain return would have a reaction of 1 / 22 to its square.
    assert variance(0.01 * (seconds > 55)) - still == pytest.approx(0.01**2 / 22, rel=0.15)

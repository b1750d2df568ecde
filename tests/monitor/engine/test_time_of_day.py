import dataclasses
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from connectors.schema.events import Announcement, Positions
from connectors.times import DAY, HOUR, MINUTE
from monitor.engine.forecasting.standardiser import Standardiser
from monitor.interval import Interval, Slot
from monitor.measurement.calendar import Calendar
from tests.monitor.markets import figure, new_book, run

SHAPE = np.array([8.0, 2.0, 1.0, 0.5, 0.5, 1.0, 2.0])
"""The variance of each hour of a New York day; the first holds the night."""
OPENING = 18_267 * DAY + 14 * HOUR + 30 * MINUTE  # Monday 2020-01-06


def market(book, count, shape=SHAPE):
    random, calendar = np.random.default_rng(1), book.measurer.calendar
    slots = calendar.following(Slot(OPENING - 2 * HOUR, OPENING - HOUR), count)
    hour, intervals = 0, []
    for slot in slots:
        hour = 0 if slot.gap else hour + 1
        returns = 0.002 * np.sqrt(shape[hour]) * random.standard_normal(3)
        intervals.append(Interval(slot, returns, np.full(3, 100.0), np.ones(3, np.int64), None, "outer-product"))
    return intervals


@pytest.fixture(scope="module")
def closes():
    book = new_book(calendar="XNYS", interval="1h", horizons=[1, 7], options={"ewma": {"decay": 0.99}})
    return run(book, market(book, 7 * 200))


def test_each_hours_forecast_learns_that_hours_variance(closes):
    first = next(place for place in range(len(closes) - 400, len(closes)) if closes[place].interval.slot.gap)
    forecasts = np.array([close.covariance[0].covariance[0] for close in closes[first - 1 : first + 349]])
    # 600 squared returns give an hour's variance to 6%, and the level's own error is as large.
    np.testing.assert_allclose(forecasts.reshape(-1, 7).mean(axis=0) / 0.002**2, SHAPE, rtol=0.25)


def test_a_horizon_of_a_day_holds_one_night_wherever_it_starts(closes):
    day = [close.covariance[1].covariance[0] / 0.002**2 for close in closes[-140:]]
    assert np.mean(day) == pytest.approx(SHAPE.sum(), rel=0.25)
    assert max(day[-7:]) < 1.3 * min(day[-7:])


def test_a_scheduled_announcement_widens_the_interval_that_will_hold_it_and_learns_by_how_much():
    def figures(announced):
        book = new_book(calendar="XNYS", interval="1h")
        intervals = market(book, 7 * 60, np.ones(7))
        for release in range(24, len(intervals), 21):
            notice = Announcement(timestamp=0, name="jobs", scheduled=intervals[release].slot.start + MINUTE)
            intervals[release - 3] = dataclasses.replace(intervals[release - 3], events=(notice,) * announced)
            intervals[release] = dataclasses.replace(
                intervals[release], returns=intervals[release].returns * 4**announced
            )
        return np.array([figure(close.risk[0], "ewma").var for close in run(book, intervals)[21:]])

    ratios = figures(announced=True) / figures(announced=False)
    assert ratios[:3] == pytest.approx([1, 1, np.sqrt(2)])
    assert 3 < ratios[2::21][-1] / ratios[1::21][-1] < 5


def factors_round_the_clock(variance_at):
    """What 400 days on a UTC calendar teach of each of their hours, by New York's clock."""
    calendar, random = Calendar("24/7", HOUR), np.random.default_rng(1)
    slots, standardiser = calendar.following(Slot(OPENING - HOUR, OPENING), 24 * 400), None
    times = pd.to_datetime([slot.start for slot in slots], utc=True).tz_convert("America/New_York")
    for slot, variance in zip(slots, variance_at(times), strict=True):
        returns = 0.002 * np.sqrt(variance) * random.standard_normal(3)
        interval = Interval(slot, returns, np.full(3, 100.0), np.ones(3, np.int64), None, "outer-product")
        standardiser = standardiser or Standardiser.starting_with(interval, HOUR)
        standardiser.observe(interval, {}, random)
    return pd.Series(standardiser.factors(slots)[0], times)


def test_an_hour_of_news_follows_new_yorks_clock_and_the_weekend_is_calm():
    factors = factors_round_the_clock(
        lambda times: np.where(times.hour == 8, 5.0, 1.0) * np.where(times.tz_convert("UTC").day_of_week > 4, 0.5, 1.0)
    )
    for month in "2020-07", "2021-01":
        hours = factors[month].groupby(lambda time: time.hour).mean()
        assert hours[8] > 2.5 * max(hours[7], hours[9])
    days = factors.tz_convert("UTC").groupby(lambda time: time.day_of_week > 4).mean()
    assert days[True] / days[False] == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("interval", ["1h", "20m"])
def test_a_forecast_looks_past_hours_that_never_trade(interval):
    book, random = new_book(calendar="24/5", interval=interval), np.random.default_rng(1)
    slots = book.measurer.calendar.following(Slot(OPENING - HOUR, OPENING), 24 * 16 * (3 if interval == "20m" else 1))
    traded = [slot for slot in slots if slot.start % DAY < 3 * HOUR]
    foreseen = []
    for slot, following in pairwise(traded):
        book.close(
            Interval(slot, random.normal(0, 0.002, 3), np.full(3, 100.0), np.ones(3, int), None, "outer-product")
        )
        foreseen.append(book.basis().coming[0].slot == following)
    assert not all(foreseen[: len(traded) // 2])
    assert all(foreseen[3 * len(traded) // 4 :])


def test_a_portfolio_has_hours_of_its_own_and_learns_them_at_once_after_a_trade():
    portfolios = {"held": {"exposures": {"A": 1e6}}, "traded": {"exposures": {"C": 1e6}}}
    book = new_book(calendar="XNYS", interval="1h", portfolios=portfolios, confidence=[0.95])
    intervals = market(book, 7 * 100, np.ones(7))
    # At noon the risk moves from B to A, so the book as a whole has no such hour.
    noon = np.array(
        [pd.Timestamp(one.slot.end, tz="UTC").tz_convert("America/New_York").hour == 12 for one in intervals]
    )
    for place in noon.nonzero()[0]:
        intervals[place].returns[:2] *= 1.6, 0.1
    trade = Positions(timestamp=intervals[-71].slot.end, portfolio="traded", exposures={"A": 1e6, "C": 0})
    intervals[-71] = dataclasses.replace(intervals[-71], events=(trade,))
    closes = run(book, intervals)[-71:-1]
    held, traded = np.array([[figure(one, confidence=0.95).var for one in close.risk] for close in closes]).T
    model = np.array([figure(close.risk[0], "ewma", confidence=0.95).var for close in closes])
    assert (held / model)[noon[-70:]].mean() > 1.2 * (held / model)[~noon[-70:]].mean()
    assert traded == pytest.approx(held, rel=0.05)

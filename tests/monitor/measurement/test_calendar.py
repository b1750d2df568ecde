from itertools import pairwise

import pytest
from pydantic import ValidationError

from connectors.times import DAY, HOUR, MINUTE, duration, iso
from monitor.measurement.calendar import Calendar
from monitor.measurement.settings import MeasurementSettings
from tests.monitor.measurement.feeds import at


def slots(name, interval, start, count):
    calendar = Calendar(name, duration(interval))
    first = calendar.span_at(at(start)).slot
    return [first, *calendar.following(first, count - 1)]


def ends(*arguments):
    return [iso(slot.end)[5:16] for slot in slots(*arguments)]


@pytest.mark.parametrize(
    ("day", "opening", "minutes"),
    [("2022-03-11", "14:30", 390), ("2022-03-14", "13:30", 390), ("2016-11-25", "14:30", 210)],
)
def test_new_york_days_have_their_minutes_across_summer_time_and_on_a_half_day(day, opening, minutes):
    today = [slot for slot in slots("XNYS", "1m", f"{day}T01:00", 400) if iso(slot.end).startswith(day)]
    assert (today[0].start, len(today)) == (at(f"{day}T{opening}"), minutes)
    calendar = Calendar("XNYS", MINUTE)
    assert [calendar.is_open(time) for time in (today[0].start, today[-1].end, today[-1].end + 1)] == [
        False,
        True,
        False,
    ]


def test_intervals_end_on_the_local_clock_and_at_the_close():
    monday = slots("XNYS", "1h", "2022-03-12T00:00", 8)
    assert [iso(slot.end)[11:16] for slot in monday] == [*(f"{hour}:00" for hour in range(14, 21)), "14:00"]
    assert [slot.length for slot in monday[:2]] == [0.5, 1.0]
    assert [slot.gap / HOUR for slot in monday] == [64.5, 0, 0, 0, 0, 0, 0, 17.5]
    assert [slot.phase for slot in monday[:2]] == pytest.approx([15 / 390, 60 / 390])
    assert ends("Mon-Fri 09:15-11:30 Asia/Kolkata", "1h", "2024-03-04T00:00", 3) == [
        "03-04T04:30",
        "03-04T05:30",
        "03-04T06:00",
    ]


def test_a_daily_interval_skips_holidays_and_is_shorter_on_a_half_day():
    days = slots("XNYS", "1d", "2016-11-23T00:00", 3)
    assert [iso(slot.end) for slot in days] == ["2016-11-23T21:00:00Z", "2016-11-25T18:00:00Z", "2016-11-28T21:00:00Z"]
    assert [slot.length for slot in days] == pytest.approx([1, 210 / 390, 1])


def test_a_lunch_break_ends_an_interval_but_not_a_day():
    hours = slots("XTKS", "1h", "2022-03-10T23:00", 6)
    assert [iso(slot.end)[11:16] for slot in hours] == ["01:00", "02:00", "02:30", "04:00", "05:00", "06:00"]
    assert hours[3].gap == HOUR
    assert ends("XTKS", "1d", "2022-03-10T23:00", 2) == ["03-11T06:00", "03-14T06:00"]
    assert not Calendar("XTKS", DAY).is_open(at("2022-03-11T03:00"))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("24/7", ["03-09T00:00", "03-10T00:00", "03-11T00:00"]),
        ("24/5", ["03-09T00:00", "03-12T00:00", "03-13T00:00"]),
        ("FX", ["03-08T22:00", "03-11T21:00", "03-12T21:00"]),
        ("Sun-Thu 10:00-15:00 Asia/Riyadh", ["03-10T12:00", "03-11T12:00", "03-12T12:00"]),
        ("Mon,Wed 18:00-02:00,09:00-17:00 UTC", ["03-11T17:00", "03-13T17:00", "03-18T17:00"]),
        ("nyse 04:00-20:00", ["03-09T01:00", "03-12T00:00", "03-13T00:00"]),
    ],
)
def test_days_of_round_the_clock_and_custom_markets(name, expected):
    assert ends(name, "1d", "2024-03-08T12:00", 3) == expected


@pytest.mark.parametrize("day", ["2024-03-09", "2024-11-02"])
def test_a_market_open_while_the_clocks_change_has_unbroken_hours(day):
    hours = slots("Mon-Sun 00:00-24:00 America/New_York", "1h", f"{day}T12:00", 48)
    assert {(slot.end - slot.start, slot.gap) for slot in hours} == {(HOUR, 0)}


def test_the_calendar_goes_on_past_every_preloaded_range():
    assert ends("XNYS", "1d", "2061-07-01T00:00", 2) == ["07-01T20:00", "07-05T20:00"]
    assert ends("XSHG", "2h", "2061-07-01T00:00", 5) == [
        *(f"07-01T{clock}" for clock in ("02:00", "03:30", "06:00", "07:00")),
        "07-04T02:00",
    ]
    days = slots("FX", "1d", "2010-01-01T00:00", 4000)
    assert {round((b.end - a.end) / DAY) for a, b in pairwise(days)} == {1, 3}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"calendar": "XNYSE"}, "unknown calendar 'XNYSE'; did you mean XNYS"),
        ({"calendar": ""}, "unknown calendar"),
        ({"calendar": "Mon-Fri 09:30-16:00 EDT"}, "'EDT' is not a time zone"),
        ({"calendar": "Mon-Fri 09:30-16:00"}, "days, hours and a time zone"),
        ({"calendar": "Mon-Fry 09:30-16:00 UTC"}, "names no days"),
        ({"calendar": "Mon-Fri 9-17 UTC"}, "names no hours"),
        ({"calendar": "Mon-Fri 09:00-13:00,12:00-17:00 UTC"}, "overlap"),
        ({"interval": "30s"}, "from .1m. to .1d., not '30s'"),
        ({"interval": "2d"}, "from .1m. to .1d., not '2d'"),
        ({"estimator": "kernal"}, "unknown estimator 'kernal'; choose from sampled"),
        ({"sampling": "often"}, "'often' is no sampling"),
        ({"sampling": "1h", "interval": "5m"}, "longer than the `interval`"),
        ({"estimator": "cholcov", "symbols": tuple(map(str, range(101)))}, "serves up to 100"),
        ({"estimator": "rolling", "sampling": "refresh"}, "follows the clock"),
        ({"sampling": "business"}, "5m business"),
        ({"interval": "1m", "sampling": "5m business"}, "longer than"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(ValidationError, match=message):
        MeasurementSettings(**{"symbols": ("A",), **settings})

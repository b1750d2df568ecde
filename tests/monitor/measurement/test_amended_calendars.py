import numpy as np
import pytest

from connectors.times import HOUR
from monitor.measurement.hours import regular_calendar, trading_hours
from tests.monitor.measurement.feeds import at, measure, ticks

WEEK = "Mon-Fri 09:00-17:00 UTC"


def good_friday():
    """Half-hourly from Wednesday evening in Chicago to Friday morning, which has a fall of 2%, and then on Monday."""
    seconds = 7 + 1800 * np.r_[0:46, 48:79, 192:238]
    return ticks(np.where(seconds > 1800 * 75, 3920, 4000), seconds, start=at("2023-04-05T22:00"))


def test_many_ticks_on_a_shut_day_get_a_warning_whose_advice_works(caplog):
    intervals, counts, _ = measure(good_friday(), calendar="CMES", interval="1d")
    (warning,) = caplog.messages
    assert "Friday 2023-04-07" in warning
    assert (len(intervals), counts["outside_hours"]) == (2, 31)
    intervals, counts, _ = measure(good_friday(), calendar=warning.split('"')[1], interval="1d")
    assert [one.returns[0] for one in intervals] == pytest.approx([0, np.log(0.98), 0])
    assert "outside_hours" not in counts
    assert len(caplog.messages) == 1


def test_ticks_after_hours_and_a_few_on_a_shut_day_get_no_warning(caplog):
    seconds = [*range(1, 12 * 3600, 600), *range(24 * 3600, 28 * 3600, 3600)]
    measure(ticks([100] * len(seconds), seconds, start=at("2024-03-08T10:00")), calendar=WEEK, interval="1d")
    assert not caplog.messages


def test_sessions_can_be_added_shortened_and_removed():
    calendar = f"{WEEK} +2024-03-09 +2024-03-07@09:00-12:00 -2024-03-08"
    feed = ticks([100] * 5, 86400 * np.arange(5), start=at("2024-03-06T10:00"))
    intervals, _, _ = measure(feed, calendar=calendar, interval="1d")
    assert [one.slot.end for one in intervals] == [at(f"2024-03-0{end}:00") for end in ("6T17", "7T12", "9T17")]
    assert intervals[-1].slot.gap == 45 * HOUR
    assert regular_calendar(calendar) == WEEK


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("+2024-13-01", "names no session"),
        ("-2024-03-08@09:00-10:00", "names no session"),
        ("+2024-03-09@9-10", "names no hours"),
        ("+2024-03-09 -2024-03-09", "twice"),
        ("+2024-03-09@16:00-10:00", "overlaps"),
    ],
)
def test_an_unsound_amendment_is_refused(words, cause):
    with pytest.raises(ValueError, match=cause):
        trading_hours(f"{WEEK} {words}")

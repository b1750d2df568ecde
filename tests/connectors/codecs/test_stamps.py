from datetime import UTC, datetime

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.codecs.stamps import UNKNOWN, day_comes_first, explain_times, read_times
from connectors.input_settings import InputSettings

MOMENT = int(datetime(2013, 10, 7, 13, 30, tzinfo=UTC).timestamp()) * 10**9
NEW_YORK = InputSettings(timezone="America/New_York", day_first=True)


def read(*values, settings=NEW_YORK):
    return read_times(pa.array(values), settings).tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        "2013-10-07T13:30:00Z",
        "2013-10-07 15:30:00+02:00",
        "2013-10-07T09:30:00-0400",
        "2013-10-07 09:30",
        " 2013/10/7 9:30:00 AM ",
        "07.10.2013 16:30:00.000 GMT+0300",
        "07/10/13 1:30 pm UTC",
        "7-Oct-2013 09:30:00",
        "Mon, 07 Oct 2013 13:30:00 GMT",
        "October 7, 2013, 9:30\u202fAM",
        "20131007 093000000",
        "20131007T133000Z",
        "20131007-09:30:00.000",
        "201310070930",
        20131007093000,
        "1381152600",
        "1381152600.000",
        1381152600,
        1381152600000.0,
        1381152600000000,
        1381152600000000000,
    ],
)
def test_every_spelling_gives_the_same_moment(spelling):
    assert read(spelling) == [MOMENT]


def test_fractions_keep_every_nanosecond():
    spellings = ["2013-10-07T13:30:00.123456789Z", "2013-10-07 13:30:00,1234567891Z", "1381152600.123456789"]
    assert read(*spellings) == [MOMENT + 123456789] * 3


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("2013-02-29T00:00:00Z", "neither a date"),
        ("2013-10-07T25:00:00Z", "neither a date"),
        ("2013-10-07 09:30:00 EDT", "neither a date"),
        ("9999-01-01T00:00:00Z", "neither a date"),
        ("1.38115E+12", "neither a date"),
        (34200000, "neither a date"),
        ("2013-11-03 01:30:00", "clocks change"),
        ("2013-03-10 02:30:00", "clocks change"),
    ],
)
def test_what_is_no_one_moment_is_refused_with_its_cause(value, cause):
    assert read(value) == [UNKNOWN]
    assert cause in explain_times([value], NEW_YORK)[0]


@pytest.mark.parametrize(("value", "flag"), [("2013-10-07 09:30", "--timezone"), ("07/10/2013 09:30Z", "--day-first")])
def test_what_is_left_open_names_its_option(value, flag):
    assert read(value, settings=InputSettings()) == [UNKNOWN]
    assert flag in explain_times([value], InputSettings())[0]


@pytest.mark.parametrize("zone", ["EDT", "EST", "America", "../etc/localtime", "Mars/Olympus"])
def test_only_places_and_offsets_are_zones(zone):
    with pytest.raises(ValueError, match="not a time zone"):
        InputSettings(timezone=zone)


def test_a_day_above_twelve_settles_the_order():
    assert day_comes_first(pa.array(["01/02/2020", "13/02/2020"])) == {True}
    assert day_comes_first(pa.array(["01/02/2020", "02/13/2020"])) == {False}
    assert day_comes_first(pa.array(["01/02/2020"])) == {True, False}
    assert day_comes_first(pa.array(["2020-02-01"])) == set()


@given(
    st.datetimes(datetime(1900, 1, 1), datetime(2099, 1, 1)),
    st.sampled_from(["hours", "minutes", "seconds", "milliseconds", "microseconds"]),
    st.sampled_from("T "),
    st.sampled_from(["", "Z", "+01", "-0530", "+14:00"]),
)
def test_arrow_and_the_patterns_agree(moment, precision, separator, zone):
    text = moment.isoformat(separator, precision) + zone
    assert read(text) == read(" " + text) == read(text, "?")[:1]

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.event_time import EventTime
from connectors.input_settings import InputSettings
from connectors.schema.ticks import Ticks
from connectors.times import DAY, HOUR, MINUTE, SECOND

START = 1381152600 * SECOND
DECADE = 3652 * DAY
RUN = [0, SECOND, 2 * SECOND]


class Stream:
    """Times count from START, and a tick's position is its place in the stream."""

    def __init__(self, *offsets, reached=None):
        self.guard = EventTime(InputSettings(), reached)
        self.sent, self.admitted, self.refused = 0, [], []
        self.send(*offsets)

    def send(self, *offsets):
        count = len(offsets)
        ticks = Ticks(("A",), START + np.array(offsets, np.int64), np.zeros(count, np.int32), np.ones(count))
        self._note(self.guard.admit(ticks, np.arange(self.sent, self.sent + count)))
        self.sent += count

    def settle(self):
        self._note(self.guard.settle())
        return self

    def pause(self, elsewhere=None, now=START + 2 * DECADE):
        self._note(self.guard.pause(elsewhere, now))
        return self

    def _note(self, result):
        self.admitted += result.positions.tolist()
        self.refused += [position for position, _ in result.rejections]

    @property
    def watermark(self):
        return self.guard.watermark - START


@pytest.mark.parametrize("place", range(4))
def test_a_tick_ten_years_ahead_is_refused_wherever_it_comes(place):
    stream = Stream(*RUN[:place], DECADE, *RUN[place:]).settle()
    assert (stream.refused, len(stream.admitted), stream.watermark) == ([place], 3, 2 * SECOND)


def test_two_in_a_row_are_refused_too():
    stream = Stream(*RUN, DECADE, DECADE, 3 * SECOND, 4 * SECOND)
    assert (stream.refused, stream.watermark) == ([3, 4], 4 * SECOND)


@pytest.mark.parametrize("gap", [17 * HOUR, 3 * DAY, 40 * DAY, 400 * DAY])
def test_a_closure_loses_no_tick_even_with_a_late_print_after_it(gap):
    stream = Stream(*RUN, gap, 3 * SECOND, gap + SECOND, gap + 2 * SECOND)
    assert (stream.admitted, stream.watermark) == (list(range(7)), gap + 2 * SECOND)


def test_a_sparse_feed_is_believed_where_it_ends():
    stream = Stream(reached=START)
    for week in range(1, 5):
        stream.send(week * 7 * DAY)
        assert stream.guard.held_from == week - 1
        assert (stream.settle().admitted, stream.watermark) == (list(range(week)), week * 7 * DAY)


def test_a_tick_an_hour_ahead_passes_but_closes_nothing():
    stream = Stream(*RUN, HOUR, 3 * SECOND)
    assert (stream.refused, stream.watermark) == ([], 3 * SECOND)


def test_a_silent_partition_is_judged_by_the_others_and_the_wall_clock():
    assert Stream(DECADE).pause(elsewhere=START).admitted == []
    assert Stream(MINUTE).pause(elsewhere=START).admitted == [0]
    assert Stream(DECADE, reached=START).pause(now=START + DECADE).admitted == [0]


@pytest.mark.parametrize("after", [(3 * SECOND, 4 * SECOND), (3 * DAY + SECOND, 3 * DAY + 2 * SECOND)])
def test_a_leap_fares_the_same_whether_or_not_a_silence_follows_it(after):
    unbroken, broken = Stream(*RUN, 3 * DAY, *after), Stream(*RUN, 3 * DAY).pause()
    assert (broken.admitted, broken.refused, broken.watermark) == ([0, 1, 2], [], 2 * SECOND)
    for stamp in after:
        broken.send(stamp)
        broken.pause()
    assert (broken.admitted, broken.refused, broken.watermark) == (
        unbroken.admitted,
        unbroken.refused,
        unbroken.watermark,
    )


STAMPS = st.sampled_from([0, SECOND, 2 * MINUTE, HOUR, DAY, 2 * DAY, 4 * DAY, 9 * DAY, DECADE, -DECADE])


@given(st.lists(st.lists(STAMPS, max_size=5), max_size=6))
def test_batching_changes_nothing_and_every_tick_is_accounted_for(batches):
    whole, parts = Stream(*(stamp for batch in batches for stamp in batch)), Stream()
    for batch in batches:
        parts.send(*batch)
    assert (parts.admitted, parts.refused, parts.guard.watermark) == (
        whole.admitted,
        whole.refused,
        whole.guard.watermark,
    )
    whole.settle()
    assert sorted(whole.admitted + whole.refused) == list(range(whole.sent))

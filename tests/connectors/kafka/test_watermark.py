from types import SimpleNamespace

import pytest

from connectors.kafka.consume.watermark import PATIENCE, PartitionWatermark, watermark
from connectors.kafka.progress import BEGIN, END, HEADER, RELEASE, progress_headers, read_progress
from connectors.streams import END_OF_TIME

IDLE_AFTER = 5


@pytest.fixture
def clock():
    return SimpleNamespace(now=0)


@pytest.fixture
def marks(clock):
    return [PartitionWatermark(lambda: clock.now) for _ in range(2)]


def checked(marks, clock, now, unread=(0, 0)):
    clock.now = now
    for mark, count in zip(marks, unread, strict=True):
        mark.check(0, count, IDLE_AFTER)
    return watermark(marks, now)


def test_the_slowest_partition_decides_until_it_is_read_and_silent(marks, clock):
    marks[0].hear(100, 1)
    assert checked(marks, clock, 1) is None
    marks[1].hear(900, 1)
    assert checked(marks, clock, 2) == 100
    assert checked(marks, clock, 10**12, unread=(1, 1)) == 100
    assert checked(marks, clock, 10**12, unread=(0, 1)) == 900


def test_time_runs_on_from_the_last_tick_and_returns_to_the_next(marks, clock):
    marks[0].hear(100, 1)
    assert checked(marks, clock, 60) == 160
    marks[0].hear(101, 1)
    assert checked(marks, clock, 61) == 101


def test_a_producer_that_states_its_progress_is_waited_for_until_it_seems_dead(marks, clock):
    marks[0].follow([BEGIN, 100], 120, 1)
    marks[1].follow([BEGIN, 100], None, 0)
    assert checked(marks, clock, PATIENCE - 1) == 100
    assert checked(marks, clock, PATIENCE) == 100 + PATIENCE


@pytest.mark.parametrize(("last_word", "reached"), [(END, END_OF_TIME), (RELEASE, 120 + 60)])
def test_only_the_end_of_the_data_closes_the_last_interval(marks, clock, last_word, reached):
    for mark in marks:
        mark.follow([100, last_word], 120, 1)
    assert checked(marks, clock, 0, unread=(0, 1)) == 120
    assert checked(marks, clock, 60) == reached


def test_an_old_end_does_not_close_what_came_later_elsewhere(marks, clock):
    for mark in marks:
        mark.follow([END], 120, 1)
    marks[0].hear(500, 1)
    assert checked(marks, clock, 60) == 560


def test_only_a_statement_takes_time_past_the_wall_clock_and_only_until_the_next_tick(marks, clock):
    marks[0].hear(100, 1)
    checked(marks, clock, 60)
    assert watermark(marks, 60, wall_clock=130) == 130
    marks[0].follow([900], None, 0)
    assert watermark(marks, 60, wall_clock=130) == 900
    marks[0].take_back(130)
    marks[0].hear(120, 1)
    assert watermark(marks, 60, wall_clock=500) == 130


def test_a_partition_that_is_never_read_to_its_end_falls_idle_without_ticks_of_the_book(marks, clock):
    for clock.now in range(IDLE_AFTER + 1):
        marks[0].check(10 * clock.now, 10 * clock.now + 3, IDLE_AFTER)
        assert not marks[0].idle
    marks[0].check(1000, 1003, IDLE_AFTER)
    assert marks[0].idle


def test_ticks_count_as_ahead_until_the_slowest_partition_reaches_them(marks):
    for reached in (100, 200, 300):
        marks[0].hear(reached, 7)
    assert [marks[0].ticks_ahead(slowest) for slowest in (None, 99, 200, 300)] == [21, 21, 7, 0]


def test_a_progress_header_is_read_back_and_any_other_is_ignored():
    for progress in (1_700_000_000 * 10**9, -5, BEGIN, END, RELEASE):
        assert read_progress([("trace", b"1"), *progress_headers(progress)]) == progress
    for value in (None, b"", b"-", b"soon", b"1.5", b"9" * 5000):
        assert read_progress([(HEADER, value)]) is None

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from connectors.kafka.consume.clock_guard import ClockGuard
from connectors.kafka.consume.doubts import Doubt, Doubts, FaultSchedule
from connectors.streams import END_OF_TIME
from connectors.times import MINUTE, SECOND

START, LATENESS, MINUTES = 1000 * MINUTE, 2 * SECOND, 10
SECONDS = st.integers(1, 60 * MINUTES).map(lambda second: START + second * SECOND)


def marked(watermarks, doubts, passing=()):
    """The minutes whose closes get a fault, in a book that has a tick in each."""
    schedule = FaultSchedule(lambda time: -(-time // MINUTE) * MINUTE, LATENESS, None)
    schedule.note(START + 1, START + MINUTES * MINUTE)
    closed, faulty, found = 0, False, set()
    for watermark in [*watermarks, END_OF_TIME]:
        for batch in schedule.deliver(watermark, [doubts], passing if watermark != END_OF_TIME else ()):
            faulty |= bool(batch.faults)
            while closed < MINUTES and START + (closed + 1) * MINUTE < (batch.watermark or 0) - LATENESS:
                closed += 1
                found |= {closed} if faulty else set()
                faulty, schedule.closed_until = False, START + closed * MINUTE
    return found


@given(st.lists(st.tuples(SECONDS, SECONDS).map(sorted), max_size=4), st.lists(SECONDS, max_size=6).map(sorted))
def test_exactly_the_closes_that_a_loss_spans_are_marked_however_time_advances(spans, watermarks):
    doubts = Doubts()
    for start, end in spans:
        doubts.add(Doubt("lost", (), start, end))
    minutes = [[-((START - time) // MINUTE) for time in span] for span in spans]
    assert marked(watermarks, doubts) == {minute for first, last in minutes for minute in range(first, last + 1)}


def test_a_passing_doubt_marks_only_the_closes_made_while_it_lasts():
    doubt = Doubt("held up", ("A",), START + 90 * SECOND)
    assert marked([START + 200 * SECOND, START + 230 * SECOND], Doubts(), [doubt]) == {2, 3}


def test_losses_without_number_take_bounded_room_and_none_is_forgotten():
    doubts = Doubts()
    for minute in range(0, 6000, 3):
        doubts.add(Doubt("lost", (), minute * MINUTE, minute * MINUTE))
    assert len(doubts) <= 500
    assert all(any(each.start <= minute * MINUTE <= each.end for each in doubts) for minute in range(0, 6000, 3))


@given(st.lists(st.lists(st.integers(-20, 40), min_size=1, max_size=4), max_size=12))
def test_stamps_that_were_ahead_of_the_clock_are_found_again_once_it_has_passed_them(batches):
    guard, stamps, verdicts = ClockGuard(5, []), [], []
    for step, offsets in enumerate(batches):
        now, places = 100 + 10 * step, len(stamps) + np.arange(len(offsets))
        stamps += [now + offset for offset in offsets]
        verdicts += guard.ahead(now + np.array(offsets), places, now).tolist()
    assert verdicts == [offset > 5 for offsets in batches for offset in offsets]
    again = ClockGuard(5, guard.runs).ahead(np.array(stamps, np.int64), np.arange(len(stamps)), 10**6)
    assert again.tolist() == verdicts

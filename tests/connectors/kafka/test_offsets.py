from hypothesis import given
from hypothesis import strategies as st

from connectors.kafka.consume.offsets import PLACES, OffsetTracker
from connectors.times import MINUTE, SECOND


@given(st.lists(st.none() | st.integers(0, 400), max_size=30), st.integers(0, 7))
def test_reading_resumes_at_the_first_record_that_holds_something_open(seconds, minutes_closed):
    tracker = OffsetTracker(10)
    for offset, second in enumerate(seconds, 10):
        tracker.advance((offset + 1) * PLACES, None if second is None else second * SECOND)
    tracker.close(minutes_closed * MINUTE)
    still_open = [offset for offset, second in enumerate(seconds, 10) if (second or 0) > 60 * minutes_closed]
    assert tracker.save()["start"] == min(still_open, default=10 + len(seconds))


def test_what_was_reported_stays_so_while_it_is_read_again():
    tracker = OffsetTracker(start=3, closed=7 * PLACES, reported=9 * PLACES)
    tracker.advance(5 * PLACES, MINUTE)
    tracker.close(MINUTE)
    assert tracker.save() == {"start": 5, "closed": 7 * PLACES, "reported": 9 * PLACES}


def test_a_book_that_never_closes_keeps_a_bounded_tracker_and_skips_nothing():
    tracker = OffsetTracker(0)
    for offset in range(10_000):
        tracker.advance((offset + 1) * PLACES, (offset + 1) * MINUTE)
    assert len(tracker._open) < 5000
    tracker.close(9000 * MINUTE)
    assert 4000 < tracker.save()["start"] <= 9000

"""The clocks by which an interval's variance has habits. New York and London change theirs on different days."""

from datetime import datetime
from functools import lru_cache
from itertools import accumulate
from zoneinfo import ZoneInfo

from connectors.times import DAY, HOUR, MINUTE, SECOND
from filters.variance.slot_effects import Clock
from monitor.interval import Slot

HOURS_A_WEEK = 7 * 24
_STEP = 5 * MINUTE
_OF_THE_DAY = Clock(DAY // _STEP, prior=15, memory=250, share=0.5)
CLOCKS = (*[_OF_THE_DAY] * 4, Clock(7, prior=10, memory=100), Clock(HOURS_A_WEEK, prior=80, memory=100))
"""The book's own trading day; UTC, for Asia; New York; London; the day of the week; and its hour in New York."""
_STARTS = (0, *accumulate(clock.places for clock in CLOCKS[:-1]))
_ZONES = ZoneInfo("America/New_York"), ZoneInfo("Europe/London")


def day_of(slot: Slot) -> int:
    return (slot.start + slot.end) // 2 // DAY


def hour_of_week(hour: int) -> int:
    """In New York, of an hour counted from the epoch."""
    return (hour + _offsets(hour)[0] // HOUR) % HOURS_A_WEEK


@lru_cache(maxsize=2048)
def places_of(slot: Slot) -> tuple[int, ...]:
    """Among the places of all the `CLOCKS`."""
    middle = (slot.start + slot.end) // 2
    new_york, london = (middle + offset for offset in _offsets(middle // HOUR))
    own = min(max(int(slot.phase * _OF_THE_DAY.places), 0), _OF_THE_DAY.places - 1)
    places = own, middle // _STEP, new_york // _STEP, london // _STEP, middle // DAY, new_york // HOUR
    return tuple(start + place % clock.places for start, place, clock in zip(_STARTS, places, CLOCKS, strict=True))


@lru_cache(maxsize=2048)
def _offsets(hour: int) -> list[int]:
    offsets = (datetime.fromtimestamp(hour * HOUR // SECOND, zone).utcoffset() for zone in _ZONES)
    return [int(offset.total_seconds()) * SECOND if offset else 0 for offset in offsets]

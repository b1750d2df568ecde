"""Tells rows that are dates from rows that are moments, and finds the date that a stamp stands for."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from connectors.codecs.stamps import UNKNOWN, Stamps, Times, zone_offsets
from connectors.input_settings import time_zone
from connectors.times import DAY, HOUR, MINUTE

Flags = NDArray[np.bool_]

# Several vendors stamp American daily bars at this place's midnight, and write that in UTC.
_NEW_YORK = "America/New_York"
# Sydney's summer midnight. Markets that open on Sundays and shut on Fridays have closed by then.
_EARLIEST_EVE = 13 * HOUR
_THURSDAY = 3


@dataclass(frozen=True)
class Dating:
    """Daily closes are often stamped at the exchange's midnight, which in UTC may be on the day before."""

    timezone: str | None = None
    eves: tuple[int, ...] = ()
    """The times of day, in UTC, that are the midnight which begins the next date."""

    @classmethod
    def of(cls, stamps: Stamps, timezone: str | None) -> "Dating":
        """No market closes late on Sundays and never on Fridays, so stamps that do are the next date's midnight."""
        days, within = np.divmod(stamps.clock[(stamps.offset == 0) & (stamps.clock != UNKNOWN)], DAY)
        weekday = (days + _THURSDAY) % 7
        late = np.unique(within[(within >= _EARLIEST_EVE) & (within % (30 * MINUTE) == 0)]).tolist()
        shut = [time for time in late if not np.isin(weekday[within == time], (4, 5)).any()]
        sundays = [time for time in shut if (weekday[within == time] == 6).any()]
        # Summer time moves the midnight by an hour, perhaps for too few rows to hold a Sunday.
        return cls(timezone, tuple(time for time in shut if any(abs(time - other) <= HOUR for other in sundays)))

    def days(self, stamps: Stamps) -> tuple[Times, Flags]:
        """The start of each stamp's date, or UNKNOWN; and whether the stamp is a midnight, and so only a date."""
        known = stamps.clock != UNKNOWN
        days, within = np.divmod(np.where(known, stamps.clock, 0), DAY)
        midnight = known & (within == 0)
        zoned = known & (stamps.offset != UNKNOWN)
        for zone, among in ((self.timezone, zoned), (_NEW_YORK, zoned & (stamps.offset == 0))):
            if zone and len(rows := np.flatnonzero(among & ~midnight & (within % (15 * MINUTE) == 0))):
                utc = stamps.clock[rows] - stamps.offset[rows]
                nearest = (utc + 14 * HOUR) // DAY
                hit = nearest * DAY - zone_offsets(nearest * DAY, time_zone(zone)) == utc
                days[rows[hit]], midnight[rows[hit]] = nearest[hit], True
        eve = zoned & (stamps.offset == 0) & ~midnight & np.isin(within, self.eves)
        return np.where(known, (days + eve) * DAY, UNKNOWN), midnight | eve


def all_dates(days: Times, midnight: Flags, symbols: pa.Array | None) -> bool:
    """Whether all rows are dates, but for a last one of each symbol that was taken while its market was open."""
    timed = (days != UNKNOWN) & ~midnight
    if not timed.any():
        return True
    most = 1 if symbols is None else len(symbols.filter(timed).unique())
    dated = np.unique(days[midnight])
    return bool(len(dated) > 1 and timed.sum() <= most and days[timed].min() >= dated[-1] - 4 * DAY)

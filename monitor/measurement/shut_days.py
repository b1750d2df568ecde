"""Notices a day on which a market trades although its calendar calls it shut."""

import logging
import time
from datetime import date, datetime, timedelta

from connectors.times import DAY, MINUTE, SECOND
from filters.arrays import Integers
from monitor.measurement.calendar import Calendar
from monitor.measurement.hours import trading_hours

log = logging.getLogger(__name__)

_MANY, _LASTING = 10, 30 * MINUTE
_FIRST_WARNINGS, _PAUSE_SECONDS = 5, 3600
"""A replay of years on the wrong calendar names a few days, and a daemon every one."""


class ShutDays:
    def __init__(self, name: str, calendar: Calendar) -> None:
        self._name, self._calendar, self._zone = name, calendar, trading_hours(name).zone
        self._day, self._day_end, self._watched = date.min, -(2**63), False
        self._first = self._count = self._warnings = 0
        self._warned_at = 0.0

    def note(self, times: Integers) -> None:
        """Of ticks outside trading hours, in order."""
        while len(times):
            if times[0] > self._day_end:
                self._begin(int(times[0]))
            count = int(times.searchsorted(self._day_end, "right"))
            self._count += count
            if self._watched and self._count >= _MANY and times[count - 1] - self._first >= _LASTING:
                self._warn()
            times = times[count:]

    def _begin(self, first: int) -> None:
        self._day = datetime.fromtimestamp((first - 1) // SECOND, self._zone).date()
        midnight = datetime.combine(self._day + timedelta(1), datetime.min.time(), self._zone)
        self._day_end, self._first, self._count = int(midnight.timestamp()) * SECOND, first, 0
        self._watched = self._calendar.day_end(self._day_end - DAY + 1) > self._day_end

    def _warn(self) -> None:
        self._watched = False
        if self._warnings < _FIRST_WARNINGS or time.monotonic() > self._warned_at + _PAUSE_SECONDS:
            self._warnings, self._warned_at = self._warnings + 1, time.monotonic()
            log.warning(
                f"calendar {self._name} is shut on {self._day:%A} {self._day}, but that day has many ticks, which are "
                f'left out. If the market traded, write the calendar as "{self._name} +{self._day}"'
            )

"""The realized variances of two markets in each phase of a day: one alone, both, and then the other alone."""

from collections.abc import Sequence
from datetime import date, datetime
from itertools import pairwise

import numpy as np

from connectors.errors import InputError
from connectors.times import DAY, HOUR, MINUTE, SECOND, duration
from filters.arrays import Integers, Vector
from filters.matrices import lower_triangle
from filters.realized.paths import Paths
from filters.realized.sampling import CalendarGrid
from filters.realized.synchronised import subsampled
from filters.spillover.phases import ELEMENTS, PHASES, signal_names
from monitor.interval import Slot
from monitor.measurement.calendar import Calendar
from monitor.measurement.hours import trading_hours
from monitor.measurement.settings import MeasurementSettings

_MARKETS = ([0], [0, 1], [1])
_USUAL_YEAR = date(2019, 1, 1), date(2019, 12, 31)
"""Any year would do, so long as it never changes."""


def usual_lengths(calendars: Sequence[str]) -> Vector | None:
    """The median length of each phase; None unless the first market opens first and closes while the second trades."""
    try:
        first, second = (
            np.array([(session[0][0], session[-1][1]) for session in trading_hours(name).sessions(*_USUAL_YEAR)])
            for name in calendars
        )
    except ValueError as error:
        raise InputError(str(error)) from None
    following = second[np.searchsorted(second[:, 0], first[:, 0]).clip(max=len(second) - 1)]
    lengths = np.median(np.diff([first[:, 0], following[:, 0], first[:, 1], following[:, 1]], axis=0), axis=1)
    return lengths if (lengths > 0).all() else None


def enclosing_hours(calendars: Sequence[str]) -> str:
    """A calendar whose days run round the clock, from two hours before the first market opens."""
    hours = trading_hours(calendars[0])
    start = datetime.fromtimestamp((hours.sessions(*_USUAL_YEAR)[0][0][0] - 2 * HOUR) // SECOND, hours.zone)
    return f"Mon-Sun {start:%H:%M}-{start:%H:%M} {hours.zone.key}"


class PhaseMeter:
    """Gives the signals `phase:<element>:<first calendar>|<second calendar>` of a daily book of two symbols."""

    def __init__(self, subject: str, settings: MeasurementSettings) -> None:
        element, _, markets = subject.partition(":")
        calendars = markets.split("|")
        if element not in ELEMENTS or len(calendars) != 2:
            raise InputError(f"unknown signal phase:{subject}; write one like {signal_names(['XETR', 'XNYS'])[0]}")
        if len(settings.symbols) != 2 or duration(settings.interval) != DAY:
            raise InputError('the phases of a day need a book of two symbols with interval = "1d"')
        if (lengths := usual_lengths(calendars)) is None:
            raise InputError(
                f"the hours of {calendars[0]} and {calendars[1]} do not make three phases: "
                "the first must open before the second, and close while the second trades"
            )
        self._names, self._lengths = signal_names(calendars), lengths
        self._calendars = [Calendar(name, DAY) for name in calendars]

    def close(self, slot: Slot, paths: Paths) -> dict[str, float]:
        """Each phase is scaled to its usual length. One without prices is left out, and a holiday has none."""
        first = self._calendars[0].span_at(slot.start + 1).slot
        second = self._calendars[1].span_at(first.start + 1).slot
        bounds = [first.start, second.start, first.end, second.end]
        if not slot.start <= first.start < second.start < first.end < second.end <= slot.end:
            return {}
        series = list(paths)
        signals: dict[str, float] = {}
        for own, markets, (start, end), usual in zip(
            PHASES.values(), _MARKETS, pairwise(bounds), self._lengths, strict=True
        ):
            pieces = [_within(*series[market], start, end) for market in markets]
            if all(len(times) > 1 and times[-1] >= end - HOUR for times, _ in pieces):
                _, prices = CalendarGrid(start, end, MINUTE).finish(Paths.of(pieces))
                values = lower_triangle(subsampled(prices)) * usual / (end - start)
                signals.update(zip(self._names[own], values.tolist(), strict=True))
        return signals


def _within(times: Integers, prices: Vector, start: int, end: int) -> tuple[Integers, Vector]:
    """A phase's ticks, after the price it opened at. A price over an hour old would bring in the night's move."""
    opening, closing = np.searchsorted(times, (start, end), side="right")
    if opening and times[opening - 1] >= start - HOUR:
        opening -= 1
    return times[opening:closing], prices[opening:closing]

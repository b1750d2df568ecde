"""When a market trades: an exchange's published days, or the same hours every week."""

import difflib
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import cache
from itertools import pairwise
from typing import Any, Protocol, TypeAlias
from zoneinfo import ZoneInfo

from connectors.times import SECOND

log = logging.getLogger(__name__)

Session: TypeAlias = tuple[tuple[int, int], ...]
"""A trading day: the (open, close] of each stretch between its breaks, in UTC nanoseconds."""

_NAMED = {
    "24/7": "Mon-Sun 00:00-24:00 UTC",
    "24/5": "Mon-Fri 00:00-24:00 UTC",
    "FX": "Mon-Fri 17:00-17:00 America/New_York",
}
_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_EXAMPLE = '"Mon-Fri 09:00-17:30 Europe/Berlin"'
_WHOLE_DAY = 24 * 60


class TradingHours(Protocol):
    @property
    def zone(self) -> ZoneInfo: ...

    def sessions(self, first: date, last: date) -> list[Session]:
        """Those of the trading days from `first` to `last`, in order."""

    def usual(self) -> "WeeklyHours":
        """A week with no holiday."""


@dataclass(frozen=True)
class WeeklyHours:
    days: frozenset[int]
    """Monday is 0."""
    stretches: tuple[tuple[int, int], ...]
    """Minutes on the local clock from the trading day's midnight; negative on the evening before."""
    zone: ZoneInfo

    def sessions(self, first: date, last: date) -> list[Session]:
        days = (first + timedelta(offset) for offset in range((last - first).days + 1))
        sessions = (self.session(day) for day in days if day.weekday() in self.days)
        return [session for session in sessions if session]

    def usual(self) -> "WeeklyHours":
        return self

    def session(self, day: date) -> Session:
        midnight = datetime.combine(day, time(), self.zone)
        stretches = (
            tuple(int((midnight + timedelta(minutes=minutes)).timestamp()) * SECOND for minutes in stretch)
            for stretch in self.stretches
        )
        # The start of summer time can swallow a stretch.
        return tuple((start, end) for start, end in stretches if start < end)


@dataclass(frozen=True)
class ExchangeHours:
    name: str
    zone: ZoneInfo
    custom: WeeklyHours | None = None
    """Hours to use on the exchange's trading days in place of its own."""

    def sessions(self, first: date, last: date) -> list[Session]:
        kind = _exchanges()[self.name]
        start = max(first, kind.bound_min().date()) if kind.bound_min() else first
        end = min(last, kind.bound_max().date()) if kind.bound_max() else last
        if start >= end:
            return self._unlisted(first, last)
        listed = self._listed(kind(start=start.isoformat(), end=end.isoformat()).schedule)
        return [*self._unlisted(first, start - timedelta(1)), *listed, *self._unlisted(end + timedelta(1), last)]

    def _listed(self, schedule: Any) -> list[Session]:
        if self.custom:
            return [self.custom.session(day) for day in schedule.index.date]
        columns = (
            schedule[name].to_numpy("datetime64[ns]").astype("int64").tolist()
            for name in ("open", "break_start", "break_end", "close")
        )
        return [
            ((start, pause), (resume, end)) if start < pause < resume < end else ((start, end),)
            for start, pause, resume, end in zip(*columns, strict=True)
        ]

    def _unlisted(self, first: date, last: date) -> list[Session]:
        """Where the holidays are not published, every weekday has the usual hours. A holiday then has no ticks."""
        if first > last:
            return []
        if first <= date.today() <= last:
            log.warning("%s has no list of holidays from %s on: its usual hours apply", self.name, first)
        return self.usual().sessions(first, last)

    def usual(self) -> WeeklyHours:
        usual = _exchanges()[self.name]()
        stretches = self.custom.stretches if self.custom else _usual_stretches(usual)
        days = frozenset(day for day, flag in enumerate(usual.weekmask) if flag == "1")
        return WeeklyHours(days, stretches, self.zone)


@dataclass(frozen=True)
class AmendedHours:
    regular: TradingHours
    days: Mapping[date, Session]
    """What these days have in place of the regular session; nothing, if they are shut."""

    @property
    def zone(self) -> ZoneInfo:
        return self.regular.zone

    def usual(self) -> WeeklyHours:
        return self.regular.usual()

    def sessions(self, first: date, last: date) -> list[Session]:
        by_day = {
            datetime.fromtimestamp((session[-1][1] - 1) // SECOND, self.zone).date(): session
            for session in self.regular.sessions(first, last)
        }
        by_day |= {day: session for day, session in self.days.items() if first <= day <= last}
        return sorted(filter(None, by_day.values()))


def regular_calendar(name: str) -> str:
    """Without its extra and missing sessions."""
    return " ".join(word for word in name.split() if word[0] not in "+-")


def _amended(regular: TradingHours, words: Sequence[str]) -> AmendedHours:
    days: dict[date, Session] = {}
    usual = cache(regular.usual)
    for word in words:
        text, _, hours = word[1:].partition("@")
        try:
            day = date.fromisoformat(text)
        except ValueError:
            day = date.min
        if not 1900 < day.year < 2200 or (hours and word[0] == "-"):
            raise ValueError(
                f'{word!r} names no session: write an extra one like "+2023-04-07" or "+2023-04-07@09:30-13:00", '
                'and a missing one like "-2025-01-09"'
            )
        if day in days:
            raise ValueError(f"the calendar names {day} twice")
        week = WeeklyHours(frozenset(), _stretches(hours), regular.zone) if hours else None
        days[day] = () if word[0] == "-" else (week or usual()).session(day)
    amended = AmendedHours(regular, days)
    for day in filter(days.get, days):
        around = amended.sessions(day - timedelta(14), day + timedelta(14))
        if any(earlier[-1][1] > later[0][0] for earlier, later in pairwise(around)):
            raise ValueError(f"the extra session of {day} overlaps that of another day")
    return amended


@cache
def trading_hours(name: str) -> TradingHours:
    """Read a calendar's name, or raise ValueError."""
    if amendments := [word for word in name.split() if word[0] in "+-"]:
        return _amended(trading_hours(regular_calendar(name)), amendments)
    days, *rest = _NAMED.get(name.upper(), name).split() or [""]
    if re.match("|".join(_DAYS), days.lower()):
        if len(rest) != 2:
            raise ValueError(f"write custom hours as days, hours and a time zone, like {_EXAMPLE}, not {name!r}")
        return WeeklyHours(_days(days), _stretches(rest[0]), _zone(rest[1]))
    exchanges = _exchanges()
    if days.upper() not in exchanges or len(rest) > 1:
        close = difflib.get_close_matches(days.upper(), [*exchanges, *_NAMED], n=1)
        raise ValueError(
            f"unknown calendar {name!r}; {f'did you mean {close[0]}? U' if close else 'u'}se an exchange's code "
            f'such as "XNYS", "24/7", "24/5", "FX", or hours such as {_EXAMPLE}'
        )
    hours = ExchangeHours(days.upper(), ZoneInfo(str(exchanges[days.upper()].tz)))
    return replace(hours, custom=WeeklyHours(frozenset(), _stretches(rest[0]), hours.zone)) if rest else hours


@cache
def _exchanges() -> dict[str, Any]:
    """The classes by name and alias. `get_calendar` would build twenty years of one just to check its name."""
    from exchange_calendars import calendar_utils

    kinds = calendar_utils._default_calendar_factories
    names = {name: name for name in kinds} | calendar_utils.aliases_to_names()
    return {alias.upper(): kinds[name] for alias, name in names.items()}


def _usual_stretches(calendar: Any) -> tuple[tuple[int, int], ...]:
    def minutes(history: Sequence[tuple[Any, time]], day: int = 0) -> int:
        return history[-1][1].hour * 60 + history[-1][1].minute + day * _WHOLE_DAY

    start, end = (
        minutes(calendar.open_times, calendar.open_offset),
        minutes(calendar.close_times, calendar.close_offset),
    )
    if calendar.break_start_times and calendar.break_start_times[-1][1]:
        return (start, minutes(calendar.break_start_times)), (minutes(calendar.break_end_times), end)
    return ((start, end),)


def _days(text: str) -> frozenset[int]:
    days: set[int] = set()
    for part in text.lower().split(","):
        names = part.split("-")
        if len(names) > 2 or not set(names) <= set(_DAYS):
            raise ValueError(f'{text!r} names no days: write them like "Mon-Fri" or "Mon,Wed"')
        first, last = _DAYS.index(names[0]), _DAYS.index(names[-1])
        days.update((first + offset) % 7 for offset in range((last - first) % 7 + 1))
    return frozenset(days)


def _stretches(text: str) -> tuple[tuple[int, int], ...]:
    clock = r"(?:(?:[01]?\d|2[0-3]):[0-5]\d|24:00)"
    if not re.fullmatch(rf"{clock}-{clock}(,{clock}-{clock})*", text):
        raise ValueError(f'{text!r} names no hours: write them like "09:00-17:30" or "09:00-11:30,12:30-15:00"')
    marks = [int(hour) * 60 + int(minute) for hour, minute in re.findall(r"(\d+):(\d+)", text)]
    # Hours that pass midnight belong to the day on which they end.
    for index in reversed(range(len(marks) - 1)):
        if marks[index] >= marks[index + 1]:
            marks[index] -= _WHOLE_DAY
    if marks[-1] - marks[0] > _WHOLE_DAY or any(earlier >= later for earlier, later in pairwise(marks)):
        raise ValueError(f"the hours {text} overlap or span more than a day")
    return tuple(zip(marks[::2], marks[1::2], strict=True))


def _zone(name: str) -> ZoneInfo:
    try:
        if name == "UTC" or "/" in name:
            return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        pass
    raise ValueError(f'{name!r} is not a time zone: name a place, like "America/New_York", or "UTC"')

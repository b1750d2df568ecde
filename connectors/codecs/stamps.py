"""Reads columns of dates and times, however they are spelled. Each value is read without regard to the others."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from connectors.input_settings import InputSettings, option, time_zone
from connectors.times import DAY, HOUR, MINUTE, SECOND

Times: TypeAlias = NDArray[np.int64]

UNKNOWN = np.iinfo(np.int64).min
UNITS = {"s": SECOND, "ms": 1_000_000, "us": 1_000, "ns": 1}

_FIRST_YEAR, _LAST_YEAR = 1800, 2099
_EARLIEST, _LATEST = (np.datetime64(str(year), "ns").astype(np.int64) for year in (_FIRST_YEAR, _LAST_YEAR + 1))
# From March 1973 to 2099 the four units do not overlap, and no count from midnight in s or ms is this large.
_EPOCH_FLOORS = np.array([10**8, 10**11, 10**14, 10**17])
_EPOCH_UNITS = np.array([1, *UNITS.values()])

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? +)?"
_EITHER_ORDER = r"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.](?P<year>\d{4}|\d\d)"
_COMPACT_DATE = r"(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)"
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]{3,9})[-/.](?P<day>\d\d?)",
    _COMPACT_DATE,
    _EITHER_ORDER,
    r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d)",
    r"(?P<month>[a-z]{3,9})[-/. ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{4}|\d\d)",
)
_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)? ?(?P<half>[ap]m)?"
_COMPACT_CLOCK = r"(?P<hour>\d\d)(?:(?P<minute>\d\d)(?:(?P<second>\d\d)[. ]?(?P<fraction>\d*))?)?"
_ZONE = r" ?(?P<zone>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
_USUAL = r"^20\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:\d\d)$"
_LAYOUTS = (
    *(f"^{_WEEKDAY}{date}(?:[t_, -]+{_CLOCK}{_ZONE})?$" for date in _DATES),
    *(f"^{date}[t_ -]{_COMPACT_CLOCK}{_ZONE}$" for date in _DATES[:2]),
    # 12, 14 or 17 digits, which no epoch stamp since 2001 has.
    rf"^{_COMPACT_DATE}(?P<hour>\d\d)(?P<minute>\d\d)(?:(?P<second>\d\d)(?P<fraction>\d{{3}})?)?$",
)


@dataclass(frozen=True)
class Stamps:
    """What was written, in nanoseconds."""

    clock: Times
    """Since 1970 on the writer's clock; UNKNOWN where the value is no date."""
    offset: Times
    """How far that clock is ahead of UTC; UNKNOWN where the value does not say."""

    def utc(self, timezone: str | None) -> Times:
        """UNKNOWN also where there is no zone, and for a local time that a change of the clocks skips or repeats."""
        offset = self.offset
        unzoned = (offset == UNKNOWN) & (self.clock != UNKNOWN)
        if timezone is not None and unzoned.any():
            offset = offset.copy()
            offset[unzoned] = zone_offsets(self.clock[unzoned], time_zone(timezone))
        known = (offset != UNKNOWN) & (self.clock != UNKNOWN)
        time = self.clock - offset
        return np.where(known & (time >= _EARLIEST) & (time < _LATEST), time, UNKNOWN)


def read_stamps(column: pa.Array, day_first: bool | None = None) -> Stamps:
    """From text, epoch numbers in any unit, or Arrow's own dates and times."""
    kind = column.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        zoned = getattr(kind, "tz", None) is not None
        clock = pc.local_timestamp(column) if zoned else column
        local = _nanoseconds(clock)
        return Stamps(local, local - _nanoseconds(column) if zoned else np.full(len(column), UNKNOWN))
    if pa.types.is_signed_integer(kind):
        numbers = column.cast(pa.int64()).fill_null(0).to_numpy()
        stamps = _from_epoch(numbers)
        if (stamps.clock != UNKNOWN).all() and not ((numbers >= 10**11) & (numbers < 10**12)).any():
            return stamps
    if pa.types.is_floating(kind):
        return read_stamps(pa.array([f"{value:.6f}".removesuffix(".000000") for value in column.fill_null(0).tolist()]))
    text = column.cast(pa.string())
    if len(text) and not text.null_count and pa.types.is_string(kind) and text[0].as_py().isdigit():
        with suppress(pa.ArrowInvalid):
            if pc.all(pc.ascii_is_decimal(text)).as_py() and not pc.starts_with(text, "0").true_count:
                return read_stamps(text.cast(pa.int64()))
    return _from_text(text, day_first)


def read_times(column: pa.Array, settings: InputSettings) -> Times:
    """UTC nanoseconds, or UNKNOWN."""
    if pa.types.is_string(column.type):
        if (times := _from_iso(column, settings.timezone)) is not None:
            return times
        # One bad stamp must not send all those beside it the slow way.
        usual = pc.match_substring_regex(column, _USUAL).fill_null(False).to_numpy(zero_copy_only=False)
        if (found := _from_iso(column.filter(usual), None)) is not None:
            times = np.empty(len(column), np.int64)
            times[usual], times[~usual] = found, read_times(column.filter(~usual), settings)
            return times
    return read_stamps(column, settings.day_first).utc(settings.timezone)


def explain_times(values: Sequence[object] | pa.Array, settings: InputSettings) -> list[str]:
    """Why each of these values gave UNKNOWN."""
    if isinstance(values, pa.Array):
        values = values.cast(pa.string()).tolist()
    text = ["" if value is None else str(value)[:80] for value in values]
    clocks = read_stamps(pa.array(text, pa.string()), settings.day_first).clock

    def reason(value: str, clock: int) -> str:
        if clock == UNKNOWN and settings.day_first is None and re.match(_EITHER_ORDER, value.strip()):
            return f"may have the day or the month first; give {option('day_first', 'or --month-first')}"
        if clock == UNKNOWN:
            return f"is neither a date and time from {_FIRST_YEAR} to {_LAST_YEAR} nor an epoch number"
        if settings.timezone is None:
            return f"names no time zone; give {option('timezone', 'America/New_York')}"
        return f"is skipped or repeated when the clocks change in {settings.timezone}"

    return [f"{value!r} {reason(value, clock)}" for value, clock in zip(text, clocks, strict=True)]


def day_comes_first(column: pa.Array) -> set[bool]:
    """The answers that dates such as 04/09/2023 leave open. Empty if there are no such dates."""
    parts = pc.extract_regex(_tidy(column.cast(pa.string())), f"^{_WEEKDAY}{_EITHER_ORDER}(?:\\D|$)").drop_null()
    if not len(parts):
        return set()
    first, second = (bool((_integers(parts.field(name)) > 12).any()) for name in ("day", "month"))
    return {True, False} if first == second else {first}


def _from_iso(text: pa.Array, timezone: str | None) -> Times | None:
    """Arrow reads ISO 8601 many times faster than the patterns do, but only if every value is that."""
    if len(text) and not text.null_count:
        for zone in ("UTC", None) if timezone else ("UTC",):
            with suppress(pa.ArrowInvalid):
                # Arrow is slow to fail on many values.
                if len(text) > 20:
                    text[:1].cast(pa.timestamp("ns", zone))
                clock = text.cast(pa.timestamp("ns", zone)).view(pa.int64()).to_numpy()
                if clock.min() > _EARLIEST + DAY and clock.max() < _LATEST - DAY:
                    return clock if zone else Stamps(clock, np.full(len(clock), UNKNOWN)).utc(timezone)
    return None


def _nanoseconds(column: pa.Array) -> Times:
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("s"))
    unit = UNITS[column.type.unit]
    counts = column.view(pa.int64()).fill_null(UNKNOWN).to_numpy()
    return np.where((counts >= _EARLIEST // unit) & (counts < _LATEST // unit), counts * unit, UNKNOWN)


def _from_epoch(whole: Times, billionths: Times | int = 0) -> Stamps:
    unit = _EPOCH_UNITS[np.searchsorted(_EPOCH_FLOORS, whole, side="right")]
    valid = (whole >= _EPOCH_FLOORS[0]) & (whole < _LATEST // unit)
    return Stamps(np.where(valid, whole * unit + billionths * unit // SECOND, UNKNOWN), np.zeros_like(whole))


def _from_text(text: pa.Array, day_first: bool | None) -> Stamps:
    text = _tidy(text)
    stamps = Stamps(np.full(len(text), UNKNOWN), np.full(len(text), UNKNOWN))
    rows = np.arange(len(text))
    epoch = r"^(?P<whole>\d{9,18}|[1-8]\d{18})(?:[.,](?P<fraction>\d*))?$"
    for layout in (*_LAYOUTS, epoch):
        if not len(rows):
            break
        parts = pc.extract_regex(text, layout)
        matched = parts.is_valid().to_numpy(zero_copy_only=False)
        if not matched.any():
            continue
        fields = dict(zip(parts.type.names, parts.filter(matched).flatten(), strict=True))
        found, rows, text = rows[matched], rows[~matched], text.filter(~matched)
        if _EITHER_ORDER in layout:
            if day_first is None:
                continue
            if not day_first:
                fields["day"], fields["month"] = fields["month"], fields["day"]
        if layout == epoch:
            read = _from_epoch(_integers(fields["whole"]), _billionths(fields["fraction"]))
        else:
            read = _from_fields(fields)
        stamps.clock[found], stamps.offset[found] = read.clock, read.offset
    return stamps


def _from_fields(fields: dict[str, pa.Array]) -> Stamps:
    blank = pa.repeat("", len(fields["year"]))

    def number(name: str) -> Times:
        return _integers(fields.get(name, blank))

    def among(name: str, *values: str) -> NDArray[np.bool_]:
        return pc.is_in(fields.get(name, blank), pa.array(values)).to_numpy(zero_copy_only=False)

    names = fields["month"].dictionary_encode()
    month = np.array([int(name) if name.isdigit() else _MONTHS.get(name, 0) for name in names.dictionary.tolist()])
    month = month[names.indices.to_numpy()]
    year, day, hour, minute, second = map(number, ("year", "day", "hour", "minute", "second"))
    # Two digits run from 1969 to 2068, as in POSIX.
    year = year + (pc.utf8_length(fields["year"]).to_numpy() == 2) * np.where(year < 69, 2000, 1900)
    valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    valid &= days < months + 1
    valid &= (hour < np.where(among("half", ""), 24, 13)) & (minute < 60) & (second <= 60)
    valid &= (number("zone_hour") < 24) & (number("zone_minute") < 60)
    hour = np.where(among("half", ""), hour, hour % 12 + 12 * among("half", "pm"))
    clock = days.astype(np.int64) * DAY + hour * HOUR + minute * MINUTE + second * SECOND
    clock += _billionths(fields.get("fraction", blank))
    offset = np.where(among("sign", "-"), -1, 1) * (number("zone_hour") * HOUR + number("zone_minute") * MINUTE)
    return Stamps(np.where(valid, clock, UNKNOWN), np.where(among("zone", "") & among("sign", ""), UNKNOWN, offset))


def _tidy(text: pa.Array) -> pa.Array:
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring_regex(text, r"\p{Zs}", " ")
    return pc.ascii_lower(pc.utf8_trim_whitespace(text))


def _integers(digits: pa.Array) -> Times:
    return pc.ascii_lpad(digits, 1, "0").cast(pa.int64()).to_numpy()


def _billionths(digits: pa.Array) -> Times:
    return _integers(pc.ascii_rpad(pc.utf8_slice_codeunits(digits, 0, 9), 9, "0"))


def zone_offsets(clock: Times, zone: tzinfo) -> Times:
    """How far these local times are ahead of UTC; UNKNOWN for one that is skipped or repeated."""

    def offset(quarter: int) -> int:
        local = datetime(1970, 1, 1) + timedelta(minutes=15 * quarter)
        before, after = (zone.utcoffset(local.replace(fold=fold)) for fold in (0, 1))
        return int(before.total_seconds()) * SECOND if before is not None and before == after else UNKNOWN

    # Clocks change on a quarter of an hour.
    quarters, position = np.unique(clock // (15 * MINUTE), return_inverse=True)
    return np.array([offset(quarter) for quarter in quarters.tolist()], np.int64)[position]

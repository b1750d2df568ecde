"""The `[input]` section: what ticks and files cannot say about themselves."""

import datetime
import json
import re
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from connectors.settings import Duration, Settings

TICK_FIELDS = ("timestamp", "symbol", "price", "size", "bid", "ask", "side", "trade_id", "conditions", "correction")
FILE_FIELDS = ("date", "returns", "realized")
RECORD_KEY, RECORD_TIMESTAMP = "$key", "$timestamp"
"""As names of fields: the key and the timestamp of the Kafka record that holds the tick."""


class InputSettings(Settings):
    """All apply to files. `fields`, `where`, `timezone`, `day_first` and `max_closure` apply to Kafka too."""

    fields: dict[str, str] = {}
    """The feed's name for each of our fields, where it differs: a name, a dotted path into nested JSON such as
    `data.p`, or `$key` or `$timestamp` for a Kafka record's own."""
    where: dict[str, str] = {}
    """Only the rows that have these values in these columns, or at these dotted paths, are read."""
    timezone: str | None = None
    """The zone of stamps that name none."""
    day_first: bool | None = None
    """Whether 04/09/2023 is in September."""
    max_closure: Duration = "180d"
    """The longest leap in time that is believed when no further tick bears it out."""
    columns: tuple[str, ...] = ()
    """The header of files that have none."""
    symbol: str | None = Field(None, min_length=1)
    """The symbol of files that have no column for it."""
    date: datetime.date | None = None
    """The date of files that give only the time of day."""
    name_pattern: str | None = None
    """Where `{symbol}` and `{date}` stand in file names; `*` matches anything."""
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    """The unit of times that count from midnight."""
    bar_shift: Duration | None = None
    """What takes a bar's stamp to its end: its length where it is stamped at its start, else "0s"."""
    price_scale: float | None = Field(None, gt=0)
    """What prices were multiplied by."""
    units: Literal["fraction", "percent"] | None = None
    """Of the returns in a table. Realized covariances are in its square."""
    simple_returns: bool | None = None
    """Whether the returns in a table are simple ones, P1 / P0 - 1, and not logarithms."""
    sheet: str | None = Field(None, min_length=1)
    """Which sheet of a workbook to read."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, where every number is like 1,234."""
    encoding: str | None = None
    """The code page of text that is not Unicode, such as "cp1252"."""

    @field_validator("fields")
    @classmethod
    def _known_fields(cls, fields: dict[str, str]) -> dict[str, str]:
        known = (*TICK_FIELDS, *FILE_FIELDS)
        for field, name in fields.items():
            if field not in known:
                raise ValueError(f"{field!r} is not a field; the fields are {', '.join(known)}")
            if not name or re.search(r'["\\\x00-\x1f]', name):
                raise ValueError(f"{name!r} cannot be the name of {field}")
            if name == RECORD_TIMESTAMP and field != "timestamp":
                raise ValueError(f"{name} is a time, and cannot be the {field}")
        names = [fields[field] for field in TICK_FIELDS if field in fields]
        if len(set(names)) < len(names):
            raise ValueError("two fields have the same name")
        return fields

    @field_validator("where", mode="before")
    @classmethod
    def _values_as_text(cls, where: object) -> object:
        """TOML's numbers and booleans are taken as JSON would write them."""
        if not isinstance(where, dict):
            return where
        if "" in where:
            raise ValueError("a column needs a name")
        return {name: json.dumps(value) if isinstance(value, int | float) else value for name, value in where.items()}

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            time_zone(name)
        return name

    @field_validator("name_pattern")
    @classmethod
    def _has_placeholder(cls, pattern: str | None) -> str | None:
        if pattern is not None and max(pattern.count("{symbol}"), pattern.count("{date}")) != 1:
            raise ValueError('it must hold {symbol}, {date} or both, once each, like "{date}_{symbol}_*"')
        return pattern

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'{name!r} is not an encoding; one is "cp1252"') from None
        return name


def time_zone(name: str) -> datetime.tzinfo:
    """An IANA zone or a fixed offset. Abbreviations are refused: EST may or may not mean summer time too."""
    if name.upper() in ("UTC", "GMT", "Z"):
        return datetime.UTC
    if match := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        offset = datetime.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return datetime.timezone(-offset if match[1] == "-" else offset)
    try:
        if "/" in name:
            return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        pass
    raise ValueError(f'{name!r} is not a time zone: write a name like "America/New_York", "UTC" or an offset, "-05:00"')


def option(key: str, example: str) -> str:
    """How a message names the option that answers its question."""
    return f"--{key.replace('_', '-')} {example} (or `{key}` under [input])"

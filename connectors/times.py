"""Times as integer UTC nanoseconds, and their spellings."""

import re
from datetime import datetime, timedelta

SECOND = 1_000_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_EPOCH = datetime(1970, 1, 1)
_UNITS = {"ms": SECOND // 1000, "s": SECOND, "m": MINUTE, "h": HOUR, "d": DAY}


def duration(text: str) -> int:
    """Nanoseconds in a length such as "500ms", "30m" or "1d"."""
    match = re.fullmatch(r"(\d{1,6})\s*(ms|s|m|h|d)", text.strip())
    if not match:
        raise ValueError(f'{text!r} is not a length of time: write a whole number and ms, s, m, h or d, like "30m"')
    return int(match[1]) * _UNITS[match[2]]


def iso(time: int) -> str:
    """ISO 8601 in UTC, with a fraction only where there is one."""
    seconds, nanoseconds = divmod(int(time), SECOND)
    fraction = f".{nanoseconds:09d}".rstrip("0") if nanoseconds else ""
    return f"{(_EPOCH + timedelta(seconds=seconds)).isoformat()}{fraction}Z"

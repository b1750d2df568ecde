"""The header by which a producer says how far it has come, so that closing does not depend on its speed.

Its value is a time in UTC nanoseconds, before which the producer will send nothing more to the partition, or one
of three words. A record that has the header may have no value.
"""

from collections.abc import Sequence

HEADER = "tailwatch-progress"

BEGIN = b"begin"
"""Ticks will follow."""
END = b"end"
"""The data end here, and the last interval may close."""
RELEASE = b"release"
"""This producer is done, but the data go on."""

_MOST_DIGITS = 19
_EARLIEST, _LATEST = -5_364_662_400 * 10**9, 4_102_444_800 * 10**9
"""The years 1800 to 2099, in which a tick's stamp must lie."""


def read_progress(headers: Sequence[tuple[str, bytes | None]]) -> int | bytes | None:
    for name, value in headers:
        if name == HEADER and value:
            if value in (BEGIN, END, RELEASE):
                return value
            if len(value) <= _MOST_DIGITS and value.removeprefix(b"-").isdigit():
                return int(value)
    return None


def is_possible(progress: int | bytes) -> bool:
    return isinstance(progress, bytes) or _EARLIEST <= progress <= _LATEST


def progress_headers(progress: int | bytes) -> list[tuple[str, bytes]]:
    return [(HEADER, progress if isinstance(progress, bytes) else b"%d" % progress)]

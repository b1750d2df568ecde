"""The stretch of a replay that is scored."""

import re
from dataclasses import dataclass

import numpy as np

from connectors.errors import InputError
from connectors.streams import END_OF_TIME
from filters.arrays import Flags, Integers


@dataclass(frozen=True)
class Period:
    """The intervals that end in (start, end], in UTC nanoseconds."""

    start: int = -END_OF_TIME
    end: int = END_OF_TIME

    @classmethod
    def between(cls, first: str | None, last: str | None) -> "Period":
        """From the start of one day, month or year to the end of another."""
        period = cls(_edge(first, 0) if first else cls.start, _edge(last, 1) if last else cls.end)
        if period.start >= period.end:
            raise InputError(f"the period from {first} to {last} ends before it starts")
        return period

    def holds(self, times: Integers) -> Flags:
        return (times > self.start) & (times <= self.end)


WHOLE = Period()


def _edge(text: str, step: int) -> int:
    try:
        if re.fullmatch(r"(1[89]|2[01])\d\d(-\d\d){0,2}", text):
            return int((np.datetime64(text) + step).astype("datetime64[ns]").astype(np.int64))
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a date; write 2008-09-15, 2008-09 or 2008")

"""How far event time has come in one stream of ticks, with no single stamp taken on trust.

A tick more than a day ahead of the stream is held until two later ticks bear it out, as they do after a weekend,
or two carry on from the earlier time, which refuses it. A smaller leap is let through at once, but moves the
watermark only when the next tick follows it. Neither rule depends on how the ticks are batched.
"""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from connectors.codecs.records import Sifted, rejection
from connectors.codecs.ticks import encode_ticks
from connectors.input_settings import InputSettings
from connectors.schema.messages import Rejection
from connectors.schema.ticks import Ticks
from connectors.times import DAY, MINUTE, duration, iso

LEAP = DAY
_STEP = MINUTE
_WITNESSES = 2
_REFUTED = "the ticks after it are much earlier"
_NEVER = -(2**62) - 2**61


class EventTime:
    """One for each partition or file. A position is the caller's own number for a tick, such as its offset."""

    def __init__(self, settings: InputSettings, reached: int | None = None) -> None:
        """`reached` is a time that the stream is known to have come to, such as the last close before a restart."""
        self._settings = settings
        self._max_closure = duration(settings.max_closure)
        self._watermark = self._last = self._leapt = _NEVER if reached is None else reached
        self._held, self._held_positions = Ticks.empty(), np.empty(0, np.int64)

    @property
    def watermark(self) -> int | None:
        """The time that the stream has reached. It never goes back."""
        return None if self._watermark == _NEVER else self._watermark

    @property
    def held_from(self) -> int | None:
        """The position of the first tick that is neither admitted nor refused. At most three are."""
        return int(self._held_positions[0]) if len(self._held) else None

    def admit(self, ticks: Ticks, positions: NDArray[np.int64]) -> Sifted:
        """Gives the ticks in order of arrival, beginning with any that were held."""
        if len(self._held):
            ticks, positions = Ticks.concatenate([self._held, ticks]), np.append(self._held_positions, positions)
        row, strays = self._walk(ticks.time)
        self._held, self._held_positions = ticks.take(slice(row, None)), positions[row:]
        if not strays:
            return Sifted(ticks.take(slice(row)), positions[:row], [])
        refused = refuse_stamps(ticks.take(np.array(strays)), positions[strays], _REFUTED, self._settings)
        kept = np.delete(np.arange(row), strays)
        return Sifted(ticks.take(kept), positions[kept], refused)

    def pause(self, elsewhere: int | None, now: int) -> Sifted:
        """The stream has fallen silent, which depends on timing and so bears out no leap.

        Held ticks are admitted if they are within a day of the wall clock, or no more than a day past the time
        reached here or `elsewhere` (by other partitions). A leap with such a tick after it is refused. Any other
        stays held.
        """
        time = self._held.time
        known = max(self._watermark, self._last, _NEVER if elsewhere is None else elsewhere)
        believed = (time <= known + LEAP) | (np.abs(time - now) <= LEAP)
        decided = int(np.flatnonzero(believed)[-1]) + 1 if believed.any() else 0
        return self._decide(believed[:decided], _REFUTED)

    def settle(self) -> Sifted:
        """The stream has ended. A held tick is believed if it is within `max_closure` of the time reached."""
        time, known = self._held.time, max(self._watermark, self._last)
        if known == _NEVER and len(time):
            known = int(time.min())
        why = f"nothing bears out a leap of more than `max_closure` from {iso(known)}" if len(time) else ""
        return self._decide(time <= known + self._max_closure, why)

    def _decide(self, believed: NDArray[np.bool_], why: str) -> Sifted:
        """Admit or refuse the first of the held ticks, and take the last tick admitted at its word."""
        count = len(believed)
        ticks, positions = self._held.take(slice(count)), self._held_positions[:count]
        self._held, self._held_positions = self._held.take(slice(count, None)), self._held_positions[count:]
        self._advance(ticks.time[believed])
        self._watermark = max(self._watermark, self._last)
        refused = refuse_stamps(ticks.take(~believed), positions[~believed], why, self._settings)
        return Sifted(ticks.take(believed), positions[believed], refused)

    def _walk(self, time: NDArray[np.int64]) -> tuple[int, list[int]]:
        """Advance over the ticks that can be decided. Gives their number, and the rows of those refused."""
        row = 0
        strays: list[int] = []
        doubtful = deque(np.flatnonzero(time > np.concatenate([[self._last], time[:-1]]) + LEAP).tolist())
        while doubtful:
            leap = doubtful.popleft()
            self._advance(time[row:leap])
            row = leap
            if time[leap] <= max(self._watermark, self._last, self._leapt) + LEAP:
                continue
            believed = self._verdict(int(time[leap]), time[leap + 1 : leap + 2 * _WITNESSES].tolist())
            if believed is None:
                return row, strays
            if believed:
                self._leapt = int(time[leap])
            else:
                strays.append(leap)
                row += 1
                # The next tick was compared with the one just refused, and may be as far ahead.
                if not doubtful or doubtful[0] != row:
                    doubtful.appendleft(row)
        self._advance(time[row:])
        return len(time), strays

    def _verdict(self, leap: int, following: list[int]) -> bool | None:
        against = sum(time < leap - LEAP for time in following)
        if against >= _WITNESSES:
            return False
        return True if len(following) - against >= _WITNESSES else None

    def _advance(self, time: NDArray[np.int64]) -> None:
        if len(time):
            before = np.concatenate([[self._last], time[:-1]])
            self._watermark = max(self._watermark, int(np.where(time <= before + _STEP, time, before).max()))
            self._last = int(time[-1])


def refuse_stamps(
    ticks: Ticks, positions: NDArray[np.int64], why: str, settings: InputSettings
) -> list[tuple[int, Rejection]]:
    if not len(ticks):
        return []
    rows = zip(positions.tolist(), ticks.time.tolist(), encode_ticks(ticks, settings), strict=True)
    return [(at, rejection("out_of_time", f"{iso(time)} is not believed: {why}", text)) for at, time, text in rows]

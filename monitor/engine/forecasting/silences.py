"""Hours of the week that are open by the calendar, and in which nothing ever trades.

An interval without a tick is skipped, and the next has its move. A forecast must therefore look past such hours, or
Friday's last would be of a quiet evening that never closes, and not of the weekend.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from connectors.times import HOUR
from filters.arrays import Vector
from filters.state import saved
from monitor.engine.forecasting.clocks import HOURS_A_WEEK, hour_of_week
from monitor.interval import Slot

_STEP = 0.4
"""Two silent weeks running make a habit; a holiday does not."""


@saved("silences")
@dataclass(frozen=True)
class Silences:
    shares: Vector = field(default_factory=lambda: np.zeros(HOURS_A_WEEK))
    """By the hour of New York's week: how often it has lately passed without a close."""
    until: int | None = None
    """The end of the last interval that closed."""

    def after(self, slot: Slot) -> "Silences":
        shares, shut = self.shares.copy(), slot.start - slot.gap
        if self.until is not None:
            for hour in range(-(-self.until // HOUR), shut // HOUR)[:HOURS_A_WEEK]:
                shares[hour_of_week(hour)] += _STEP * (1 - shares[hour_of_week(hour)])
        for hour in _hours(slot):
            shares[hour_of_week(hour)] *= 1 - _STEP
        return Silences(shares, slot.end)

    def coming(self, following: Callable[[Slot, int], list[Slot]], last: Slot, steps: int) -> list[Slot]:
        """The slots after `last` that are likely to close, given the calendar's `following`."""
        if self.shares.max() <= 0.5:
            return following(last, steps)
        slots: list[Slot] = []
        passed = 0
        while len(slots) < steps:
            for slot in following(last, steps - len(slots)):
                if passed < HOURS_A_WEEK + steps and all(self.shares[hour_of_week(one)] > 0.5 for one in _hours(slot)):
                    last, passed = Slot(slot.start, max(slot.end, (slot.start // HOUR + 1) * HOUR)), passed + 1
                    break
                slots.append(last := slot)
        return slots


def _hours(slot: Slot) -> range:
    return range(slot.start // HOUR, -(-slot.end // HOUR))

"""What a smooth curve of the day misses: the hour of the news, the day of the week, another market's opening.

An interval has a place on each of several clocks, and each place an effect on the logarithm of its variance. Effects
start at zero, which is the curve, and move once a day by a step that shrinks as their days add up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from filters.arrays import Matrix, Vector
from filters.state import saved

_LARGEST_SURPRISE = 20.0
_LEVEL_DAYS = 25
"""Of 6.5 hours: about a week round the clock. A quicker level would take a calm weekend for a calm market."""
_FADE = 1 - 1 / 2000


class Clock(NamedTuple):
    places: int
    prior: float
    """The days that an effect of zero counts for."""
    memory: float
    share: float = 1.0
    """Of a step. Clocks that agree for most of the year share it, and part when one of them changes."""


@saved("slot-effects")
@dataclass(frozen=True)
class SlotEffects:
    """Arrays run over the places of all the clocks, one clock after another."""

    effects: Vector
    days: Vector
    today: Matrix
    """(2, places) the sums of the surprises that are not yet in `effects`, and their counts."""
    day: int = 0
    level: float = 0.0
    count: int = 0

    @classmethod
    def unlearned(cls, clocks: Sequence[Clock]) -> "SlotEffects":
        places = sum(clock.places for clock in clocks)
        return cls(np.zeros(places), np.zeros(places), np.zeros((2, places)))

    def factor(self, places: Sequence[int]) -> float:
        return math.exp(sum(map(self.effects.item, places)))

    def on_day(self, day: int, clocks: Sequence[Clock]) -> "SlotEffects":
        """With the earlier day taken in, if this is a new one. A wild morning is not a habit of the afternoon."""
        if day == self.day:
            return self
        effects, days, start = self.effects.copy(), self.days.copy(), 0
        for clock in clocks:
            own = slice(start, start := start + clock.places)
            if not (seen := own.start + np.flatnonzero(self.today[1, own])).size:
                continue
            days[seen] = np.minimum(days[seen] + 1, clock.memory)
            steps = (self.today[0, seen] / self.today[1, seen] - 1) / (days[seen] + clock.prior)
            effects[seen] = _FADE * effects[seen] + clock.share * np.log1p(steps)
            effects[own] -= (days[own] > 0) * (effects[own] @ days[own] / days[own].sum())
        return replace(self, effects=effects, days=days, today=np.zeros_like(self.today), day=day)

    def after(self, places: Sequence[int], variance: float, per_day: float) -> "SlotEffects":
        """`variance` is an interval's, over all its factors. A day has `per_day` intervals."""
        level = self.level or variance
        if not level > 0:
            return self
        surprise, today = min(variance / level, _LARGEST_SURPRISE), self.today.copy()
        for place in places:
            today[0, place] += surprise
            today[1, place] += 1
        level *= 1 + (surprise - 1) / min(self.count + 2, _LEVEL_DAYS * per_day)
        return SlotEffects(self.effects, self.days, today, self.day, level, self.count + 1)

"""Scheduled announcements, and how much each kind widens the interval that holds it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from connectors.schema.events import Announcement, Event
from filters.state import saved
from monitor.interval import Slot

_PRIOR_RELEASES = 2.0
_MEMORY = 50.0
_MOST_KINDS = 500
_MOST_SCHEDULED = 10_000


@saved("announcements")
@dataclass
class Announcements:
    prior: float
    """The variance that an unknown announcement adds, in ordinary intervals."""
    scheduled: list[tuple[int, str]] = field(default_factory=list)
    effects: dict[str, tuple[float, float]] = field(default_factory=dict)
    """By kind: the faded sum of the factors seen, and their count."""

    def note(self, events: Iterable[Event]) -> None:
        notices = {(e.scheduled, e.name) for e in events if type(e) is Announcement and e.scheduled is not None}
        if notices:
            self.scheduled = sorted({*self.scheduled, *notices})[:_MOST_SCHEDULED]

    def factor(self, slot: Slot) -> float:
        """Never below one. Of announcements that come together, the weightiest counts."""
        factor = 1.0
        for kind, prior in self._within(slot).items():
            total, count = self.effects.get(kind, (0.0, 0.0))
            factor = max(factor, (total + _PRIOR_RELEASES * prior) / (count + _PRIOR_RELEASES))
        return factor

    def learn(self, slot: Slot, surprise: float) -> None:
        """`surprise` is the closed interval's variance over what the time of day alone would give."""
        for kind in self._within(slot):
            total, count = self.effects.pop(kind, (0.0, 0.0))
            self.effects[kind] = total + surprise - total / _MEMORY, count + 1 - count / _MEMORY
            if len(self.effects) > _MOST_KINDS:
                del self.effects[next(iter(self.effects))]
        self.scheduled = [notice for notice in self.scheduled if notice[0] >= slot.end]

    def _within(self, slot: Slot) -> dict[str, float]:
        """The kinds that touch a slot, with their prior factors.

        A release on a boundary moves prices just after it. The interval before sees only the market's unease, and the
        error of the feed's clock.
        """
        return dict(
            (f"before {name}", 1 + self.prior / 4) if time == slot.end else (f"at {name}", 1 + self.prior)
            for time, name in self.scheduled
            if slot.start - slot.gap <= time <= slot.end
        )

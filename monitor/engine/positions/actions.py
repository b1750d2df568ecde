"""Recent splits and dividends, by which a trade made before one is restated in today's shares."""

from collections.abc import Iterable
from dataclasses import dataclass

from connectors.schema.events import Dividend, Event, LateSplit, Split
from filters.state import saved


@saved("corporate-actions")
@dataclass(frozen=True)
class CorporateActions:
    events: tuple[Split | Dividend, ...] = ()
    """In order of time."""

    @classmethod
    def among(cls, events: Iterable[Event]) -> "CorporateActions":
        return cls(tuple(event for event in events if isinstance(event, Split | Dividend)))

    def __add__(self, later: "CorporateActions") -> "CorporateActions":
        return CorporateActions(tuple(sorted(self.events + later.events, key=lambda event: event.timestamp)))

    @classmethod
    def declared_late(cls, splits: Iterable[LateSplit]) -> "CorporateActions":
        return cls(tuple(Split(timestamp=one.timestamp, symbol=one.symbol, ratio=one.ratio) for one in splits))

    def since(self, time: int) -> "CorporateActions":
        """A trade at the very time of a split is in the new shares."""
        return CorporateActions(tuple(event for event in self.events if event.timestamp > time))

    def on_share(self, symbol: str) -> tuple[float, float]:
        """The shares that one share becomes, and the dividends that it is paid."""
        shares, paid = 1.0, 0.0
        for event in self.events:
            if event.symbol == symbol and isinstance(event, Split):
                shares *= event.ratio
            elif event.symbol == symbol and isinstance(event, Dividend):
                paid += shares * event.amount
        return shares, paid

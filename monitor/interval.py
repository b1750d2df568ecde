"""A closed interval: all that the engine ever learns from the market."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from connectors.schema.events import Announcement, Covariate, Dividend, Event, Positions, Split
from filters.arrays import Integers, Matrix, Vector
from filters.state import saved

saved("event.positions")(Positions)
saved("event.split")(Split)
saved("event.dividend")(Dividend)
saved("event.covariate")(Covariate)
saved("event.announcement")(Announcement)


@saved("slot")
@dataclass(frozen=True)
class Slot:
    """The span (start, end] of an interval, in UTC nanoseconds, and its place in the trading day."""

    start: int
    end: int
    phase: float = 0.5
    """Where its middle lies in a regular trading day, from 0 at the open to 1 at the close."""
    length: float = 1.0
    """Its trading time as a share of a full interval's."""
    gap: int = 0
    """Nanoseconds for which the market was shut just before it: a night, a weekend, a lunch break."""


@saved("interval")
@dataclass(frozen=True)
class Interval:
    slot: Slot
    returns: Vector
    """(k,) log returns from the last prices of the previous interval, net of splits and dividends; 0 if unknown."""
    prices: Vector
    """(k,) the last prices; NaN where there has been none."""
    ticks: Integers
    """(k,) how many ticks of each symbol passed cleaning. Where none did, its price is stale."""
    realized: Matrix | None
    """(k, k) positive semidefinite, over trading hours; None where no ticks fell inside the interval."""
    estimator: str
    """What gave `realized`; `outer-product` where that is None."""
    notes: tuple[str, ...] = ()
    """Fallbacks and repairs."""
    suspect: Mapping[str, str] = field(default_factory=dict)
    """The symbols whose last price is in doubt although they have ticks, each with the reason."""
    events: tuple[Event, ...] = ()
    """Those stamped since the previous close, in order of time."""
    event_prices: Matrix | None = None
    """(len(events), k) the last prices when each event took effect, in the shares of the close."""
    signals: Mapping[str, float] = field(default_factory=dict)
    """Series measured from the ticks beside the returns, such as order flow."""
    tabular: bool = False
    """Whether it is a row of a daily table, to which no calendar applies."""

    @property
    def lacks_returns(self) -> bool:
        """Whether it is a row of realized covariances that came without prices or returns."""
        return self.tabular and self.realized is not None and bool(self.suspect) and not self.returns.any()

"""A closed interval, which is all that a close learns from the market, and the open one, for live figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from connectors.schema.events import (
    Announcement,
    BadFill,
    Confirmation,
    Covariate,
    Declaration,
    Dividend,
    Event,
    Fill,
    LateSplit,
    Positions,
    Split,
)
from connectors.streams import InputFault
from filters.arrays import Flags, Integers, Matrix, Vector
from filters.state import saved

PULSE = "$quotes"
"""A symbol of constant price that ticks with every quote, so that intervals close when only quotes come."""

saved("event.positions")(Positions)
saved("event.fill")(Fill)
saved("event.bad-fill")(BadFill)
saved("event.instrument")(Declaration)
saved("event.split")(Split)
saved("event.late-split")(LateSplit)
saved("event.confirm")(Confirmation)
saved("event.dividend")(Dividend)
saved("event.covariate")(Covariate)
saved("event.announcement")(Announcement)
saved("input-fault")(InputFault)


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


@saved("verdict")
@dataclass(frozen=True)
class Verdict:
    """What the plausibility gate has made of one symbol in one interval."""

    withheld: float = 0.0
    """The part of the log return that the models must not learn. A move that is believed late is given back here."""
    variance: float | None = None
    """What they learn in place of its realized variance."""
    feared: float = 0.0
    """The size of a withheld move that may yet prove a crash."""
    distorts_pnl: bool = False
    """Whether its holders' P&L says nothing of how good their forecasts are."""
    unexplained: str = ""
    """A withheld move that nothing has explained. Units held of the symbol may be valued wrongly."""


@saved("quotes")
@dataclass(frozen=True)
class Quotes:
    """Of futures and options, in order of time: the last of each before every `positions` event, and after them."""

    symbols: tuple[str, ...]
    times: Integers
    prices: Vector
    crossed: Flags
    counts: Integers
    """How many quotes each stands for."""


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
    """The last (k,) prices when each event but the fills took effect, in the shares of the close."""
    signals: Mapping[str, float] = field(default_factory=dict)
    """Series measured from the ticks beside the returns, such as order flow."""
    tabular: bool = False
    """Whether it is a row of a daily table, to which no calendar applies."""
    faults: tuple[InputFault, ...] = ()
    verdicts: Mapping[str, Verdict] = field(default_factory=dict)
    """Of the symbols that the gate has something to say about."""
    quotes: Quotes | None = None
    differences: tuple[int, ...] = ()
    """The columns whose `returns` are differences of price."""

    def believed(self, symbols: Sequence[str]) -> "Interval":
        """As the models are to learn it."""
        if not self.verdicts:
            return self
        returns, realized = self.returns.copy(), None if self.realized is None else self.realized.copy()
        for at, symbol in enumerate(symbols):
            if verdict := self.verdicts.get(symbol):
                returns[at] -= verdict.withheld
                if realized is not None and verdict.variance is not None:
                    realized[at, :] = realized[:, at] = 0.0
                    realized[at, at] = verdict.variance
        return replace(self, returns=returns, realized=realized, verdicts={})

    @property
    def lacks_returns(self) -> bool:
        """Whether it is a row of realized covariances that came without prices or returns."""
        return self.tabular and self.realized is not None and bool(self.suspect) and not self.returns.any()


@dataclass(frozen=True)
class Averages:
    """The pre-averaged returns of an open interval that `rolling` measures. Times are nanoseconds."""

    rows: Matrix
    """(n, k) their outer products sum to the covariance of all returns that no close has yet been given in full."""
    ended: int
    """So many end by now. The rest would follow if prices stood still."""
    earlier: float
    """The trading time before the interval that they stand for as well."""
    length: float
    """That of a plain return with as much sampling error."""


@dataclass(frozen=True)
class OpenInterval:
    """The market since the last close, by all the ticks that have come. Times are UTC nanoseconds."""

    returns: Vector
    """(k,) log returns from `base` to `prices`."""
    prices: Vector
    base: Vector
    """(k,) the prices of the last close, or else the first, in today's shares and net of dividends since."""
    times: Integers
    """(k,) when each price was set."""
    suspect: Mapping[str, str]
    faults: tuple[InputFault, ...]
    growths: Mapping[int, Vector]
    """By the time of an event that the cleaned ticks have passed: the (k,) prices then, over `base`."""
    slot: Slot | None
    """The first interval that is open; None until it has a tick."""
    moves: Matrix
    """(n, k) its log returns in trading hours, on a grid of the clock."""
    move_times: Integers
    """(n,) when each ends."""
    verdicts: Mapping[str, Verdict] = field(default_factory=dict)
    late_splits: tuple[LateSplit, ...] = ()
    """Those that the next close will book."""
    quotes: Quotes | None = None
    averages: Averages | None = None

    @property
    def latest(self) -> int:
        """The time of the last tick or quote."""
        return int(max(self.times.max(), self.quotes.times.max(initial=0) if self.quotes else 0))

    @property
    def variances(self) -> Vector:
        """(k,) realized so far."""
        return ((self.averages.rows[: self.averages.ended] if self.averages else self.moves) ** 2).sum(axis=0)

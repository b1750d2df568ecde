"""A book's positions from close to close, and what each portfolio has made."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import repeat

import numpy as np

from connectors.schema.events import BadFill, Event, Fill, LateSplit, Positions, Trade
from connectors.schema.messages import Rejection
from filters.arrays import Flags, Matrix, Vector
from filters.state import saved
from monitor.config import BookConfig
from monitor.engine.forecasting.reindex import Reindex
from monitor.engine.instruments.marks import Marks
from monitor.engine.instruments.prices import Prices
from monitor.engine.instruments.universe import Universe
from monitor.engine.positions.account import Account, Opening
from monitor.engine.positions.actions import CorporateActions
from monitor.engine.positions.fills import REMEMBERED, FillLog
from monitor.engine.positions.holdings import Holdings
from monitor.engine.positions.routing import Routing
from monitor.engine.positions.valuation import Stakes
from monitor.interval import Interval, Verdict


@saved("ledger-memory")
@dataclass(frozen=True)
class LedgerMemory:
    fills: FillLog = field(default_factory=FillLog)
    actions: CorporateActions = field(default_factory=CorporateActions)
    day_end: int | None = None
    """The close of the trading day that each `Holdings.day_pnl` belongs to."""
    whole_day: bool = True
    """False in the day on which a state that kept no such P&L was resumed."""


@dataclass(frozen=True)
class IntervalPnl:
    """Rows are the portfolios', and a parent's are its totals."""

    pnl: Vector
    day_pnl: Vector
    traded: Flags
    untraded: Matrix
    """The sizes that the last close's positions would have now."""
    faults: Mapping[int, Sequence[str]]
    """By row, what is wrong with a portfolio's own trades."""
    late_fills: int
    rejections: Sequence[Rejection]


@dataclass(frozen=True)
class Ledger:
    """As of one close. Arrays have a row for each portfolio, and a parent's are its totals."""

    routing: Routing
    holdings: Sequence[Holdings]
    memory: LedgerMemory = field(default_factory=LedgerMemory)
    closed_until: int | None = None

    @classmethod
    def configured(cls, book: str, books: Mapping[str, BookConfig], universe: Universe) -> "Ledger":
        config = books[book]
        holdings = [Holdings.configured(one, universe.symbols) for one in config.portfolios.values()]
        return cls(Routing(book, books, universe), holdings)

    def restored(
        self, saved: Mapping[str, Holdings], repositioned: Collection[str], memory: LedgerMemory, marks: Marks
    ) -> "Ledger":
        """From a configured ledger. A portfolio that is new or `repositioned` has its configured positions."""
        holdings, ledger = [], self.among(marks.universe)
        for name, configured in zip(self.routing.hierarchy.names, ledger.holdings, strict=True):
            if (one := saved.get(name)) is None or name in repositioned:
                one = replace(configured.at(marks.unit_sizes), day_pnl=one.day_pnl if one else 0.0)
            holdings.append(one)
        return Ledger(ledger.routing, holdings, memory, marks.state.time)

    def among(self, universe: Universe) -> "Ledger":
        """With a column for each instrument of another universe."""
        if universe is self.routing.universe:
            return self
        moved = Reindex(self.routing.universe.symbols, universe.symbols)
        return replace(
            self, routing=self.routing.among(universe), holdings=[one.for_symbols(moved) for one in self.holdings]
        )

    @cached_property
    def sizes(self) -> Matrix:
        return self.routing.hierarchy.totals(np.array([one.sizes for one in self.holdings]))

    @cached_property
    def marked(self) -> Flags:
        """(P, k) where units are held, which need a price."""
        return self.routing.hierarchy.totals(np.array([one.units for one in self.holdings]) != 0)

    @cached_property
    def held(self) -> Flags:
        return self.marked | self.routing.hierarchy.totals(np.array([one.amounts for one in self.holdings]) != 0)

    def accounts(self, events: Collection[Event]) -> tuple[list[Account], Stakes]:
        """For an interval with the splits and dividends among these events. Each keeps its row of the stakes."""
        late = [event for event in events if isinstance(event, LateSplit)]
        actions = CorporateActions.among(events)
        opening = Opening(
            self.routing.universe, self.routing.totals, self.memory.fills, actions, self._actions_with(events), late
        )
        names, stakes = self.routing.hierarchy.names, Stakes.of(self.holdings)
        return list(map(Account, names, self.holdings, repeat(opening), map(Stakes, *stakes))), stakes

    def day_pnl(self, day_end: int) -> Vector:
        """Each portfolio's own, so far in the trading day that ends then."""
        return np.array([one.day_pnl for one in self.holdings]) * (day_end == self.memory.day_end)

    def settle(
        self, interval: Interval, prices: Prices, stated_at: Sequence[Prices], day_end: int
    ) -> tuple["Ledger", IntervalPnl]:
        """The ledger after the interval's trades and prices, and what they came to.

        `stated_at` are the prices at the time of each of its `positions` events.
        """
        routing, memory, end = self.routing, self.memory, interval.slot.end
        (accounts, stakes), rejections = self.accounts(interval.events), []
        late: dict[int, list[str]] = {}
        trades, thens = [event for event in interval.events if isinstance(event, Trade)], iter(stated_at)
        untraded = stakes.sizes(prices) if trades else None
        for trade in trades:
            then = next(thens) if isinstance(trade, Positions) else prices
            if (row := routing.row(trade)) is None:
                cause = routing.unclaimed(trade)
            else:
                count = len(accounts[row].booked)
                cause = accounts[row].apply(trade, prices, then)
                if isinstance(trade, Fill) and len(accounts[row].booked) > count and self._is_late(trade):
                    late.setdefault(row, []).append(trade.id)
            if cause and not (isinstance(trade, BadFill) and not trade.record):
                rejections.append(routing.rejection(trade, cause))

        pnl = stakes.pnl(prices)
        day_pnl = self.day_pnl(day_end) + pnl
        memory = LedgerMemory(
            memory.fills.including({one.name: one.booked for one in accounts if one.booked}, end),
            self._actions_with(interval.events).since(end - 2 * REMEMBERED),
            day_end,
            memory.whole_day or day_end != memory.day_end,
        )
        rows = zip(self.holdings, accounts, *stakes.closed(prices), day_pnl.tolist(), strict=True)
        holdings = [
            Holdings(amounts, before.marked, exposures, filled, account.stated, day, account.doubts)
            for before, account, amounts, exposures, filled, day in rows
        ]
        faults = {row: list(one.doubts.values()) for row, one in enumerate(accounts) if one.doubts}
        if interval.verdicts:
            units = np.array([one.units for one in holdings]) != 0
            for row, reasons in self.unexplained(interval.verdicts, interval.suspect, units).items():
                faults.setdefault(row, []).extend(reasons)
        for row, ids in late.items():
            more = f" and {len(ids) - 1} more" if len(ids) > 1 else ""
            faults.setdefault(row, []).append(f"late fill {ids[0]}{more}: booked at this close, after its own")
        total, traded = routing.hierarchy.totals, np.array([one.traded for one in accounts])
        ledger, count = Ledger(routing, holdings, memory, end), sum(map(len, late.values()))
        sizes = ledger.sizes if untraded is None else np.where(total(traded)[:, None], total(untraded), ledger.sizes)
        return ledger, IntervalPnl(total(pnl), total(day_pnl), total(traded), sizes, faults, count, rejections)

    def unexplained(
        self, verdicts: Mapping[str, Verdict], named: Collection[str], units: Flags
    ) -> dict[int, list[str]]:
        """By row, the past moves that leave the worth of its own (P, k) `units` in doubt, but for those `named`."""
        reasons: dict[int, list[str]] = {}
        for symbol, verdict in verdicts.items():
            if verdict.unexplained and symbol not in named and symbol in self.routing.universe.index:
                reason = f"units of {symbol} may be misvalued: {verdict.unexplained}; send a `split` or `confirm` event"
                for row in np.flatnonzero(units[:, self.routing.universe.index[symbol]]).tolist():
                    reasons.setdefault(row, []).append(reason)
        return reasons

    def _actions_with(self, events: Collection[Event]) -> CorporateActions:
        late = CorporateActions.declared_late(event for event in events if isinstance(event, LateSplit))
        return self.memory.actions + late + CorporateActions.among(events)

    def _is_late(self, fill: Fill) -> bool:
        return not fill.cancel and self.closed_until is not None and fill.timestamp <= self.closed_until

"""A book between closes. It is told of closes, prices and trades, and answers with live figures and what-ifs."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from connectors.errors import InputError
from connectors.schema.events import Event, Trade
from connectors.schema.messages import Cause, LimitMessage, LimitState, LiveMessage
from connectors.times import duration
from filters.arrays import Vector
from monitor.config import BookConfig
from monitor.config.sections import MAX_POSITION
from monitor.engine.live.basis import Basis
from monitor.engine.live.calibrations import Calibrations
from monitor.engine.live.figures import Moment
from monitor.engine.live.market import fresh_prices, nowcast_at
from monitor.engine.live.positions import LivePositions
from monitor.engine.risk.quality import DataQuality
from monitor.interval import OpenInterval
from monitor.measurement.calendar import Calendar


class Update(NamedTuple):
    figures: list[LiveMessage]
    limits: list[LimitMessage]
    running_pnl: list[float]
    """Since the last close, for each of `figures`."""


@dataclass(frozen=True)
class WhatIf:
    """Each list has the portfolio, and then its parents from the nearest up."""

    before: list[LiveMessage]
    after: list[LiveMessage]


class LiveBook:
    """One thread drives it; any may ask `what_if`."""

    def __init__(
        self, name: str, config: BookConfig, basis: Basis, market: OpenInterval, resumed: bool = False
    ) -> None:
        """If it is `resumed`, consumers may hold any state of a limit, so the first figure states each one."""
        self._name, self._config, self._length = name, config, duration(config.interval)
        self._limits = [portfolio.all_limits for portfolio in config.portfolios.values()]
        self._states: list[dict[str, LimitState]] = [{} for _ in config.portfolios]
        self._resumed = resumed
        self._calendar = Calendar(config.calendar, self._length)
        self._lock = threading.RLock()
        self._latest_trade = self._now = 0
        self._faults: tuple[str, ...] = ()
        self._view: Moment | None = None
        self.rebase(basis, market, ())

    @property
    def rows(self) -> range:
        return range(len(self._limits))

    @property
    def has_begun(self) -> bool:
        """Whether any tick, trade or close gives figures a time."""
        return self._as_of > 0

    @property
    def _as_of(self) -> int:
        return max(self._market.latest, self._latest_trade, self._basis.ledger.closed_until or 0)

    def concerns(self, trade: Trade) -> bool:
        return self._basis.ledger.routing.row(trade) is not None

    def rebase(self, basis: Basis, market: OpenInterval, events: Iterable[Event]) -> None:
        """Go on from a new close. `events` are all that have taken effect and that it does not hold."""
        positions = LivePositions(basis.ledger, basis.forecast.scenarios.marks, market)
        for event in events:
            positions.apply(event)
        positions.mark(market)
        with self._lock:
            self._basis, self._calibrations, self._positions = basis, Calibrations(basis), positions
            self._market, self._view = market, None

    def mark(self, market: OpenInterval) -> None:
        with self._lock:
            self._positions.mark(market)
            self._market, self._view = market, None

    def set_clock(self, now: int, faults: Sequence[str]) -> None:
        """Prices age until `now`, in event time. The feed has these faults."""
        with self._lock:
            self._now, self._faults, self._view = now, tuple(faults), None

    def reach(self, time: int) -> None:
        """Figures are as of this time at the earliest, although no tick is so late."""
        with self._lock:
            if time > self._latest_trade:
                self._latest_trade, self._view = time, None

    def apply(self, event: Event) -> list[int]:
        """Gives the rows of the portfolios that it bears on."""
        with self._lock:
            marks, rows = self._positions.marks, self._positions.apply(event)
            self._view = self._view if self._positions.marks is marks else None
            return rows

    def update(self, rows: Sequence[int], cause: Cause) -> Update:
        """The figures of these portfolios now, and the changes of state that they bring to their limits."""
        with self._lock:
            moment, held, doubts = self._moment(), self._positions.held(rows), self._doubts(rows)
        figures = moment.figures(rows, held, doubts, [self._states[row] for row in rows], cause)
        changes = [change for row, figure in zip(rows, figures, strict=True) for change in self._changes(row, figure)]
        return Update(figures, changes, held.pnl.tolist())

    def what_if(self, portfolio: str, trades: Mapping[str, float]) -> WhatIf:
        """`trades` are in the portfolio's own unit. It changes nothing."""
        with self._lock:
            routing, moment = self._basis.ledger.routing, self._moment()
            if (row := routing.hierarchy.rows.get(portfolio)) is None:
                raise InputError(f"book {self._name} has no portfolio {portfolio}")
            rows, amounts = (
                routing.hierarchy.lineage(row),
                self._amounts(trades, self._basis.ledger.holdings[row].marked),
            )
            held = self._positions.held(rows), self._positions.held_after(row, amounts)
            doubts, states = self._doubts(rows), [self._states[row] for row in rows]
        return WhatIf(*(moment.figures(rows, one, doubts, states, "what-if") for one in held))

    def _amounts(self, trades: Mapping[str, float], marked: bool) -> Vector:
        index, prices = self._positions.marks.universe.index, self._positions.prices
        amounts = np.zeros(len(index))
        for symbol, amount in trades.items():
            if symbol not in index:
                raise InputError(f"{symbol} is not among the symbols of book {self._name}")
            if not abs(amount) <= MAX_POSITION:
                raise InputError(f"the trade in {symbol} must be a finite number of at most {MAX_POSITION:g}")
            if (
                amount
                and (marked or prices.derivative[index[symbol]])
                and np.isnan(prices.last[index[symbol]] * prices.scale[index[symbol]])
            ):
                raise InputError(f"{symbol} has no price yet, so a trade in it cannot be valued")
            amounts[index[symbol]] = amount
        return amounts

    def _doubts(self, rows: Sequence[int]) -> list[list[str]]:
        doubts = self._positions.doubts
        return [self._basis.ledger.routing.hierarchy.reasons(doubts, row) for row in rows]

    @np.errstate(all="ignore")
    def _moment(self) -> Moment:
        if self._view is None:
            basis, market, calendar, ledger = self._basis, self._positions.factors, self._calendar, self._basis.ledger
            as_of, now = self._as_of, max(self._as_of, self._now)
            # A day lasts until its last interval has closed.
            day_end = now and calendar.day_end(market.slot.end if market.slot else now)
            ended = day_end == ledger.closed_until
            faults = self._faults
            if not (ledger.memory.whole_day or ended) and day_end == ledger.memory.day_end:
                faults += ("the day's P&L lacks the intervals that an earlier release closed",)
            fresh = fresh_prices(basis, market, calendar, self._length, now)
            marks, nowcast = self._positions.marks, nowcast_at(basis, market, calendar, as_of)
            self._view = Moment(
                self._name,
                self._limits,
                basis,
                self._calibrations,
                as_of,
                self._positions.closed_marks,
                replace(basis.forecast.scenarios, marks=marks, nowcast=nowcast),
                DataQuality(marks, fresh, basis.seen, market.suspect, market.faults),
                ledger.routing.hierarchy.totals(ledger.day_pnl(day_end)) * (not ended),
                faults,
            )
        return self._view

    def _changes(self, row: int, figure: LiveMessage) -> list[LimitMessage]:
        before = self._states[row]
        unstated: LimitState | None = None if self._resumed else "ok"
        self._states[row] = before | {use.name: use.state for use in figure.limits}
        stamp = {key: getattr(figure, key) for key in ("book", "portfolio", "as_of", "sequence", "status")}
        return [
            LimitMessage(**stamp, **use.plain(), previous=previous)
            for use in figure.limits
            if (previous := before.get(use.name, unstated)) != use.state
        ]

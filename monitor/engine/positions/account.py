"""One portfolio through one interval: its trades are applied in turn, and it can be valued at any prices."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from connectors.schema.events import BadFill, Fill, LateSplit, Positions, Trade
from connectors.times import DAY, iso
from filters.arrays import Vector
from monitor.config.sections import MAX_POSITION
from monitor.engine.positions.actions import CorporateActions
from monitor.engine.positions.fills import REMEMBERED, STANDING, Booked, FillLog, digest
from monitor.engine.positions.holdings import FilledUnits, Holdings, Statements, or_zero
from monitor.engine.positions.valuation import Prices, Stakes, net

_OFF_MARKET = 5.0
"""A fill at this multiple of the market's price, or at this fraction, is taken for a slip of units or of the finger."""
_MOST_DOUBTS = 20
# Keys of `Holdings.doubts` that no id can be.
_RESTATE, _POSITIONS = "", "\npositions"


@dataclass(frozen=True)
class Opening:
    """What all the accounts of one interval share."""

    index: Mapping[str, int]
    """Each symbol's place."""
    fills: FillLog
    actions: CorporateActions
    """Those of this interval."""
    recent_actions: CorporateActions
    """The same, after those of the days before and those declared late."""
    late_splits: Sequence[LateSplit] = ()


class Account:
    def __init__(self, name: str, holdings: Holdings, opening: Opening) -> None:
        self.name, self._holdings, self._opening = name, holdings, opening
        self.booked: dict[str, Booked] = {}
        """This interval's fills and cancels, by id."""
        self.doubts = dict(holdings.doubts)
        self.traded = False
        size, filled, stated = len(holdings.amounts), holdings.filled, holdings.stated
        self.stakes = stakes = Stakes(
            marked=np.array([holdings.marked]),
            amounts=holdings.amounts.copy(),
            invested=holdings.exposures.copy(),
            units=filled.units.copy() if filled else np.zeros(size),
            cost=filled.value.copy() if filled else np.zeros(size),
            cash=np.zeros(1),
        )
        self._stated = stated and Statements(stated.times.copy(), stated.prices.copy())
        for symbol in {event.symbol for event in opening.actions.events} & opening.index.keys():
            at, (shares, paid) = opening.index[symbol], opening.actions.on_share(symbol)
            stakes.cash[0] += stakes.units[at] * paid
            stakes.units[at] *= shares
            stakes.amounts[at] *= shares if holdings.marked else 1
            if self._stated:
                self._stated.prices[at] = (self._stated.prices[at] - paid) / shares
        for split in opening.late_splits:
            self._split_late(split)

    def reopened(self) -> "Account":
        """As it was before any trade."""
        return Account(self.name, self._holdings, self._opening)

    def apply(self, trade: Trade, prices: Prices, growth: Vector) -> str | None:
        """Gives the cause if it is refused. `growth` is each price at the time of the trade over its base."""
        if isinstance(trade, Positions):
            if cause := self._refusal(trade):
                self._doubt(_POSITIONS, f"positions were rejected: {cause}")
            else:
                self._set(trade, prices, growth)
            return cause
        cause = trade.cause if isinstance(trade, BadFill) else self._book(trade, prices)
        if cause:
            self._doubt(trade.id, f"fill {trade.id or 'without an id'} was rejected: {cause}")
        return cause

    def closed(self, prices: Prices, day_pnl: float) -> Holdings:
        stakes, marked = self.stakes, bool(self.stakes.marked[0])
        amounts, filled = stakes.amounts, None
        if np.count_nonzero(units := stakes.units):
            if marked:
                priced = ~np.isnan(prices.last)
                amounts, units = np.where(priced, stakes.all_units, amounts), np.where(priced, 0.0, units)
            if np.count_nonzero(units):
                filled = FilledUnits(units, np.where(units != 0, stakes.worth(prices.last), 0.0))
        exposures = or_zero(amounts * prices.last) if marked else amounts
        return Holdings(amounts, marked, exposures, filled, self._stated, day_pnl, self.doubts)

    def _split_late(self, split: LateSplit) -> None:
        """Hand out the shares that were due then. They cost nothing, which makes good the loss that was booked."""
        opening, stakes = self._opening, self.stakes
        if (at := opening.index.get(split.symbol)) is None:
            return
        if self._stated and self._stated.times[at] >= split.timestamp:
            return
        if self._stated:
            self._stated.prices[at] /= split.ratio
        if not stakes.marked[0]:
            stakes.cash[0] += stakes.amounts[at] * math.exp(split.move) * (split.ratio - 1)
        bought_since = sum(
            fill.quantity * opening.recent_actions.since(fill.time).on_share(fill.symbol)[0]
            for fill in opening.fills.after(self.name, split.timestamp - 1).values()
            if fill.symbol == split.symbol and fill.cancelled_at == STANDING
        )
        if old_units := float(net(stakes.all_units[at], np.asarray(-bought_since))):
            self._add(at, old_units * (split.ratio - 1), 0.0)
            if (opening.fills.forgotten_until or 0) >= split.timestamp:
                self._doubt(_RESTATE, f"{split.symbol} split before fills that are forgotten; restate the positions")

    def _book(self, fill: Fill, prices: Prices) -> str | None:
        log = self._opening.fills
        known = self.booked.get(fill.id) or log.get(self.name, fill.id)
        if fill.cancel:
            self._cancel(fill, known)
            return None
        assert fill.symbol is not None
        new = Booked(fill.timestamp, STANDING, fill.symbol, fill.quantity or 0.0, fill.price or 0.0, fill.fee)
        if known and known.symbol:
            if known[2:] != new[2:]:
                return f"its id is that of {known.quantity:g} {known.symbol} at {known.price:g}, which stays booked"
        elif known:
            self.booked[fill.id] = new._replace(cancelled_at=new.time)
        elif cause := self._implausible(new, prices):
            return cause
        else:
            self.booked[fill.id] = new
            self._trade(new, 1, new.time)
        self.doubts.pop(fill.id, None)
        return None

    def _cancel(self, cancel: Fill, known: Booked | None) -> None:
        time, was_bad = cancel.timestamp, self.doubts.pop(cancel.id, None)
        if known is None:
            self.booked[cancel.id] = Booked(time, time, "", 0.0, 0.0, 0.0)
            if self._opening.fills.forgotten_until is not None and not was_bad:
                self._doubt(
                    cancel.id, f"fill {cancel.id} is cancelled, but has not come or is too old to be remembered"
                )
        elif known.cancelled_at == STANDING:
            self.booked[cancel.id] = known._replace(cancelled_at=max(time, known.time))
            self._trade(known, -1, max(time, known.time))
        elif was_bad and not known.symbol:
            self.doubts[cancel.id] = was_bad

    def _implausible(self, fill: Booked, prices: Prices) -> str | None:
        if (at := self._opening.index.get(fill.symbol)) is None:
            return f"{fill.symbol} is not among the book's symbols"
        forgotten = self._opening.fills.forgotten_until
        if forgotten is not None and fill.time <= forgotten:
            return f"it is from {iso(fill.time)}, and ids are remembered for {REMEMBERED // DAY} days"
        price = fill.price / self._opening.recent_actions.since(fill.time).on_share(fill.symbol)[0]
        low, high = sorted((prices.base.item(at), prices.last.item(at)))
        if price < low / _OFF_MARKET or price > high * _OFF_MARKET:
            return f"its price of {fill.price:g} is far from the market's {prices.last[at]:g}"
        return None

    def _trade(self, fill: Booked, sign: int, time: int) -> None:
        """Make the fill at a time or, with a sign of -1, its opposite."""
        if (at := self._opening.index.get(fill.symbol)) is None:
            return
        shares, paid = self._opening.recent_actions.since(fill.time).on_share(fill.symbol)
        units, cost = sign * fill.quantity * shares, sign * fill.quantity * (fill.price - paid)
        self.stakes.cash[0] -= sign * fill.fee
        if self._stated and time < self._stated.times[at]:
            # The position has been stated since, with these units in it. Only what they made until then is new.
            if not math.isnan(price := self._stated.prices[at]):
                self.stakes.cash[0] += units * price - cost
        else:
            self._add(at, units, cost)

    def _add(self, at: int, units: float, cost: float) -> None:
        stakes, self.traded = self.stakes, True
        stakes.units[at] = net(stakes.units[at], np.asarray(units))
        stakes.cost[at] += cost
        if not stakes.units[at]:
            stakes.cash[0] -= stakes.cost[at]
            stakes.cost[at] = 0.0

    def _refusal(self, event: Positions) -> str | None:
        marked = self.stakes.marked[0]
        kind, positions = ("quantities", event.quantities) if marked else ("exposures", event.exposures)
        if positions is None:
            return f"portfolio {event.portfolio} is kept in `{kind}`, and the event has none"
        if unknown := [symbol for symbol in positions if symbol not in self._opening.index]:
            return f"{', '.join(unknown)} is not among the book's symbols"
        if not all(abs(amount) <= MAX_POSITION for amount in positions.values()):
            return f"a position is beyond {MAX_POSITION:g}"
        return None

    def _set(self, event: Positions, prices: Prices, growth: Vector) -> None:
        """A position earns the move from the price at which it was set to the price at which it was replaced."""
        stakes, index, self.traded = self.stakes, self._opening.index, True
        positions = (dict.fromkeys(index, 0.0) if event.replace else {}) | (event.exposures or event.quantities or {})
        at, amounts = [index[symbol] for symbol in positions], np.array(list(positions.values()), float)
        then, actions = prices.base * growth, self._opening.recent_actions.since(event.timestamp)
        if stakes.marked[0]:
            amounts *= [actions.on_share(symbol)[0] for symbol in positions]
        invested = or_zero(amounts * prices.base[at]) if stakes.marked[0] else amounts / growth[at]
        stakes.cash[0] += ((stakes.invested_at(prices)[at] - invested) * (growth[at] - 1)).sum()
        stakes.cash[0] += (stakes.worth(then) - stakes.cost)[at].sum()
        stakes.amounts[at], stakes.invested[at], stakes.units[at], stakes.cost[at] = amounts, invested, 0.0, 0.0

        self._stated = self._stated or Statements(np.zeros(len(index), np.int64), np.full(len(index), np.nan))
        self._stated.times[at], self._stated.prices[at] = event.timestamp, then[at]
        self._keep_later_fills(event.timestamp, positions, then)
        self.doubts.pop(_POSITIONS, None)
        if event.replace:
            self.doubts.clear()

    def _keep_later_fills(self, time: int, symbols: Mapping[str, float], prices: Vector) -> None:
        """A statement that comes late says nothing of the fills and cancels that were made after its stamp."""
        opening = self._opening
        fills = opening.fills.after(self.name, time) | {digest(self.name, id): one for id, one in self.booked.items()}
        for fill in fills.values():
            if fill.symbol in symbols and (sign := (fill.time > time) - (time < fill.cancelled_at < STANDING)):
                at, shares = (
                    opening.index[fill.symbol],
                    opening.recent_actions.since(fill.time).on_share(fill.symbol)[0],
                )
                price = fill.price / shares if math.isnan(prices[at]) else prices[at]
                self._add(at, sign * fill.quantity * shares, sign * fill.quantity * shares * price)

    def _doubt(self, key: str, reason: str) -> None:
        if key not in self.doubts and len(self.doubts) >= _MOST_DOUBTS:
            key, reason = _RESTATE, "further fills were rejected; restate the positions"
        self.doubts[key] = reason

"""One portfolio through one interval: its trades are applied in turn, and it can be valued at any prices."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from connectors.schema.events import BadFill, Fill, LateSplit, Positions, Trade
from connectors.times import DAY, iso
from filters.arrays import Vector
from monitor.config.sections import MAX_POSITION
from monitor.engine.instruments.prices import Prices
from monitor.engine.instruments.universe import Universe
from monitor.engine.positions.actions import CorporateActions
from monitor.engine.positions.fills import REMEMBERED, STANDING, Booked, FillLog, digest
from monitor.engine.positions.holdings import Holdings, Statements, or_zero
from monitor.engine.positions.routing import misnamed, unbookable
from monitor.engine.positions.valuation import Stakes, net

_OFF_MARKET = 5.0
"""A fill at this multiple of the market's price, or at this fraction, is taken for a slip of units or of the finger."""
_MOST_DOUBTS = 20
_LARGEST_NOTIONAL = 1e15
_FEE_ALLOWANCE = 1000.0
_ONLY_A_SUM = "the portfolio holds only the sum of its children; send the trade to one of them"
# Keys of `Holdings.doubts` that no id can be. The second goes before each symbol of a rejected `positions` event.
_RESTATE, _POSITIONS = "", "\n"


@dataclass(frozen=True)
class Opening:
    """What all the accounts of one interval share."""

    universe: Universe
    totals: Collection[str]
    """The parents that have no positions of their own."""
    fills: FillLog
    actions: CorporateActions
    """Those of this interval."""
    recent_actions: CorporateActions
    """The same, after those of the days before and those declared late."""
    late_splits: Sequence[LateSplit] = ()

    @property
    def index(self) -> Mapping[str, int]:
        return self.universe.index


class Account:
    def __init__(self, name: str, holdings: Holdings, opening: Opening, stakes: Stakes) -> None:
        """`stakes` are those of its `holdings`, and it changes them in place."""
        self.name, self._holdings, self._opening = name, holdings, opening
        self.booked: dict[str, Booked] = {}
        """This interval's fills and cancels, by id."""
        self.doubts = dict(holdings.doubts)
        self.traded = False
        self.stakes, stated = stakes, holdings.stated
        self.stated = stated and Statements(stated.times.copy(), stated.prices.copy())
        for symbol in {event.symbol for event in opening.actions.events} & opening.index.keys():
            at, (shares, paid) = opening.index[symbol], opening.actions.on_share(symbol)
            stakes.cost[at] -= stakes.units[at] * paid
            stakes.units[at] *= shares
            stakes.amounts[at] *= shares if holdings.marked else 1
            if self.stated:
                self.stated.prices[at] = (self.stated.prices[at] - paid) / shares
        for split in opening.late_splits:
            self._split_late(split)

    def reopened(self) -> "Account":
        """As it was before any trade."""
        return Account(self.name, self._holdings, self._opening, Stakes.of([self._holdings]).row(0))

    def apply(self, trade: Trade, prices: Prices, then: Prices) -> str | None:
        """Gives the cause if it is refused. `then` are the prices at the time of a `positions` event."""
        if isinstance(trade, Positions):
            if cause := misnamed(trade, self.name) or self._refusal(trade, prices):
                named = self._opening.index.keys() & (trade.exposures or trade.quantities or {})
                key = _RESTATE if trade.replace else _POSITIONS + _POSITIONS.join(sorted(named))
                self._doubt(key, f"positions were rejected: {cause}")
            else:
                self._set(trade, prices, then)
            return cause
        cause = trade.cause if isinstance(trade, BadFill) else misnamed(trade, self.name) or self._book(trade, prices)
        if cause:
            self._doubt(trade.id, f"fill {trade.id or 'without an id'} was rejected: {cause}")
        return cause

    def _split_late(self, split: LateSplit) -> None:
        """Hand out the shares that were due then. They cost nothing, which makes good the loss that was booked."""
        opening, stakes = self._opening, self.stakes
        if (at := opening.index.get(split.symbol)) is None:
            return
        if self.stated and self.stated.times[at] >= split.timestamp:
            return
        if self.stated:
            self.stated.prices[at] /= split.ratio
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
            if (
                known
                and known.symbol
                and (
                    fill.symbol not in (None, known.symbol)
                    or abs(fill.quantity or known.quantity) != abs(known.quantity)
                )
            ):
                return f"it cancels something other than the {known.quantity:g} {known.symbol} that has its id"
            self._cancel(fill, known)
            return None
        assert fill.symbol is not None
        new = Booked(fill.timestamp, STANDING, fill.symbol, fill.quantity or 0.0, fill.price or 0.0, fill.fee)
        if known and known.symbol:
            if known[2:] != new[2:]:
                fate = (
                    "stays booked" if known.cancelled_at == STANDING else "was cancelled; a correction needs a new id"
                )
                return f"its id is that of {known.quantity:g} {known.symbol} at {known.price:g}, which {fate}"
        elif known:
            self.booked[fill.id] = new._replace(cancelled_at=new.time)
        elif self.name in self._opening.totals:
            return _ONLY_A_SUM
        elif cause := unbookable(self._opening.universe, fill) or self._implausible(new, prices):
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
        at = self._opening.index[fill.symbol]
        notional = abs(fill.quantity * fill.price * self._opening.universe.multiplier.item(at))
        if notional > _LARGEST_NOTIONAL:
            return f"it is worth over {_LARGEST_NOTIONAL:g}"
        # Closing worthless options does cost more than they are worth.
        if abs(fill.fee) > notional * np.fmax(prices.scale[at], 1) + 10 * abs(fill.quantity) + _FEE_ALLOWANCE:
            return f"its fee of {fill.fee:g} is more than it is worth"
        forgotten = self._opening.fills.forgotten_until
        if forgotten is not None and fill.time <= forgotten:
            return f"it is from {iso(fill.time)}, and ids are remembered for {REMEMBERED // DAY} days"
        price = fill.price / self._opening.recent_actions.since(fill.time).on_share(fill.symbol)[0]
        low, high = sorted((prices.base.item(at), prices.last.item(at)))
        if prices.derivative[at]:
            # These may go to zero and beyond, so only a slip of a hundred downwards is told from a move.
            size = max(abs(low), abs(high))
            far = abs(price - high) > _OFF_MARKET * max(size, 1.0) or (
                size > 10 and prices.margined[at] and 0 <= 50 * price < low
            )
        else:
            far = price < low / _OFF_MARKET or price > high * _OFF_MARKET
        if far:
            return f"its price of {fill.price:g} is far from the market's {prices.last[at]:g}"
        return None

    def _trade(self, fill: Booked, sign: int, time: int) -> None:
        """Make the fill at a time or, with a sign of -1, its opposite."""
        if (at := self._opening.index.get(fill.symbol)) is None:
            return
        shares, paid = self._opening.recent_actions.since(fill.time).on_share(fill.symbol)
        units, cost = sign * fill.quantity * shares, sign * fill.quantity * (fill.price - paid)
        self.stakes.cash[0] -= sign * fill.fee
        if self.stated and time < self.stated.times[at]:
            # The position has been stated since, with these units in it. Only what they made until then is new.
            if not math.isnan(price := self.stated.prices[at]):
                self.stakes.cost[at] += cost - units * price
        else:
            self._add(at, units, cost)

    def _add(self, at: int, units: float, cost: float) -> None:
        stakes, self.traded = self.stakes, True
        stakes.units[at] = net(stakes.units[at], np.asarray(units))
        stakes.cost[at] += cost

    def _refusal(self, event: Positions, prices: Prices) -> str | None:
        # An empty restatement is how such a parent is cleared of a trade that was sent to it.
        if self.name in self._opening.totals and (event.exposures or event.quantities):
            return _ONLY_A_SUM
        marked = self.stakes.marked[0]
        kind, positions = ("quantities", event.quantities) if marked else ("exposures", event.exposures)
        if positions is None:
            return f"portfolio {event.portfolio} is kept in `{kind}`, and the event has none"
        if unknown := [symbol for symbol in positions if symbol not in self._opening.index]:
            return f"{', '.join(unknown)} is not among the book's symbols"
        if not marked and (
            contracts := [
                name for name, money in positions.items() if money and prices.derivative[self._opening.index[name]]
            ]
        ):
            return f"{contracts[0]} cannot be held as money; trade it by fills"
        if not all(abs(amount) <= MAX_POSITION for amount in positions.values()):
            return f"a position is beyond {MAX_POSITION:g}"
        return None

    def _set(self, event: Positions, prices: Prices, then: Prices) -> None:
        """A position earns the move from the price at which it was set to the price at which it was replaced."""
        stakes, index, self.traded = self.stakes, self._opening.index, True
        positions = (dict.fromkeys(index, 0.0) if event.replace else {}) | (event.exposures or event.quantities or {})
        at = np.array([index[symbol] for symbol in positions], np.intp)
        amounts, last, moves = np.array(list(positions.values()), float), then.last[at], then.moves[at]
        if stakes.marked[0] and (actions := self._opening.recent_actions.since(event.timestamp)).events:
            amounts *= [actions.on_share(symbol)[0] for symbol in positions]
        # A derivative may have had no price at the last close, so it is taken as filled at that of the event.
        units = np.where(prices.derivative[at] & ~np.isnan(last), amounts, 0.0)
        amounts = amounts - units
        invested = (
            or_zero(amounts * prices.base_size[at])
            if stakes.marked[0]
            else np.divide(amounts, 1 + moves, out=0 * amounts, where=amounts != 0)
        )
        stakes.cash[0] += ((stakes.invested_at(prices)[at] - invested) * moves).sum()
        if np.count_nonzero(units) or np.count_nonzero(stakes.units):
            stakes.cost[at] += or_zero(units * last) - stakes.worth(then.last)[at]
        stakes.amounts[at], stakes.invested[at], stakes.units[at] = amounts, invested, units

        self.stated = self.stated or Statements(np.zeros(len(index), np.int64), np.full(len(index), np.nan))
        self.stated.times[at], self.stated.prices[at] = event.timestamp, last
        self._keep_later_fills(event.timestamp, positions, then.last)
        for key in [key for key in self.doubts if key.startswith(_POSITIONS)]:
            if positions.keys() >= set(filter(None, key.split(_POSITIONS))):
                del self.doubts[key]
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

"""What each portfolio holds now: the last close's ledger, and the trades since."""

from bisect import insort
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from connectors.schema.events import Dividend, Event, Positions, Split, Trade
from filters.arrays import Flags, Matrix, Vector
from monitor.engine.positions.account import Account
from monitor.engine.positions.ledger import Ledger, stacked
from monitor.engine.positions.valuation import Prices, Stakes
from monitor.interval import OpenInterval


@dataclass(frozen=True)
class Held:
    """Of some portfolios, each a row. A parent's are its totals."""

    exposures: Matrix
    at_close: Matrix
    """The same positions at the prices of the last close."""
    units: Flags
    """Where units are held, which need a price."""
    held: Flags
    pnl: Vector
    """Since the last close."""
    traded: Flags

    @classmethod
    def valued(cls, stakes: Stakes, prices: Prices, traded: Flags) -> "Held":
        now, before = stakes.exposures(prices.last), stakes.exposures(prices.base)
        return cls(now, before, stakes.all_units != 0, stakes.held, stakes.pnl(prices), traded)


class LivePositions:
    def __init__(self, ledger: Ledger, market: OpenInterval) -> None:
        self.ledger, self._hierarchy = ledger, ledger.routing.hierarchy
        self._doubts = {row: list(one.doubts.values()) for row, one in enumerate(ledger.holdings) if one.doubts}
        self._market = market
        self._trades: dict[int, list[tuple[Trade, Vector]]] = defaultdict(list)
        self._restated: set[int] = set()
        self._coming_actions: list[Split | Dividend] = []
        self._actions: list[Split | Dividend] = []
        self._prices = Prices(market.prices, market.base, market.returns)
        self._open_accounts()

    @property
    def doubts(self) -> dict[int, list[str]]:
        """By row, why a portfolio's own positions are known to be wrong."""
        moves = self.ledger.unexplained(self._market.verdicts, self._market.suspect, self._own.units)
        return self._doubts | {row: self._doubts.get(row, []) + reasons for row, reasons in moves.items()}

    def _open_accounts(self) -> None:
        self._accounts = self.ledger.accounts([*self._market.late_splits, *self._actions])
        self._stakes = stacked(self._accounts)
        self._own: Held = Held.valued(self._stakes, self._prices, np.zeros(len(self._accounts), bool))
        for row in self._trades:
            self._replayed(self._accounts[row], row)
            self._note(row)

    def mark(self, market: OpenInterval) -> None:
        self._prices, latest = Prices(market.prices, market.base, market.returns), int(market.times.max())
        revised = [row for row in self._restated if self._revise(row, market, latest)]
        declared, self._market = market.late_splits != self._market.late_splits, market
        # Prices are in the new shares once any tick has reached the time of a split.
        due = [action for action in self._coming_actions if action.timestamp <= latest]
        if due or declared:
            self._actions += due
            self._coming_actions = self._coming_actions[len(due) :]
            self._open_accounts()
        else:
            self._own = Held.valued(self._stakes, self._prices, self._own.traded)
            for row in revised:
                self._accounts[row] = self._replayed(self._accounts[row].reopened(), row)
                self._note(row)

    def apply(self, event: Event) -> list[int]:
        """Gives the rows that it bears on."""
        closed_until = self.ledger.closed_until
        if isinstance(event, Split | Dividend) and (closed_until is None or event.timestamp > closed_until):
            insort(self._coming_actions, event, key=lambda action: action.timestamp)
        if not isinstance(event, Trade) or (row := self.ledger.routing.row(event)) is None:
            return []
        trades, growth = self._trades[row], self._prices.growth
        in_order = not trades or not 0 < event.timestamp < trades[-1][0].timestamp
        insort(trades, (event, growth), key=lambda pair: pair[0].timestamp)
        if isinstance(event, Positions):
            self._restated.add(row)
        # Fills alone come to the same in any order.
        if in_order or row not in self._restated:
            self._accounts[row].apply(event, self._prices, growth)
        else:
            self._accounts[row] = self._replayed(self._accounts[row].reopened(), row)
        self._note(row)
        return self._hierarchy.lineage(row)

    def held(self, rows: Sequence[int]) -> Held:
        return Held(*(self._hierarchy.totals(array, rows) for array in vars(self._own).values()))

    def held_after(self, row: int, trades: Vector) -> Held:
        """Of a portfolio and its parents, had it traded this much, in its own unit, at the prices of now."""
        stakes, last = Stakes._make(array[row : row + 1] for array in self._stakes), self._prices.last
        units = trades if stakes.marked.item() else np.where(trades != 0, trades / last, 0.0)
        stakes = stakes.after_fills(units, last)
        own = Held(*(array.copy() for array in vars(self._own).values()))
        _overwrite(own, row, Held.valued(stakes, self._prices, np.array([trades.any()]) | own.traded[row]))
        rows = self._hierarchy.lineage(row)
        return Held(*(self._hierarchy.totals(array, rows) for array in vars(own).values()))

    def _revise(self, row: int, market: OpenInterval, latest: int) -> bool:
        """Positions are set at the prices of their stamp, which may have been read before or after they were."""
        trades, revised = self._trades[row], False
        for place, (trade, used) in enumerate(trades):
            if isinstance(trade, Positions):
                growth = market.growths.get(trade.timestamp, self._prices.growth if trade.timestamp >= latest else used)
                if growth is not used and not np.array_equal(growth, used):
                    trades[place], revised = (trade, growth), True
        return revised

    def _replayed(self, account: Account, row: int) -> Account:
        for trade, growth in self._trades[row]:
            account.apply(trade, self._prices, growth)
        return account

    def _note(self, row: int) -> None:
        account = self._accounts[row]
        for rows, own in zip(self._stakes, account.stakes, strict=True):
            rows[row] = own
        stakes = Stakes._make(array[None] for array in account.stakes)
        _overwrite(self._own, row, Held.valued(stakes, self._prices, np.array([account.traded])))
        self._doubts.pop(row, None)
        if account.doubts:
            self._doubts[row] = list(account.doubts.values())


def _overwrite(held: Held, row: int, one: Held) -> None:
    for rows, own in zip(vars(held).values(), vars(one).values(), strict=True):
        rows[row] = own[0]

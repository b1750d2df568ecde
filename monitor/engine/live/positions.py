"""What each portfolio holds now: the last close's ledger, and the trades since."""

from bisect import insort
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from connectors.schema.events import Declaration, Dividend, Event, Positions, Split, Trade
from filters.arrays import Flags, Matrix, Vector
from monitor.engine.instruments.marks import Marks
from monitor.engine.instruments.prices import Prices
from monitor.engine.instruments.repricing import declare, prices_at, reprice_open
from monitor.engine.positions.account import Account
from monitor.engine.positions.ledger import Ledger
from monitor.engine.positions.valuation import Stakes
from monitor.interval import OpenInterval


@dataclass(frozen=True)
class Held:
    """Of some portfolios, each a row. A parent's are its totals."""

    sizes: Matrix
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
        now, before = stakes.sizes(prices), stakes.sizes(prices.at_base)
        return cls(now, before, stakes.all_units != 0, stakes.held, stakes.pnl(prices), traded)


class LivePositions:
    def __init__(self, ledger: Ledger, marks: Marks, market: OpenInterval) -> None:
        self.ledger, self.closed_marks = ledger, marks
        """Both as of the last close, with the instruments that have been declared since."""
        self._hierarchy, self._market = ledger.routing.hierarchy, market
        self._doubts = {row: list(one.doubts.values()) for row, one in enumerate(ledger.holdings) if one.doubts}
        self._trades: dict[int, list[tuple[Trade, Vector]]] = defaultdict(list)
        """Each with the measured prices of its time over their base."""
        self._restated: set[int] = set()
        self._declarations: list[Declaration] = []
        self._coming_actions: list[Split | Dividend] = []
        self._actions: list[Split | Dividend] = []
        self._reprice()
        self._open_accounts()

    @property
    def doubts(self) -> dict[int, list[str]]:
        """By row, why a portfolio's own positions are known to be wrong."""
        moves = self.ledger.unexplained(self._market.verdicts, self._market.suspect, self._own.units)
        return self._doubts | {row: self._doubts.get(row, []) + reasons for row, reasons in moves.items()}

    def _open_accounts(self) -> None:
        self._accounts, self._stakes = self.ledger.accounts([*self._market.late_splits, *self._actions])
        self._own: Held = Held.valued(self._stakes, self.prices, np.zeros(len(self._accounts), bool))
        for row in self._trades:
            self._replayed(self._accounts[row], row)
            self._note(row)

    def mark(self, market: OpenInterval) -> None:
        earlier, self._market = self._market, market
        revised = [row for row in self._restated if self._revise(row, earlier.latest)]
        # Prices are in the new shares once any tick has reached the time of a split.
        due = [action for action in self._coming_actions if action.timestamp <= market.latest]
        self._actions, self._coming_actions = self._actions + due, self._coming_actions[len(due) :]
        grown = self._declare()
        self._reprice()
        if due or grown or market.late_splits != earlier.late_splits:
            self._open_accounts()
        else:
            self._own = Held.valued(self._stakes, self.prices, self._own.traded)
            for row in revised:
                self._accounts[row] = self._replayed(self._accounts[row].reopened(), row)
                self._note(row)

    def apply(self, event: Event) -> list[int]:
        """Gives the rows that it bears on."""
        closed_until = self.ledger.closed_until
        if isinstance(event, Split | Dividend) and (closed_until is None or event.timestamp > closed_until):
            insort(self._coming_actions, event, key=lambda action: action.timestamp)
        if isinstance(event, Declaration):
            # A chain comes by the thousand, and is taken in at once, when it is first needed.
            self._declarations.append(event)
        if not isinstance(event, Trade) or (row := self.ledger.routing.row(event)) is None:
            return []
        if self._declarations:
            self.mark(self._market)
        trades, growth = self._trades[row], np.exp(self._market.returns)
        in_order = not trades or not 0 < event.timestamp < trades[-1][0].timestamp
        insort(trades, (event, growth), key=lambda pair: pair[0].timestamp)
        if isinstance(event, Positions):
            self._restated.add(row)
        # Fills alone come to the same in any order.
        if in_order or row not in self._restated:
            self._apply(self._accounts[row], event, growth)
        else:
            self._accounts[row] = self._replayed(self._accounts[row].reopened(), row)
        self._note(row)
        return self._hierarchy.lineage(row)

    def held(self, rows: Sequence[int]) -> Held:
        return Held(*(self._hierarchy.totals(array, rows) for array in vars(self._own).values()))

    def held_after(self, row: int, trades: Vector) -> Held:
        """Of a portfolio and its parents, had it traded this much at the prices of now.

        Trades are in the portfolio's own unit, but those in futures and options are always contracts.
        """
        stakes = self._stakes.row(slice(row, row + 1))
        units = trades if stakes.marked.item() else np.where(trades != 0, trades / self.prices.size, 0.0)
        # Money needs no price, as in a book of returns. It has made nothing so far.
        money = np.where(np.isnan(units), trades, 0.0)
        stakes = stakes._replace(amounts=stakes.amounts + money).after_fills(np.nan_to_num(units), self.prices.last)
        own = Held(*(array.copy() for array in vars(self._own).values()))
        _overwrite(own, row, Held.valued(stakes, self.prices, np.array([trades.any()]) | own.traded[row]))
        rows = self._hierarchy.lineage(row)
        return Held(*(self._hierarchy.totals(array, rows) for array in vars(own).values()))

    def _reprice(self) -> None:
        now = max(self._market.latest, self.closed_marks.state.time)
        marked, self.factors = reprice_open(self.closed_marks, self._market, self._actions, now)
        self.marks, self.prices = marked.marks, marked.prices

    def _declare(self) -> bool:
        if not self._declarations:
            return False
        before, held = self.closed_marks, np.ones((1, len(self.closed_marks.universe.symbols)), bool)
        self.closed_marks, _ = declare(self.ledger.routing.book, before, self._declarations, held)
        self.ledger, self._declarations = self.ledger.among(self.closed_marks.universe), []
        return self.closed_marks is not before

    def _revise(self, row: int, reached: int) -> bool:
        """Positions are set at the prices of their stamp, which may be read before or after they are."""
        market, trades, revised = self._market, self._trades[row], False
        for place, (trade, used) in enumerate(trades):
            if isinstance(trade, Positions):
                growth = market.growths.get(
                    trade.timestamp, np.exp(market.returns) if trade.timestamp >= market.latest else used
                )
                if not np.array_equal(growth, used) or (
                    market.quotes and reached <= trade.timestamp and reached < market.latest
                ):
                    trades[place], revised = (trade, growth), True
        return revised

    def _replayed(self, account: Account, row: int) -> Account:
        for trade, growth in self._trades[row]:
            self._apply(account, trade, growth)
        return account

    def _apply(self, account: Account, trade: Trade, growth: Vector) -> None:
        market, then = self._market, self.prices
        if isinstance(trade, Positions):
            then = prices_at(
                self.closed_marks, min(trade.timestamp, self.marks.state.time), market.base, growth, market.quotes
            )
        account.apply(trade, self.prices, then)

    def _note(self, row: int) -> None:
        account = self._accounts[row]
        for rows, own in zip(self._stakes, account.stakes, strict=True):
            rows[row] = own
        stakes = self._stakes.row(slice(row, row + 1))
        _overwrite(self._own, row, Held.valued(stakes, self.prices, np.array([account.traded])))
        self._doubts.pop(row, None)
        if account.doubts:
            self._doubts[row] = list(account.doubts.values())


def _overwrite(held: Held, row: int, one: Held) -> None:
    for rows, own in zip(vars(held).values(), vars(one).values(), strict=True):
        rows[row] = own[0]

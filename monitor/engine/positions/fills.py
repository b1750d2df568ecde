"""The fills that a book remembers, so that a repeat counts once and a cancel finds its fill."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from connectors.times import DAY
from filters.arrays import Integers, Matrix
from filters.state import saved

REMEMBERED = 10 * DAY
STANDING = 2**62
"""The time at which a fill that stands is cancelled."""


class Booked(NamedTuple):
    """A fill. With no `symbol`, it is a cancel that has come first."""

    time: int
    cancelled_at: int
    symbol: str
    quantity: float
    price: float
    fee: float


@saved("fill-log")
@dataclass(frozen=True)
class FillLog:
    """Columns, in order of `keys`: a busy desk has millions of rows."""

    keys: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    """64-bit digests of portfolio and id."""
    facts: Integers = field(default_factory=lambda: np.empty((0, 5), np.int64))
    """(n, 5) its time, its cancel's, its place in `symbols`, its portfolio's digest, and the close that booked it."""
    amounts: Matrix = field(default_factory=lambda: np.empty((0, 3)))
    """(n, 3) quantity, price and fee."""
    symbols: tuple[str, ...] = ()
    forgotten_until: int | None = None
    """The latest stamp of a fill that has been dropped. One that is no later cannot be told from a repeat."""

    def get(self, portfolio: str, id: str) -> Booked | None:
        key = digest(portfolio, id)
        row = int(self.keys.searchsorted(key))
        return self._booked(row) if row < len(self.keys) and self.keys[row] == key else None

    def after(self, portfolio: str, time: int) -> dict[int, Booked]:
        """A portfolio's fills that were made or cancelled after a time, by key."""
        if time >= self._latest:
            return {}
        made, cancelled, _, owner, _ = self.facts.T
        later = (made > time) | ((cancelled > time) & (cancelled != STANDING))
        rows = np.flatnonzero(later & (owner == digest(portfolio))).tolist()
        return {self.keys.item(row): self._booked(row) for row in rows}

    def including(self, booked: Mapping[str, Mapping[str, Booked]], now: int) -> "FillLog":
        """With an interval's fills, by portfolio and id, and without those that have been remembered long enough."""
        new = {digest(owner, id): (owner, one) for owner, fills in booked.items() for id, one in fills.items()}
        expired = self.facts[:, 4] < now - REMEMBERED
        if not new and not expired.any():
            return self
        symbols = tuple(dict.fromkeys([*self.symbols, *(one.symbol for _, one in new.values())]))
        places, owners = {name: at for at, name in enumerate(symbols)}, {owner: digest(owner) for owner in booked}
        keys = np.array(sorted(new), np.int64)
        rows = [new[key] for key in keys.tolist()]
        facts = [(one.time, one.cancelled_at, places[one.symbol], owners[owner], now) for owner, one in rows]
        amounts = [(one.quantity, one.price, one.fee) for _, one in rows]

        kept = ~expired & ~np.isin(self.keys, keys)
        at = self.keys[kept].searchsorted(keys)
        forgotten = [*self.facts[expired, 0].tolist(), *filter(None, [self.forgotten_until])]
        return FillLog(
            np.insert(self.keys[kept], at, keys),
            np.insert(self.facts[kept], at, np.array(facts, np.int64).reshape(-1, 5), axis=0),
            np.insert(self.amounts[kept], at, np.reshape(amounts, (-1, 3)), axis=0),
            symbols,
            max(forgotten, default=None),
        )

    @cached_property
    def _latest(self) -> int:
        """The stamp of the last fill or cancel."""
        times = self.facts[:, :2]
        return int(times[times != STANDING].max(initial=0))

    def _booked(self, row: int) -> Booked:
        time, cancelled_at, symbol, _, _ = self.facts[row].tolist()
        return Booked(time, cancelled_at, self.symbols[symbol], *self.amounts[row].tolist())


def digest(*names: str) -> int:
    return int.from_bytes(hashlib.blake2b("\0".join(names).encode(), digest_size=8).digest(), "little", signed=True)

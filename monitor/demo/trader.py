"""The demo's trader, who every so often buys through a limit inside one interval, and sells back in the next."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from statistics import median

from connectors.schema.events import Fill
from connectors.streams import InputBatch, Source

PORTFOLIO, SYMBOL = "trader", "TECH"
_ROUND = 12
"""Intervals from one run of buying to the next."""
_USUAL, _MOST, _LEAST = 0.5, 1.2, 0.04
"""Shares of the limit: the usual position, the largest, and the smallest trade."""
_LOT = 100


@dataclass(frozen=True)
class Trader:
    interval: int
    first: int
    """The start of the first interval of buying."""
    limit: float

    def is_buying(self, time: int) -> bool:
        return time >= self.first and (time - self.first) // self.interval % _ROUND == 0

    def trading(self, market: Source) -> Iterator[InputBatch]:
        """The market, with fills at its prices."""
        held, numbers = 0, count(1)
        recent: deque[float] = deque(maxlen=5)
        for batch in market:
            ticks, fills = batch.ticks, []
            recent.extend(ticks.price[ticks.symbol == ticks.names.index(SYMBOL)].tolist())
            if recent and len(ticks):
                # The last print may be a bad one.
                time, price = int(ticks.time[-1]), median(recent)
                if abs(missing := self._wanted(time) - held * price) > _LEAST * self.limit:
                    quantity, id = _LOT * round(missing / price / _LOT), f"F{next(numbers)}"
                    fills = [
                        Fill(timestamp=time, portfolio=PORTFOLIO, id=id, symbol=SYMBOL, quantity=quantity, price=price)
                    ]
                    held += quantity
            yield replace(batch, events=fills)

    def _wanted(self, time: int) -> float:
        """In money."""
        elapsed = (time - self.first) % self.interval / self.interval * self.is_buying(time)
        return self.limit * min(_USUAL + elapsed * (_MOST - _USUAL) / 0.8, _MOST)

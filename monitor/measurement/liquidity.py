"""Gathers the sizes and prices of each interval's trades, for the signals of liquidity."""

import numpy as np

from filters.arrays import Integers, Vector
from filters.order_flow.liquidity import Illiquidity, VolumeFilter, spreads
from filters.state import Tree, pack, unpack

LIQUIDITY_KINDS = ("spread", "volume", "unexpected_volume", "illiquidity")


class LiquidityMeter:
    def __init__(self, symbols: tuple[str, ...]) -> None:
        self._symbols = symbols
        self._memories: dict[str, tuple[VolumeFilter, Illiquidity]] = {}
        """Of the symbols that have traded."""
        self._open_interval()

    def observe(self, time: Integers, symbol: np.ndarray, price: Vector, size: Vector, signs: Vector) -> None:
        """Take in ticks in order of time, symbol and price. A row without a price is a quote."""
        traded = price > 0
        time, symbol, price, size, signs = time[traded], symbol[traded], price[traded], size[traded], signs[traded]
        side = np.select([signs > 0, signs < 0], [0, 1], 2)
        np.add.at(self._sizes, (side, symbol), size)
        np.add.at(self._values, (side, symbol), size * price)
        for own in np.unique(symbol):
            times, prices = time[symbol == own], price[symbol == own]
            # Trades with one stamp have no order, so the highest stands for them at both ends.
            if np.isnan(self._ends[0, own]):
                self._ends[0, own] = prices[times == times[0]][-1]
            self._ends[1, own] = prices[-1]

    def close(self, time_of_day: float, ends_day: bool, doubted: list[int]) -> dict[str, Vector]:
        """Each kind of signal by symbol; NaN where it is not known. The prices of `doubted` symbols are left out."""
        volumes, turnovers = self._sizes.sum(axis=0), self._values.sum(axis=0)
        turnovers[doubted], self._values[:, doubted] = 0.0, np.nan
        changes, found = np.log(self._ends[1] / self._ends[0]), np.full((3, len(self._symbols)), np.nan)
        for own, name in enumerate(self._symbols):
            if volumes[own] > 0 or name in self._memories:
                volume_filter, illiquidity = self._memories.get(name) or (VolumeFilter(), Illiquidity())
                volume_filter, unexpected = volume_filter.after(volumes[own], time_of_day)
                illiquidity = illiquidity.after(changes[own], turnovers[own], ends_day)
                self._memories[name] = volume_filter, illiquidity
                found[:, own] = volumes[own], unexpected, np.nan if illiquidity.ratio is None else illiquidity.ratio
        measures = spreads(self._sizes[:2], self._values[:2]), *found
        self._open_interval()
        return dict(zip(LIQUIDITY_KINDS, measures, strict=True))

    def save(self) -> Tree:
        """As of the last close."""
        return [[name, pack(memory)] for name, memory in self._memories.items()]

    def restore(self, tree: Tree) -> None:
        self._memories = {name: unpack(memory) for name, memory in tree if name in self._symbols}

    def _open_interval(self) -> None:
        self._sizes, self._values = np.zeros((2, 3, len(self._symbols)))
        """Of purchases, of sales, and of trades without a sign."""
        self._ends = np.full((2, len(self._symbols)), np.nan)
        """The first and the last price."""

"""Gathers the signed trades of each interval."""

import numpy as np

from connectors.schema.ticks import Ticks
from filters.arrays import Vector
from filters.order_flow.measures import new_flow_moments, sidedness, unexpected_flow
from filters.order_flow.signing import new_signing_state, sign_trades
from filters.state import Tree
from monitor.interval import Slot
from monitor.measurement.liquidity import LiquidityMeter

FLOW_KINDS = ("order_flow", "unexpected_flow", "sidedness")

_SPELLS = 30
"""Sidedness is a correlation over this many equal parts of an interval."""
_LARGEST_SIZE = 1e30


class FlowMeter:
    def __init__(self, symbols: tuple[str, ...], wanted: list[int], liquidity: LiquidityMeter | None) -> None:
        """`liquidity` is shown each trade with its sign."""
        self._symbols, self._liquidity = symbols, liquidity
        self._wanted = np.isin(np.arange(len(symbols)), wanted)
        self._signing, self._moments = new_signing_state(len(symbols)), new_flow_moments(len(symbols))
        self._closed_signing = self._signing.copy()
        self._flows = np.zeros(len(symbols))
        self._trades = np.zeros((2, len(symbols), _SPELLS))
        """Purchases, then sales."""

    def observe(self, ticks: Ticks, slot: Slot) -> None:
        """Take in ticks of the interval, in order of time. A trade without a size counts as one unit."""
        ticks = ticks.take(np.flatnonzero(self._wanted[ticks.symbol]))
        none = np.zeros(len(ticks))
        mid = none if ticks.bid is None or ticks.ask is None else np.nan_to_num(ticks.bid / 2 + ticks.ask / 2)
        side = none if ticks.side is None else ticks.side.astype(float)
        size = none + 1 if ticks.size is None else np.where(np.abs(ticks.size) < _LARGEST_SIZE, np.abs(ticks.size), 1)
        # One order for ticks with one stamp, so that sums have the same bits however they arrived.
        order = np.lexsort((side, size, mid, ticks.price, ticks.symbol, ticks.time))
        time, symbol = ticks.time[order], ticks.symbol[order]
        signs = sign_trades(time, symbol, ticks.price[order], mid[order], side[order], self._signing)
        np.add.at(self._flows, symbol, signs * size[order])
        if self._liquidity:
            self._liquidity.observe(time, symbol, ticks.price[order], size[order], signs)
        spells = (time - slot.start - 1) * _SPELLS // (slot.end - slot.start)
        np.add.at(self._trades, ((signs < 0).astype(int), symbol, spells), np.abs(signs))

    def close(self) -> dict[str, Vector]:
        """Each kind of signal by symbol; NaN for a symbol that has never had a signed trade."""
        known = (self._moments[:, -1] > 0) | self._trades.any(axis=(0, 2))
        moments, unexpected = unexpected_flow(self._moments, self._flows)
        measures = self._flows, unexpected, sidedness(*self._trades)
        self._moments, self._closed_signing = moments * known[:, None], self._signing.copy()
        self._flows, self._trades = np.zeros_like(self._flows), np.zeros_like(self._trades)
        return {kind: np.where(known, values, np.nan) for kind, values in zip(FLOW_KINDS, measures, strict=True)}

    def save(self) -> Tree:
        """As of the last close."""
        return {"symbols": list(self._symbols), "signing": self._closed_signing, "moments": self._moments}

    def restore(self, tree: Tree) -> None:
        for row, name in enumerate(tree["symbols"]):
            if name in self._symbols:
                symbol = self._symbols.index(name)
                self._signing[symbol], self._moments[symbol] = tree["signing"][row], tree["moments"][row]
        self._closed_signing = self._signing.copy()

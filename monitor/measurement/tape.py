"""The cleaned prices of a book's symbols: what is remembered of each, and its path through the open span."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from connectors.ticks import Ticks
from connectors.times import SECOND
from filters.arrays import Integers, Matrix, Vector
from filters.realized.paths import Paths
from filters.state import Tree
from monitor.measurement import cleaning
from monitor.measurement.cleaning import NEVER, NEW_TRACK, RECENT_IDS, SPARSE
from monitor.measurement.outcomes import Outcome

_BOOK_TICKS, _SYMBOL_TICKS = 4_000_000, 100_000
"""How many ticks of a span are kept as they are. After them, at most as many again are kept, evenly in time."""
_CELLS = tuple(milliseconds * SECOND // 1000 for milliseconds in (1, 10, 100, 1000, 5000, 15_000, 60_000))

_DOUBTFUL_JUMP = math.log(1.5)


class Tape:
    def __init__(self, symbols: tuple[str, ...], interval: int, clean: bool, counts: Integers) -> None:
        self._symbols, self._clean, self._counts = symbols, clean, counts
        limit = min(_SYMBOL_TICKS, _BOOK_TICKS // max(len(symbols), 1))
        self.paths = Paths.empty(len(symbols), limit, next(cell for cell in _CELLS if cell * limit >= interval))
        self.tracks = np.full(len(symbols), NEW_TRACK)
        self._recent_ids = np.zeros((len(symbols), 0), np.int64)
        self._start = self._end = 0
        self._closed = self.tracks.copy(), self._recent_ids

    def begin(self, start: int, end: int, reopened: bool) -> None:
        """Start each path from its last price, unless the market has been shut since that."""
        self._start, self._end = start, end
        if reopened:
            self.tracks["unbroken"] = False
        paths, unbroken = self.paths, self.tracks["unbroken"]
        paths.lengths[:] = unbroken
        paths.times[:, 0] = self.tracks["time"]
        paths.prices[:, 0] = np.log(np.where(unbroken, self.tracks["price"], 1.0))

    def write(self, ticks: Ticks) -> Ticks:
        """Clean and record ticks of the span, in order of time, with all those of each time stamp together.

        Gives them back without the repeated ones.
        """
        if self._clean and ticks.trade_id is not None:
            ticks = self._unrepeated(ticks, ticks.trade_id)
        time, symbol, symbols = ticks.time, ticks.symbol, len(self.tracks)
        prices = cleaning.medians(time, symbol, ticks.price, symbols)
        if ticks.bid is not None and ticks.ask is not None:
            bid, ask = (cleaning.medians(time, symbol, side, symbols) for side in (ticks.bid, ticks.ask))
        else:
            bid = ask = np.zeros(len(ticks))
        used = cleaning.add_quotes(time, symbol, prices, bid, ask, self.tracks, self._counts, self._clean)
        self._reserve(symbol)
        used += cleaning.follow(
            time, symbol, ticks.price, prices, self.tracks, self._counts, self._arrays(), self._start, self._clean
        )
        self._counts[Outcome.SAME_TIME] += len(ticks) - used
        return ticks

    def final_until(self, written: int) -> int:
        """The time up to which the paths can no longer change, when all ticks up to `written` are in."""
        held = self.tracks["held_time"]
        return int(held.min(initial=written, where=held != NEVER)) - self.paths.cell

    def finish(self) -> dict[str, str]:
        """End the span. Gives the symbols whose last price is in doubt, each with the reason."""
        tracks = self.tracks
        jumps = cleaning.release(tracks, self._counts, self._arrays(), self._start, self._end)
        bad = tracks["negative"] | (tracks["bad_time"] > np.maximum(tracks["time"], self._start))
        doubts = {}
        for symbol in np.flatnonzero(bad | (tracks["held_time"] != NEVER) | (np.abs(jumps) > _DOUBTFUL_JUMP)):
            track = tracks[symbol]
            if bad[symbol]:
                reason = "it traded at a price that is not positive"
            elif jumps[symbol]:
                reason = f"no later tick has yet confirmed its jump to {track['price']:g}"
            else:
                reason = f"its jump from {track['price']:g} to {track['held_price']:g} waits for the next tick"
            doubts[self._symbols[symbol]] = reason
        return doubts

    def close(self) -> None:
        """End the interval: its last prices become the base of the next returns."""
        self.tracks["base"], self.tracks["ticks"], self.tracks["negative"] = self.tracks["price"], 0, False
        self._closed = self.tracks.copy(), self._recent_ids.copy()

    def adopt(self, prices: Vector, time: int) -> None:
        """Close at these prices of the leading symbols. One that is NaN leaves the symbol's last price."""
        known, tracks = np.flatnonzero(prices > 0), self.tracks
        tracks["price"][known], tracks["time"][known] = prices[known], time
        tracks["held_time"][known], tracks["unbroken"] = NEVER, False
        self.close()

    def prices(self) -> Vector:
        """The last prices, with the held jumps that a close would believe."""
        tracks = self.tracks
        return np.where(tracks["held_time"] >= tracks["time"] + SPARSE, tracks["held_price"], tracks["price"])

    def returns(self, prices: Vector) -> Vector:
        """In logs, from the last close; 0 where there has been no price."""
        returns = np.log(prices) - np.log(self.tracks["base"])
        returns[np.isnan(returns)] = 0.0
        return returns

    def rescale(self, symbol: int, before: int, factor: float) -> None:
        """Multiply a symbol's prices stamped before a time, for a split or a dividend."""
        track = self.tracks[symbol]
        track["base"] *= factor
        for price, time in (("price", "time"), ("held_price", "held_time")):
            if track[time] < before:
                track[price] *= factor
        self.paths.shift(symbol, before, math.log(factor))

    @contextmanager
    def tentatively(self) -> Iterator[None]:
        """Whatever is begun or written inside the block is taken back at its end."""
        kept = self.tracks, self._recent_ids, self._counts, self._start, self._end
        self.tracks, self._recent_ids, self._counts = self.tracks.copy(), self._recent_ids.copy(), self._counts.copy()
        try:
            with self.paths.tentatively():
                yield
        finally:
            self.tracks, self._recent_ids, self._counts, self._start, self._end = kept

    def save(self) -> Tree:
        """As of the last close."""
        tracks, recent_ids = self._closed
        columns = {name: tracks[name].copy() for name in NEW_TRACK.dtype.names or ()}
        return {"symbols": list(self._symbols), "tracks": columns, "recent_ids": recent_ids}

    def restore(self, tree: Tree) -> None:
        saved = {name: index for index, name in enumerate(tree["symbols"])}
        ours = [index for index, name in enumerate(self._symbols) if name in saved]
        theirs = [saved[self._symbols[index]] for index in ours]
        self.tracks = np.full(len(self._symbols), NEW_TRACK)
        for name, column in tree["tracks"].items():
            self.tracks[name][ours] = column[theirs]
        self._recent_ids = np.zeros((len(self._symbols), tree["recent_ids"].shape[1]), np.int64)
        self._recent_ids[ours] = tree["recent_ids"][theirs]
        self.close()

    def _unrepeated(self, ticks: Ticks, ids: Integers) -> Ticks:
        if not ids.any():
            return ticks
        if not self._recent_ids.size:
            self._recent_ids = np.zeros((len(self._symbols), RECENT_IDS), np.int64)
        # Which of two trades with one stamp is the repeat must not depend on which came first.
        order = np.lexsort((ticks.price, ids, ticks.time))
        repeated = cleaning.repeated_ids(order, ticks.time, ticks.symbol, ids, self.tracks, self._recent_ids)
        self._counts[Outcome.REPEATED_ID] += np.count_nonzero(repeated)
        return ticks.take(np.flatnonzero(~repeated)) if repeated.any() else ticks

    def _reserve(self, symbol: Integers) -> None:
        """Room for these ticks and for a held one, which the kernels do not check."""
        paths = self.paths
        if paths.lengths.max() + len(symbol) + 2 > paths.times.shape[1]:
            needed = (paths.lengths + np.bincount(symbol, minlength=len(paths))).max()
            paths.reserve(min(needed, paths.limit + (self._end - self._start) // paths.cell + 2) + 2)

    def _arrays(self) -> tuple[Integers, Matrix, Integers, int, int]:
        return self.paths.times, self.paths.prices, self.paths.lengths, self.paths.limit, self.paths.cell

"""The cleaned prices of a book's symbols: what is remembered of each, and its path through the open span."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from connectors.schema.ticks import Ticks
from connectors.times import SECOND
from filters.arrays import Integers, Vector
from filters.cleaning import merging, spikes
from filters.cleaning.outcomes import Outcome
from filters.cleaning.tracks import FIELDS, NEVER, SPARSE, TRACK, new_tracks
from filters.realized.paths import UNBOUNDED, Paths
from filters.state import Tree

_BOOK_TICKS, _SYMBOL_TICKS = 4_000_000, 100_000
"""How many ticks of a span are kept as they are. After them, at most as many again are kept, evenly in time."""
_CELLS = tuple(milliseconds * SECOND // 1000 for milliseconds in (1, 10, 100, 1000, 5000, 15_000, 60_000))

UNCONFIRMED = "no later tick has yet confirmed its jump"
_DOUBTS = {
    spikes.IMPOSSIBLE_PRICE: "it traded at a price that is not positive, or is a code for no value",
    spikes.JUMP_HELD: "its jump from {price:g} to {held_price:g} waits for the next tick",
    spikes.JUMP_BELIEVED: UNCONFIRMED + " to {price:g}",
    spikes.JUMP_YOUNG: "its jump to {price:g} has stood for less than half a minute",
}


class Tape:
    def __init__(self, symbols: tuple[str, ...], interval: int, clean: bool, counts: Integers, bounded: bool) -> None:
        """One that is not `bounded` keeps every tick, and its reader must thin the paths."""
        self._symbols, self._clean, self._counts = symbols, clean, counts
        limit = min(_SYMBOL_TICKS, _BOOK_TICKS // max(len(symbols), 1)) if bounded else UNBOUNDED
        self.paths = Paths.empty(len(symbols), limit, next(cell for cell in _CELLS if cell * limit >= interval))
        self.tracks = new_tracks(len(symbols))
        self._recent_ids = np.zeros((len(symbols), 0), np.int64)
        self._start = self._end = 0
        self._remember()

    def begin(self, start: int, end: int, reopened: bool) -> None:
        """Start the span (start, end]. `reopened` says that the market has been shut since the last."""
        self._start, self._end = start, end
        spikes.begin(self.tracks, self.paths.arrays, reopened)

    def write(self, ticks: Ticks) -> Ticks:
        """Clean and record ticks of the span, in order of time, with all those of each time stamp together.

        Gives them back without the repeated ones.
        """
        if self._clean and ticks.trade_id is not None:
            ticks = self._unrepeated(ticks, ticks.trade_id)
        time, symbol, tracks, counts = ticks.time, ticks.symbol, self.tracks, self._counts
        prices, used = merging.medians(time, symbol, ticks.price, len(tracks)), 0
        if ticks.bid is not None and ticks.ask is not None:
            bid, ask = (merging.medians(time, symbol, side, len(tracks)) for side in (ticks.bid, ticks.ask))
            used = merging.add_quotes(time, symbol, prices, bid, ask, tracks, counts, self._clean)
        self._reserve(symbol)
        paths = self.paths.arrays
        used += spikes.follow(time, symbol, ticks.price, prices, tracks, paths, counts, self._start, self._clean)
        if used < len(time):
            counts[Outcome.SAME_TIME] += len(time) - used
        return ticks

    def final_until(self, written: int) -> int:
        """The time up to which the paths can no longer change, when all ticks up to `written` are in."""
        held = self.tracks["held_time"]
        return int(held.min(initial=written, where=held != NEVER)) - self.paths.cell

    def finish(self) -> dict[str, str]:
        """End the span. Gives the symbols whose last price is in doubt, each with the reason."""
        return self.doubts(self._end)

    def doubts(self, now: int) -> dict[str, str]:
        """Believe each held jump that stands alone by `now`, and give the symbols that are still in doubt."""
        tracks, verdicts = self.tracks, np.empty(len(self.tracks), np.int64)
        if not spikes.release(tracks, self.paths.arrays, self._counts, self._start, now, verdicts):
            return {}
        return {
            self._symbols[symbol]: _DOUBTS[verdicts[symbol]].format_map(tracks[symbol])
            for symbol in np.flatnonzero(verdicts != spikes.SOUND)
        }

    def close(self) -> tuple[Vector, Vector, Integers]:
        """End the interval. Gives its log returns, last prices and counts of ticks."""
        size = len(self.tracks)
        figures = np.empty(size), np.empty(size), np.empty(size, np.int64)
        spikes.close(self.tracks, *figures)
        self._remember()
        return figures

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

    def last(self) -> tuple[Vector, Integers]:
        """The prices that `returns` are counted from, and the times of the last ticks."""
        return self.tracks["base"].copy(), self.tracks["time"].copy()

    def returns(self) -> Vector:
        """In logs, from the last close to `prices`; 0 where there has been no price."""
        return np.nan_to_num(np.log(self.prices()) - np.log(self.tracks["base"]))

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
        kept = self.tracks, self._recent_ids, self._counts, self._start, self._end, self.paths
        self.tracks, self._recent_ids, self._counts = self.tracks.copy(), self._recent_ids.copy(), self._counts.copy()
        try:
            with self.paths.tentatively():
                yield
        finally:
            self.tracks, self._recent_ids, self._counts, self._start, self._end, self.paths = kept

    def drop_paths(self) -> None:
        """Inside `tentatively`: keep only last prices from here on, so that nothing can overwrite the paths."""
        self.paths = Paths.empty(len(self.tracks), limit=1, cell=UNBOUNDED)

    def save(self) -> Tree:
        """As of the last close."""
        tracks, recent_ids = np.frombuffer(self._closed[0], TRACK), self._closed[1]
        columns = {name: tracks[name].copy() for name in FIELDS}
        return {"symbols": list(self._symbols), "tracks": columns, "recent_ids": recent_ids}

    def restore(self, tree: Tree) -> None:
        saved = {name: index for index, name in enumerate(tree["symbols"])}
        ours = [index for index, name in enumerate(self._symbols) if name in saved]
        theirs = [saved[self._symbols[index]] for index in ours]
        self.tracks = new_tracks(len(self._symbols))
        for name, column in tree["tracks"].items():
            self.tracks[name][ours] = column[theirs]
        self._recent_ids = np.zeros((len(self._symbols), tree["recent_ids"].shape[1]), np.int64)
        self._recent_ids[ours] = tree["recent_ids"][theirs]
        self._remember()

    def _remember(self) -> None:
        # NumPy copies records field by field, and their bytes at once.
        self._closed = self.tracks.tobytes(), self._recent_ids.copy()

    def _unrepeated(self, ticks: Ticks, ids: Integers) -> Ticks:
        if not ids.any():
            return ticks
        if not self._recent_ids.size:
            self._recent_ids = np.zeros((len(self._symbols), merging.RECENT_IDS), np.int64)
        # Which of two trades with one stamp is the repeat must not depend on which came first.
        order = np.lexsort((ticks.price, ids, ticks.time))
        repeated = merging.repeated_ids(order, ticks.time, ticks.symbol, ids, self.tracks, self._recent_ids)
        self._counts[Outcome.REPEATED_ID] += np.count_nonzero(repeated)
        return ticks.take(np.flatnonzero(~repeated)) if repeated.any() else ticks

    def _reserve(self, symbol: NDArray[np.int32]) -> None:
        """Room for these ticks and for a held one, which the kernels do not check."""
        paths = self.paths
        if max(paths.lengths.tolist()) + len(symbol) + 2 > paths.times.shape[1]:
            needed = (paths.lengths + np.bincount(symbol, minlength=len(paths))).max()
            paths.reserve(min(needed, paths.limit + (self._end - self._start) // paths.cell + 2) + 2)

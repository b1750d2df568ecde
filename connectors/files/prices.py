"""Which of a file's columns is the price, judged by the values where the names leave it open."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from connectors.codecs.stamps import UNKNOWN, Times
from connectors.files.names import plain
from connectors.files.numbers import read_numbers
from connectors.files.sheet import Block, as_text
from connectors.times import DAY

Values = NDArray[np.float64]

_LAST_TRADES = ("last", "lastprice", "ltp", "lasttradedprice", "lasttradeprice", "lasttrade")
_CLOSES = ("close", "closeprice", "closingprice", "adjclose", "adjustedclose", "settle")
_FEWEST_STEPS = 5


class Paths:
    """The first rows of a file as steps: pairs of rows that follow one another in time, in one symbol."""

    def __init__(self, sample: Block, times: Times, symbol: int | None) -> None:
        self._sample, self._times = sample, times
        self._symbols = np.zeros(len(sample), np.int32) if symbol is None else codes(sample.cells[symbol])
        self.before, self.after = self.within(np.zeros(len(sample), np.int32))
        self._within_day = times[self.before] // DAY == times[self.after] // DAY

    def within(self, groups: NDArray[np.int32]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The rows before and after each step, among rows that have both symbol and group in common."""
        order = np.lexsort((self._times, groups, self._symbols))
        order = order[self._times[order] != UNKNOWN]
        same = (np.diff(self._symbols[order]) == 0) & (np.diff(groups[order]) == 0)
        return order[:-1][same], order[1:][same]

    def values(self, column: int) -> Values:
        """Positive or NaN, with whichever decimal mark reads more of them."""
        cells = self._sample.cells[column]
        values = read_numbers(cells, "point")
        if np.isinf(values).any():
            values = max(values, read_numbers(cells, "comma"), key=lambda numbers: int(np.isfinite(numbers).sum()))
        return np.where(np.isfinite(values) & (values > 0), values, np.nan)

    def filled(self, column: int) -> bool:
        return bool(np.isfinite(self.values(column)).any())

    def moves(self, column: int) -> int:
        """How often it changes within a day."""
        values = self.values(column)
        return int((self._within_day & (np.abs(values[self.after] - values[self.before]) > 0)).sum())

    def stands_still(self, column: int, others: Sequence[int]) -> bool:
        """Whether it keeps one value all day while another moves. A session may span midnight, and reset once a day."""
        days = int((~self._within_day).sum())
        most = max(map(self.moves, others), default=0)
        return most > 0 and self.moves(column) <= min(days + 1, most / 5)

    def lags(self, column: int, other: int) -> bool:
        """Whether it repeats what the other held a row earlier."""
        own, leading = self.values(column)[self.after], self.values(other)
        moved = np.abs(leading[self.after] - leading[self.before]) > 0
        return bool(moved.sum() >= 2 and (own == leading[self.before])[moved].mean() > 0.8)

    def near(self, column: int, other: int) -> bool:
        ratios = self.values(column) / self.values(other)
        ratios = ratios[np.isfinite(ratios)]
        return bool(len(ratios) and 0.8 < np.median(ratios) < 1.25)

    def look_like_bars(self, columns: Sequence[int]) -> bool:
        """Whether four of a few columns are an open, a high, a low and a close, in whatever language.

        Two bound the others in every row, and those two cross often, which the points of a curve do not.
        """
        if not 4 <= len(columns) <= 9:
            return False
        values = np.column_stack([self.values(column)[:500] for column in columns])
        for four in combinations(range(len(columns)), 4):
            rows = values[:, four][np.isfinite(values[:, four]).all(axis=1)]
            if len(rows) < 2 * _FEWEST_STEPS:
                continue
            low, first, second, high = rows[:, np.argsort(rows.mean(axis=0))].T
            bounded = (low <= np.minimum(first, second)) & (high >= np.maximum(first, second))
            sides = np.sign(first - second)[first != second]
            crossing = len(sides) >= _FEWEST_STEPS and (np.diff(sides) != 0).mean() > 0.25
            step = np.abs(np.diff(np.log(second))).mean()
            if bounded.mean() > 0.98 and crossing and np.median(np.log(high / low)) < 10 * step:
                return True
        return False


def codes(cells: pa.Array) -> NDArray[np.int32]:
    """The same number for cells that are the same."""
    return as_text(cells).dictionary_encode(null_encoding="encode").indices.to_numpy()


def is_close(name: str) -> bool:
    return plain(name) in _CLOSES


def choose_price(
    header: Sequence[str], found: Sequence[int], quotes: Sequence[int], paths: Paths, daily: bool
) -> tuple[int | None, str | None]:
    """One of the columns that are named like a price, the likeliest first, and why if there was a choice.

    In a broker's live rows `close` is yesterday's. In a daily table `last` is a trade near the official close.
    """

    def is_earlier_close(column: int) -> bool:
        rivals = [other for other in found if other != column and not is_close(header[other])]
        if not is_close(header[column]):
            return False
        return any(paths.lags(column, other) for other in rivals) or paths.stands_still(column, [*rivals, *quotes])

    earlier = [column for column in found if is_earlier_close(column)]
    left = [column for column in found if column not in earlier]
    left.sort(key=lambda at: (not paths.filled(at), daily and plain(header[at]) in _LAST_TRADES))
    chosen = next(iter(left), None)
    passed = [
        header[at] + (", which is an earlier close" if at in earlier else "")
        for at in found
        if at != chosen and paths.filled(at)
    ]
    if not passed:
        return chosen, None
    price = header[chosen] if chosen is not None and (paths.filled(chosen) or not quotes) else "the middle of the quote"
    return chosen, f"the price is {price}, and not {' or '.join(passed)}; --field price=NAME picks another"

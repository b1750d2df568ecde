"""From a symbol's trades and quotes with one time stamp to one price, whatever order they came in."""

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Flags, Integers, Vector
from filters.cleaning.outcomes import Outcome
from filters.cleaning.tracks import MEMORY, SECOND, SPARSE, Tracks
from filters.compiled import kernel

RECENT_IDS = 32

_WIDE_SPREADS = 20.0
_NEVER_WIDE, _ALWAYS_WIDE = 0.002, 0.5


@kernel
def repeated_ids(
    order: Integers, time: Integers, symbol: NDArray[np.int32], trade_id: Integers, tracks: Tracks, recent: Integers
) -> Flags:
    """Whether each trade's id is among its symbol's last few. Venues reuse ids, so an hour's silence clears them."""
    repeated = np.zeros(len(time), np.bool_)
    for row in order:
        if trade_id[row] == 0:
            continue
        track, known = tracks[symbol[row]], recent[symbol[row]]
        if time[row] - 3600 * SECOND > track["id_time"]:
            track["ids"] = 0
        track["id_time"] = time[row]
        for index in range(min(track["ids"], RECENT_IDS)):
            repeated[row] |= known[index] == trade_id[row]
        if not repeated[row]:
            known[track["ids"] % RECENT_IDS] = trade_id[row]
            track["ids"] += 1
    return repeated


@kernel
def medians(time: Integers, symbol: NDArray[np.int32], values: Vector, symbols: int) -> Vector:
    """On the first row of each symbol and time stamp, the median of its positive values; elsewhere NaN."""
    following = np.empty(len(time), np.int64)
    nearest = np.full(symbols, -1)
    result = np.empty(len(time))
    for row in range(len(time) - 1, -1, -1):
        other = nearest[symbol[row]]
        following[row] = other if other >= 0 and time[other] == time[row] else -1
        nearest[symbol[row]] = row
        result[row] = values[row] if values[row] > 0 else np.nan
    group = np.empty(len(time))
    for row in range(len(time)):
        if following[row] < 0:
            continue
        count, member, level = 0, row, True
        while member >= 0:
            if result[member] > 0:
                group[count] = result[member]
                level &= group[count] == group[0]
                count += 1
            result[member] = np.nan
            following[member], member = -1, following[member]
        if count:
            result[row] = group[0] if level else _median(group, count)
    return result


@kernel
def _median(values: Vector, count: int) -> float:
    """Of the first `count`, which it leaves sorted. A Shell sort is quick on a few and needs no memory."""
    gap = count
    while gap > 1:
        gap = gap // 3 + 1 if gap > 8 else 1
        for index in range(gap, count):
            value, place = values[index], index
            while place >= gap and values[place - gap] > value:
                values[place] = values[place - gap]
                place -= gap
            values[place] = value
    return values[(count - 1) // 2] / 2 + values[count // 2] / 2


@kernel
def add_quotes(
    time: Integers,
    symbol: NDArray[np.int32],
    prices: Vector,
    bid: Vector,
    ask: Vector,
    tracks: Tracks,
    counts: Integers,
    clean: bool,
) -> int:
    """Put the mid into `prices` where a symbol has not traded lately. Gives the number of quotes left out."""
    left_out = 0
    for row in range(len(time)):
        track = tracks[symbol[row]]
        if prices[row] > 0:
            track["trade_time"] = time[row]
        if prices[row] > 0 or not bid[row] > 0:
            continue
        mid = bid[row] / 2 + ask[row] / 2
        spread = (ask[row] - bid[row]) / mid
        limit = min(max(_WIDE_SPREADS * track["spread"], _NEVER_WIDE), _ALWAYS_WIDE)
        # A refused spread counts too, up to the limit, so that a lasting widening is soon accepted.
        track["spreads"] = min(track["spreads"] + 1, MEMORY)
        track["spread"] += (min(spread, limit) - track["spread"]) / track["spreads"]
        if clean and spread > limit:
            counts[Outcome.WIDE_QUOTE.value] += 1
            left_out += 1
        elif time[row] - SPARSE < track["trade_time"]:
            counts[Outcome.QUOTE_BESIDE_TRADES.value] += 1
            left_out += 1
        else:
            prices[row] = mid
    return left_out

"""The rules that judge a tick by the ticks before it. They see each symbol in order of time, and never ahead.

A move far beyond a symbol's usual one is held until its next tick: if that returns, the move was a lone spike;
if not, it is accepted at its own time. So a crash is delayed by one tick, and never hidden.
"""

import math

import numpy as np
from numpy.typing import NDArray

from connectors.streams import END_OF_TIME
from connectors.times import HOUR, MINUTE, SECOND
from filters.arrays import Flags, Integers, Matrix, Vector
from filters.compiled import kernel, kernel_with
from filters.realized.paths import record
from monitor.measurement.outcomes import Outcome

NEVER = -END_OF_TIME

_FIELDS = {
    "price": np.nan,  # the last one accepted
    "time": NEVER,
    "base": np.nan,  # the price at the last close, or the first ever
    "ticks": 0,  # accepted since the last close
    "unbroken": False,  # whether the market has stayed open since `time`
    "held_price": np.nan,  # a jump that waits for the next tick
    "held_time": NEVER,
    "move": 0.0,  # the usual size of a change in the log price
    "moves": 0,
    "spread": 0.005,  # the usual spread over the mid
    "spreads": 0,
    "trade_time": NEVER,
    "bad_time": NEVER,  # of the last trade at an impossible price
    "negative": False,  # whether one since the last close was below zero
    "id_time": NEVER,
    "ids": 0,  # trade ids seen
}
NEW_TRACK = np.array(tuple(_FIELDS.values()), np.dtype([(n, type(v)) for n, v in _FIELDS.items()], align=True))
"""What is remembered of a symbol, before its first tick. The field names are a stored format."""

Tracks = NDArray[np.void]

RECENT_IDS = 32
SPARSE = MINUTE
"""A tick that stands alone for this long is taken for a bar or a thin market's price, and believed at a close."""

_JUMP_MOVES = 10.0
_JUMP_IN_A_SECOND = 0.001
"""No smaller move is a jump. The bound grows with the root of the time since the last tick: 6% in an hour."""
_WIDE_SPREADS = 20.0
_NEVER_WIDE, _ALWAYS_WIDE = 0.002, 0.5
_MEMORY = 64


@kernel
def repeated_ids(
    order: Integers, time: Integers, symbol: Integers, trade_id: Integers, tracks: Tracks, recent: Integers
) -> Flags:
    """Whether each trade's id is among its symbol's last few. Venues reuse ids, so an hour's silence clears them."""
    repeated = np.zeros(len(time), np.bool_)
    for row in order:
        if trade_id[row] == 0:
            continue
        track, known = tracks[symbol[row]], recent[symbol[row]]
        if time[row] - HOUR > track["id_time"]:
            track["ids"] = 0
        track["id_time"] = time[row]
        for index in range(min(track["ids"], RECENT_IDS)):
            repeated[row] |= known[index] == trade_id[row]
        if not repeated[row]:
            known[track["ids"] % RECENT_IDS] = trade_id[row]
            track["ids"] += 1
    return repeated


@kernel
def medians(time: Integers, symbol: Integers, values: Vector, symbols: int) -> Vector:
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
    symbol: Integers,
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
        if not bid[row] > 0 or prices[row] > 0:
            if prices[row] > 0:
                track["trade_time"] = time[row]
            continue
        mid = bid[row] / 2 + ask[row] / 2
        spread = (ask[row] - bid[row]) / mid
        limit = min(max(_WIDE_SPREADS * track["spread"], _NEVER_WIDE), _ALWAYS_WIDE)
        # A refused spread counts too, up to the limit, so that a lasting widening is soon accepted.
        track["spreads"] = min(track["spreads"] + 1, _MEMORY)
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


@kernel
def follow(
    time: Integers,
    symbol: Integers,
    traded: Vector,
    prices: Vector,
    tracks: Tracks,
    counts: Integers,
    tape: tuple[Integers, Matrix, Integers, int, int],
    start: int,
    clean: bool,
) -> int:
    """Record `prices`, less lone spikes, on the arrays of a `Paths` that began at `start`.

    `traded` is each row's price as it came. Gives the number of rows that had a price or an impossible one.
    """
    used = 0
    for row in range(len(time)):
        track, price = tracks[symbol[row]], prices[row]
        if traded[row] <= 0:
            track["bad_time"] = time[row]
            track["negative"] |= traded[row] < 0
            counts[Outcome.BAD_PRICE.value] += 1
            used += 1
        if not price > 0:
            continue
        used += 1
        if track["held_time"] != NEVER:
            if _returned(track, price):
                track["held_time"] = NEVER
                counts[Outcome.SPIKE.value] += 1
            else:
                _accept_held(track, symbol[row], counts, tape, start)
        if clean and _is_jump(track, time[row], price):
            track["held_time"], track["held_price"] = time[row], price
        else:
            _accept(track, symbol[row], time[row], price, counts, tape)
    return used


@kernel
def release(
    tracks: Tracks, counts: Integers, tape: tuple[Integers, Matrix, Integers, int, int], start: int, end: int
) -> Vector:
    """At `end`, accept each held jump that stands alone in time. Gives the size of each, in logs, and else 0."""
    jumps = np.zeros(len(tracks))
    for symbol in range(len(tracks)):
        track = tracks[symbol]
        if track["held_time"] != NEVER and max(track["held_time"] - track["time"], end - track["held_time"]) >= SPARSE:
            jumps[symbol] = math.log(track["held_price"]) - math.log(track["price"])
            _accept_held(track, symbol, counts, tape, start)
    return jumps


@kernel_with(inline="always")
def _is_jump(track: np.void, time: int, price: float) -> bool:
    """Also learns the usual move, from one cut down to the limit."""
    if price == track["price"] or track["time"] == NEVER:
        return False
    move = abs(math.log(price / track["price"]))
    limit = max(_JUMP_MOVES * track["move"], _JUMP_IN_A_SECOND * math.sqrt(max((time - track["time"]) / SECOND, 1.0)))
    track["moves"] = min(track["moves"] + 1, _MEMORY)
    track["move"] += (min(move, limit) - track["move"]) / track["moves"]
    return move > limit


@kernel
def _returned(track: np.void, price: float) -> bool:
    """Whether `price` undoes the held jump. Between bars real prices swing, so there it must do so all but exactly."""
    left = math.log(price / track["price"]) / math.log(track["held_price"] / track["price"])
    return abs(left) < 0.05 if track["held_time"] - track["time"] >= SPARSE else left < 0.25


@kernel
def _accept_held(
    track: np.void, symbol: int, counts: Integers, tape: tuple[Integers, Matrix, Integers, int, int], start: int
) -> None:
    time, track["held_time"] = track["held_time"], NEVER
    if time > start or track["unbroken"]:
        _accept(track, symbol, time, track["held_price"], counts, tape)
    else:
        # It came before the market last shut: the return has it, and the path of trading hours does not.
        track["price"], track["time"] = track["held_price"], time
        track["ticks"] += 1
        counts[Outcome.ACCEPTED.value] += 1


@kernel_with(inline="always")
def _accept(
    track: np.void,
    symbol: int,
    time: int,
    price: float,
    counts: Integers,
    tape: tuple[Integers, Matrix, Integers, int, int],
) -> None:
    if track["time"] == NEVER:
        track["base"] = price
    track["price"], track["time"], track["unbroken"] = price, time, True
    track["ticks"] += 1
    counts[Outcome.ACCEPTED.value] += 1
    times, prices, lengths, limit, cell = tape
    record(times, prices, lengths, limit, cell, symbol, time, math.log(price))

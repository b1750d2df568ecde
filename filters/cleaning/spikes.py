"""Follows each symbol's price in order of time, and tells a lone spike from a jump without looking ahead.

A move far beyond the symbol's usual one is held until its next tick. If that returns, the move was a spike; if
not, it is accepted at its own time. So a crash is delayed by one tick, and never hidden.
"""

import math

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Integers, Vector
from filters.cleaning.codes import is_filler
from filters.cleaning.outcomes import Outcome
from filters.cleaning.tracks import MEMORY, NEVER, SECOND, SPARSE, Tracks
from filters.compiled import kernel_with
from filters.realized.paths import PathArrays, record

SOUND, IMPOSSIBLE_PRICE, JUMP_HELD, JUMP_BELIEVED, JUMP_YOUNG = range(5)
"""What `release` says of a symbol's last price."""

_JUMP_MOVES = 10.0
_JUMP_IN_A_SECOND = 0.001
"""No smaller move is a jump. The bound grows with the root of the time since the last tick: 6% in an hour."""
_DOUBTFUL_JUMP = 0.5
_YOUNG = 30 * SECOND
"""Bad prints in a row confirm each other, so a doubtful jump must also have stood for this long."""

# These kernels allocate nothing, and counting references to their arrays would be half of their time.
_kernel = kernel_with(_nrt=False)


@_kernel
def begin(tracks: Tracks, paths: PathArrays, reopened: bool) -> None:
    """Start each path from its last price, unless the market has been shut since that."""
    times, prices, lengths, _, _ = paths
    for symbol in range(len(tracks)):
        track = tracks[symbol]
        track["unbroken"] &= not reopened
        lengths[symbol] = track["unbroken"]
        times[symbol, 0] = track["time"]
        prices[symbol, 0] = math.log(track["price"]) if track["unbroken"] else 0.0


@_kernel
def follow(
    time: Integers,
    symbol: NDArray[np.int32],
    traded: Vector,
    prices: Vector,
    tracks: Tracks,
    paths: PathArrays,
    counts: Integers,
    start: int,
    clean: bool,
) -> int:
    """Record `prices`, less lone spikes, on paths that began at `start`.

    `traded` is each row's price as it came. Gives the number of rows that had a price or an impossible one.
    """
    used = 0
    for row in range(len(time)):
        track, price = tracks[symbol[row]], prices[row]
        if traded[row] > 0:
            track["trade_time"] = time[row]
        elif traded[row] <= 0:
            track["bad_time"] = time[row]
            track["negative"] |= traded[row] < 0
            counts[Outcome.BAD_PRICE.value] += 1
            used += 1
        if not price > 0:
            continue
        used += 1
        if clean and is_filler(price, track["price"]):
            track["bad_time"] = time[row]
            counts[Outcome.BAD_PRICE.value] += 1
            continue
        if track["held_time"] != NEVER:
            if _returned(track, price):
                counts[Outcome.SPIKE.value] += 1
            else:
                if _move(track["price"], track["held_price"]) > _DOUBTFUL_JUMP:
                    track["leap_time"] = track["held_time"]
                _accept(track, symbol[row], track["held_time"], track["held_price"], paths, counts, start)
            track["held_time"] = NEVER
        if clean and _is_jump(track, time[row], price):
            track["held_time"], track["held_price"] = time[row], price
        else:
            _accept(track, symbol[row], time[row], price, paths, counts, start)
    return used


@_kernel
def release(tracks: Tracks, paths: PathArrays, counts: Integers, start: int, end: int, verdicts: Integers) -> bool:
    """At `end`, believe each held jump that stands alone in time. Gives whether any verdict is not `SOUND`."""
    doubt = False
    for symbol in range(len(tracks)):
        track, verdict = tracks[symbol], SOUND
        if track["leap_time"] > max(end - _YOUNG, start):
            verdict = JUMP_YOUNG
        if track["held_time"] != NEVER:
            verdict = JUMP_HELD
            if max(track["held_time"] - track["time"], end - track["held_time"]) >= SPARSE:
                verdict = JUMP_BELIEVED if _move(track["price"], track["held_price"]) > _DOUBTFUL_JUMP else SOUND
                _accept(track, symbol, track["held_time"], track["held_price"], paths, counts, start)
                track["held_time"] = NEVER
        if track["negative"] or track["bad_time"] > max(track["time"], start):
            verdict = IMPOSSIBLE_PRICE
        verdicts[symbol] = verdict
        doubt |= verdict != SOUND
    return doubt


@_kernel
def close(tracks: Tracks, returns: Vector, prices: Vector, ticks: Integers) -> None:
    """Fill in the figures of the interval, and make its last prices the base of the next returns."""
    for symbol in range(len(tracks)):
        track = tracks[symbol]
        returns[symbol] = math.log(track["price"]) - math.log(track["base"]) if track["base"] > 0 else 0.0
        prices[symbol], ticks[symbol] = track["price"], track["ticks"]
        track["base"], track["ticks"], track["negative"] = track["price"], 0, False


@_kernel
def _move(before: float, after: float) -> float:
    """Over the lower price, so that a halving is as large as a doubling."""
    return abs(after - before) / min(before, after)


@_kernel
def _is_jump(track: np.void, time: int, price: float) -> bool:
    """Also learns the usual move, from one cut down to the limit."""
    if price == track["price"] or track["time"] == NEVER:
        return False
    move = _move(track["price"], price)
    limit = max(_JUMP_MOVES * track["move"], _JUMP_IN_A_SECOND * math.sqrt(max((time - track["time"]) / SECOND, 1.0)))
    track["moves"] = min(track["moves"] + 1, MEMORY)
    track["move"] += (min(move, limit) - track["move"]) / track["moves"]
    return move > limit


@_kernel
def _returned(track: np.void, price: float) -> bool:
    """Whether `price` undoes the held jump. Between bars real prices swing, so there it must do so all but exactly."""
    left = math.log(price / track["price"]) / math.log(track["held_price"] / track["price"])
    return abs(left) < 0.05 if track["held_time"] - track["time"] >= SPARSE else left < 0.25


@_kernel
def _accept(
    track: np.void, symbol: int, time: int, price: float, paths: PathArrays, counts: Integers, start: int
) -> None:
    if track["time"] == NEVER:
        track["base"] = price
    track["price"], track["time"] = price, time
    track["ticks"] += 1
    counts[Outcome.ACCEPTED.value] += 1
    # A jump held since before the market last shut belongs to the return, and not to the path of trading hours.
    track["unbroken"] |= time > start
    if track["unbroken"]:
        record(paths, symbol, max(time, start + 1), math.log(price))

"""What is remembered of each symbol from tick to tick: one record of an array, which kernels change in place."""

import numpy as np
from numpy.typing import NDArray

SECOND = 1_000_000_000
"""Times are UTC nanoseconds."""

NEVER = -(2**62)

SPARSE = 60 * SECOND
"""A tick that stands alone for this long is taken for a bar or a thin market's price."""

MEMORY = 64
"""The usual move and the usual spread are means over about this many ticks."""

FIELDS = {
    "price": np.nan,  # the last one accepted
    "time": NEVER,
    "base": np.nan,  # the price at the last close, or the first ever
    "ticks": 0,  # accepted since the last close
    "unbroken": False,  # whether the market has stayed open since `time`
    "held_price": np.nan,  # a jump that waits for the next tick
    "held_time": NEVER,
    "leap_time": NEVER,  # of the last very large jump that a tick has confirmed
    "move": 0.0,  # the usual size of a change, over the price
    "moves": 0,
    "spread": 0.005,  # the usual spread, over the mid
    "spreads": 0,
    "trade_time": NEVER,
    "bad_time": NEVER,  # of the last trade at an impossible price
    "negative": False,  # whether one since the last close was below zero
    "id_time": NEVER,
    "ids": 0,  # trade ids seen
}
"""Each with its value before the first tick. The names are a stored format."""

TRACK = np.dtype([(name, type(value)) for name, value in FIELDS.items()], align=True)

Tracks = NDArray[np.void]


def new_tracks(symbols: int) -> Tracks:
    return np.array([tuple(FIELDS.values())] * symbols, TRACK)

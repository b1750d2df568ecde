"""Who took the initiative in each trade: the feed's word, else the quote's, else a state-space filter's.

The filter is Roll's (1984) model, in which a log price is a random walk plus half the spread times the sign, as
van der Wel, Menkveld and Sarkar (2009) estimate it. The sign is that of the Kalman filter's innovation. They
smooth; we only filter, so that no sign depends on a later trade.
"""

import math

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Integers, Matrix, Vector
from filters.compiled import kernel

# The columns of a symbol's state: log prices, their moments, the last sign, and times in seconds.
_MID, _QUOTED, _LEVEL, _PRICE, _CHANGE, _VARIANCE, _AUTOCOVARIANCE, _SIGN, _TRADED = range(9)

_FRESH = 3600.0
"""Seconds for which a quote, or the filter's level, says something about the next trade."""
_BREAK = 0.01
"""A change this large is news, a split or a bad print, and no bounce: the filter starts again from it."""
_FADE = 0.999
_AT_THE_MID = 1e-9


def new_signing_state(symbols: int) -> Matrix:
    return np.zeros((symbols, _TRADED + 1))


@kernel
def sign_trades(
    time: Integers, symbol: NDArray[np.int32], price: Vector, mid: Vector, side: Vector, state: Matrix
) -> Vector:
    """1 for a purchase, -1 for a sale, and 0 for a quote or where nothing can be said. Changes `state`.

    Rows are in order of time (nanoseconds), symbol and price. `price` and `mid` are NaN where absent. All the
    trades of one time stamp are judged by what came before it.
    """
    signs = np.zeros(len(time))
    first = 0
    while first < len(time):
        own, now = state[symbol[first]], time[first] / 1e9
        row, lowest, highest, quote = first, 0.0, 0.0, 0.0
        while row < len(time) and time[row] == time[first] and symbol[row] == symbol[first]:
            if price[row] > 0:
                signs[row] = side[row] or _inferred(own, now, math.log(price[row]))
                lowest, highest = lowest or price[row], price[row]
            if mid[row] > 0:
                quote = mid[row]
            row += 1
        if highest:
            _filter(own, now, (math.log(lowest) + math.log(highest)) / 2)
        if quote:
            own[_MID], own[_QUOTED] = math.log(quote), now
        first = row
    return signs


@kernel
def _inferred(own: Vector, now: float, price: float) -> float:
    if now - own[_QUOTED] < _FRESH and abs(price - own[_MID]) > _AT_THE_MID:
        return math.copysign(1.0, price - own[_MID])
    return _filtered_sign(own, now, price)


@kernel
def _filtered_sign(own: Vector, now: float, price: float) -> float:
    if now - own[_TRADED] >= _FRESH:
        return 0.0
    return math.copysign(1.0, price - own[_LEVEL]) if abs(price - own[_LEVEL]) > _AT_THE_MID else own[_SIGN]


@kernel
def _filter(own: Vector, now: float, price: float) -> None:
    """Roll's price changes are an MA(1), whose first autocorrelation gives the steady Kalman gain."""
    own[_SIGN], change = _filtered_sign(own, now, price), price - own[_PRICE]
    if now - own[_TRADED] >= _FRESH or abs(change) > _BREAK:
        own[_LEVEL], change = price, 0.0
    own[_VARIANCE] = _FADE * own[_VARIANCE] + change**2
    own[_AUTOCOVARIANCE] = _FADE * own[_AUTOCOVARIANCE] + change * own[_CHANGE]
    bounce = min(max(-own[_AUTOCOVARIANCE] / own[_VARIANCE], 0.0), 0.499) if own[_VARIANCE] > 0 else 0.0
    gain = 1 - 2 * bounce / (1 + math.sqrt(1 - 4 * bounce**2))
    own[_LEVEL] += gain * (price - own[_LEVEL])
    own[_PRICE], own[_CHANGE], own[_TRADED] = price, change, now

"""The numbers that vendors write where there is no value."""

import math

import numpy as np

from filters.arrays import Flags, Vector
from filters.compiled import kernel

_LARGEST_INTEGERS = np.sort(np.outer([2.0**31 - 1, 2.0**32 - 1, 2.0**63, 2.0**64], 10.0 ** np.arange(-12, 1)).ravel())
"""With the decimal point wherever a feed's fixed-point prices put it."""
_RETURN_CODES = np.outer([66, 77, 88, 99, 99.9, 99.99, 999], [-0.01]).ravel()


@kernel
def integer_limits(prices: Vector) -> Flags:
    """Whether each is the largest integer of 32 or 64 bits. No real price has those ten digits."""
    found, low, high = np.zeros(len(prices), np.bool_), 0.0, 0.0
    for row in range(len(prices)):
        price = prices[row]
        if price > 0 and not low < price < high:
            above = 0
            while above < len(_LARGEST_INTEGERS) - 1 and _LARGEST_INTEGERS[above] < price * (1 - 1e-11):
                above += 1
            found[row] = abs(price / _LARGEST_INTEGERS[above] - 1) < 1e-11
            low = _LARGEST_INTEGERS[above - 1] * (1 + 1e-11) if above else 0.0
            high = _LARGEST_INTEGERS[above] * (1 - 1e-11)
    return found


@kernel
def is_filler(price: float, last: float) -> bool:
    """Whether it is all nines, as 999 or 99999.99 are, and too far from the last price to be a real one."""
    if not (price >= 999 and max(price / last, last / price) > 1.5):
        return False
    short = 1 - price / 10.0 ** math.ceil(math.log10(price))
    return 0 < short < 1.1e-3 and abs(math.log10(short) - round(math.log10(short))) < 1e-3


def return_codes(returns: Vector) -> Flags:
    """Whether each log return came from a code such as -99.99 or -999 in a table of per cent."""
    return np.isclose(returns[:, None], _RETURN_CODES, rtol=1e-12, atol=0).any(axis=1)

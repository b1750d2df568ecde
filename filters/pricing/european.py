"""The Black-Scholes formula and the normal distribution function, on `SimdFloat`."""

import math

from numpy.polynomial import chebyshev
from scipy.special import erfcx

from filters.compiled import subroutine
from filters.simd.elementary import exp, log
from filters.simd.vector import SimdFloat, copysign, where

_PIVOT, _DEGREE = 5.0, 20


def _tail_coefficients() -> tuple[float, ...]:
    """(x + c) exp(x^2 / 2) N(-x) as a polynomial in (x - c) / (x + c), highest power first; c is `_PIVOT`."""
    ratio = chebyshev.chebpts1(_DEGREE + 1)
    x = _PIVOT * (1 + ratio) / (1 - ratio)
    series = chebyshev.chebfit(ratio, (x + _PIVOT) * erfcx(x / math.sqrt(2)) / 2, _DEGREE)
    return tuple(chebyshev.cheb2poly(series)[::-1].tolist())


_TAIL = _tail_coefficients()


@subroutine
def larger(left: SimdFloat, right: SimdFloat) -> SimdFloat:
    """`left` where either is NaN."""
    return where(right > left, right, left)


@subroutine
def normal_cdf(x: SimdFloat) -> SimdFloat:
    """Keeps its relative precision in the lower tail."""
    size = copysign(x, 1.0)
    inverse = 1.0 / (size + _PIVOT)
    ratio = 1.0 - 2.0 * _PIVOT * inverse
    total = _TAIL[0] * ratio + _TAIL[1]
    for index in range(2, len(_TAIL)):
        total = total * ratio + _TAIL[index]
    tail = total * inverse * exp(-0.5 * x * x)
    return where(x > 0.0, 1.0 - tail, tail)


@subroutine
def european(sign: SimdFloat, asset: SimdFloat, cash: SimdFloat, deviation: SimdFloat) -> SimdFloat:
    """The price of a call (`sign` 1) or a put (-1).

    `asset` and `cash` are the present values of the underlying and the strike at expiry, and `deviation` is the
    volatility times the root of the time left.
    """
    certain = larger(sign * (asset - cash), 0.0 * deviation)
    upper = log(asset / cash) / deviation + 0.5 * deviation
    value = sign * (asset * normal_cdf(sign * upper) - cash * normal_cdf(sign * (upper - deviation)))
    # With no deviation, or no logarithm, `value` is `certain` or NaN. The last term lets only a NaN input through.
    return larger(certain, value) + where(deviation < 0.0, math.nan, 0.0 * deviation)

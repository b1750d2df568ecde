"""Elementary functions of a `SimdFloat`. The C library's take one float at a time."""

import math

from filters.compiled import subroutine
from filters.simd.vector import SimdFloat, biased_exponent, shift_up, where

# log(2) in two parts. The first ends in zeros, so that its product with an exponent is exact.
_LOG_TWO_HIGH, _LOG_TWO_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2**52 + 1023
"""Adding it rounds a float to a whole number, and leaves that in the lowest bits as a biased exponent."""

# Coefficients, from the highest power down.
_EXP = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_ARTANH = tuple(1 / power for power in range(21, 0, -2))
_COSINE = tuple((-1) ** half / math.factorial(2 * half) for half in range(10, -1, -1))
_SINE = tuple((-1) ** half / math.factorial(2 * half + 1) for half in range(10, -1, -1))
_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


@subroutine
def exp(x: SimdFloat) -> SimdFloat:
    """Zero below -708 and infinite above 709."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    twos = rounded - _ROUNDER
    rest = x - twos * _LOG_TWO_HIGH - twos * _LOG_TWO_LOW
    value = _polynomial(_EXP, rest) * shift_up(rounded)
    return where(x > 709.0, math.inf, where(x < -708.0, 0.0, value))


@subroutine
def log(x: SimdFloat) -> SimdFloat:
    """NaN outside 1e-300 to 1e300."""
    twos = biased_exponent(x * math.sqrt(2)) - 1023.0
    near_one = x * shift_up(_ROUNDER - twos)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    value = twos * _LOG_TWO_HIGH + (2.0 * ratio * _polynomial(_ARTANH, ratio * ratio) + twos * _LOG_TWO_LOW)
    return where(x > 1e-300, where(x < 1e300, value, math.nan), math.nan)


@subroutine
def circle(turns: SimdFloat) -> tuple[SimdFloat, SimdFloat]:
    """The cosine and the sine of up to half a turn either way, from those of half the angle."""
    half = math.pi * turns
    cosine, sine = _polynomial(_COSINE, half * half), half * _polynomial(_SINE, half * half)
    return (cosine - sine) * (cosine + sine), 2.0 * cosine * sine


@subroutine
def log_gamma(x: SimdFloat) -> SimdFloat:
    """Of positive numbers, to 1e-12: Stirling's series, eight steps further on."""
    steps = x
    for step in range(1, 8):
        steps *= x + step
    far = x + 8.0
    series = _polynomial(_STIRLING, 1.0 / (far * far)) / far
    return (far - 0.5) * log(far) - far + math.log(2 * math.pi) / 2 + series - log(steps)


@subroutine
def _polynomial(coefficients: tuple[float, ...], x: SimdFloat) -> SimdFloat:
    total = coefficients[0] * x + coefficients[1]
    for index in range(2, len(coefficients)):
        total = total * x + coefficients[index]
    return total

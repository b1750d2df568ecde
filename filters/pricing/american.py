"""The early-exercise premium of an American put, on `SimdFloat` (Andersen, Lake and Offengenden 2016).

The exercise boundary B solves an integral equation, here by their fixed-point scheme B. It is held as its depth
log(X / B) below its limit X at expiry, at Chebyshev nodes in the root of the time left, between which the squared depth
is a polynomial. It depends on neither spot nor strike. A call is a put with spot and strike exchanged, and the rate and
the dividend yield too.
"""

import math

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from filters.arrays import Vector
from filters.compiled import subroutine
from filters.pricing.european import larger, normal_cdf
from filters.simd.elementary import exp, log
from filters.simd.vector import SimdArray, SimdFloat, broadcast, sqrt, where

NODES = 7
_ITERATIONS = 16
_RELAXATION = 1.3
"""The plain iteration creeps up on the boundary from one side, so each step is lengthened."""


def _quadrature(points: int) -> tuple[Vector, Vector, Vector]:
    """Gauss-Legendre for s = sin(angle)^2 from 0 to 1, which is smooth at both ends: roots of s and 1 - s, weights."""
    places, weights = np.polynomial.legendre.leggauss(points)
    angles = (places + 1) * math.pi / 4
    return np.sin(angles), np.cos(angles), weights * np.sin(2 * angles) * math.pi / 4


def _interpolation(roots: np.ndarray) -> np.ndarray:
    """The weight of each node at `roots`, along a new last axis. The depth at expiry is zero and needs none."""
    return np.ascontiguousarray(BarycentricInterpolator(_GRID, np.eye(NODES + 1), wi=_BARYCENTRIC)(roots)[..., 1:])


_GRID = (1 - np.cos(np.arange(NODES + 1) * math.pi / NODES)) / 2
_BARYCENTRIC = (-1.0) ** np.arange(NODES + 1) * np.r_[0.5, np.ones(NODES - 1), 0.5]
_ROOTS = _GRID[1:].copy()
_INNER_ROOTS, _INNER_LEFT, _INNER_WEIGHTS = _quadrature(8)
_INNER_NODES = _interpolation(np.outer(_ROOTS, _INNER_LEFT))
_OUTER_ROOTS, _OUTER_LEFT, _OUTER_WEIGHTS = _quadrature(16)
_OUTER_NODES = _interpolation(_OUTER_LEFT)


@subroutine
def has_boundary(rate: SimdFloat, dividend: SimdFloat) -> SimdFloat:
    """1 where a put is exercised at every spot below one boundary, and otherwise 0."""
    return where(rate > 0.0, 1.0, where(rate < 0.0, 0.0, where(dividend < 0.0, broadcast(1.0), 0.0)))


@subroutine
def _log_limit(rate: SimdFloat, dividend: SimdFloat) -> SimdFloat:
    """log(X / strike)."""
    return where(dividend > rate, log(rate / dividend), 0.0)


@subroutine
def _depth_between(squares: SimdArray, weights: Vector) -> SimdFloat:
    total = broadcast(0.0)
    for node in range(NODES):
        total += weights[node] * squares[node]
    return sqrt(where(total > 0.0, total, 0.0))


@subroutine
def solve_boundary(
    rate: SimdFloat, dividend: SimdFloat, deviation: SimdFloat, years: SimdFloat, squares: SimdArray
) -> None:
    """Fill `squares` with the squared depth at each node. The count of steps is fixed, so that it is smooth."""
    limit, interest, payout = _log_limit(rate, dividend), rate * years, dividend * years
    drift = (interest - payout) / deviation + 0.5 * deviation
    start = deviation / (0.5 + 2.0 * larger(drift - 0.5 * deviation, broadcast(0.0)))
    for node in range(NODES):
        squares[node] = start * start * _ROOTS[node] ** 2
    for _ in range(_ITERATIONS):
        for node in range(NODES):
            root, depth = _ROOTS[node], sqrt(squares[node])
            upper = (limit - depth) / (deviation * root) + drift * root
            cash = exp(-interest * root**2) * normal_cdf(upper - deviation * root)
            asset = exp(-payout * root**2) * normal_cdf(upper)
            for point in range(len(_INNER_ROOTS)):
                ahead, weight = root * _INNER_ROOTS[point], root**2 * _INNER_WEIGHTS[point]
                gap = _depth_between(squares, _INNER_NODES[node, point]) - depth
                upper = gap / (deviation * ahead) + drift * ahead
                cash += weight * interest * exp(-interest * ahead**2) * normal_cdf(upper - deviation * ahead)
                asset += weight * payout * exp(-payout * ahead**2) * normal_cdf(upper)
            depth += _RELAXATION * (limit - log(cash / asset) - depth)
            squares[node] = where(depth > 0.0, depth * depth, 0.25 * squares[node])


@subroutine
def premium(
    spot: SimdFloat,
    strike: SimdFloat,
    rate: SimdFloat,
    dividend: SimdFloat,
    deviation: SimdFloat,
    years: SimdFloat,
    squares: SimdArray,
) -> tuple[SimdFloat, SimdFloat]:
    """What early exercise adds to a European put, and log(spot / boundary), which is negative where it is due now.

    They are 0 and 1 where there is no boundary or no uncertainty.
    """
    above, interest, payout = log(spot / strike) - _log_limit(rate, dividend), rate * years, dividend * years
    inverse = 1.0 / deviation
    drift = (interest - payout) * inverse + 0.5 * deviation
    cash, asset = broadcast(0.0), broadcast(0.0)
    for point in range(len(_OUTER_ROOTS)):
        ahead, weight = _OUTER_ROOTS[point], _OUTER_WEIGHTS[point]
        upper = (above + _depth_between(squares, _OUTER_NODES[point])) * inverse * (1 / ahead) + drift * ahead
        cash += weight * exp(-interest * ahead**2) * normal_cdf(deviation * ahead - upper)
        asset += weight * exp(-payout * ahead**2) * normal_cdf(-upper)
    value = interest * strike * cash - payout * spot * asset
    applies = has_boundary(rate, dividend) * deviation + 0.0 * value
    return where(applies > 0.0, value, 0.0), where(applies > 0.0, above + sqrt(squares[NODES - 1]), 1.0)


@subroutine
def certain_value(
    spot: SimdFloat, strike: SimdFloat, rate: SimdFloat, dividend: SimdFloat, years: SimdFloat
) -> SimdFloat:
    """What a put pays if it is exercised on the best date before expiry that can be fixed today."""
    best = log(dividend * spot / (rate * strike)) / (dividend - rate)
    best = where(best > 0.0, where(best < years, best, 0.0), 0.0)
    return larger(strike - spot, strike * exp(-rate * best) - spot * exp(-dividend * best))

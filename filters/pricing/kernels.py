"""The loops over options and over scenarios. Lanes never mix, so a value does not depend on its neighbours.

`terms` is (8, n). Its rows are the sign (1 for a call, -1 for a put), 1 if American, the strike, the rate, the dividend
yield, the spot, the volatility and the years left, which are not negative.
"""

import math

import numpy as np

from filters.arrays import Flags, Integers, Matrix, Vector
from filters.compiled import kernel, subroutine
from filters.pricing.american import NODES, certain_value, has_boundary, premium, solve_boundary
from filters.pricing.european import european, larger
from filters.pricing.terms import AMERICAN, DIVIDEND, RATE, SIGN, SPOT, STRIKE, VOLATILITY, YEARS
from filters.simd.elementary import exp
from filters.simd.vector import WIDTH, SimdArray, SimdFloat, any_positive, broadcast, empty, load, sqrt, store, where

_REACH = 1.0
"""Boundaries are interpolated for moves of log volatility up to this size, and solved for larger ones."""
_TERMS = WIDTH - 1
"""Odd, so that no move at all is a node of the interpolation."""
_PLACES = np.polynomial.chebyshev.chebpts1(_TERMS)
_TO_POWERS = np.ascontiguousarray(np.linalg.inv(np.vander(_PLACES)))


@subroutine
def _as_put(sign: SimdFloat, first: SimdFloat, second: SimdFloat) -> tuple[SimdFloat, SimdFloat]:
    return where(sign > 0.0, second, first), where(sign > 0.0, first, second)


@subroutine
def _american(
    held: SimdFloat,
    sign: SimdFloat,
    spot: SimdFloat,
    strike: SimdFloat,
    rate: SimdFloat,
    dividend: SimdFloat,
    deviation: SimdFloat,
    years: SimdFloat,
    squares: SimdArray,
) -> tuple[SimdFloat, SimdFloat]:
    """The price and the premium, given the European price `held`. The rates are those of the equivalent put."""
    spot, strike = _as_put(sign, spot, strike)
    extra, above = broadcast(0.0), broadcast(1.0)
    if any_positive(has_boundary(rate, dividend)):
        extra, above = premium(spot, strike, rate, dividend, deviation, years, squares)
    floor = larger(held, certain_value(spot, strike, rate, dividend, years))
    return where(above < 0.0, floor, larger(floor, held + extra)), extra


@kernel
def value_options(terms: Matrix) -> Matrix:
    """(2, n): the prices, and the early-exercise premiums before any floor, which are smooth in every term."""
    values, squares = np.empty((2, terms.shape[1])), empty((NODES,))
    for at in range(0, terms.shape[1], WIDTH):
        sign, american, strike = load(terms, (SIGN, at)), load(terms, (AMERICAN, at)), load(terms, (STRIKE, at))
        rate, dividend = load(terms, (RATE, at)), load(terms, (DIVIDEND, at))
        spot, years = load(terms, (SPOT, at)), load(terms, (YEARS, at))
        deviation = load(terms, (VOLATILITY, at)) * sqrt(years)
        price = european(sign, spot * exp(-dividend * years), strike * exp(-rate * years), deviation)
        extra = broadcast(0.0)
        if any_positive(american):
            rate, dividend = _as_put(sign, rate, dividend)
            if any_positive(has_boundary(rate, dividend)):
                solve_boundary(rate, dividend, deviation, years, squares)
            early, extra = _american(price, sign, spot, strike, rate, dividend, deviation, years, squares)
            price, extra = where(american > 0.0, early, price), where(american > 0.0, extra, 0.0)
        store(values, (0, at), price)
        store(values, (1, at), extra)
    return values


@subroutine
def _fit_boundaries(
    rate: SimdFloat, dividend: SimdFloat, deviation: float, years: SimdFloat, squares: SimdArray, powers: Matrix
) -> None:
    """Fill `powers` with each node's depth as a polynomial in the move of log volatility, highest power first."""
    solve_boundary(rate, dividend, deviation * exp(_REACH * load(_PLACES, (0,))), years, squares)
    depths = np.empty(_TERMS)
    for node in range(NODES):
        store(depths, (0,), sqrt(squares[node]))
        for power in range(_TERMS):
            powers[node, power] = 0.0
            for place in range(_TERMS):
                powers[node, power] += _TO_POWERS[power, place] * depths[place]


@subroutine
def _move_boundary(
    rate: SimdFloat,
    dividend: SimdFloat,
    deviation: SimdFloat,
    years: SimdFloat,
    move: SimdFloat,
    powers: Matrix,
    squares: SimdArray,
) -> None:
    place = move * (1 / _REACH)
    beyond = place * place - 1.0
    if any_positive(beyond):
        solve_boundary(rate, dividend, deviation, years, squares)
    for node in range(NODES):
        depth = broadcast(0.0)
        for power in range(_TERMS):
            depth = depth * place + powers[node, power]
        squares[node] = where(beyond > 0.0, squares[node], depth * depth)


@kernel
def value_scenarios(
    terms: Matrix,
    spot_factor: Integers,
    in_differences: Flags,
    volatility_factor: Integers,
    beta: Vector,
    moves: Matrix,
    values: Matrix,
) -> None:
    """Fill `values`, (n, S), with the prices under `moves`, (K, S)."""
    squares, powers = empty((NODES,)), np.empty((NODES, _TERMS))
    for option in range(terms.shape[1]):
        sign, strike = broadcast(terms[SIGN, option]), broadcast(terms[STRIKE, option])
        rate, dividend = broadcast(terms[RATE, option]), broadcast(terms[DIVIDEND, option])
        today, years = terms[SPOT, option], broadcast(terms[YEARS, option])
        unmoved = terms[VOLATILITY, option] * math.sqrt(terms[YEARS, option])
        discount, cash = exp(-dividend * years), strike * exp(-rate * years)
        rate, dividend = _as_put(sign, rate, dividend)
        american = terms[AMERICAN, option] > 0
        bounded = american and any_positive(has_boundary(rate, dividend))
        if bounded:
            _fit_boundaries(rate, dividend, unmoved, years, squares, powers)
        for at in range(0, moves.shape[1], WIDTH):
            move = load(moves, (spot_factor[option], at))
            spot = today + move if in_differences[option] else today * exp(move)
            move = beta[option] * load(moves, (volatility_factor[option], at))
            deviation = unmoved * exp(move)
            price = european(sign, spot * discount, cash, deviation)
            if bounded:
                _move_boundary(rate, dividend, deviation, years, move, powers, squares)
            if american:
                price, _ = _american(price, sign, spot, strike, rate, dividend, deviation, years, squares)
            store(values, (option, at), price)

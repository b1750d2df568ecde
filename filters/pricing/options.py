"""Prices, Greeks, implied volatilities and scenario prices of n listed options. See `docs/reference/pricing.md`.

Every argument is a vector over the options. A NaN among an option's inputs gives NaN for that option alone.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from filters.arrays import Flags, Integers, Matrix, Vector
from filters.pricing.terms import AMERICAN, DIVIDEND, RATE, SPOT, STRIKE, VOLATILITY, YEARS

_LOWEST_VOLATILITY, _HIGHEST_VOLATILITY = 1e-4, 50.0
_LEAST_TIME_VALUE = 1e-10
"""As a share of spot plus strike. A price that is nearer to a bound says nothing about volatility."""


class Contracts(NamedTuple):
    call: Flags
    american: Flags
    strike: Vector
    rate: Vector
    """Continuously compounded. It may be zero or negative."""
    carry: Vector
    """The rate less the dividend yield, and 0 for an option on a future."""


class Greeks(NamedTuple):
    delta: Vector
    gamma: Vector
    vega: Vector
    """Per 1.0 of volatility."""
    theta: Vector
    """Per year that passes."""
    rho: Vector
    """Per 1.0 of rate, with spot and the dividend yield held, so that the carry moves too."""


class Links(NamedTuple):
    """The rows of the scenarios that move each option."""

    spot_factor: Integers
    spot_in_differences: Flags
    """Whether a scenario's spot is `spot + move`, and not `spot * exp(move)`."""
    volatility_factor: Integers
    volatility_beta: Vector
    """A scenario's volatility is `volatility * exp(volatility_beta * move)`."""


def prices(contracts: Contracts, spot: Vector, volatility: Vector, years: Vector) -> Vector:
    """With no time, no volatility or a spot at or below zero, the value of the payoff as if it were certain."""
    return _values(_terms(contracts, spot, volatility, years))[0]


def greeks(contracts: Contracts, spot: Vector, volatility: Vector, years: Vector) -> Greeks:
    """An option that has expired, or is best exercised now, has the delta of its payoff and no other Greek."""
    terms = _terms(contracts, spot, volatility, years)
    sign, american, strike, _, _, spot, _, years = terms
    price = _values(terms)[0]
    result = _european_greeks(terms)
    payoff = sign * (spot - strike)
    exercised = (american > 0) & (payoff > 0) & (price <= payoff)
    early = (american > 0) & ~exercised & (years > 0)
    if early.any():
        result[:, early] += _premium_greeks(terms[:, early])
    result[0, exercised] = sign[exercised]
    result[1:, exercised | (years == 0)] = 0.0
    result[:, np.isnan(price)] = np.nan
    return Greeks(*result)


def implied_volatilities(contracts: Contracts, spot: Vector, prices: Vector, years: Vector) -> Vector:
    """NaN where no volatility from 0.01% to 5,000% gives the price, or a whole range of them does."""
    terms = _terms(contracts, spot, np.zeros(len(spot)), years)
    target = np.asarray(prices, dtype=np.float64)

    def excess(options: Integers, log_volatility: Vector) -> Vector:
        trial = terms.take(options, axis=1)
        trial[VOLATILITY] = np.exp(log_volatility)
        return _values(trial)[0] - target[options]

    options = np.arange(len(spot))
    ends = np.log([[_LOWEST_VOLATILITY], [_HIGHEST_VOLATILITY]]).repeat(len(spot), axis=1)
    errors = np.array([excess(options, end) for end in ends])
    margin = _LEAST_TIME_VALUE * (np.abs(terms[SPOT]) + np.abs(terms[STRIKE]))
    options = options[(errors[0] < -margin) & (errors[1] > margin)]
    found, last_side = np.full(len(spot), np.nan), np.full(len(spot), -1)
    # Bisection, and then the Illinois method, with a bisection now and then so that the bracket must close.
    for step in range(200):
        if not len(options):
            break
        (low, high), (under, over) = ends[:, options], errors[:, options]
        bisect = step < 7 or (step > 12 and step % 2 == 0)
        guess = low + (high - low) * (0.5 if bisect else under / (under - over))
        error = excess(options, guess)
        side = (error > 0).astype(np.int64)
        if not bisect:
            errors[1 - side, options] *= np.where(side == last_side[options], 0.5, 1.0)
            last_side[options] = side
        ends[side, options], errors[side, options] = guess, error
        done = (np.abs(error) <= 1e-5 * margin[options]) | (high - low < 1e-11)
        found[options[done]] = np.exp(guess[done])
        options = options[~done]
    return found


def revalue(
    contracts: Contracts, spot: Vector, volatility: Vector, years: Vector, links: Links, moves: Matrix
) -> Matrix:
    """Prices, (n, S), under the S scenarios in `moves`, (K, S). `years` is what is left after the horizon."""
    from filters.pricing.kernels import value_scenarios

    terms = _terms(contracts, spot, volatility, years)
    if any(len(field) != len(spot) for field in links):
        raise ValueError(f"every field of the links must have one entry for each of the {len(spot)} options")
    spot_factor, volatility_factor = factors = np.array([links.spot_factor, links.volatility_factor], dtype=np.int64)
    if ((factors < 0) | (factors >= len(moves))).any():
        raise ValueError(f"an option is linked to a factor that is not among the {len(moves)} rows of the scenarios")
    values = np.empty((len(spot), moves.shape[1]))
    value_scenarios(
        terms,
        spot_factor,
        np.array(links.spot_in_differences, dtype=np.bool_),
        volatility_factor,
        np.array(links.volatility_beta, dtype=np.float64),
        np.require(moves, np.float64, ["C", "W"]),
        values,
    )
    return values


def _values(terms: Matrix) -> Matrix:
    """The kernels are slow to import, so a book without options never does."""
    from filters.pricing.kernels import value_options

    return value_options(terms)


def _terms(contracts: Contracts, spot: Vector, volatility: Vector, years: Vector) -> Matrix:
    call, american, strike, rate, carry = contracts
    rows = np.where(call, 1.0, -1.0), american, strike, rate, rate - carry, spot, volatility, np.maximum(years, 0.0)
    return np.array(rows, dtype=np.float64)


def _european_greeks(terms: Matrix) -> Matrix:
    sign, _, strike, rate, dividend, spot, volatility, years = terms
    with np.errstate(all="ignore"):
        discount, cash, deviation = np.exp(-dividend * years), strike * np.exp(-rate * years), volatility * years**0.5
        asset = spot * discount
        uncertain = (deviation > 0) & (asset * cash > 0)
        upper = np.log(asset / cash) / deviation + deviation / 2
        paid = np.heaviside(sign * (asset - cash), 0.5)
        delta = sign * discount * np.where(uncertain, ndtr(sign * upper), paid)
        owed = sign * cash * np.where(uncertain, ndtr(sign * (upper - deviation)), paid)
        density = discount * np.exp(-(upper**2) / 2) / math.sqrt(2 * math.pi)
        gamma = np.where(uncertain, density / (spot * deviation), 0.0)
        theta = dividend * spot * delta - rate * owed - gamma * (volatility * spot) ** 2 / 2
        return np.array([delta, gamma, gamma * spot**2 * volatility * years, theta, owed * years])


def _premium_greeks(terms: Matrix) -> Matrix:
    """The Greeks of the early-exercise premium, by central differences."""

    def shifted(row: int, step: Vector) -> Vector:
        trial = terms.copy()
        trial[row] += step
        price, premium = _values(trial)
        trial[AMERICAN] = 0.0
        # Where there is no premium to integrate, a floor may still hold the price above the European one.
        return np.where(premium == 0, price - _values(trial)[0], premium)

    def slope(row: int, step: Vector) -> Vector:
        return (shifted(row, step) - shifted(row, -step)) / (2 * step)

    deviation = np.clip(terms[VOLATILITY] * np.sqrt(terms[YEARS]), 1e-3, 1.0)
    step = 5e-3 * deviation * np.where(terms[SPOT] > 0, terms[SPOT], 1.0)
    down, level, up = (shifted(SPOT, side * step) for side in (-1, 0, 1))
    vega = slope(VOLATILITY, np.where(terms[VOLATILITY] > 0, 1e-3 * terms[VOLATILITY], np.nan))
    # The premium has a kink where the rate crosses zero or the yield, which a small step seldom straddles.
    rho = slope(RATE, np.where(terms[RATE] == terms[DIVIDEND], 1e-4, 1e-5))
    theta = -slope(YEARS, 1e-3 * terms[YEARS])
    return np.array([(up - down) / (2 * step), (up - 2 * level + down) / step**2, np.nan_to_num(vega), theta, rho])

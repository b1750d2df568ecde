"""The P&L of instruments under any moves of the factors, with options priced anew."""

import numpy as np

from filters.arrays import Integers, Matrix
from filters.pricing import options
from monitor.engine.instruments.marks import Marks


def revalue(marks: Marks, columns: Integers, moves: Matrix, years: float = 0.0, rates_move: bool = True) -> Matrix:
    """(len(columns), S) what one of size makes under each of the (K, S) `moves`, over so many `years`."""
    universe, prices, scale = marks.universe, marks.state.prices[columns, None], marks.scale[columns, None]
    is_option = (universe.derivative & ~universe.margined)[columns]
    rates = np.ones((len(columns), 1))
    if rates_move and universe.rate_signs[columns].any():
        rates = np.exp((moves[universe.rate_factors[columns]] * universe.rate_signs[columns, :, None]).sum(axis=1))
    pnl = np.empty((len(columns), moves.shape[1]))

    rows = np.flatnonzero(~is_option)
    others = columns[rows]
    own = moves[marks.factor[others]] * universe.beta[others, None]
    gains = np.where(marks.in_differences[others, None], own, prices[rows] * np.expm1(own)) * scale[rows] * rates[rows]
    pnl[rows] = np.where(universe.margined[others, None], gains, np.expm1(own) * rates[rows] + (rates[rows] - 1))

    if is_option.any():
        changes = _price_changes(marks, universe.options.searchsorted(columns[is_option]), moves, years)
        # The model gives the change from the mark, which may be a quote that no volatility explains.
        later = np.maximum(prices[is_option] + changes, 0)
        pnl[is_option] = scale[is_option] * (later * rates[is_option] - prices[is_option])
    return np.nan_to_num(pnl, copy=False, posinf=1e100, neginf=-1e100)


def _price_changes(marks: Marks, which: Integers, moves: Matrix, years: float) -> Matrix:
    universe, columns = marks.universe, marks.universe.options[which]
    contracts = options.Contracts._make(column[which] for column in universe.contracts)
    spot, volatility, left = marks.spot[which], marks.state.volatilities[columns], marks.years[which]
    # An underlying with a proxy moves by its beta, so each underlying gets a row of moves of its own.
    underlyings, rows = np.unique(universe.underlying[which], return_inverse=True)
    own = moves[marks.factor[underlyings]] * universe.beta[underlyings, None]
    links = options.Links(
        len(moves) + rows, marks.in_differences[columns], universe.volatility[which], marks.volatility_beta[which]
    )
    later = options.revalue(
        contracts, spot, volatility, np.maximum(left - years, 0), links, np.concatenate([moves, own])
    )
    return later - options.prices(contracts, spot, volatility, left)[:, None]

"""The rows of daily tables as closed intervals."""

import logging
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from connectors.errors import InputError
from connectors.files.daily import Table
from connectors.schema.events import BadFill, Dividend, Event, Fill, Split
from connectors.times import DAY
from filters.arrays import Flags, Integers, Matrix, Vector
from filters.cleaning.codes import is_filler, return_codes
from filters.matrices import from_lower_triangle
from monitor.interval import Interval, Slot
from monitor.measurement.screening import possible

log = logging.getLogger(__name__)

NO_RETURNS = "only realized covariances were given, and no returns"
# Overnight moves can double or treble a variance. Volatilities, annual figures and per cent differ a hundredfold.
_LARGEST_MISMATCH = 30


def daily_rows(
    symbols: Sequence[str],
    prices: Table | None,
    returns: Table | None,
    realized: Table | None,
    events: Sequence[Event],
) -> Iterator[Interval]:
    """One for each date of the returns, or else of the prices, or else of the realized covariances."""
    leading = returns or prices or realized
    assert leading is not None
    times, empty = leading.times, np.full((len(leading.times), len(symbols)), np.nan)
    quoted = empty if prices is None else prices.at(times)
    if realized is not None and realized is not leading:
        moves = leading.values if returns else np.diff(np.log(np.where(possible(quoted), quoted, np.nan)), axis=0)
        _check_match(symbols, times, moves, realized)
    triangles = None if realized is None else realized.at(times)
    last, given = empty[0], 0
    for row, end in enumerate(times.tolist()):
        due = bisect_right(events, end, lo=given, key=lambda event: event.timestamp)
        happened, given = tuple(events[given:due]), due
        before = _adjusted(last, symbols, happened)
        priced = possible(quoted[row])
        for at in np.flatnonzero(priced & (quoted[row] >= 999) & (np.abs(quoted[row] / before - 1) > 0.3)).tolist():
            priced[at] = not is_filler(quoted[row, at], before[at])
        last = np.where(priced, quoted[row], before)
        moved, seen = np.log(last / before), priced
        suspect = {
            symbols[at]: _impossible(quoted[row, at])
            for at in np.flatnonzero(~priced & ~np.isnan(quoted[row])).tolist()
        }
        if returns is not None:
            moved = returns.values[row]
            if (moved < -0.6).any() and (coded := return_codes(moved)).any():
                moved = np.where(coded, np.nan, moved)
                suspect |= {symbols[at]: "its return is a code for no value" for at in np.flatnonzero(coded).tolist()}
            seen = ~np.isnan(moved)
        elif prices is None:
            seen, suspect = np.ones(len(symbols), bool), dict.fromkeys(symbols, NO_RETURNS)
        matrix, notes = (None, ()) if triangles is None else _matrix(triangles[row])
        yield Interval(
            slot=Slot(end - DAY, end),
            returns=np.where(np.isnan(moved), 0.0, moved),
            prices=last,
            ticks=seen.astype(np.int64),
            realized=matrix,
            estimator="outer-product" if matrix is None else "given",
            notes=notes,
            suspect=suspect,
            events=happened,
            event_prices=_event_prices(before, happened),
            tabular=True,
        )


def continued(row: Interval, symbols: Sequence[str], last: Vector, new: Flags) -> Interval:
    """A row whose `new` symbols have no earlier price in the table, with their returns from a book's `last` prices."""
    before = np.where(new, _adjusted(last, symbols, row.events), row.prices / np.exp(row.returns))
    prices = np.where(new & np.isnan(row.prices), before, row.prices)
    returns = np.where(new, np.nan_to_num(np.log(prices / before)), row.returns)
    return replace(row, returns=returns, prices=prices, event_prices=_event_prices(before, row.events))


def _event_prices(prices: Vector, events: Sequence[Event]) -> Matrix | None:
    count = sum(not isinstance(event, Fill | BadFill) for event in events)
    return np.tile(prices, (count, 1)) if count else None


def _impossible(price: float) -> str:
    if price <= 0:
        return "its price is not positive"
    return "its price is a code for no value" if 1e-30 <= price <= 1e30 else "its price is outside 1e-30 to 1e30"


def _adjusted(prices: Vector, symbols: Sequence[str], events: Sequence[Event]) -> Vector:
    """The last prices in the shares that trade after these events."""
    prices = prices.copy()
    for event in events:
        if isinstance(event, Split | Dividend) and event.symbol in symbols:
            at = symbols.index(event.symbol)
            if isinstance(event, Split):
                prices[at] /= event.ratio
            elif event.amount >= prices[at]:
                raise InputError(
                    f"a dividend of {event.amount:g} is no less than {event.symbol}'s price, {prices[at]:g}"
                )
            else:
                prices[at] -= event.amount
    return prices


def _matrix(triangle: Vector) -> tuple[Matrix | None, tuple[str, ...]]:
    if np.isnan(triangle).any():
        return None, ("the table of realized covariances has no whole matrix for this date",)
    matrix = from_lower_triangle(triangle)
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= -1e-12 * values[-1]:
        return matrix, ()
    repaired = (vectors * values.clip(min=0)) @ vectors.T
    return (repaired + repaired.T) / 2, ("negative eigenvalues of the given matrix were raised to zero",)


def _check_match(symbols: Sequence[str], times: Integers, moves: Matrix, realized: Table) -> None:
    shared = np.isin(realized.times, times)
    if not shared.any():
        raise InputError("the realized covariances have no date in common with the returns or prices")
    if not shared.all():
        log.warning(f"{(~shared).sum()} dates of the realized covariances have no return or price, and are left out")
    for at, symbol in enumerate(symbols):
        squares = moves[np.abs(moves[:, at]) > 0, at] ** 2
        variances = realized.values[shared, at * (at + 3) // 2]
        variances = variances[variances > 0]
        if min(len(squares), len(variances)) >= 20:
            # The median of a squared normal is 0.455 of its variance.
            ratio = np.median(variances) / (np.median(squares) / 0.455)
            if not 1 / _LARGEST_MISMATCH < ratio < _LARGEST_MISMATCH:
                raise InputError(
                    f"the realized variances of {symbol} are {ratio:.3g} times what its returns suggest; they must be "
                    "daily variances, in the square of the returns' units, and not volatilities or annual figures"
                )

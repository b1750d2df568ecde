"""The open interval as live figures see it: how it updates the forecast, and which of its prices have gone stale."""

from itertools import pairwise

import numpy as np

from connectors.schema.messages import POOL
from connectors.times import MINUTE
from filters.arrays import Flags, Matrix, Vector
from filters.risk.nowcast import nowcast
from monitor.engine.live.basis import Basis, Coming
from monitor.engine.risk.scenarios import Nowcast
from monitor.interval import OpenInterval
from monitor.measurement.calendar import Calendar

_FINEST = MINUTE
"""Shorter returns are mostly the bounce between bid and ask."""
_PERSISTENCE = 0.97
"""The share of a change in variance that is left after each further interval."""
_USUAL_PAUSES, _SHORTEST_SILENCE = 10, 5 * MINUTE


def nowcast_at(basis: Basis, market: OpenInterval, calendar: Calendar, now: int) -> Nowcast | None:
    forecast = basis.forecast.scenarios.market
    if forecast is None or not forecast.covariances:
        return None
    *within, next_ = basis.coming
    first, covariance = within[0], forecast.covariances[POOL][0]
    if market.slot:
        # After a silence of whole intervals, the open one is not the one that the forecast was made for.
        first = Coming(market.slot, first.factor, first.gap_share)
        covariance = nowcast(covariance, *_returns(market, first, calendar))
    traded, whole = _traded_share(first, calendar, now), sum(one.factor for one in within)
    gone, added = (one.factor * _variance_share(one, traded) for one in (first, next_))
    carried = float(np.mean(_PERSISTENCE ** np.arange(len(within))))
    return Nowcast(covariance, carried, (whole - gone + added) / whole, 1 - gone / first.factor)


def fresh_prices(basis: Basis, market: OpenInterval, calendar: Calendar, length: int, now: int) -> Flags:
    """A price is stale after ten times its usual pause in trading hours: at least 5 minutes, at most an interval."""
    last, ticked = basis.interval, market.times > 0
    if last is None or last.tabular:
        usual, fresh = np.full(len(ticked), length), ticked
    else:
        usual = calendar.trading_between(last.slot.start, last.slot.end) / np.maximum(last.ticks, 1)
        fresh = (last.ticks > 0) | (market.times > last.slot.end)
    patience = np.minimum(np.maximum(_USUAL_PAUSES * usual, _SHORTEST_SILENCE), length)
    for at in np.flatnonzero(fresh & (now - market.times > patience)).tolist():
        fresh[at] = calendar.trading_between(market.times.item(at), now) <= patience[at]
    return fresh


def _returns(market: OpenInterval, first: Coming, calendar: Calendar) -> tuple[Matrix, Vector, Vector, Vector]:
    """As `nowcast` takes them: the returns so far, their shares of the variance, what each symbol saw, and spans."""
    slot, latest = first.slot, int(market.times.max())
    times = np.minimum(market.move_times, latest)
    # Bars leave most steps of the grid empty. A return then covers the time since the one before it.
    minutes = (times - slot.start - 1) // _FINEST
    moved = np.flatnonzero(market.moves.any(axis=1))
    ends = moved[np.flatnonzero(np.diff(minutes[moved], append=minutes.max(initial=0) + 1))]
    moves = np.diff(market.moves.cumsum(axis=0)[ends], axis=0, prepend=0)
    traded = _traded_shares(first, calendar, np.concatenate([times[ends], market.times, [latest]]))
    traded, seen, so_far = np.split(traded, [len(ends), -1])
    shares = (1 - first.gap_share) * np.diff(traded, prepend=0)

    # What the grid does not hold is the gap before the open, and anything after the interval's end.
    total = _variance_share(first, so_far.item())
    moves = np.concatenate([moves, [market.returns - moves.sum(axis=0)]])
    shares = np.append(shares, max(total - shares.sum(), 0.0))
    covered = np.where(seen > 0, first.gap_share + (1 - first.gap_share) * seen, 0.0)
    spans = shares
    if averages := market.averages:
        # They take the place of the grid's returns, and bring what the last close's matrix had yet to show.
        count, rate = len(averages.rows), (1 - first.gap_share) / (slot.end - slot.start)
        share = (1 - first.gap_share) * so_far.item() + rate * averages.earlier
        moves = np.concatenate([averages.rows, moves[-1:]])
        spans = np.append(np.full(count, min(share, rate * averages.length)), first.gap_share)
        shares = np.append(np.full(count, share / count), first.gap_share * bool(total))
    return moves, shares, covered / total if total else covered, spans


def _traded_share(coming: Coming, calendar: Calendar, now: int) -> float:
    return _traded_shares(coming, calendar, np.array([now])).item()


def _traded_shares(coming: Coming, calendar: Calendar, times: np.ndarray) -> Vector:
    """How much of a slot's trading time has passed at each."""
    edges = calendar.edges(coming.slot)
    traded = np.cumsum([0, *((end - start) * (not place % 2) for place, (start, end) in enumerate(pairwise(edges)))])
    return np.interp(times - edges[0], np.subtract(edges, edges[0]), traded / traded[-1])


def _variance_share(coming: Coming, traded: float) -> float:
    return coming.gap_share + (1 - coming.gap_share) * traded if traded else 0.0

"""The `realized` message of a closed interval."""

from collections.abc import Sequence

from connectors.schema.messages import RealizedMessage
from connectors.times import iso
from filters.matrices import lower_triangle, outer
from monitor.interval import Interval


def realized_message(
    book: str, sequence: int, symbols: Sequence[str], interval: Interval, replaces: int | None = None
) -> RealizedMessage:
    covariance = outer(interval.returns) if interval.realized is None else interval.realized
    return RealizedMessage(
        book=book,
        as_of=iso(interval.slot.end),
        sequence=sequence,
        replaces=replaces,
        symbols=list(symbols),
        covariance=lower_triangle(covariance).tolist(),
        estimator=interval.estimator,
        returns=interval.returns.tolist(),
        ticks=interval.ticks.tolist(),
        notes=[*interval.notes, *(f"{symbol}: {reason}" for symbol, reason in interval.suspect.items())],
        withheld={symbol: one.withheld for symbol, one in interval.verdicts.items() if one.withheld} or None,
        believed_variances={
            symbol: one.variance for symbol, one in interval.verdicts.items() if one.variance is not None
        }
        or None,
    )

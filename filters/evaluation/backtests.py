"""Does a Value-at-Risk hold? Tests on a series of outcomes and the forecasts made for them.

Forecasts over h intervals overlap. The coverage test and the traffic light allow for that and use them all. For the
other tests they are split into h sub-series that do not, and a p-value is h times the smallest of theirs (the
Bonferroni bound of Diebold, Gunther and Tay 1998).
"""

import math
from dataclasses import dataclass

import numpy as np

from filters.arrays import Array, Flags, Integers, Matrix, Vector
from filters.compiled import kernel
from filters.evaluation.breach_counts import Zone, judge_count


@dataclass(frozen=True)
class Verdict:
    observations: int
    breaches: int
    kupiec_p: float
    independence_p: float
    conditional_coverage_p: float
    es_p: float
    """One-sided: small where losses beyond the VaR are too many or too deep for the expected shortfall."""
    tick_loss: float
    """In the units of the outcomes."""
    zone: Zone
    coverage_p: float
    """Two-sided: small where the breaches are too many or too few."""


def backtest(pnl: Vector, var: Vector, es: Vector, confidence: float, horizon: int = 1) -> Verdict:
    """`pnl[t]` is the outcome that the losses `var[t]` and `es[t]` were forecast for. A breach is pnl < -var."""
    breaches, kupiec, independence, conditional, shortfall, tick_loss = _backtest(
        np.ascontiguousarray(pnl), np.ascontiguousarray(var), np.ascontiguousarray(es), 1 - confidence, horizon
    )
    coverage, zone = judge_count(breaches, len(pnl), confidence, horizon)
    return Verdict(len(pnl), breaches, kupiec, independence, conditional, shortfall, tick_loss, zone, coverage)


@kernel
def backtest_each(records: Array, counts: Integers, confidences: Vector, horizons: Integers) -> tuple[Integers, Matrix]:
    """`backtest` on the first `counts` columns of each of the (N, 3, T) records of P&L, VaR and ES.

    (N,) the breaches, for `judge_count`, and (5, N) the other p-values and the tick loss, in `Verdict`'s order.
    """
    breaches, real = np.empty(len(records), np.int64), np.empty((5, len(records)))
    for n in range(len(records)):
        pnl, var, es = records[n, 0, : counts[n]], records[n, 1, : counts[n]], records[n, 2, : counts[n]]
        found = _backtest(pnl, var, es, 1 - confidences[n], horizons[n])
        breaches[n], real[0, n], real[1, n], real[2, n], real[3, n], real[4, n] = found
    return breaches, real


@kernel
def coverage_statistics(hits: Flags, probability: float) -> tuple[float, float]:
    """The likelihood ratios for coverage (Kupiec 1995) and for independence (Christoffersen 1998)."""
    count = len(hits)
    total = after_hit = after_hit_total = 0
    for t in range(count):
        total += hits[t]
        if t > 0 and hits[t - 1]:
            after_hit_total += 1
            after_hit += hits[t]
    if count == 0:
        return 0.0, 0.0
    later = total - hits[0]
    coverage = _best_fit(total, count) - total * math.log(probability) - (count - total) * math.log1p(-probability)
    independence = (
        _best_fit(after_hit, after_hit_total)
        + _best_fit(later - after_hit, count - 1 - after_hit_total)
        - _best_fit(later, count - 1)
    )
    return max(2 * coverage, 0.0), max(2 * independence, 0.0)


@kernel
def _best_fit(hits: int, trials: int) -> float:
    """The largest Bernoulli log-likelihood."""
    if hits == 0 or hits == trials:
        return 0.0
    return hits * math.log(hits / trials) + (trials - hits) * math.log1p(-hits / trials)


@kernel
def _shortfall_p(pnl: Vector, var: Vector, es: Vector, probability: float) -> float:
    """The second test of Acerbi and Szekely (2014): loss / ES summed over the breaches, against its mean.

    Its variance supposes exponential losses beyond the VaR, and its law is a gamma (by Wilson and Hilferty).
    """
    total = mean = variance = 0.0
    for t in range(len(pnl)):
        if es[t] > 0:
            total += -pnl[t] / es[t] if pnl[t] < -var[t] else 0.0
            mean += probability
            variance += probability * (1 + (1 - var[t] / es[t]) ** 2 - probability)
    if total <= 0:
        return 1.0
    spread = variance / mean**2 / 9
    return 0.5 * math.erfc(((total / mean) ** (1 / 3) - 1 + spread) / math.sqrt(2 * spread))


@kernel
def _backtest(
    pnl: Vector, var: Vector, es: Vector, probability: float, horizon: int
) -> tuple[int, float, float, float, float, float]:
    hits = np.empty(len(pnl), np.bool_)
    breaches, tick_loss = 0, 0.0
    for t in range(len(pnl)):
        hits[t] = pnl[t] < -var[t]
        breaches += hits[t]
        tick_loss += (probability - hits[t]) * (pnl[t] + var[t]) / len(pnl)
    kupiec = independence = conditional = shortfall = 1.0
    series = min(horizon, len(pnl))
    for first in range(series):
        part = hits[first::horizon]
        coverage, clustering = coverage_statistics(part, probability)
        kupiec = min(kupiec, series * math.erfc(math.sqrt(coverage / 2)))
        independence = min(independence, series * math.erfc(math.sqrt(clustering / 2)))
        conditional = min(conditional, series * math.exp(-(coverage + clustering) / 2))
        shortfall = min(
            shortfall, series * _shortfall_p(pnl[first::horizon], var[first::horizon], es[first::horizon], probability)
        )
    return breaches, kupiec, independence, conditional, shortfall, tick_loss

"""What a portfolio's pool would have learned, had its positions been held through a stored past.

A close learns from one outcome at a time. This takes them in blocks, with the distributions and weights as they stood
at the start of each, so that thousands of closes take milliseconds and every forecast is still judged out of sample.
Arrays run over T closes, H horizons, M models, C confidence levels and the L levels of a quantile table.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from filters.arrays import Array, Flags, Integers, Matrix, Vector
from filters.compiled import kernel
from filters.risk.aftershocks import calm, effect, follow, lasting
from filters.risk.coverage import corrected
from filters.risk.mixture import is_below_quantile, likelihoods, mixture_quantile, past_threshold, spread
from filters.risk.own_hours import even, hour_effect, next_hour
from filters.risk.pooling import ITERATIONS, improve_weights, shares
from filters.risk.residuals import ResidualDistribution
from filters.risk.tilts import tilt, tilting_score, write_tilted

_RECENT = 1000
_MOST_ITERATIONS, _MOST_EARLY_ITERATIONS = 100, 30
"""In a block. Over the `_RECENT` closes the weights must move as they do close by close; before, about so will do."""


@dataclass(frozen=True)
class PoolRules:
    horizons: Integers
    """The first is 1."""
    confidences: Vector
    score: str
    """`censored`, `log` or `equal`."""
    tail: float
    window: int
    block: int
    """The most closes that are taken together."""
    tail_window: int | None = None
    """If set, the tail is bounded by a quantile of so many past outcomes."""


@dataclass(frozen=True)
class PortfolioPast:
    pnl: Vector
    """(T,)"""
    deviations: Array
    """(T, H, M) the forecasts made after each; 0 where there was none."""
    drifts: Vector
    """(T,) the mean that was forecast with them."""
    shocks: Vector
    """(T,) `market_shocks`"""
    hours: Integers
    """(T,) of the day, in which the interval after each lay."""


@dataclass(frozen=True)
class GivenTables:
    """The distributions that models bring, and do not learn from their errors."""

    models: Flags
    tables: Array
    """(H, M, L)"""
    earlier: Sequence[tuple[int, int, Vector]] = ()
    """The one-step tables that stood in their place: from which close, of which model, and the table."""

    def at(self, close: int) -> Array:
        tables = self.tables.copy()
        for since, model, table in self.earlier:
            if since <= close:
                tables[0, model] = table
        return tables


@dataclass(frozen=True)
class RelearnedPool:
    residuals: ResidualDistribution
    likelihoods: Matrix
    """(M, at most `window`) how likely each model found each outcome, relative to the pool."""
    weights: Vector
    corrections: Matrix
    """(H, C) in logs."""
    outcomes: Vector
    """The last P&Ls, where a quantile of them bounds the tail."""
    tilts: Matrix
    aftershocks: Matrix
    own_hours: Matrix
    margins: Array
    """(closes, H, C) for the forecasts that are open, the newest last: the VaR, plus the P&L since."""


def relearn_pool(past: PortfolioPast, given: GivenTables, rules: PoolRules) -> RelearnedPool:
    horizons, probabilities, (closes, _, models) = rules.horizons, 1 - rules.confidences, past.deviations.shape
    outcomes, judged = _aligned(past.pnl, past.deviations, horizons)
    errors, scored = outcomes[:, :, None] / np.where(judged > 0, judged, np.nan), judged[:, 0].max(axis=1) > 0
    residuals, weights = ResidualDistribution.unlearned(len(horizons), models), np.full(models, 1 / models)
    corrections, evidence = np.zeros((len(horizons), len(probabilities))), np.empty((models, 0))
    tilts, lifts = np.zeros((closes, len(horizons), models + 1)), np.zeros((closes, *corrections.shape))
    now, aftershocks, own_hours, tail_score = given.tables, calm(), even(), tilting_score(rules.score, rules.tail)
    for start, end in _blocks(closes, rules.block):
        block = slice(start, end)
        now = np.where(given.models[:, None], given.at((start + end) // 2), residuals.tables())
        learned = corrections, tilts, aftershocks, own_hours, lifts
        seen = outcomes, judged, past.drifts, past.shocks, past.hours
        _follow_through(start, end, *learned, *seen, now, weights, probabilities, horizons, tail_score)
        residuals = residuals.learn_through(errors[block], rules.horizons)
        if rules.score != "equal" and (rows := start + np.flatnonzero(scored[block])).size:
            before = _last_scored(outcomes[:start, 0], scored[:start], rules.tail_window)
            found = _relative_likelihoods(now[0], judged[rows, 0], weights, outcomes[rows, 0], before, rules)
            evidence = np.concatenate([evidence, found.T], axis=1)[:, -rules.window :]
            most = _MOST_ITERATIONS if end > closes - _RECENT else _MOST_EARLY_ITERATIONS
            weights = _reweighed(evidence, weights, min(ITERATIONS * len(rows), most))
    still_open = slice(max(closes - horizons[-1], 0), closes)
    var = _values_at_risk(
        now, past.deviations[still_open], weights, tilts[still_open], probabilities, ndtri(probabilities)
    )
    since = np.append(0.0, past.pnl[::-1].cumsum())[: len(var)][::-1] - past.drifts[still_open]
    margins = var * np.exp(lifts[still_open]) + since[:, None, None]
    last = _last_scored(outcomes[:, 0], scored, rules.tail_window)
    return RelearnedPool(residuals, evidence, weights, corrections, last, tilts[-1], aftershocks, own_hours, margins)


def _last_scored(outcomes: Vector, scored: Flags, count: int | None) -> Vector:
    return outcomes[scored][-count:] if count else np.empty(0)


def _blocks(closes: int, longest: int) -> Iterator[tuple[int, int]]:
    """The first are short, since much is learned from each of the first outcomes."""
    start = 0
    while start < closes:
        yield start, (start := min(start + min(1 + start * longest // 200, longest), closes))


def _aligned(pnl: Vector, deviations: Array, horizons: Integers) -> tuple[Matrix, Array]:
    """The (T, H) P&L over the horizons that end at each close, and the forecasts of it. No move at all says nothing."""
    outcomes, judged = np.zeros(deviations.shape[:2]), np.zeros_like(deviations)
    for row, horizon in enumerate(horizons[horizons < len(pnl)].tolist()):
        outcomes[horizon:, row] = np.convolve(pnl[1:], np.ones(horizon), "valid")
        judged[horizon:, row] = deviations[:-horizon, row]
    judged[(pnl == 0) | ~np.isfinite(outcomes).all(axis=1)] = 0.0
    return outcomes, np.nan_to_num(judged, posinf=0.0)


def _relative_likelihoods(
    tables: Matrix, deviations: Matrix, weights: Vector, outcomes: Vector, past: Vector, rules: PoolRules
) -> Matrix:
    each = np.repeat(tables[None], len(outcomes), axis=0)
    tail = float(ndtri(rules.tail)), np.full(len(outcomes), past_threshold(past, rules.tail))
    found = likelihoods(each, deviations, shares(weights * (deviations > 0)), outcomes, *tail)
    found = found[:, int(rules.score == "censored")]
    return found[:, :-1] / found[:, -1:]


def _reweighed(evidence: Matrix, weights: Vector, iterations: int) -> Vector:
    counts, chosen = np.array([evidence.shape[1]]), np.ones(1, bool)
    return improve_weights(np.ascontiguousarray(evidence[None]), counts, weights[None], chosen, iterations)[0]


@kernel
def _follow_through(
    start: int,
    end: int,
    corrections: Matrix,
    tilts: Array,
    aftershocks: Matrix,
    own_hours: Matrix,
    lifts: Array,
    outcomes: Matrix,
    deviations: Array,
    drifts: Vector,
    shocks: Vector,
    hours: Integers,
    tables: Array,
    weights: Vector,
    probabilities: Vector,
    horizons: Integers,
    tail_score: float,
) -> None:
    """What is learned close by close. `tilts` and `lifts`, the logs of what multiplies figures, are by close."""
    shared, found, left = np.empty(len(weights)), np.empty((2, len(weights) + 1)), lasting(horizons)
    for t in range(start, end):
        error = np.nan
        for h, horizon in enumerate(horizons):
            own, outcome = deviations[t, h], outcomes[t, h]
            for m in range(tilts.shape[2] if t else 0):
                tilts[t, h, m] = tilts[t - 1, h, m]
            write_tilted(weights, tilts[max(t - horizon, 0), h], own, shared)
            width = spread(tables[h], own, shared)
            if not width > 0:
                continue
            surprise = outcome - drifts[t - horizon]
            for c, probability in enumerate(probabilities):
                breached = surprise < 0 and is_below_quantile(
                    surprise * np.exp(-lifts[t - horizon, h, c]), tables[h], own, shared, probability
                )
                corrections[h, c] = corrected(corrections[h, c], breached, probability, horizon)
            if h:
                write_tilted(weights, tilts[t, h], own, shared)
                tilt(tilts[t, h], shared, tables[h], own, outcome, horizon, tail_score, found)
            else:
                error = outcome / width
        follow(aftershocks, error * np.exp(-hour_effect(own_hours)), shocks[t])
        next_hour(own_hours, error, hours[t])
        for h in range(len(horizons)):
            for c in range(len(probabilities)):
                lifts[t, h, c] = corrections[h, c] + (effect(aftershocks) + hour_effect(own_hours)) * left[h]


@kernel
def _values_at_risk(
    tables: Array, deviations: Array, weights: Vector, tilts: Array, probabilities: Vector, scores: Vector
) -> Array:
    var, shared = np.empty((len(tilts), tilts.shape[1], len(scores))), np.empty(len(weights))
    for t in range(len(var)):
        for h in range(var.shape[1]):
            write_tilted(weights, tilts[t, h], deviations[t, h], shared)
            for c in range(len(scores)):
                var[t, h, c] = -mixture_quantile(tables[h], deviations[t, h], shared, probabilities[c], scores[c])
    return var


@kernel
def past_variances(exposures: Vector, volatilities: np.ndarray, correlations: np.ndarray, which: Integers) -> Array:
    """(T, n) a portfolio's variance under each of n past forecasts a close; 0 where there was none.

    `volatilities` are (T, n, k), and each close has the (n, k, k) `correlations` at its place in `which`.
    """
    held = np.flatnonzero(exposures)
    variances, risks = np.zeros(volatilities.shape[:2]), np.empty(len(held))
    for t in range(len(variances)):
        for n in range(volatilities.shape[1]):
            correlation, total = correlations[which[t], n], 0.0
            for a, i in enumerate(held):
                risks[a], along = exposures[i] * volatilities[t, n, i], 0.0
                for b in range(a):
                    along += correlation[i, held[b]] * risks[b]
                total += risks[a] * (risks[a] * correlation[i, i] + 2 * along)
            variances[t, n] = max(total, 0.0)
    return variances

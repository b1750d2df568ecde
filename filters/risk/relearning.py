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
from filters.risk.coverage import corrected
from filters.risk.mixture import is_below_quantile, likelihoods, past_threshold
from filters.risk.pooling import ITERATIONS, improve_weights, shares
from filters.risk.residuals import ResidualDistribution

_MOST_ITERATIONS = 50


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


def relearn_pool(pnl: Vector, deviations: Array, given: GivenTables, rules: PoolRules) -> RelearnedPool:
    """`pnl` is (T,), and `deviations` the (T, H, M) forecasts made after each; 0 where there was none."""
    outcomes, judged = _aligned(pnl, deviations, rules.horizons)
    errors, models = outcomes[:, :, None] / np.where(judged > 0, judged, np.nan), len(given.models)
    scored, probabilities = judged[:, 0].max(axis=1) > 0, 1 - rules.confidences
    residuals, weights = ResidualDistribution.unlearned(*deviations.shape[1:]), np.full(models, 1 / models)
    corrections, evidence = np.zeros((len(rules.horizons), len(probabilities))), np.empty((models, 0))
    for start, end in _blocks(len(pnl), rules.block):
        block = slice(start, end)
        now = np.where(given.models[:, None], given.at((start + end) // 2), residuals.tables())
        _correct_through(corrections, outcomes[block], judged[block], now, weights, probabilities, rules.horizons)
        residuals = residuals.learn_through(errors[block], rules.horizons)
        if rules.score != "equal" and (rows := start + np.flatnonzero(scored[block])).size:
            past = _last_scored(outcomes[:start, 0], scored[:start], rules.tail_window)
            found = _relative_likelihoods(now[0], judged[rows, 0], weights, outcomes[rows, 0], past, rules)
            evidence = np.concatenate([evidence, found.T], axis=1)[:, -rules.window :]
            weights = _reweighed(evidence, weights, min(ITERATIONS * len(rows), _MOST_ITERATIONS))
    return RelearnedPool(
        residuals, evidence, weights, corrections, _last_scored(outcomes[:, 0], scored, rules.tail_window)
    )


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
def _correct_through(
    corrections: Matrix,
    outcomes: Matrix,
    deviations: Array,
    tables: Array,
    weights: Vector,
    probabilities: Vector,
    horizons: Integers,
) -> None:
    for t in range(len(outcomes)):
        for h in range(len(horizons)):
            if deviations[t, h].max() > 0:
                for c, probability in enumerate(probabilities):
                    breached = outcomes[t, h] < 0 and is_below_quantile(
                        outcomes[t, h] * np.exp(-corrections[h, c]), tables[h], deviations[t, h], weights, probability
                    )
                    corrections[h, c] = corrected(corrections[h, c], breached, probability, horizons[h])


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

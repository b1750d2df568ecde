"""Each portfolio's pool: the models' distributions of its P&L, their weights, and the VaR and ES of the mixture.

Arrays run over P portfolios, H horizons, M models, C confidence levels and the L levels of a quantile table.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from filters.arrays import Array, Flags, Matrix, Vector
from filters.compiled import kernel
from filters.risk.mixture import likelihoods, risk_figures
from filters.risk.pooling import improve_weights, shares
from filters.risk.tables import SCORES
from filters.risk.tails import Tails
from filters.risk.trails import Trails
from filters.state import saved
from monitor.config import BookConfig
from monitor.engine.models import Plan

_ITERATIONS = 5
"""Of the weights' fixed point at each close. It starts from the last weights, so a few keep up."""


@saved("issued")
@dataclass(frozen=True)
class Issued:
    """What the models said at one close. In `RiskPools` each array has a first axis more, over the portfolios."""

    exposures: Array
    deviations: Array
    """(H, M) of the P&L; 0 for a model without a forecast."""


@saved("pool-memory")
@dataclass
class PoolMemory:
    """One portfolio's part of `RiskPools`."""

    tails: Tails
    likelihoods: Matrix
    """(M, T) how likely each model found each of the last T outcomes, relative to the pool."""
    weights: Vector
    issued: list[Issued]
    """Newest last, as far back as the longest horizon."""
    tables: Matrix | None = None
    """(M, L) the distributions of the coming interval."""

    @classmethod
    def blank(cls, plan: Plan) -> "PoolMemory":
        horizons, models = len(plan.horizons), len(plan.members)
        return cls(Tails.unlearned(horizons, models), np.empty((models, 0)), np.full(models, 1 / models), [])


@dataclass(frozen=True)
class Marks:
    """How likely each model, and last the pool, found the closed interval's return on gross exposure."""

    logs: Array
    """(P, 2, M + 1) of the density, and of the censored likelihood."""
    given: Flags
    """(P, M + 1) whether there was a forecast to judge."""


class RiskPools:
    def __init__(self, plan: Plan, config: BookConfig, memories: Sequence[PoolMemory]) -> None:
        self._settings, self._horizons = config.pool, plan.horizons
        self._probabilities = 1 - np.array(config.confidence)
        self._scores, self._tail_score = ndtri(self._probabilities), float(ndtri(config.pool.tail))
        self._shape = len(memories), len(plan.horizons), len(plan.members)
        self._row_horizons = np.tile(plan.horizons, len(memories))

        counts, sizes = zip(*((memory.tails.counts, memory.tails.sizes) for memory in memories), strict=True)
        self._tails = Tails(np.concatenate(counts), np.concatenate(sizes))
        self._likelihoods = Trails([memory.likelihoods for memory in memories], config.pool.window)
        self._weights = np.array([memory.weights for memory in memories])
        unused = np.tile(SCORES, (len(plan.members), 1))
        self._tables = np.array([unused if memory.tables is None else memory.tables for memory in memories])
        nothing = Issued(np.zeros(len(config.symbols)), np.zeros(self._shape[1:]))
        pasts = [([nothing] * plan.horizons[-1] + memory.issued)[-plan.horizons[-1] :] for memory in memories]
        self._issued = [
            Issued(np.array([one.exposures for one in close]), np.array([one.deviations for one in close]))
            for close in zip(*pasts, strict=True)
        ]
        self._live_weights = self._shared_among_live()

    def memory(self, row: int) -> PoolMemory:
        rows = slice(row * len(self._horizons), (row + 1) * len(self._horizons))
        issued = [Issued(close.exposures[row], close.deviations[row]) for close in self._issued]
        tables = self._tables[row] if issued[-1].deviations[0].any() else None
        tails = Tails(self._tails.counts[rows], self._tails.sizes[rows])
        return PoolMemory(tails, self._likelihoods[row], self._weights[row], issued, tables)

    def learn(self, recent: Matrix, telling: Flags) -> Marks:
        """Score what was forecast for the horizons that end now. `recent` has the last intervals' simple returns.

        The outcome is the P&L of the positions that a forecast was made for, whatever has been traded since. Only
        the portfolios whose P&L is `telling` learn from it.
        """
        errors, outcomes = np.empty(self._shape), np.empty((len(self._horizons), len(telling)))
        for row, horizon in enumerate(self._horizons):
            issued = self._issued[-horizon]
            _settle(issued.exposures, issued.deviations, recent[-horizon:], telling, row, outcomes, errors)
        self._tails = self._tails.learn(errors.reshape(-1, self._shape[2]), self._row_horizons)

        last = self._issued[-1]
        deviations = last.deviations[:, 0].copy()
        found = likelihoods(self._tables, deviations, self._live_weights, outcomes[0], self._tail_score)
        marks = Marks(*_marks(found, last.exposures, deviations, telling))
        if self._settings.score != "equal":
            self._reweigh(found[:, 1 if self._settings.score == "censored" else 0], marks.given[:, -1].copy())
        return marks

    def learned_tables(self) -> Array:
        """(P, H, M, L) the distribution of each model's errors."""
        return self._tails.tables().reshape(*self._shape, -1)

    def issue(self, exposures: Matrix, deviations: Array, tables: Array) -> tuple[Array, Matrix]:
        """VaR and ES, (2, P, H, M + 1, C), and the weights behind them. The forecasts are kept, to be scored."""
        self._issued = [*self._issued[1:], Issued(exposures, deviations)]
        self._tables, self._live_weights = np.ascontiguousarray(tables[:, 0]), self._shared_among_live()
        figures = risk_figures(tables, deviations, self._live_weights, self._probabilities, self._scores)
        return figures, self._live_weights

    def _shared_among_live(self) -> Matrix:
        """(P, M) the weights of the models that have a forecast of the coming interval."""
        return shares(self._weights * (self._issued[-1].deviations[:, 0] > 0))

    def _reweigh(self, found: Matrix, scored: Flags) -> None:
        recent = self._likelihoods
        recent.append(found[:, :-1] / found[:, -1:], scored)
        self._weights = improve_weights(recent.values, recent.lengths, self._weights, scored, _ITERATIONS)


@kernel
def _settle(
    exposures: Matrix, deviations: Array, moves: Matrix, telling: Flags, row: int, outcomes: Matrix, errors: Array
) -> None:
    """Write one horizon's `row` of the P&L through `moves`, and of that over each deviation: NaN if there is none."""
    totals = np.zeros(moves.shape[1])
    for move in moves:
        for i in range(len(totals)):
            totals[i] += move[i]
    for p in range(len(exposures)):
        outcome = 0.0
        for i in range(len(totals)):
            outcome += exposures[p, i] * totals[i]
        outcomes[row, p] = outcome
        for m in range(deviations.shape[2]):
            errors[p, row, m] = outcome / deviations[p, row, m] if telling[p] and deviations[p, row, m] > 0 else np.nan


@kernel
def _marks(found: Array, exposures: Matrix, deviations: Matrix, telling: Flags) -> tuple[Array, Flags]:
    logs, given = np.empty_like(found), np.zeros((len(found), found.shape[2]), np.bool_)
    for p in range(len(found)):
        gross = 0.0
        for exposure in exposures[p]:
            gross += abs(exposure)
        for m in range(deviations.shape[1]):
            given[p, m] = telling[p] and deviations[p, m] > 0
            given[p, -1] |= given[p, m]
        for m in range(found.shape[2]):
            # A density of money becomes one of the return on gross exposure; a probability stays as it is.
            logs[p, 0, m] = np.log(found[p, 0, m] * gross)
            logs[p, 1, m] = logs[p, 0, m] if found[p, 1, m] == found[p, 0, m] else np.log(found[p, 1, m])
    return logs, given

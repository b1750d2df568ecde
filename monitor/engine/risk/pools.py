"""Each portfolio's pool: the models' distributions of its P&L, their weights, and the VaR and ES of the mixture.

Arrays run over P portfolios, H horizons, M models, C confidence levels and the L levels of a quantile table.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from filters.arrays import Array, Flags, Matrix, Vector
from filters.risk.aftershocks import calm, effects, follow_each
from filters.risk.mixture import likelihoods, past_threshold, spreads
from filters.risk.own_hours import even, hour_effects, next_hour_each
from filters.risk.pooling import ITERATIONS, improve_weights, shares
from filters.risk.residuals import ResidualDistribution
from filters.risk.rolling import RollingWindows
from filters.risk.scoring import forecast_errors, log_scores
from filters.risk.tables import SCORES
from filters.risk.tilts import tilt_each, tilting_score
from filters.state import saved
from monitor.config import BookConfig
from monitor.engine.forecasting.plan import Plan
from monitor.engine.forecasting.reindex import Reindex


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

    tails: ResidualDistribution
    likelihoods: Matrix
    """(M, T) how likely each model found each of the last T outcomes, relative to the pool."""
    weights: Vector
    issued: list[Issued]
    """Newest last, as far back as the longest horizon."""
    tables: Matrix | None = None
    """(M, L) the distributions of the coming interval."""
    returns: Vector | None = None
    """The last returns on gross exposure, where a quantile of them bounds the tail."""
    later_tables: Array | None = None
    """(H - 1, M, L) the distributions over the longer horizons."""
    tilts: Matrix | None = None
    """(H, M + 1) how each horizon's weights depart from `weights`."""
    aftershocks: Matrix = field(default_factory=calm)
    own_hours: Matrix = field(default_factory=even)

    @classmethod
    def blank(cls, plan: Plan) -> "PoolMemory":
        horizons, models = len(plan.horizons), len(plan.specs)
        return cls(
            ResidualDistribution.unlearned(horizons, models), np.empty((models, 0)), np.full(models, 1 / models), []
        )

    def for_symbols(self, moved: Reindex) -> "PoolMemory":
        return replace(self, issued=[replace(one, exposures=moved(one.exposures)) for one in self.issued])

    def for_models(self, models: Reindex, horizons: Reindex) -> "PoolMemory":
        """An added model starts with an equal weight, and with a past as likely as the pool's."""

        def both(array: Array) -> Array:
            return horizons(models(array, axes=(1,)), axes=(0,))

        weights = models(self.weights, 1 / len(models.added))
        issued = [replace(one, deviations=both(one.deviations)) for one in self.issued]
        scored, tilts = self.tables is not None and issued[-1].deviations.any(), self.tilts
        return PoolMemory(
            ResidualDistribution(both(self.tails.counts), both(self.tails.sizes)),
            models(self.likelihoods, 1.0, axes=(0,)),
            weights / weights.sum(),
            issued,
            models(self.tables, SCORES, axes=(0,)) if scored else None,
            self.returns,
            None,
            None if tilts is None else np.column_stack([both(tilts[:, :-1]), horizons(tilts[:, -1])]),
            self.aftershocks,
            self.own_hours,
        )


@dataclass(frozen=True)
class LogScores:
    """How likely each model, and last the pool, found the closed interval's return on gross exposure."""

    logs: Array
    """(P, 2, M + 1) of the density, and of the censored likelihood."""
    given: Flags
    """(P, M + 1) whether there was a forecast to judge."""


class RiskPools:
    def __init__(self, plan: Plan, config: BookConfig, memories: Sequence[PoolMemory]) -> None:
        self._settings, self._horizons = config.pool, plan.horizons
        self._tail_score = float(ndtri(config.pool.tail))
        self._shape = len(memories), len(plan.horizons), len(plan.specs)
        self._tilting = np.array(plan.horizons), tilting_score(config.pool.score, config.pool.tail)
        self._row_horizons = np.tile(plan.horizons, len(memories))

        counts, sizes = zip(*((memory.tails.counts, memory.tails.sizes) for memory in memories), strict=True)
        self._residuals = ResidualDistribution(np.concatenate(counts), np.concatenate(sizes))
        self._likelihoods = RollingWindows([memory.likelihoods for memory in memories], config.pool.window)
        kept = config.pool.tail_window
        self._returns = RollingWindows([_past_returns(memory) for memory in memories], kept) if kept else None
        self.weights = np.array([memory.weights for memory in memories])
        """(P, M), of all the models. They are replaced, never changed in place."""
        self.tilts = np.zeros((*self._shape[:2], len(plan.specs) + 1))
        self._aftershocks = np.array([memory.aftershocks for memory in memories])
        self._own_hours = np.array([memory.own_hours for memory in memories])
        self._errors = np.full(len(memories), np.nan)
        """Of the closed interval, over the pool's spread."""
        self._tables = self.learned_tables()
        for tilts, tables, memory in zip(self.tilts, self._tables, memories, strict=True):
            if memory.tilts is not None and config.pool.score != "equal":
                tilts[:] = memory.tilts
            if memory.tables is not None:
                tables[0] = memory.tables
            if memory.later_tables is not None:
                tables[1:] = memory.later_tables
        nothing = Issued(np.zeros(len(plan.factors.names)), np.zeros(self._shape[1:]))
        pasts = [([nothing] * plan.horizons[-1] + memory.issued)[-plan.horizons[-1] :] for memory in memories]
        self._issued = [
            Issued(np.array([one.exposures for one in close]), np.array([one.deviations for one in close]))
            for close in zip(*pasts, strict=True)
        ]

    @property
    def last_exposures(self) -> Matrix:
        """(P, k) those of the last close that was recorded."""
        return self._issued[-1].exposures

    @property
    def lifts(self) -> Vector:
        """(P,) as in `Calibration`."""
        return effects(self._aftershocks) + hour_effects(self._own_hours)

    def memory(self, row: int) -> PoolMemory:
        rows = slice(row * len(self._horizons), (row + 1) * len(self._horizons))
        issued = [Issued(close.exposures[row], close.deviations[row]) for close in self._issued]
        first = self._tables[row, 0] if issued[-1].deviations[0].any() else None
        tails = ResidualDistribution(self._residuals.counts[rows], self._residuals.sizes[rows])
        returns = self._returns[row][0] if self._returns else None
        learned = self._tables[row, 1:], self.tilts[row], self._aftershocks[row], self._own_hours[row]
        return PoolMemory(tails, self._likelihoods[row], self.weights[row], issued, first, returns, *learned)

    def learn(self, recent: Matrix, informative: Flags) -> LogScores:
        """Score what was forecast for the horizons that end now. `recent` has the last intervals' simple returns.

        The outcome is the P&L of the positions that a forecast was made for, whatever has been traded since. Only
        the portfolios whose P&L is `informative` learn from it.
        """
        errors, outcomes = np.empty(self._shape), np.empty((len(self._horizons), len(informative)))
        judged = np.empty(self._shape)
        for row, horizon in enumerate(self._horizons):
            issued = self._issued[-horizon]
            judged[:, row], moves = issued.deviations[:, row], recent[-horizon:]
            forecast_errors(issued.exposures, issued.deviations, moves, informative, row, outcomes, errors)
        if len(self._horizons) > 1:
            self.tilts = tilt_each(
                self.tilts, self.weights, self._tables, judged, outcomes, informative, *self._tilting
            )
        self._residuals = self._residuals.learn(errors.reshape(-1, self._shape[2]), self._row_horizons)

        last = self._issued[-1]
        deviations, tables = np.ascontiguousarray(judged[:, 0]), np.ascontiguousarray(self._tables[:, 0])
        weights = shares(self.weights * (deviations > 0))
        thresholds = self._bound_tails(last.exposures, outcomes[0], informative)
        found = likelihoods(tables, deviations, weights, outcomes[0], self._tail_score, thresholds)
        scores = LogScores(*log_scores(found, last.exposures, deviations, informative))
        self._errors = outcomes[0] / np.where(scores.given[:, -1], spreads(tables, deviations, weights), np.nan)
        if self._settings.score != "equal":
            self._reweigh(found[:, 1 if self._settings.score == "censored" else 0], scores.given[:, -1].copy())
        return scores

    def follow(self, shock: float, hour: int) -> None:
        """After `learn`: take in how surprising the interval was for the whole market, and the hour of the next."""
        errors = self._errors * np.exp(-hour_effects(self._own_hours))
        self._aftershocks = follow_each(self._aftershocks, errors, shock)
        self._own_hours = next_hour_each(self._own_hours, self._errors, hour)

    def overwrite(self, memories: Mapping[int, PoolMemory]) -> None:
        """Replace some portfolios' memories. Their `issued` replace the newest of the open forecasts."""
        counts, sizes, horizons = self._residuals.counts.copy(), self._residuals.sizes.copy(), len(self._horizons)
        self._residuals, self.weights = ResidualDistribution(counts, sizes), self.weights.copy()
        self.tilts, self._aftershocks, self._own_hours = (
            self.tilts.copy(),
            self._aftershocks.copy(),
            self._own_hours.copy(),
        )
        self._issued = [Issued(close.exposures.copy(), close.deviations.copy()) for close in self._issued]
        for row, memory in memories.items():
            rows = slice(row * horizons, (row + 1) * horizons)
            counts[rows], sizes[rows] = memory.tails.counts, memory.tails.sizes
            self._likelihoods[row], self.weights[row] = memory.likelihoods, memory.weights
            self.tilts[row], self._aftershocks[row] = memory.tilts, memory.aftershocks
            self._own_hours[row] = memory.own_hours
            if self._returns:
                self._returns[row] = _past_returns(memory)
            for close, issued in zip(reversed(self._issued), reversed(memory.issued), strict=False):
                close.exposures[row], close.deviations[row] = issued.exposures, issued.deviations

    def learned_tables(self) -> Array:
        """(P, H, M, L) the distribution of each model's errors."""
        return self._residuals.tables().reshape(*self._shape, -1)

    def record(self, exposures: Matrix, deviations: Array, tables: Array) -> None:
        """Keep what the models have forecast, to be scored when each horizon ends."""
        self._issued = [*self._issued[1:], Issued(exposures, deviations)]
        self._tables = tables

    def _bound_tails(self, exposures: Matrix, outcomes: Vector, informative: Flags) -> Vector | None:
        """In money, from the returns before these outcomes, which then join them."""
        if not self._returns:
            return None
        gross = np.abs(exposures).sum(axis=1)
        quantiles = [past_threshold(self._returns[row][0], self._settings.tail) for row in range(len(gross))]
        self._returns.append((outcomes / np.where(gross > 0, gross, 1))[:, None], informative & (gross > 0))
        return gross * quantiles

    def _reweigh(self, found: Matrix, scored: Flags) -> None:
        recent = self._likelihoods
        recent.append(found[:, :-1] / found[:, -1:], scored)
        self.weights = improve_weights(recent.values, recent.lengths, self.weights, scored, ITERATIONS)


def _past_returns(memory: PoolMemory) -> Matrix:
    return np.empty((1, 0)) if memory.returns is None else memory.returns[None]

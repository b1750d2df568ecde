"""One portfolio's pool: each model's distribution of its P&L, their weights, and the VaR and ES of the mixture."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from connectors.messages import Scores
from filters.arrays import Array, Flags, Matrix, Vector
from filters.risk.mixture import likelihoods, risk_figures
from filters.risk.pooling import improve_weights
from filters.risk.tails import Tails
from filters.state import saved
from monitor.config import BookConfig
from monitor.engine.models import POOL, Plan

_ITERATIONS = 5
"""Of the weights' fixed point at each close. It starts from the last weights, so a few keep up."""


@saved("issued")
@dataclass(frozen=True)
class Issued:
    """What the models said at one close."""

    exposures: Vector
    deviations: Matrix
    """(H, M) of the P&L; 0 for a model without a forecast."""


@saved("pool-memory")
@dataclass
class PoolMemory:
    tails: Tails
    likelihoods: Matrix
    """(M, T) how likely each model found each of the last T outcomes, relative to the pool."""
    weights: Vector
    issued: list[Issued]
    """Newest last, as far back as the longest horizon."""
    tables: Matrix | None = None
    """(M, L) the distributions of the coming interval."""

    @classmethod
    def blank(cls, horizons: int, models: int) -> "PoolMemory":
        return cls(Tails.unlearned(horizons, models), np.empty((models, 0)), np.full(models, 1 / models), [])


class RiskPool:
    def __init__(self, plan: Plan, config: BookConfig) -> None:
        self.memory = PoolMemory.blank(len(plan.horizons), len(plan.members))
        self._names = [*(member.name for member in plan.members), POOL]
        self._horizons = np.array(plan.horizons)
        self._settings = config.pool
        self._probabilities = 1 - np.array(config.confidence)
        self._scores, self._tail_score = ndtri(self._probabilities), float(ndtri(config.pool.tail))

    def learn(self, moves: Sequence[Vector]) -> dict[str, Scores]:
        """Score what was forecast for the horizons that end now; `moves` has the simple returns over each.

        The outcome is the P&L of the positions that a forecast was made for, whatever has been traded since.
        """
        memory = self.memory
        errors = np.full((len(self._horizons), len(memory.weights)), np.nan)
        for row, horizon in enumerate(self._horizons[self._horizons <= len(memory.issued)]):
            issued = memory.issued[-horizon]
            np.divide(
                issued.exposures @ moves[row], issued.deviations[row], errors[row], where=issued.deviations[row] > 0
            )
        memory.tails = memory.tails.learn(errors, self._horizons)
        if memory.tables is None or not memory.issued:
            return {}

        last = memory.issued[-1]
        live, outcome = last.deviations[0] > 0, float(last.exposures @ moves[0])
        found = likelihoods(memory.tables, last.deviations[0], self.weights(live), outcome, self._tail_score)
        if self._settings.score != "equal":
            chosen = found[1 if self._settings.score == "censored" else 0]
            recent = memory.likelihoods[:, 1 - self._settings.window :]
            memory.likelihoods = np.concatenate([recent, chosen[:-1, None] / chosen[-1]], axis=1)
            memory.weights = improve_weights(memory.likelihoods, memory.weights, _ITERATIONS)

        # A density of money becomes one of the return on gross exposure; a probability stays as it is.
        logs = np.log(found * np.where(found == found[0], np.abs(last.exposures).sum(), 1.0)).T.tolist()
        shown = zip(self._names, logs, [*live.tolist(), True], strict=True)
        return {name: Scores(log=log, censored=censored) for name, (log, censored), present in shown if present}

    def figures(self, exposures: Vector, deviations: Matrix, own: Mapping[int, Array]) -> tuple[Array, Array]:
        """VaR and ES, (H, M + 1, C). `own` has the tables, from the first horizon on, of models that bring theirs."""
        memory, live = self.memory, deviations[0] > 0
        tables = memory.tails.tables()
        for model, table in own.items():
            tables[: len(table), model] = table
        memory.issued = [*memory.issued, Issued(exposures, deviations)][-self._horizons[-1] :]
        memory.tables = tables[0] if live.any() else None
        return risk_figures(tables, deviations, self.weights(live), self._probabilities, self._scores)

    def weights(self, live: Flags) -> Vector:
        weights = self.memory.weights * live
        return weights / (weights.sum() or 1.0)

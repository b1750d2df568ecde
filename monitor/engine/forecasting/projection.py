"""A book's observations as portfolios have them: each one's own return and realized variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filters.arrays import Array, Matrix
from filters.observation import History, Observation, SeriesHistory
from filters.risk.linear import project_onto

_UNMEASURED = np.empty((0, 0, 0))


@dataclass(frozen=True)
class Stretch:
    """Consecutive observations, in blocks whose arrays are stacked once and then serve every portfolio."""

    blocks: Sequence[History]
    skipped: int = 0
    """Those at the start of the first block that are not part of it."""

    def series(self, weights: Matrix) -> list[SeriesHistory]:
        """Of each of the (P, k) portfolios."""
        moves, variances = np.empty((2, len(weights), sum(map(len, self.blocks))))
        at = 0
        for block in self.blocks:
            project_onto(block.returns, _measurements(block), block.measured, weights, moves, variances, at)
            at += len(block)
        kept = slice(self.skipped, None)
        measured = np.concatenate([np.empty(0, bool), *(block.measured for block in self.blocks)])[kept]
        covariates = [known for block in self.blocks for known in block.covariates][kept]
        return [
            SeriesHistory(*own, measured, covariates) for own in zip(moves[:, kept], variances[:, kept], strict=True)
        ]

    @property
    def returns(self) -> Matrix:
        return np.concatenate([block.returns for block in self.blocks])[self.skipped :]


def project_each(observation: Observation, weights: Matrix) -> list[Observation]:
    """One observation, as each of the (P, k) portfolios has it."""
    moves, variances = np.empty((2, len(weights), 1))
    matrix, known = observation.measurement, observation.covariates
    realized, measured = _UNMEASURED if matrix is None else matrix[None], np.array([matrix is not None])
    project_onto(observation.returns[None], realized, measured, weights, moves, variances, 0)
    if matrix is None:
        return [Observation(move, None, known) for move in moves]
    return [Observation(move, variance, known) for move, variance in zip(moves, variances[:, None], strict=True)]


def _measurements(block: History) -> Array:
    if not block.measured.any():
        return _UNMEASURED
    return block[0].realized[None] if len(block) == 1 else block.realized

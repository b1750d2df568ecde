"""Forecasts of P portfolios by M models, set against the P&L that followed."""

import numpy as np

from filters.arrays import Array, Flags, Matrix
from filters.compiled import kernel


@kernel
def forecast_errors(
    exposures: Matrix, deviations: Array, moves: Matrix, informative: Flags, row: int, outcomes: Matrix, errors: Array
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
            errors[p, row, m] = (
                outcome / deviations[p, row, m] if informative[p] and deviations[p, row, m] > 0 else np.nan
            )


@kernel
def log_scores(found: Array, exposures: Matrix, deviations: Matrix, informative: Flags) -> tuple[Array, Flags]:
    """The logs of `found`, which are `mixture.likelihoods`, and (P, M + 1) whether there was a forecast to judge."""
    logs, given = np.empty_like(found), np.zeros((len(found), found.shape[2]), np.bool_)
    for p in range(len(found)):
        gross = 0.0
        for exposure in exposures[p]:
            gross += abs(exposure)
        for m in range(deviations.shape[1]):
            given[p, m] = informative[p] and deviations[p, m] > 0
            given[p, -1] |= given[p, m]
        for m in range(found.shape[2]):
            # A density of money becomes one of the return on gross exposure; a probability stays as it is.
            logs[p, 0, m] = np.log(found[p, 0, m] * gross)
            logs[p, 1, m] = logs[p, 0, m] if found[p, 1, m] == found[p, 0, m] else np.log(found[p, 1, m])
    return logs, given

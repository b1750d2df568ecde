"""Published VaR against the P&L that followed, and the correction that keeps its breaches at the promised rate.

A track is one portfolio's record at one horizon and confidence level. Each portfolio's tracks follow one another.
"""

import numpy as np

from filters.arrays import Array, Flags, Integers, Matrix, Vector
from filters.compiled import kernel

_CORRECTION_STEP = 0.005
_FULL_STEPS = 10
"""The longest horizon that gets the whole step. One bad interval breaches a whole horizon's forecasts."""
_LARGEST_CORRECTION = 0.5


@kernel
def judge(pnl: Matrix, promises: Array, horizons: Integers) -> tuple[Flags, Matrix, Flags]:
    """For each track: whether a figure falls due; its P&L, VaR and ES in per cent of gross exposure; any breach.

    The breaches are (2, tracks): of the VaR, and of the VaR with the allowance that is the fourth of the `promises`.
    """
    tracks = len(horizons)
    judged, entries, breached = np.empty(tracks, np.bool_), np.empty((tracks, 3)), np.empty((2, tracks), np.bool_)
    for track in range(tracks):
        made, outcome = len(pnl) - horizons[track], 0.0
        for close in range(made, len(pnl)):
            outcome += pnl[close, track * pnl.shape[1] // tracks]
        var, es, gross = promises[made, 0, track], promises[made, 1, track], promises[made, 2, track]
        judged[track], breached[0, track] = es != 0, es != 0 and outcome < -var
        breached[1, track] = outcome < -var - promises[made, 3, track]
        entries[track, 0], entries[track, 1], entries[track, 2] = (
            100 * outcome / gross,
            100 * var / gross,
            100 * es / gross,
        )
    return judged, entries, breached


@kernel
def correct(
    corrections: Vector, judged: Flags, breached: Flags, informative: Flags, confidences: Vector, horizons: Integers
) -> None:
    """Quantile tracking (Angelopoulos, Candes and Tibshirani 2023), on the logarithm of the figure."""
    for track in range(len(corrections)):
        if judged[track] and informative[track * len(informative) // len(corrections)]:
            corrections[track] = corrected(corrections[track], breached[track], 1 - confidences[track], horizons[track])


@kernel
def corrected(correction: float, breached: bool, probability: float, horizon: int) -> float:
    step = _CORRECTION_STEP * (breached - probability) * min(_FULL_STEPS / horizon, 1.0)
    return min(max(correction + step, -_LARGEST_CORRECTION), _LARGEST_CORRECTION)

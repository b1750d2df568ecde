"""One portfolio's published VaR against what then happened: breaches, rolling backtests, and a correction."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from connectors.messages import Backtest, Breach
from filters.arrays import Array, Matrix
from filters.evaluation.backtests import backtest
from filters.state import saved
from monitor.config import BookConfig

_CORRECTION_STEP = 0.005
_LARGEST_CORRECTION = 0.5


@saved("track")
@dataclass
class Track:
    """The record of one horizon and confidence level."""

    horizon: int
    confidence: float
    open: list[tuple[float, float, float] | None] = field(default_factory=list)
    """The VaR, ES and gross exposure of the last `horizon` closes, oldest first; None where there was no figure."""
    settled: Matrix = field(default_factory=lambda: np.empty((3, 0)))
    """Rows of P&L, VaR and ES, in per cent of gross exposure."""
    correction: float = 0.0
    """The log of what the mixture's figures are multiplied by."""


@saved("track-record")
@dataclass
class TrackRecord:
    tracks: list[Track] = field(default_factory=list)
    pnl: list[float] = field(default_factory=list)
    """Of the last closes, as far back as the longest horizon."""

    def follow(self, config: BookConfig) -> None:
        """Keep a track for each configured horizon and confidence, in that order."""
        known = {(track.horizon, track.confidence): track for track in self.tracks}
        pairs = [(horizon, confidence) for horizon in config.horizons for confidence in config.confidence]
        self.tracks = [known.get(pair) or Track(*pair) for pair in pairs]
        for track in () if config.pool.correct_coverage else self.tracks:
            track.correction = 0.0

    def settle(self, pnl: float, config: BookConfig, correct: bool) -> list[Breach]:
        """Judge the figures whose horizon ends with this interval."""
        self.pnl = [*self.pnl, pnl][-config.horizons[-1] :]
        breaches = []
        for track in self.tracks:
            if len(track.open) < track.horizon or (due := track.open[0]) is None:
                continue
            (var, es, gross), outcome = due, sum(self.pnl[-track.horizon :])
            if breached := outcome < -var:
                breaches.append(Breach(horizon=track.horizon, confidence=track.confidence, var=var, pnl=outcome))
            entry = [[100 * outcome / gross], [100 * var / gross], [100 * es / gross]]
            track.settled = np.concatenate([track.settled[:, 1 - config.backtest_window :], entry], axis=1)
            if correct:
                # Quantile tracking (Angelopoulos, Candes and Tibshirani 2023), on the logarithm of the figure.
                step = _CORRECTION_STEP * (breached - (1 - track.confidence)) / track.horizon
                track.correction = min(max(track.correction + step, -_LARGEST_CORRECTION), _LARGEST_CORRECTION)
        return breaches

    def corrected(self, figures: Matrix) -> Array:
        """(H, C) figures times their corrections, and never smaller at a higher confidence."""
        factors = np.exp([track.correction for track in self.tracks]).reshape(figures.shape)
        return np.maximum.accumulate(figures * factors, axis=1)

    def publish(self, var: Sequence[float], es: Sequence[float], gross: float) -> None:
        """Note this close's figures, in the order of the tracks. A figure of zero promises nothing."""
        for track, value, shortfall in zip(self.tracks, var, es, strict=True):
            track.open = [*track.open, (value, shortfall, gross) if shortfall else None][-track.horizon :]

    def backtests(self) -> list[Backtest]:
        return [
            Backtest(
                horizon=track.horizon,
                confidence=track.confidence,
                **vars(backtest(track.settled[0], track.settled[1], track.settled[2], track.confidence, track.horizon)),
            )
            for track in self.tracks
            if track.settled.size
        ]

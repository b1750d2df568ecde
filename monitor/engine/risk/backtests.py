"""The portfolios' published VaR against what then happened: breaches, rolling backtests, and a correction.

Arrays run over P portfolios, and over the H published horizons and C confidence levels of their tracks.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import dropwhile, product
from operator import not_

import numpy as np

from connectors.schema.messages import Backtest, Breach
from filters.arrays import Array, Flags, Matrix, Vector
from filters.evaluation.backtests import backtest_each
from filters.evaluation.breach_counts import judge_count
from filters.risk.coverage import correct, judge
from filters.risk.rolling import RollingWindows
from filters.state import saved
from monitor.config import BookConfig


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
    allowances: list[float] = field(default_factory=list)
    """For the newest of `open`, after a change of character: what the correction adds to the VaR to judge it."""


@saved("track-record")
@dataclass
class TrackRecord:
    """One portfolio's part of `RollingBacktests`."""

    tracks: list[Track] = field(default_factory=list)
    pnl: list[float] = field(default_factory=list)
    """Of the last closes, as far back as the longest horizon."""

    def of(self, horizon: int, confidence: float) -> Track:
        kept = (track for track in self.tracks if (track.horizon, track.confidence) == (horizon, confidence))
        return next(kept, Track(horizon, confidence))


class RollingBacktests:
    def __init__(self, config: BookConfig, records: Sequence[TrackRecord]) -> None:
        self._config, self._pairs = config, list(product(config.horizons, config.confidence))
        self._shape = len(records), len(config.horizons), len(config.confidence)
        tracks = [record.of(*pair) for record in records for pair in self._pairs]
        self._horizons = np.array([track.horizon for track in tracks])
        self._confidences = np.array([track.confidence for track in tracks])
        self._corrections = np.array([track.correction if config.pool.correct_coverage else 0.0 for track in tracks])
        self._settled = RollingWindows([track.settled for track in tracks], config.backtest_window)

        longest = config.horizons[-1]
        self._pnl = np.array([([0.0] * longest + record.pnl)[-longest:] for record in records]).T.copy()
        """(closes, P), newest last."""
        self._open = np.zeros((longest, 4, len(tracks)))
        """(closes, 4, tracks) the VaR, ES, gross exposure and allowance, newest last. An ES of 0 is no promise."""
        for place, track in enumerate(tracks):
            for age, promise in enumerate(reversed(track.open), 1):
                self._open[-age, :3, place] = promise or 0.0
            self._open[longest - len(track.allowances) :, 3, place] = track.allowances

    def memory(self, row: int) -> TrackRecord:
        tracks = []
        for place, (horizon, confidence) in enumerate(self._pairs, row * len(self._pairs)):
            rows = self._open[-horizon:, :, place].tolist()
            promises = [(var, es, gross) if es else None for var, es, gross, _ in rows]
            allowances = list(dropwhile(not_, (row[3] for row in rows)))
            correction = self._corrections.item(place)
            tracks.append(Track(horizon, confidence, promises, self._settled[place], correction, allowances))
        return TrackRecord(tracks, self._pnl[:, row].tolist())

    def settle(self, pnl: Vector, informative: Flags) -> dict[int, list[Breach]]:
        """Judge the figures whose horizon ends with this interval. The breaches are by portfolio."""
        self._pnl = np.concatenate([self._pnl[1:], pnl[None]])
        judged, entries, (breached, telling) = judge(self._pnl, self._open, self._horizons)
        self._settled.append(entries, judged)
        if self._config.pool.correct_coverage:
            correct(self._corrections, judged, telling, informative, self._confidences, self._horizons)

        breaches = defaultdict(list)
        for place in breached.nonzero()[0].tolist():
            row, (horizon, confidence) = place // len(self._pairs), self._pairs[place % len(self._pairs)]
            outcome = sum(self._pnl[-horizon:, row].tolist())
            breaches[row].append(Breach(horizon, confidence, self._open.item(-horizon, 0, place), outcome))
        return breaches

    def last_var(self, horizon: int, confidence: int) -> Vector:
        """(P,) that of the last close, at these places among the horizons and confidences; NaN where there was none."""
        var, es = self._open[-1, :2].reshape(2, *self._shape)[:, :, horizon, confidence]
        return np.where(es != 0, var, np.nan)

    def corrections(self) -> Array:
        """(P, H, C) what the mixture's figures are multiplied by."""
        return np.exp(self._corrections).reshape(self._shape)

    def overwrite(self, row: int, corrections: Matrix, margins: Array, *, recorded: bool) -> None:
        """Replace a portfolio's (H, C) corrections, in logs. Its record of what was published stands.

        `margins` are (closes, H, C), newest last: what the new positions could still lose within the VaR that they
        would have had at each of the last closes. The corrections go on from those. `recorded` says whether the
        newest close has been.
        """
        self._corrections.reshape(self._shape)[row] = corrections
        since = np.append(0.0, self._pnl[::-1, row].cumsum())[: len(margins)][::-1, None]
        margins, since = (margins, since) if recorded else (margins[:-1], since[:-1])
        own, closes = slice(row * len(self._pairs), (row + 1) * len(self._pairs)), len(margins)
        opened = self._open[len(self._open) - closes :, :, own]
        opened[:, 3] = np.nan_to_num(margins.reshape(closes, len(self._pairs)) - opened[:, 0] - since)

    def record(self, var: Array, es: Array, gross: Vector) -> None:
        """Keep the (P, H, C) figures that are published, to be judged when each horizon ends."""
        self._open[:-1] = self._open[1:]
        self._open[-1, :3], self._open[-1, 3] = (var.ravel(), es.ravel(), gross.repeat(len(self._pairs))), 0.0

    def results(self) -> list[list[Backtest]]:
        counts, size = self._settled.lengths, len(self._pairs)
        breaches, real = backtest_each(self._settled.values, counts, self._confidences, self._horizons)
        tallies = self._horizons.tolist(), self._confidences.tolist(), counts.tolist(), breaches.tolist()
        coverage, zones = zip(*map(judge_count, *reversed(tallies)), strict=True)
        tests = list(map(Backtest, *tallies, *real.tolist(), zones, coverage))
        return [[test for test in tests[at : at + size] if test.observations] for at in range(0, len(tests), size)]

"""How an interval's variance depends on its place in the trading day, learned from the days before.

Ordinary intervals share a Fourier curve, fitted by gamma regression to faded sums in bins of the day. An interval that
follows a closure carries the gap, which no smooth curve holds, and has a factor of its own for each kind of closure.
Factors are relative to the mean ordinary interval.
"""

from dataclasses import dataclass, field

import numpy as np

from filters.arrays import Matrix, Vector
from filters.state import saved

_BINS = 96
_HARMONICS = np.arange(1, 7)
_GAP_PRIOR_DAYS = 3.0
_MEMORY_DAYS = 250


def _basis(phases: Vector) -> Matrix:
    # Half a period spans the day, since the close need not be like the open.
    angles = np.pi * phases[:, None] * _HARMONICS
    return np.hstack([np.ones((len(phases), 1)), np.cos(angles), np.sin(angles)])


_BASIS = _basis((np.arange(_BINS) + 0.5) / _BINS)
_PENALTY = np.diag(np.concatenate([[1e-3], _HARMONICS**2 / 2, _HARMONICS**2 / 2]))


@saved("time-of-day")
@dataclass
class TimeOfDay:
    per_day: float
    """About how many intervals a day has. One day's are not independent, so the prior and the memory count in days."""
    gap_priors: dict[str, float]
    """The factor that each kind of closure starts with."""
    bins: Matrix = field(default_factory=lambda: np.zeros((2, _BINS)))
    """Faded sums of the variances of ordinary intervals, and their counts."""
    coefficients: Vector = field(default_factory=lambda: np.zeros(_BASIS.shape[1]))
    curve: Vector = field(default_factory=lambda: np.ones(_BINS))
    mean: float = 1.0
    gaps: dict[str, tuple[float, float]] = field(default_factory=dict)
    """By kind of closure: the faded sum of the variances that followed it, and their count."""

    def factor(self, phase: float, length: float, closure: str | None) -> float:
        if closure is None:
            return length * float(self.curve[_bin(phase)])
        total, count = self.gaps.get(closure, (0.0, 0.0))
        return (total / self.mean + _GAP_PRIOR_DAYS * self.gap_priors[closure]) / (count + _GAP_PRIOR_DAYS)

    def learn(self, phase: float, length: float, closure: str | None, variance: float) -> None:
        """`variance` is an interval's, over that of the ordinary intervals around it."""
        fade = 1 - 1 / (_MEMORY_DAYS * self.per_day)
        self.gaps = {kind: (fade * total, fade * count) for kind, (total, count) in self.gaps.items()}
        self.bins = fade * self.bins
        if closure is None:
            self.bins[:, _bin(phase)] += variance, length
            self._refit()
        else:
            total, count = self.gaps.get(closure, (0.0, 0.0))
            self.gaps[closure] = total + variance, count + 1

    def _refit(self) -> None:
        """One step of Fisher scoring a close, which keeps up with sums that move this slowly."""
        sums, counts = self.bins
        surprise = np.minimum(sums / (self.curve * self.mean) - counts, 2 * counts)
        penalty = self.per_day * _PENALTY
        information = _BASIS.T @ (counts[:, None] * _BASIS) + penalty
        step = np.linalg.solve(information, _BASIS.T @ surprise - penalty @ self.coefficients)
        self.coefficients = self.coefficients + step
        curve = np.exp(np.clip(_BASIS @ self.coefficients, -8, 8))
        self.mean = float(counts @ curve / counts.sum())
        self.curve = curve / self.mean


def _bin(phase: float) -> int:
    return min(max(int(phase * _BINS), 0), _BINS - 1)

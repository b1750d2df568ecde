"""How an interval's variance depends on its place in the trading day, learned from the days before.

Ordinary intervals share a Fourier curve, fitted by gamma regression to faded sums in bins of the day. An interval that
follows a closure carries the gap, which no smooth curve holds, and has a factor of its own for each kind of closure.
Factors are relative to the mean ordinary interval.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg.lapack import dposv

from filters.arrays import Matrix, Vector
from filters.compiled import kernel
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
_PENALTY = np.concatenate([[1e-3], _HARMONICS**2 / 2, _HARMONICS**2 / 2])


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
        information, slopes = _scoring(self.bins, self.curve * self.mean, self.coefficients, self.per_day)
        self.coefficients = self.coefficients + dposv(information, slopes, lower=True)[1]
        self.curve, self.mean = _curve(self.coefficients, self.bins[1])


@kernel
def _scoring(bins: Matrix, fitted: Vector, coefficients: Vector, per_day: float) -> tuple[Matrix, Vector]:
    """The penalised regression's information, in the lower triangle, and its gradient."""
    size = len(coefficients)
    information, slopes = np.zeros((size, size)), np.empty(size)
    for i in range(size):
        information[i, i] = per_day * _PENALTY[i]
        slopes[i] = -information[i, i] * coefficients[i]
    for place in range(_BINS):
        total, count = bins[0, place], bins[1, place]
        surprise = min(total / fitted[place] - count, 2 * count)
        for i in range(size if count else 0):
            slopes[i] += surprise * _BASIS[place, i]
            for j in range(i + 1):
                information[i, j] += count * _BASIS[place, i] * _BASIS[place, j]
    return information, slopes


@kernel
def _curve(coefficients: Vector, counts: Vector) -> tuple[Vector, float]:
    """The curve over its mean, and that mean."""
    curve, total, weight = np.empty(_BINS), 0.0, 0.0
    for place in range(_BINS):
        exponent = 0.0
        for i in range(len(coefficients)):
            exponent += _BASIS[place, i] * coefficients[i]
        curve[place] = np.exp(min(max(exponent, -8.0), 8.0))
        total, weight = total + counts[place] * curve[place], weight + counts[place]
    for place in range(_BINS):
        curve[place] *= weight / total
    return curve, total / weight


def _bin(phase: float) -> int:
    return min(max(int(phase * _BINS), 0), _BINS - 1)

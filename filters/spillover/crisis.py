"""A second set of parameters for the days of a crisis, and its test (Gribisch 2012, section 4.5.3)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc

from filters.arrays import Flags, Matrix, Vector
from filters.covariance.autoregressive.recursion import Recursion
from filters.covariance.autoregressive.search import sandwich
from filters.covariance.autoregressive.solution import Solution
from filters.covariance.autoregressive.wishart import freedom_by_moments
from filters.inference.likelihood import ParameterSpace, maximise, numerical_score
from filters.model import FitError
from filters.spillover.study import FEWEST_DAYS, Study
from filters.spillover.transmission import Transmission


@dataclass(frozen=True)
class Regime:
    """One phase's parameters in the crisis, or outside it."""

    recursion: Recursion
    peak: Vector
    covariance: Matrix


@dataclass(frozen=True)
class LikelihoodRatio:
    """Against one set of parameters for all days. The Wishart degrees of freedom are those of that fit."""

    statistic: float
    robust_statistic: float
    """With the dispersion that the residuals have, in place of that of a Wishart distribution."""
    restrictions: int

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.restrictions, self.statistic))

    @property
    def robust_p_value(self) -> float:
        return float(chdtrc(self.restrictions, self.robust_statistic))


class Crisis:
    def __init__(self, study: Study, during: Flags) -> None:
        """`during` marks the days of the study that are in the crisis."""
        for count, where in ((during.sum(), "in"), ((~during).sum(), "outside")):
            if count < FEWEST_DAYS:
                raise FitError(f"{count} days with all three phases lie {where} the crisis, and it needs {FEWEST_DAYS}")
        calm, crisis, tests = {}, {}, {}
        for phase, solution in study.solutions.items():
            calm[phase], crisis[phase], tests[phase] = _split(solution, during)
        self.outside, self.during = (Transmission(study.days, study.orders, regime) for regime in (calm, crisis))
        self.tests = tests | {
            "all": LikelihoodRatio(
                sum(test.statistic for test in tests.values()),
                sum(test.robust_statistic for test in tests.values()),
                sum(test.restrictions for test in tests.values()),
            )
        }


def switching_values(solution: Solution, during: Flags, draws: Matrix) -> Matrix:
    """(n, T) quasi-likelihoods. A draw is the parameters outside the crisis, and then those in it."""
    dynamics, inputs = solution.likelihood.dynamics, solution.likelihood.inputs
    # A row of the inputs scores its own day, and then makes the next day's expectation with that day's parameters.
    following, regimes = np.append(during[1:], during[-1]), np.hsplit(draws, 2)
    states, parts = dynamics.start(len(draws)), []
    for start, end in pairwise([0, *(np.flatnonzero(np.diff(following)) + 1), len(inputs)]):
        values, states = dynamics.advance(regimes[int(following[start])], states, inputs[start:end])
        parts.append(values)
    return np.hstack(parts)


def _split(solution: Solution, during: Flags) -> tuple[Regime, Regime, LikelihoodRatio]:
    def values(draws: Matrix) -> Matrix:
        return switching_values(solution, during, draws)

    single, size = solution.likelihood.dynamics.space(solution.peak), len(solution.peak)
    space = ParameterSpace(single.names * 2, *(np.tile(each, 2) for each in (single.start, single.lower, single.upper)))
    score = numerical_score(values, space)
    # A loading of zero is a saddle of the likelihood, which the search would not leave.
    starts = space.start, np.where(np.abs(space.start) < 0.05, 0.05, space.start)
    peak = max((maximise(score, space, start, 3000) for start in starts), key=lambda found: score(found)[0])
    gain = max(2 * len(during) * float(score(peak)[0] - score(space.start)[0]), 0.0)

    # The shorter regime's estimates make most of the noise in the difference, so its dispersion counts for more.
    ratios = solution.likelihood.ratios(solution.peak)
    dispersion = sum((1 - days.mean()) / freedom_by_moments(ratios[..., days], 0) for days in (during, ~during))
    # A short run of a fat-tailed series seldom shows its whole dispersion.
    dispersion = max(dispersion, 1 / freedom_by_moments(ratios, 0))
    covariance = sandwich(score, values, peak, len(during), step=1e-4)
    outside, inside = (
        Regime(solution.recursion, peak[part], covariance[part, part]) for part in (slice(size), slice(size, None))
    )
    return outside, inside, LikelihoodRatio(gain * solution.freedom, float(gain / dispersion), size)

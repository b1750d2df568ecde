"""A slow long-run matrix times the matrix recursion."""

from dataclasses import dataclass, replace

import numpy as np

from filters.covariance.autoregressive.caw import Caw
from filters.covariance.autoregressive.likelihood import WIDEST_BLOCK
from filters.covariance.autoregressive.long_run import (
    MIDAS_SHAPE,
    LongRun,
    MidasLikelihood,
    Purged,
    beta_weights,
    check_bandwidth,
    joined,
    quartic_weights,
)
from filters.covariance.autoregressive.model import CawContext, Sample
from filters.covariance.autoregressive.solution import Solution
from filters.inference.likelihood import maximise
from filters.matrices import lower_triangle


@dataclass(frozen=True, kw_only=True)
class ComponentCaw(Caw):
    minimum_history: int = 250

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.targeting:
            raise ValueError("targeting must be true: the long-run matrix is this model's target")

    def needs_measurements(self) -> bool:
        return True

    def _short_run(self, sample: Sample, long_run: LongRun, previous: CawContext | None) -> Solution:
        purged = Purged.of(sample.triangles, long_run)
        identity = lower_triangle(np.eye(len(sample.scales)))
        solution = self._maximise(replace(sample, triangles=purged.triangles), identity, previous)
        return replace(solution, long_run=long_run.after(sample.triangles), jacobian=purged.jacobians.mean())


@dataclass(frozen=True, kw_only=True)
class NpRebekk(ComponentCaw):
    """Costa's Np-ReBEKK: a CAW about a non-parametric long-run matrix M (Hafner and Linton 2010).

        E R[t] = L[t] S[t] L[t]',    L[t] L[t]' = M[t] = sum_j weight_j R[t - j]

    S is a `Caw` of L^-1 R L^-T whose mean is the identity. The weights are a quartic kernel, one-sided so that
    the model can run live.
    """

    bandwidth: int = 250
    """How many past intervals the kernel reaches."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_bandwidth(self.bandwidth)

    def refusal(self, symbols: int) -> str | None:
        return "it serves up to 50 symbols; use har-dcc" if symbols > 50 else super().refusal(symbols)

    def _solve(self, sample: Sample, previous: CawContext | None) -> Solution:
        return self._short_run(sample, LongRun.before(sample.triangles, 1.0, quartic_weights(self.bandwidth)), previous)


@dataclass(frozen=True, kw_only=True)
class MidasCaw(ComponentCaw):
    """MIDAS-CAW (Gribisch 2012, chapter 3): a CAW about a long-run matrix M with estimated weights.

        E R[t] = L[t] S[t] L[t]',    L[t] L[t]' = M[t] = (1 - share) mean(R) + share sum_j weight_j Rbar_j[t]

    S is a `Caw` of L^-1 R L^-T whose mean is the identity. Rbar_j is the mean of R over the j-th period before t,
    and the weights are a beta polynomial that falls with the parameter `decay`.
    """

    periods: int = 12
    period_length: int = 20
    free_intercept: bool = False
    """Whether M has an estimated constant in place of (1 - share) mean(R), as in Gribisch (2012)."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.periods < 3 or self.period_length < 1 or self.periods * self.period_length > 5000:
            raise ValueError("periods must be at least 3, period_length at least 1, and their product at most 5000")

    def refusal(self, symbols: int) -> str | None:
        if symbols > WIDEST_BLOCK:
            return f"it serves up to {WIDEST_BLOCK} symbols; use har-dcc or np-rebekk"
        return super().refusal(symbols)

    def _solve(self, sample: Sample, previous: CawContext | None) -> Solution:
        share, decay = MIDAS_SHAPE.start
        weights, _ = beta_weights(decay, self.periods, self.period_length)
        first = self._short_run(sample, LongRun.before(sample.triangles, share, weights), previous)
        return self._climb(sample, first)

    def _climb(self, sample: Sample, start: Solution) -> Solution:
        dynamics = start.likelihood.dynamics
        joint = MidasLikelihood(
            sample.triangles,
            lambda purged: self._likelihood(dynamics.recursion, purged, dynamics.target),
            self.periods,
            self.period_length,
            self.free_intercept,
        )
        space = joined(
            dynamics.space(start.peak), replace(joint.space, start=start.midas[1]) if start.midas else joint.space
        )
        peak, shape = np.split(maximise(joint.score, space, None, 3000), [len(start.peak)])
        dynamics.check_stationary(peak)
        long_run = joint.long_run(*shape)
        purged = Purged.of(sample.triangles, long_run)
        return Solution(
            joint.short_run(purged.triangles),
            peak,
            sample.outer_products,
            long_run.after(sample.triangles),
            purged.jacobians.mean(),
            (joint, shape),
        )

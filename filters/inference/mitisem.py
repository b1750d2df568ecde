"""MitISEM: a mixture of Student t densities, fitted to any log kernel by importance-weighted EM.

Basic, sequential and tempered, after Hoogerheide, Opschoor and van Dijk (Opschoor 2013, chapter 2).

>>> import numpy as np
>>> normal = lambda points: -((points - 3) ** 2).sum(axis=1) / 2
>>> sample = Mitisem().fit(normal, np.zeros(2), np.random.default_rng(1)).sample
>>> sample.moments()[0].round(1), round(float(np.exp(sample.log_integral)) / np.pi, 1)
(array([3., 3.]), 2.0)
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.random import Generator

from filters.arrays import Flags, Integers, Matrix, Vector
from filters.inference.importance import (
    CollapsedWeightsError,
    LogKernel,
    NoMassError,
    Sample,
    flattened,
    normalise,
)
from filters.inference.mixture import MixtureFit, StudentMixture
from filters.inference.mode import find_mode
from filters.inference.regression import regressed

Decision: TypeAlias = Literal["built", "reused", "adapted", "extended", "rebuilt"]

DRAWS = (100, 100_000)
LARGEST_DIMENSION = 40

_RESCUE_ROUNDS = 12
_REGRESSIONS = 3
_USABLE = 15
_TEMPERING_STAGES = 5
_TRIAL_DRAWS = 2000
_TOP_SHARES = (0.01, 0.05, 0.1)
"""The shares of heaviest draws from which a new component is tried."""


@dataclass(frozen=True)
class Approximation:
    sample: Sample
    """The last one drawn, from the final candidate."""
    reference: float
    """The C.o.V. when the candidate last changed. Comparing with it keeps small losses from adding up unseen."""
    decision: Decision
    mode_found: bool = True
    """False if the search for a mode failed, and the candidate grew from the highest point reached."""


@dataclass(frozen=True, kw_only=True)
class Mitisem:
    draws: int = 10_000
    components: int = 10
    """The most that a candidate may have."""
    tolerance: float = 0.1
    """A relative change of the C.o.V. below this counts as none."""
    patience: int = 1
    """How many components in a row must be pruned, or bring no change, before no more are added."""
    sufficient: float = 0.0
    """A C.o.V. at which to stop at once."""
    degrees: float = 1.0
    """Of the first candidate. Few find distant mass; many waste fewer draws."""
    temperature: float = 1.0
    """Above one, `fit` starts on this root of the kernel, in which distant modes are joined, and cools in stages."""
    regress: bool = False
    """Whether a candidate is first adapted by least squares, which takes far fewer draws than EM."""

    def __post_init__(self) -> None:
        if not DRAWS[0] <= self.draws <= DRAWS[1]:
            raise ValueError(f"draws must lie between {DRAWS[0]} and {DRAWS[1]:,}")
        if not 1 <= self.temperature <= 1000:
            raise ValueError("temperature must lie between 1 and 1,000")
        if min(self.components, self.patience, self.degrees) < 1 or min(self.tolerance, self.sufficient) < 0:
            raise ValueError("components, patience and degrees must be at least 1; tolerance and sufficient, 0")

    def fit(self, kernel: LogKernel, start: Vector, random: Generator) -> Approximation:
        """Build a candidate from nothing, searching for a mode from `start`."""
        powers = np.geomspace(1 / self.temperature, 1, _TEMPERING_STAGES + 1) if self.temperature > 1 else np.ones(1)
        hottest = _raised(kernel, powers[0])
        mode = find_mode(hottest, np.asarray(start, dtype=float), random)
        sample = self._draw(hottest, StudentMixture.single(mode.point, mode.scale, self.degrees), random)
        for power in powers:
            tempered = _raised(kernel, power)
            if power != powers[0]:
                sample = self._draw(tempered, sample.candidate, random)
            sample = self._regressed(tempered, sample, self.sufficient, random)
            if sample.variation > self.sufficient:
                sample = self._extend(tempered, self._adapt(tempered, sample, random), random)
        return Approximation(sample, sample.variation, "built", mode.found)

    def refit(self, kernel: LogKernel, candidate: StudentMixture, reference: float, random: Generator) -> Approximation:
        """Carry a candidate over to a kernel that has moved a little, as on an expanding or a moving window.

        It is reused if its C.o.V. is still near `reference`, else adapted, else extended. If the kernel has moved
        so far that the weights collapse, it is rebuilt.
        """
        acceptable = max((1 + self.tolerance) * reference, self.sufficient)
        try:
            sample = self._draw(kernel, candidate, random)
        except NoMassError:
            return self._rebuild(kernel, candidate.locations[candidate.probabilities.argmax()], random)
        if sample.variation <= acceptable and not _collapsed(sample):
            return Approximation(sample, reference, "reused")
        sample = self._regressed(kernel, sample, acceptable, random)
        if _collapsed(sample):
            return self._rebuild(kernel, sample.best, random)
        if sample.variation > acceptable:
            sample = self._adapt(kernel, sample, random)
        if sample.variation <= acceptable:
            return Approximation(sample, sample.variation, "adapted")
        sample = self._extend(kernel, sample, random)
        return Approximation(sample, sample.variation, "extended")

    def _rebuild(self, kernel: LogKernel, start: Vector, random: Generator) -> Approximation:
        built = self.fit(kernel, start, random)
        return Approximation(built.sample, built.reference, "rebuilt", built.mode_found)

    def _draw(self, kernel: LogKernel, candidate: StudentMixture, random: Generator) -> Sample:
        return Sample.draw(kernel, candidate, self.draws, random)

    def _regressed(self, kernel: LogKernel, sample: Sample, acceptable: float, random: Generator) -> Sample:
        for _ in range(_REGRESSIONS if self.regress else 0):
            if sample.variation <= acceptable or (candidate := regressed(sample, self.degrees)) is None:
                break
            sample = self._draw(kernel, candidate, random)
        return sample

    def _adapt(self, kernel: LogKernel, sample: Sample, random: Generator) -> Sample:
        """One run of EM; more if that is what it takes to spread the weights.

        In the later half of those it settles for a sample that is good for averages, though too poor to learn from.
        """
        for attempt in range(_RESCUE_ROUNDS):
            live, weights = _training_weights(sample)
            sample = self._draw(kernel, MixtureFit(sample.draws[live], weights).improve(sample.candidate)[0], random)
            if sample.effective_size >= (
                _fewest(sample) if 2 * attempt < _RESCUE_ROUNDS else min(_fewest(sample), _USABLE)
            ):
                return sample
        raise CollapsedWeightsError(
            f"the importance weights collapsed: {self.draws} draws are worth {sample.effective_size:.1f} after "
            f"{_RESCUE_ROUNDS} adaptations; more draws may help, unless the target is improper"
        )

    def _extend(self, kernel: LogKernel, sample: Sample, random: Generator) -> Sample:
        """Add components until the C.o.V. stops changing."""
        unchanged = 0
        for _ in range(2 * self.components):
            if (
                sample.variation <= self.sufficient
                or sample.candidate.components >= self.components
                or _collapsed(sample)
            ):
                break
            before, sample = sample, self._draw(kernel, _with_another_component(sample), random)
            if _collapsed(sample):
                sample = self._adapt(kernel, sample, random)
            pruned = sample.candidate.components <= before.candidate.components
            unchanged = unchanged + 1 if pruned or abs(sample.variation / before.variation - 1) < self.tolerance else 0
            if unchanged == self.patience:
                break
        return sample


def _raised(kernel: LogKernel, power: float) -> LogKernel:
    return lambda points: power * np.asarray(kernel(points))


def _fewest(sample: Sample) -> int:
    """The effective draws that it takes to fit one component."""
    return 3 * (sample.draws.shape[1] + 1)


def _collapsed(sample: Sample) -> bool:
    return sample.effective_size < _fewest(sample)


def _training_weights(sample: Sample) -> tuple[Flags, Vector]:
    """The draws that EM learns from, and their weights.

    Collapsed weights would shrink the candidate to a point. They are flattened by a power, so that it moves only
    part of the way to the target (Koblents and Miguez 2015).
    """
    live = np.isfinite(sample.log_weights)
    log_weights, wanted = sample.log_weights[live], min(2 * _fewest(sample), live.sum() / 2)
    if live.sum() < _fewest(sample):
        raise CollapsedWeightsError(f"the importance weights collapsed: only {live.sum()} draws have any mass")
    weights = flattened(log_weights, wanted)
    informative = weights > 1e-9 / len(weights)
    live[live] = informative
    return live, weights[informative]


def _with_another_component(sample: Sample) -> StudentMixture:
    """Try a new component in several places where the candidate is too thin, and keep the best attempt."""
    live, weights = _training_weights(sample)
    draws, log_kernel = sample.draws[live], sample.log_kernel[live]
    # The attempts are judged on all the heavy draws and a part of the others, which stand for the rest.
    order, stride = np.argsort(-weights), max(len(weights) // _TRIAL_DRAWS, 1)
    heavy, light = np.split(order, [round(_TOP_SHARES[-1] * len(order))])
    judges, shares = np.r_[heavy, light[::stride]], np.r_[weights[heavy], stride * weights[light[::stride]]]
    trial, attempts = MixtureFit(draws[judges], shares / shares.sum()), []
    for group in _heavy_groups(sample.candidate, draws, order, _fewest(sample)):
        location = weights[group] @ draws[group] / weights[group].sum()
        scale = np.atleast_2d(np.cov(draws[group].T, aweights=weights[group], ddof=0))
        component = StudentMixture.single(location, scale + 1e-6 * np.diag(scale.diagonal()), 5.0)
        start = sample.candidate.joined(component, min(0.1, 1 / (sample.candidate.components + 1)))
        mixture, log_density = trial.improve(start, steps=3)
        # The mean weight under the target is one plus the squared C.o.V., up to a constant: no new draws are needed.
        attempts.append((normalise(np.log(shares) + log_kernel[judges] - log_density)[1], mixture))
    return MixtureFit(draws, weights).improve(min(attempts, key=lambda attempt: attempt[0])[1])[0]


def _heavy_groups(candidate: StudentMixture, draws: Matrix, order: Integers, fewest: int) -> list[Integers]:
    """The three shares of heaviest draws of Opschoor (2013); and those of them near the very heaviest.

    Heavy draws often lie in several separate places, and a component spread over them all helps with none.
    """
    groups = [order[: max(round(share * len(draws)), fewest)] for share in _TOP_SHARES]
    heavy, scale = groups[-1], np.tensordot(candidate.probabilities, candidate.scales, 1)
    offsets = draws[heavy] - draws[order[0]]
    nearest = heavy[np.argsort(((offsets @ np.linalg.inv(scale)) * offsets).sum(axis=1))]
    return [*groups, nearest[: max(len(heavy) // (candidate.components + 1), fewest)]]

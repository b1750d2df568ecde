"""What the parameters of the three phases imply: direct effects, and responses to a shock."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import Protocol

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Integers, Matrix, Vector
from filters.covariance.autoregressive.recursion import Recursion, triangle_size
from filters.model import FitError
from filters.spillover.phases import ELEMENTS, PHASES, VARIANCES, units
from filters.spillover.system import Orders, System, recursion


class PhaseEstimate(Protocol):
    @property
    def recursion(self) -> Recursion: ...
    @property
    def peak(self) -> Vector: ...
    @property
    def covariance(self) -> Matrix: ...


@dataclass(frozen=True)
class Response:
    """Of one element, a number of phases after a shock, as a share of its mean."""

    step: int
    element: str
    value: float
    band: tuple[float, float]


class Transmission:
    def __init__(self, days: Matrix, orders: Orders, estimates: Mapping[str, PhaseEstimate]) -> None:
        """`days` is (T, 5), without their long-run level. No phase has more lags than `orders`."""
        self.days, self.orders, self._estimates = days, orders, estimates

    @property
    def system(self) -> System:
        """After the last day."""
        return self._filtered[0]

    @property
    def expectations(self) -> Matrix:
        """(T, 5) of each phase as it began."""
        return self._filtered[1]

    def effects(self) -> tuple[Matrix, Matrix]:
        """(5, 5) what a unit of each element (column) adds to the next expectation of each (row), and its error."""
        values, errors = np.empty((2, len(ELEMENTS), len(ELEMENTS)))
        for phase, own in PHASES.items():
            sources = self._latest(phase)
            values[own] = self.system.operators[phase][:, sources]
            errors[own] = np.linalg.norm(self._deviations[phase][:, :, sources], axis=0)
        return values, errors

    def responses(self, shocked: str, days: int, confidence: float, random: Generator) -> list[Response]:
        """To a rise in one variance by its long-run level, phase by phase (Gallant, Rossi and Tauchen 1993).

        The bands are pointwise, from draws of the coefficients out of their asymptotic normal distribution.
        """
        operators = {}
        for phase, deviations in self._deviations.items():
            noise = random.standard_normal((4000, len(deviations)))
            noise[0] = 0
            operators[phase] = self.system.operators[phase] + np.tensordot(noise, deviations, 1)
        column = ELEMENTS.index(shocked)
        number, own = next((number, own) for number, own in enumerate(PHASES.values()) if column < own.stop)
        # The system is linear, so the difference that a shock makes follows it with no intercept.
        expected, observed = (
            np.zeros((len(noise), *lags.shape)) for lags in (self.system.expected, self.system.observed)
        )
        observed[:, 0, own] = self._shock(column)[own]
        ahead = System(operators, expected, observed, self.orders.cross).ahead(number + 1, intercept=0)
        scale, responses = units(self.days[:, VARIANCES].mean(axis=0)), []
        for step, (phase, paths, _) in enumerate(islice(ahead, 3 * days), 1):
            shares = paths / scale[PHASES[phase]]
            low, high = np.quantile(shares, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0).tolist()
            rows = zip(ELEMENTS[PHASES[phase]], shares[0].tolist(), zip(low, high, strict=True), strict=True)
            responses += [Response(step, *row) for row in rows]
        return responses

    def _shock(self, column: int) -> Vector:
        """A unit in one variance, and what the other elements typically do on such a day (Nadaraya and Watson)."""
        series = self.days[:, column]
        spread = min(series.std(), np.subtract(*np.quantile(series, [0.75, 0.25])) / 1.34)
        distances = ((series - series.mean() - 1) / max(1.06 * spread * len(series) ** -0.2, 1e-6)) ** 2
        typical = np.average(self.days, axis=0, weights=np.exp((distances.min() - distances) / 2))
        shock = typical - self.days.mean(axis=0)
        return shock / shock[column] if shock[column] > 0 else np.eye(len(ELEMENTS))[column]

    @cached_property
    def _deviations(self) -> dict[str, Array]:
        """By phase, (d, elements, sources): the operator's change along each independent error in the estimates.

        It is linearised. The coefficients are squares, and a band of squares could never hold zero.
        """
        deviations = {}
        for phase, estimate in self._estimates.items():
            if not np.isfinite(estimate.covariance).all():
                raise FitError(f"the likelihood of the phase {phase} is too rough at its peak to give errors")
            variances, directions = np.linalg.eigh(estimate.covariance)
            operator, peak = partial(self._operator, phase), estimate.peak
            errors = (directions * np.sqrt(np.maximum(variances, 0))).T
            deviations[phase] = np.array([(operator(peak + error) - operator(peak - error)) / 2 for error in errors])
        return deviations

    @cached_property
    def _filtered(self) -> tuple[System, Matrix]:
        mean, widest, expectations = self.days.mean(axis=0), self.orders.widest, []
        operators = {phase: self._operator(phase, estimate.peak) for phase, estimate in self._estimates.items()}
        system = System(operators, np.tile(mean, (widest.feedback, 1)), np.tile(mean, (widest.own, 1)), widest.cross)
        for day in self.days:
            system = system.follow(day)
            expectations.append(system.expected[0])
        return system, np.array(expectations)

    def _operator(self, phase: str, parameters: Vector) -> Matrix:
        """As the system reads it, with zeros for the lags that this phase does without."""
        widest = recursion(phase, self.orders.widest)
        return widest.operator(widest.parameters(self._estimates[phase].recursion.loadings(parameters)))

    def _latest(self, phase: str) -> Integers:
        """(5,) the columns of a phase's operator that read the latest outcome of each element."""
        terms = recursion(phase, self.orders.widest).terms
        starts = dict(zip(terms, np.cumsum([0, *map(triangle_size, terms.values())]), strict=False))
        return np.concatenate(
            [
                starts["reaction" if name == phase else name] + np.arange(own.stop - own.start)
                for name, own in PHASES.items()
            ]
        )

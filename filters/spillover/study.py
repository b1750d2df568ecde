"""The three-phase model fitted to a run of days: its spillovers, and its responses to a shock."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.covariance.autoregressive.long_run import LongRun, quartic_weights
from filters.covariance.autoregressive.solution import RIDGE
from filters.model import FitError
from filters.spillover.phases import ELEMENTS, PHASES, SIZES, VARIANCES, possible, units
from filters.spillover.system import System, others, solve

FEWEST_DAYS = 100


def detrended(days: Matrix, levels: Matrix) -> Matrix:
    return days / units(levels) + RIDGE * np.isin(range(len(ELEMENTS)), VARIANCES)


@dataclass(frozen=True)
class Response:
    """Of one element, a number of phases after a shock, as a share of its mean."""

    step: int
    element: str
    value: float
    band: tuple[float, float]


class Study:
    def __init__(self, days: Matrix, order: tuple[int, int], bandwidth: int) -> None:
        """`days` is (T, 5), all measured. A one-sided kernel takes each variance's long-run level out first."""
        if len(days) < FEWEST_DAYS:
            raise FitError(f"{len(days)} days have ticks in all three phases, and it needs {FEWEST_DAYS}")
        days = possible(days)
        variances = days[:, VARIANCES]
        if not (means := variances.mean(axis=0)).all():
            raise FitError(f"no price ever moves in the phase {ELEMENTS[VARIANCES[means.argmin()]]}")
        # The mean keeps a share, so that a long silence leaves a level to divide by.
        long_run = LongRun.before(variances, 0.999, quartic_weights(bandwidth))
        self.levels = long_run.levels(variances)
        self.long_run = long_run.after(variances)
        self.days, self.order = detrended(days, self.levels), order
        self.solutions = {phase: solve(phase, self.days, order) for phase in PHASES}

    @cached_property
    def system(self) -> System:
        """After the last day."""
        mean = self.days.mean(axis=0)
        operators = {
            phase: solution.likelihood.dynamics.recursion.operator(solution.peak)
            for phase, solution in self.solutions.items()
        }
        system = System(operators, np.tile(mean, (max(self.order[0], 1), 1)), np.tile(mean, (self.order[1], 1)))
        for day in self.days:
            system = system.follow(day)
        return system

    @property
    def log_likelihood(self) -> float | None:
        """In the units of the data; None if some matrix is singular."""
        parts = [solution.log_likelihood(np.ones(SIZES[phase])) for phase, solution in self.solutions.items()]
        return None if None in parts else float(sum(filter(None, parts)) - np.log(units(self.levels)).sum())

    def effects(self) -> tuple[Matrix, Matrix]:
        """(5, 5) what a unit of each element (column) adds to the next expectation of each (row), and its error."""
        values, errors = np.empty((2, len(ELEMENTS), len(ELEMENTS)))
        for phase, own in PHASES.items():
            read = np.concatenate([np.arange(len(ELEMENTS))[PHASES[name]] for name in (*others(phase), phase)])
            sources = self.solutions[phase].likelihood.dynamics.recursion.memory + np.argsort(read)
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
        ahead = System(operators, expected, observed).ahead(number + 1, intercept=0)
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
        for phase, solution in self.solutions.items():
            if not np.isfinite(solution.covariance).all():
                raise FitError(f"the likelihood of the phase {phase} is too rough at its peak to give errors")
            variances, directions = np.linalg.eigh(solution.covariance)
            operator, peak = solution.likelihood.dynamics.recursion.operator, solution.peak
            errors = (directions * np.sqrt(np.maximum(variances, 0))).T
            deviations[phase] = np.array([(operator(peak + error) - operator(peak - error)) / 2 for error in errors])
        return deviations

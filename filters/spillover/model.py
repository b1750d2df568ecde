"""The three-phase model in a daily book of two symbols. The phases reach it as signals measured from the ticks."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.covariance.autoregressive.caw import LONGEST_ORDER, check_order
from filters.covariance.autoregressive.long_run import LongRun, check_bandwidth, congruent
from filters.covariance.autoregressive.wishart import draw_interval
from filters.inference.convergence import diagnosed
from filters.matrices import definite, from_lower_triangle, lower_triangle
from filters.model import Estimate, Model, Progress
from filters.observation import History, Observation
from filters.spillover.phases import ELEMENTS, PHASES, VARIANCES, possible, signal_names, units, whole_day
from filters.spillover.study import Study, detrended
from filters.spillover.system import System
from filters.state import saved

_LINK_DECAY = 0.98


@saved("three_phase")
@dataclass(frozen=True)
class ThreePhaseState:
    system: System
    long_run: LongRun
    freedoms: dict[str, float]
    links: Array
    """(2, 2, 2) faded sums of the book's realized covariance and of that of the phases. They differ by the book's
    units, its estimator, and the hours in which a symbol is quoted while its market is shut."""
    last: Vector
    """(5,) the signals of the last interval."""

    def in_book(self, day: Vector) -> Matrix:
        """The book's realized covariance on a day with these phases."""
        book, phases = (np.linalg.cholesky(definite(link)) for link in self.links)
        return congruent(book @ np.linalg.inv(phases), whole_day(day))


@dataclass(frozen=True, kw_only=True)
class ThreePhase(Model[ThreePhaseState]):
    """The three-phase model of two markets whose hours overlap (Gribisch 2012, chapter 4).

        S[t] = C C' + sum_i B_i S[t - i] B_i' + sum_j A_j R[t - j] A_j' + sum_o,l D_ol X_ol D_ol'

    Each phase of the day (the first market alone, both, the second alone) has such a recursion. R is its realized
    covariance over a long-run level, S the expectation of R, and X_ol the l-th latest outcome of each other phase.
    """

    calendars: tuple[str, str] = ("XETR", "XNYS")
    """The hours of the two symbols' markets. The first opens and closes first."""
    order: tuple[int, int] = (1, 1)
    """(p, q): each phase's lags of its own expectation and its own outcome."""
    cross_lags: int = 1
    """How many outcomes of each other phase drive a phase."""
    select_order: bool = False
    """Whether each phase takes the lags up to `order` and `cross_lags` with the lowest BIC."""
    bandwidth: int = 250
    """How many past days make the long-run level."""
    minimum_history: int = 250

    def __post_init__(self) -> None:
        check_order(self.order)
        check_bandwidth(self.bandwidth)
        if not 1 <= self.cross_lags <= LONGEST_ORDER:
            raise ValueError(f"cross_lags must be from 1 to {LONGEST_ORDER}")

    def study(self, days: Matrix) -> Study:
        return Study(days, self.order, self.bandwidth, self.cross_lags, self.select_order)

    @property
    def target(self) -> Literal["realized"]:
        return "realized"

    def refusal(self, symbols: int) -> str | None:
        return None if symbols == 2 else "it is a model of two markets; use har-dcc or caw"

    def needs_measurements(self) -> bool:
        return True

    def covariates(self) -> tuple[str, ...]:
        return signal_names(self.calendars)

    @diagnosed
    def fit(self, history: History, previous: ThreePhaseState | None, random: Generator) -> ThreePhaseState:
        return self._study(history)[1]

    def update(self, state: ThreePhaseState, observation: Observation, random: Generator) -> ThreePhaseState:
        signals = np.array([observation.covariates.get(name, np.nan) for name in self.covariates()])
        day = possible(_fresh(signals, state.last))
        state = replace(state, last=np.nan_to_num(signals))
        if np.isnan(day).all():
            return state
        state = replace(state, system=state.system.follow(detrended(day, state.long_run.level)))
        if np.isnan(day).any():
            return state
        links = _LINK_DECAY * state.links + np.array([observation.realized, whole_day(day)])
        return replace(state, long_run=state.long_run.after(day[None, VARIANCES]), links=links)

    def forecast(self, state: ThreePhaseState, steps: int) -> Array:
        days = state.system.days(steps) * units(state.long_run.level)
        return np.array([definite(state.in_book(day)) for day in days])

    @diagnosed
    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[ThreePhaseState]:
        study, state = self._study(history)
        parameters = [
            replace(parameter, name=f"{phase}.{parameter.name}")
            for phase, solution in study.solutions.items()
            for parameter in solution.parameters()
        ]
        statistics, log_likelihood = {"mean_radius": state.system.radius}, study.log_likelihood
        if log_likelihood is not None:
            statistics["bic"] = len(parameters) * float(np.log(len(study.days))) - 2 * log_likelihood
        return Estimate(state, parameters, log_likelihood, statistics)

    def draw(self, state: ThreePhaseState, random: Generator) -> Observation:
        system, day = state.system, np.empty(len(ELEMENTS))
        for phase, own in PHASES.items():
            expectation = system.expect(phase)
            day[own] = lower_triangle(
                draw_interval(from_lower_triangle(expectation), state.freedoms[phase], random).realized
            )
            system = system.after(phase, expectation, day[own])
        day *= units(state.long_run.level)
        realized = definite(state.in_book(day))
        returns = np.linalg.cholesky(realized) @ random.standard_normal(2)
        return Observation(returns, realized, dict(zip(self.covariates(), day.tolist(), strict=True)))

    def _study(self, history: History) -> tuple[Study, ThreePhaseState]:
        signals = np.column_stack([history.covariate(name) for name in self.covariates()])
        days = _fresh(signals, np.vstack([np.full(len(ELEMENTS), np.nan), signals[:-1]]))
        whole = ~np.isnan(days).any(axis=1)
        study = self.study(days[whole])
        pairs = np.stack([history.realized[whole], [whole_day(day) for day in possible(days[whole])]], axis=1)
        links = np.tensordot(_LINK_DECAY ** np.arange(len(pairs))[::-1], pairs, 1)
        freedoms = {phase: solution.freedom for phase, solution in study.solutions.items()}
        return study, ThreePhaseState(study.system, study.long_run, freedoms, links, np.nan_to_num(signals[-1]))


def _fresh(signals: Matrix, before: Matrix) -> Matrix:
    """NaN for each phase that was not measured, as on a holiday. A book carries the last value of such a signal."""
    days = signals.copy()
    for own in PHASES.values():
        days[(signals[..., own] == before[..., own]).all(axis=-1), own] = np.nan
    return days

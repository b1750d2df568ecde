"""The protocol of every volatility model.

A model must `fit`, `update` and `forecast`: that is `Core`. The classes after it group what only some models do,
each with a default, and `Model` joins them all, so that the engine may call any method on any model.

A model is a frozen dataclass whose fields are its options. It holds no data: state and randomness are passed
in, and a new state is returned. State is a `filters.state.saved` dataclass that is never changed in place, so
saving it is `pack`, restoring it is `unpack`, and a refit can read it on another thread.

A model may assume nothing about units: returns times c give forecasts times c squared.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, Self, TypeAlias, TypeVar

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix
from filters.observation import History, Observation

State = TypeVar("State")

Progress: TypeAlias = Callable[[float], None]
"""Told the share of a long computation that is done."""


class Core(ABC, Generic[State]):
    """What every model must do."""

    @abstractmethod
    def fit(self, history: History, previous: State | None, random: Generator) -> State:
        """Learn the parameters and filter to the end of `history`, or raise `FitError`.

        This runs off the hot path. `previous`, if any, is the running state at the end of the same history.
        """

    @abstractmethod
    def update(self, state: State, observation: Observation, random: Generator) -> State:
        """Take in one interval, at a cost that does not grow with the intervals seen."""

    @abstractmethod
    def forecast(self, state: State, steps: int) -> Array:
        """(steps, k, k) positive definite: the expected covariance of each coming interval, not their sum."""


class FitError(Exception):
    """A fit gave no usable parameters. The message says why."""


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float
    """The maximum-likelihood estimate or the posterior mean."""
    error: float | None = None
    """The robust standard error or the posterior standard deviation."""
    interval: tuple[float, float] | None = None
    """The central 95% posterior interval."""
    numerical_error: float | None = None
    """The Monte Carlo standard error of `value`."""
    maximum_likelihood: float | None = None
    """Where the likelihood peaks, beside a posterior mean."""


@dataclass(frozen=True)
class Estimate(Generic[State]):
    """A full study of a model on one sample, for people to read."""

    state: State
    parameters: Sequence[Parameter]
    log_likelihood: float | None = None
    statistics: Mapping[str, float] = field(default_factory=dict)
    """BIC, marginal likelihood, measures of mixing."""
    series: Mapping[str, Array] = field(default_factory=dict)
    """Arrays with one row an interval, such as smoothed volatilities."""


class Requirements:
    """Optional: what a model needs of a book. By default it serves any."""

    def refusal(self, symbols: int) -> str | None:
        """Why this model cannot serve so many symbols, and what to use instead; None if it can."""
        return None

    def needs_measurements(self) -> bool:
        """Whether outer products of returns will not do in place of realized covariances."""
        return False

    def covariates(self) -> tuple[str, ...]:
        """The names it reads from `Observation.covariates`."""
        return ()


class Monitoring(Core[State]):
    """Optional: what a running model tells about itself. By default nothing."""

    def wants_refit(self, state: State) -> bool:
        """Whether to fit again before the schedule says so. The engine still keeps such refits some way apart."""
        return False

    def wants_renewal(self, state: State) -> bool:
        """Whether so few posterior draws still carry weight that a refit should begin at this very close."""
        return False

    def indicators(self, state: State) -> dict[str, float]:
        """Figures to publish and export, such as an effective sample size. The names are a small, fixed set."""
        return {}


class Batching(Core[State]):
    """Optional: faster ways to the same bits as a loop over `update` or `forecast`."""

    def update_through(self, state: State, observations: Sequence[Observation], randoms: Iterable[Generator]) -> State:
        """`update` for each of a run of intervals."""
        for observation, random in zip(observations, randoms, strict=True):
            state = self.update(state, observation, random)
        return state

    def refilter(self, state: State, observations: Sequence[Observation], randoms: Iterable[Generator]) -> State:
        """`update_through` for intervals that the parameters have learned from already, and must not learn again."""
        return self.update_through(state, observations, randoms)

    def update_each(
        self, states: Sequence[State], observations: Sequence[Observation], randoms: Iterable[Generator]
    ) -> list[State]:
        """`update` for unrelated series, such as a book's portfolios."""
        return list(map(self.update, states, observations, randoms))

    def refilter_each(
        self, states: Sequence[State], pasts: Sequence[History], randoms: Iterable[Iterable[Generator]]
    ) -> list[State]:
        """`refilter` for unrelated series, over pasts of one length."""
        return list(map(self.refilter, states, pasts, randoms))

    def forecast_each(self, states: Sequence[State], steps: int) -> Array:
        """(len(states), steps, k, k)"""
        return np.array([self.forecast(state, steps) for state in states])

    def variances_through(
        self, state: State, observations: Sequence[Observation], randoms: Iterable[Generator]
    ) -> Array:
        """(T,) of one series: the next interval's variance after each `update` of a run."""
        variances = []
        for observation, random in zip(observations, randoms, strict=True):
            state = self.update(state, observation, random)
            variances.append(self.forecast(state, 1).item())
        return np.array(variances)


class Distributional(Core[State]):
    """Optional: the shape of the returns' distribution, beyond its covariance."""

    def quantiles(self, state: State, horizon: int, random: Generator) -> Array | None:
        """For a portfolio model: the sum of the next `horizon` returns over its forecast standard deviation,
        at `filters.risk.tables.LEVELS`. Asked once a fit, off the hot path.

        None leaves the distribution to be learned from the model's own forecast errors.
        """
        return None

    def predictive(self, state: State, weights: Matrix) -> Matrix | None:
        """For a book model with a distribution of its own: the quantiles of the next return of each of the
        (P, k) portfolios over its forecast standard deviation, (P, len(LEVELS)).
        """
        return None

    def draw(self, state: State, random: Generator) -> Observation:
        """One interval from the predictive distribution; by default normal, with no realized covariance."""
        root = np.linalg.cholesky(self.forecast(state, 1)[0])
        return Observation(root @ random.standard_normal(len(root)))

    def simulate(self, state: State, steps: int, random: Generator) -> History:
        observations = []
        for _ in range(steps):
            observations.append(self.draw(state, random))
            state = self.update(state, observations[-1], random)
        return History(observations)


class Reporting(Core[State]):
    """Optional: what `tailwatch fit` prints. By default a plain fit, with no table of parameters."""

    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[State]:
        """Like `fit`, but thorough, and with the uncertainty of each parameter."""
        return Estimate(self.fit(history, None, random), [])


@dataclass(frozen=True, kw_only=True)
class Model(Requirements, Monitoring[State], Batching[State], Distributional[State], Reporting[State]):
    """Derive from this, and write the three methods of `Core`. Everything else has a default."""

    scope: ClassVar[Literal["book", "portfolio"]] = "book"
    """Whether it sees all the symbols, or one portfolio's return as a history with k = 1."""

    minimum_history: int = 100
    """Observations needed for a first fit."""

    @property
    def target(self) -> Literal["returns", "realized"]:
        """Whether `forecast` is of the covariance of returns or of the realized covariance."""
        return "returns"

    def without_posterior(self) -> Self:
        """The same model at the peak of its likelihood, for when it must be fitted or run many times over at once."""
        return self


Registry: TypeAlias = dict[str, Model[Any]]
"""Models by the name a configuration gives them, each with its default options."""

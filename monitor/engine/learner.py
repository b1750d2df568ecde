"""Keeps one model up to date: a step at every close, and refits off the hot path.

A refit starts at one close and is adopted a fixed number of closes later, however long it took. So a live book and a
replay agree, and a refit that was under way at a crash is simply run again.
"""

import logging
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf

from filters.arrays import Array, Vector
from filters.model import FitError
from filters.observation import History, Observation
from filters.state import saved
from monitor.close import ModelHealth
from monitor.engine.models import Member, Plan
from monitor.engine.randomness import Streams
from monitor.engine.window import Window, project

log = logging.getLogger(__name__)

_FORGETTING = 150
"""Observations after which a variance recursion has forgotten where it started."""
_FEWEST_RETURNS = 5
"""Before any fit, where there are no realized covariances."""


@saved("refit")
@dataclass(frozen=True)
class Refit:
    """A fit under way, on the window's positions from `first` to `last`."""

    first: int
    last: int
    previous: Any
    weights: Vector | None
    overtaken: bool = False
    """Whether the positions have changed since."""


@saved("learning")
@dataclass
class Learning:
    state: Any = None
    tables: Array | None = None
    """(H, L) the model's own distribution at each horizon, if it has one."""
    refit: Refit | None = None
    tried_at: int | None = None
    tried_on: int = 0
    """The length of the history of the last attempt to fit."""
    outdated: bool = False
    """Whether a refit is wanted ahead of the schedule."""
    refits: int = 0
    failed_refits: int = 0
    failure: str | None = None
    """Why there is no state, if that is not for want of history."""


class Learner:
    def __init__(self, member: Member, plan: Plan, streams: Streams) -> None:
        self.member, self.name, self.model = member, member.name, member.model
        self.learning = Learning()
        self._plan, self.streams = plan, streams
        self._job: Future[tuple[Any, Array | None]] | None = None

    def step(self, window: Window, observation: Observation, weights: Vector | None = None) -> None:
        """Take in the window's newest observation. A portfolio model is given its projection, and the weights."""
        first = window.usable_from(self.member)
        if first == window.end:
            self.forget()
            return
        self._follow([observation], window.end - 1)
        self.keep_schedule(window, first, weights)

    def keep_schedule(self, window: Window, first: int, weights: Vector | None) -> None:
        """Adopt and begin the refits that are due, once the newest observation is in. `first` is the oldest usable."""
        learning = self.learning
        if learning.refit and window.end - learning.refit.last >= self._plan.refit_delay:
            self._adopt(learning.refit, window, weights)
        if learning.refit is None and self._due(window, first):
            refit = self._begin(window, weights)
            # The one model that needs next to no history is the book's first figure, and costs nothing to fit.
            if self.model.minimum_history <= _FEWEST_RETURNS:
                self._adopt(refit, window, weights)

    def start_refit(self, window: Window, executor: Executor) -> None:
        """A refit that is never started runs in the close that adopts it, to the same result."""
        if self.learning.refit and self._job is None:
            self._job = executor.submit(self._fitting(self.learning.refit, window))

    def refit_now(self, window: Window, weights: Vector | None = None) -> None:
        """Fit at once, if there is the history. For start-up, not for the hot path."""
        if self._enough(window, window.usable_from(self.member)):
            self._adopt(self._begin(window, weights), window, weights)

    def forget(self) -> None:
        """There is nothing to model for now. When there is, it starts with a fit."""
        learning = self.learning
        learning.state = learning.refit = learning.tried_at = learning.failure = self._job = None

    def retrace(self, window: Window, past: Sequence[Observation], until: int) -> None:
        """The positions changed: filter their `recent_past` with the old parameters, and ask for new ones."""
        learning = self.learning
        skipped = max(window.usable_from(self.member) - (until - len(past)), 0)
        self._follow(past[skipped:], until - len(past) + skipped)
        learning.outdated = True
        if learning.refit:
            learning.refit = replace(learning.refit, overtaken=True)

    def forecast(self, steps: int) -> Array | None:
        """(steps, k, k); None if the model is not live, as it ceases to be if this is no covariance."""
        if self.learning.state is None:
            return None
        try:
            path = self.model.forecast(self.learning.state, steps)
            if not (math.isfinite(np.vdot(path, path)) and path[-1, 0, 0] > 0):
                raise FitError("its forecast is not finite and positive")
            # LAPACK's Cholesky directly, since NumPy's checks take longer than a small factorisation.
            if dpotrf(path[0], lower=True, clean=False)[1]:
                raise FitError("its forecast is not positive definite")
        except Exception as error:
            self._fail(error)
            return None
        return path

    def minimum_history(self, window: Window) -> int:
        return max(self.model.minimum_history, 1 if window.measured else _FEWEST_RETURNS)

    def dormant(self, window: Window) -> bool:
        return self.member.optional and not window.measured

    def health(self) -> ModelHealth:
        learning = self.learning
        if learning.state is None:
            return ModelHealth(
                "failed" if learning.failure else "warming_up", learning.refits, learning.failed_refits, {}
            )
        indicators = self.model.indicators(learning.state)
        finite = {name: float(value) for name, value in indicators.items() if math.isfinite(value)}
        return ModelHealth("live", learning.refits, learning.failed_refits, finite)

    def _follow(self, observations: Sequence[Observation], first: int) -> None:
        if self.learning.state is not None:
            try:
                self.learning.state = self._filtered(self.learning.state, observations, first)
            except Exception as error:
                self._fail(error)

    def _filtered(self, state: Any, observations: Sequence[Observation], first: int) -> Any:
        randoms = map(self.streams.at, range(first, first + len(observations)))
        return self.model.update_through(state, observations, randoms)

    def _enough(self, window: Window, first: int) -> bool:
        return window.end - first >= self.minimum_history(window)

    def _due(self, window: Window, first: int) -> bool:
        learning, every = self.learning, self._plan.refit_every
        if learning.tried_at is None:
            return self._enough(window, first)
        if window.end - learning.tried_at < every // 5 or not self._enough(window, first):
            return False
        return (
            learning.state is None
            or learning.outdated
            # Each model has its own place in the cycle, so that they do not all refit at one close.
            or (window.end + self.streams.key) % every == 0
            or min(window.end - first, self._plan.window) >= 2 * learning.tried_on
            or self.model.wants_refit(learning.state)
        )

    def _begin(self, window: Window, weights: Vector | None) -> Refit:
        learning = self.learning
        first = max(window.usable_from(self.member), window.end - self._plan.window)
        learning.refit, self._job = Refit(first, window.end, learning.state, weights), None
        learning.tried_at, learning.tried_on, learning.outdated = window.end, window.end - first, False
        return learning.refit

    def _fitting(self, refit: Refit, window: Window) -> Callable[[], tuple[Any, Array | None]]:
        return partial(self._fit, refit, window.between(refit.first, refit.last))

    def _fit(self, refit: Refit, observations: Sequence[Observation]) -> tuple[Any, Array | None]:
        """Runs on the executor, and so reads nothing that a close changes."""
        random = self.streams.under("fit").at(refit.last)
        with np.errstate(all="ignore"):
            state = self.model.fit(History(project(observations, refit.weights)), refit.previous, random)
            if not np.isfinite(self.model.forecast(state, 1)).all():
                raise FitError("its forecast is not finite")
            if self.member.tails is not None:
                return state, None
            tables = [self.model.quantiles(state, horizon, random) for horizon in self._plan.horizons]
        if any(table is None for table in tables):
            return state, None
        stacked = np.array(tables)
        if not (np.isfinite(stacked).all() and (np.diff(stacked) > 0).all()):
            raise FitError("its distribution is degenerate")
        return state, stacked

    def _adopt(self, refit: Refit, window: Window, weights: Vector | None) -> None:
        learning, job = self.learning, self._job
        learning.refit = self._job = None
        try:
            state, tables = job.result() if job else self._fitting(refit, window)()
            state = self._filtered(state, project(window.between(refit.last, window.end), weights), refit.last)
        except Exception as error:
            learning.failed_refits += 1
            if learning.state is None:
                self._fail(error)
            else:
                log.info("a refit of %s failed, and its old parameters stay: %s", self.name, error)
            return
        learning.state, learning.tables, learning.failure = state, tables, None
        learning.refits += 1
        if refit.overtaken:
            self.retrace(window, recent_past(window, weights, window.end), window.end)

    def _fail(self, error: Exception) -> None:
        """Whatever one model does wrong, the book goes on without it."""
        failure = str(error) if isinstance(error, FitError) else f"{type(error).__name__}: {error}"
        if failure != self.learning.failure:
            log.warning("model %s has left the pool: %s", self.name, failure)
        self.learning.state, self.learning.failure = None, failure


def recent_past(window: Window, weights: Vector | None, until: int) -> Sequence[Observation]:
    """What a portfolio with these weights would have seen, for as long before `until` as its models remember."""
    return project(window.between(until - _FORGETTING, until), weights)

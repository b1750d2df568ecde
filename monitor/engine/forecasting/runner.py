"""Keeps one model up to date: a step at every close, and refits off the hot path.

A refit starts at one close and is adopted a fixed number of closes later, however long it took. So a live book and a
replay agree, and a refit that was under way at a crash is simply run again.
"""

import logging
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from copy import copy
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
from monitor.engine.forecasting.plan import ModelSpec, Plan
from monitor.engine.forecasting.randomness import RandomStreams
from monitor.engine.forecasting.reindex import Reindex
from monitor.engine.forecasting.window import Window

log = logging.getLogger(__name__)

FORGETTING = 150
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
class RunnerState:
    """What is saved of a `ModelRunner`."""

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
    stalled: bool = False
    """Whether the last refit failed, so that the next must wait its turn."""

    def for_symbols(self, moved: Reindex) -> "RunnerState":
        """Of a portfolio model, whose own series is the same whatever else the book holds."""
        return replace(self, refit=self.refit and replace(self.refit, weights=moved.optional(self.refit.weights)))


class ModelRunner:
    def __init__(self, spec: ModelSpec, plan: Plan, streams: RandomStreams) -> None:
        self.spec, self.name, self.model = spec, spec.name, spec.model
        self.saved = RunnerState()
        self.path: Array | None = None
        """(steps, k, k) the forecast, as of the last `predict`; None if the model is not live."""
        self._plan, self.streams, self.steps = plan, streams, plan.horizons[-1]
        self._job: Future[tuple[Any, Array | None]] | None = None

    def step(self, window: Window, observation: Observation, weights: Vector | None = None) -> None:
        """Take in the window's newest observation. A portfolio model is given its projection, and the weights."""
        first = window.usable_from(self.spec)
        if first == window.end:
            self.forget()
            return
        self._follow([observation], window.end - 1)
        self.keep_schedule(window, first, weights)

    def keep_schedule(self, window: Window, first: int, weights: Vector | None) -> None:
        """Adopt and begin the refits that are due, once the newest observation is in. `first` is the oldest usable."""
        own = self.saved
        if own.refit and window.end - own.refit.last >= self._plan.refit_delay:
            self._adopt(own.refit, window, weights)
        if own.refit is None and self._due(window, first):
            refit = self._begin(window, weights)
            # The one model that needs next to no history is the book's first figure, and costs nothing to fit.
            if self.model.minimum_history <= _FEWEST_RETURNS:
                self._adopt(refit, window, weights)

    def start_refit(self, window: Window, executor: Executor) -> None:
        """A refit that is never started runs in the close that adopts it, to the same result."""
        if self.saved.refit and self._job is None:
            self._job = executor.submit(self._fitting(self.saved.refit, window))

    def refit_now(self, window: Window, weights: Vector | None = None) -> None:
        """Fit at once, if there is the history. For start-up, not for the hot path."""
        if self._enough(window, window.usable_from(self.spec)):
            self._adopt(self._begin(window, weights), window, weights)

    def usual_fits(self, window: Window) -> list[Refit]:
        """Those that the schedule has begun so far for a series that has never changed, and that `window` can serve."""
        plan, fits, origin = self._plan, [], window.usable_from(self.spec, ever=True)
        last, need = origin + self.minimum_history(window), self.minimum_history(window)
        while last <= window.end:
            if last - (first := max(window.usable_from(self.spec), last - plan.window)) >= need:
                fits.append(Refit(first, last, None, None))
            earliest, length = last + max(plan.refit_every // 5, 1), min(last - origin, plan.window)
            last = earliest + -(earliest + self.streams.key) % plan.refit_every
            if 2 * length <= plan.window:
                last = min(last, max(origin + 2 * length, earliest))
        return fits

    def backdate(self, window: Window, weights: Vector) -> None:
        """Be as if the series in `window` had always been this one's. `weights` make it of the book's observations."""
        own, fits, refits = self.saved, self.usual_fits(window), self.saved.refits
        if adopted := [fit for fit in fits if window.end - fit.last >= self._plan.refit_delay]:
            # A trade or a what-if waits for this fit, so a posterior is left to the next refit.
            self._job, self.model = None, self.model.without_posterior()
            self._adopt(adopted[-1], window, None)
            provisional, self.model = self.model is not self.spec.model, self.spec.model
            own.outdated, own.tried_at, own.tried_on = (
                provisional or own.refits == refits,
                fits[-1].last,
                fits[-1].last - fits[-1].first,
            )
            own.refit = None if fits[-1] is adopted[-1] else replace(fits[-1], weights=weights)

    def clone(self) -> "ModelRunner":
        """One that can be changed, on any thread, and leaves this as it is."""
        clone = copy(self)
        clone.saved, clone._job = copy(self.saved), None
        return clone

    def rerun(self, window: Window, observation: Observation, position: int) -> None:
        """Of a clone: take in a past observation again, with no refit, and `predict`."""
        self.path = None
        if position >= window.usable_from(self.spec):
            self._follow([observation], position)
            self.predict()

    def forget(self) -> None:
        """There is nothing to model for now. When there is, it starts with a fit."""
        own = self.saved
        own.state = own.refit = own.tried_at = own.failure = self._job = self.path = None

    def refilter(self, window: Window, past: Sequence[Observation], until: int) -> None:
        """The positions changed: run over their `recent_past` with the old parameters, and ask for new ones."""
        first = max(window.usable_from(self.spec), until - len(past))
        self._follow(past[first - (until - len(past)) :], first, again=True)
        self.outdate()

    def outdate(self) -> None:
        """Its parameters, and those of a refit that is under way, are for other positions."""
        own = self.saved
        own.outdated = True
        if own.refit:
            own.refit = replace(own.refit, overtaken=True)

    def predict(self) -> None:
        """Set `path`, as far as the longest horizon. The model fails if its forecast is no covariance."""
        self.path = None
        if self.saved.state is None:
            return
        try:
            path = self.model.forecast(self.saved.state, self.steps)
            if not (math.isfinite(np.vdot(path, path)) and path[-1, 0, 0] > 0):
                raise FitError("its forecast is not finite and positive")
            # LAPACK's Cholesky directly, since NumPy's checks take longer than a small factorisation.
            if dpotrf(path[0], lower=True, clean=False)[1]:
                raise FitError("its forecast is not positive definite")
        except Exception as error:
            self._fail(error)
        else:
            self.path = path

    def restore(self, saved: RunnerState | None, window: Window, weights: Vector | None = None) -> None:
        """Go on from what was saved; a model that is new to the book is fitted on the saved window."""
        if saved:
            self.saved = saved
        else:
            self.refit_now(window, weights)

    def minimum_history(self, window: Window) -> int:
        return max(self.model.minimum_history, 1 if window.measured else _FEWEST_RETURNS)

    def dormant(self, window: Window) -> bool:
        return self.spec.optional and not window.measured

    def health(self) -> ModelHealth:
        own = self.saved
        if own.state is None:
            return ModelHealth("failed" if own.failure else "warming_up", own.refits, own.failed_refits, {})
        indicators = self.model.indicators(own.state)
        finite = {name: float(value) for name, value in indicators.items() if math.isfinite(value)}
        return ModelHealth("live", own.refits, own.failed_refits, finite)

    def _follow(self, observations: Sequence[Observation], first: int, *, again: bool = False) -> None:
        if self.saved.state is not None:
            try:
                self.saved.state = self._filtered(self.saved.state, observations, first, again=again)
            except Exception as error:
                self._fail(error)

    def _filtered(self, state: Any, observations: Sequence[Observation], first: int, *, again: bool = False) -> Any:
        randoms = map(self.streams.at, range(first, first + len(observations)))
        return (self.model.refilter if again else self.model.update_through)(state, observations, randoms)

    def _enough(self, window: Window, first: int) -> bool:
        return window.end - first >= self.minimum_history(window)

    def _due(self, window: Window, first: int) -> bool:
        own, every = self.saved, self._plan.refit_every
        if own.tried_at is None:
            return self._enough(window, first)
        if not self._enough(window, first):
            return False
        if own.state is not None and not own.stalled and self.model.wants_renewal(own.state):
            return True
        if window.end - own.tried_at < every // 5:
            return False
        return (
            own.state is None
            or own.outdated
            # Each model has its own place in the cycle, so that they do not all refit at one close.
            or (window.end + self.streams.key) % every == 0
            or min(window.end - first, self._plan.window) >= 2 * own.tried_on
            or self.model.wants_refit(own.state)
        )

    def _begin(self, window: Window, weights: Vector | None) -> Refit:
        own = self.saved
        first = max(window.usable_from(self.spec), window.end - self._plan.window)
        own.refit, self._job = Refit(first, window.end, own.state, weights), None
        own.tried_at, own.tried_on, own.outdated = window.end, window.end - first, False
        return own.refit

    def _fitting(self, refit: Refit, window: Window) -> Callable[[], tuple[Any, Array | None]]:
        return partial(self._fit, refit, window.history(refit.first, refit.last, refit.weights))

    def _fit(self, refit: Refit, history: Callable[[], History]) -> tuple[Any, Array | None]:
        """Runs on the executor, and so reads nothing that a close changes."""
        random = self.streams.under("fit").at(refit.last)
        with np.errstate(all="ignore"):
            state = self.model.fit(history(), refit.previous, random)
            if not np.isfinite(self.model.forecast(state, 1)).all():
                raise FitError("its forecast is not finite")
            if self.spec.tails is not None:
                return state, None
            tables = [self.model.quantiles(state, horizon, random) for horizon in self._plan.horizons]
        if any(table is None for table in tables):
            return state, None
        stacked = np.array(tables)
        if not (np.isfinite(stacked).all() and (np.diff(stacked) > 0).all()):
            raise FitError("its distribution is degenerate")
        return state, stacked

    def _adopt(self, refit: Refit, window: Window, weights: Vector | None) -> None:
        own, job = self.saved, self._job
        own.refit = self._job = None
        try:
            state, tables = job.result() if job else self._fitting(refit, window)()
            state = self._filtered(state, window.history(refit.last, window.end, weights)(), refit.last)
        except Exception as error:
            own.failed_refits, own.stalled = own.failed_refits + 1, True
            if own.state is None:
                self._fail(error)
            else:
                log.info("a refit of %s failed, and its old parameters stay: %s", self.name, error)
            return
        own.state, own.tables, own.failure, own.stalled = state, tables, None, False
        own.refits += 1
        if refit.overtaken:
            self.refilter(window, recent_past(window, weights, window.end), window.end)

    def _fail(self, error: Exception) -> None:
        """Whatever one model does wrong, the book goes on without it."""
        failure = str(error) if isinstance(error, FitError) else f"{type(error).__name__}: {error}"
        if failure != self.saved.failure:
            log.warning("model %s has left the pool: %s", self.name, failure)
        self.saved.state, self.saved.failure = None, failure


def recent_past(window: Window, weights: Vector | None, until: int) -> History:
    """What a portfolio with these weights would have seen, for as long before `until` as its models remember."""
    return window.history(until - FORGETTING, until, weights)()

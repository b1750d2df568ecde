"""Why a figure is not to be relied on yet, or any more."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from connectors.messages import Status
from filters.arrays import Integers
from monitor.engine.learner import Learner
from monitor.engine.window import Window
from monitor.interval import Interval

_SETTLED = 30
"""Closes with a price, after which a symbol's variance is known well enough."""
_MOST_NAMED = 10


class Concerns:
    """Those of one book at one close."""

    def __init__(
        self,
        symbols: Sequence[str],
        interval: Interval,
        seen: Integers,
        window: Window,
        barred: Mapping[str, str],
        learners: Iterable[Learner],
    ) -> None:
        """`barred` has the models kept out for want of a covariate, each with the reason."""
        self.barred = barred
        self._symbols, self._interval, self._window = symbols, interval, window
        self._stale, self._new = interval.ticks == 0, seen < _SETTLED
        self._unseen, self._unpriced = seen == 0, np.isnan(interval.prices)
        self._all_sound = not (self._stale.any() or self._new.any() or interval.suspect)
        self._of_models = self._models(learners)

    def any_fresh(self, held: Integers) -> bool:
        """Whether the portfolio's P&L says anything of the market."""
        return self._all_sound or not (self._stale[held].all() or self._interval.lacks_returns)

    def of_portfolio(self, held: Integers, marked: bool, learners: Iterable[Learner]) -> tuple[Status, list[str]]:
        """A fault outranks warming up. The reasons list both."""
        own = self._models(learners)
        faults, waits = self._of_models[0] + own[0], self._of_models[1] + own[1]
        unpriced = self._unpriced if marked else self._unseen
        if marked or not self._all_sound:
            faults += self._listed("no price yet for", held[unpriced[held]])
        if not self._all_sound:
            faults += self._listed("stale price for", held[(self._stale & ~unpriced)[held]])
            doubts = [self._interval.suspect.get(self._symbols[place]) for place in held]
            for doubt in dict.fromkeys(filter(None, doubts)):
                places = held[[one == doubt for one in doubts]]
                faults += [f"{symbols}: {doubt}" for symbols in self._listed("suspect price for", places)]
            waits += self._listed(f"fewer than {_SETTLED} closes for", held[self._new[held]])
        return "degraded" if faults else "warming_up" if waits else "ok", faults + waits

    def _models(self, learners: Iterable[Learner]) -> tuple[list[str], list[str]]:
        faults, waits = [], []
        for learner in learners:
            name, learning = learner.name, learner.learning
            if name in self.barred:
                faults.append(f"model {name} is out of the pool: {self.barred[name]}")
            elif learning.failure:
                faults.append(f"model {name} failed: {learning.failure}")
            elif learning.state is not None or learner.dormant(self._window):
                continue
            elif learner.member.needs_measurements and self._window.end and not self._window.measured:
                faults.append(f"model {name} needs realized covariances, and the intervals have no ticks inside them")
            else:
                have = self._window.end - self._window.usable_from(learner.member)
                need = learner.minimum_history(self._window)
                waits.append(f"model {name} has {have} of {need} closes" if have < need else f"model {name} is fitting")
        return faults, waits

    def _listed(self, what: str, places: Integers) -> list[str]:
        if not np.size(places):
            return []
        more = f" and {len(places) - _MOST_NAMED} more" if len(places) > _MOST_NAMED else ""
        return [f"{what} {', '.join(self._symbols[place] for place in places[:_MOST_NAMED])}{more}"]

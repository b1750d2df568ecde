"""Why a figure is not to be relied on yet, or any more."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from connectors.schema.messages import Status
from filters.arrays import Flags
from monitor.engine.forecasting.forecaster import Forecaster
from monitor.engine.forecasting.runner import ModelRunner
from monitor.interval import Interval

_SETTLED = 30
"""Closes with a price, after which a symbol's variance is known well enough."""
_MOST_NAMED = 10


class DataQuality:
    """The faults of one book's input and models at one close, and what it still waits for."""

    def __init__(self, symbols: Sequence[str], interval: Interval, forecaster: Forecaster) -> None:
        self._symbols, self._interval, self._window = symbols, interval, forecaster.window
        self._excluded = forecaster.excluded(interval.slot.end)
        seen = forecaster.standardiser.seen if forecaster.standardiser else np.minimum(interval.ticks, 1)
        self._stale, self._new = _places(interval.ticks == 0), _places(seen < _SETTLED)
        self._unseen, self._unpriced = _places(seen == 0), _places(np.isnan(interval.prices))
        self._of_models = self._models(forecaster.runners)

    def informative(self, held: Flags) -> Flags:
        """Whether the P&L of each of the (P, k) portfolios says anything of the market."""
        if not (self._stale or self._new or self._interval.suspect):
            return np.ones(len(held), bool)
        return (held @ (self._interval.ticks > 0)) & (not self._interval.lacks_returns)

    def of_portfolio(
        self, held: Sequence[int], marked: bool, runners: Iterable[ModelRunner]
    ) -> tuple[Status, list[str]]:
        """A fault outranks warming up. The reasons list both."""
        own = self._models(runners)
        faults, waits = self._of_models[0] + own[0], self._of_models[1] + own[1]
        if unpriced := self._unpriced if marked else self._unseen:
            faults += self._listed("no price yet for", [place for place in held if place in unpriced])
        if self._stale:
            stale = [place for place in held if place in self._stale and place not in unpriced]
            faults += self._listed("stale price for", stale)
        if self._interval.suspect:
            faults += self._doubts(held)
        if self._new:
            waits += self._listed(f"fewer than {_SETTLED} closes for", [place for place in held if place in self._new])
        return "degraded" if faults else "warming_up" if waits else "ok", faults + waits

    def _doubts(self, held: Sequence[int]) -> list[str]:
        doubted = defaultdict(list)
        for place in held:
            if doubt := self._interval.suspect.get(self._symbols[place]):
                doubted[doubt].append(place)
        return [f"{self._listed('suspect price for', places)[0]}: {doubt}" for doubt, places in doubted.items()]

    def _models(self, runners: Iterable[ModelRunner]) -> tuple[list[str], list[str]]:
        faults, waits = [], []
        for runner in runners:
            name, saved = runner.name, runner.saved
            if name in self._excluded:
                faults.append(f"model {name} is out of the pool: {self._excluded[name]}")
            elif saved.failure:
                faults.append(f"model {name} failed: {saved.failure}")
            elif saved.state is not None or runner.dormant(self._window):
                continue
            elif runner.spec.needs_measurements and self._window.end and not self._window.measured:
                faults.append(f"model {name} needs realized covariances, and the intervals have no ticks inside them")
            else:
                have = self._window.end - self._window.usable_from(runner.spec)
                need = runner.minimum_history(self._window)
                waits.append(f"model {name} has {have} of {need} closes" if have < need else f"model {name} is fitting")
        return faults, waits

    def _listed(self, what: str, places: Sequence[int]) -> list[str]:
        if not places:
            return []
        more = f" and {len(places) - _MOST_NAMED} more" if len(places) > _MOST_NAMED else ""
        return [f"{what} {', '.join(self._symbols[place] for place in places[:_MOST_NAMED])}{more}"]


def _places(flags: Flags) -> set[int]:
    return set(flags.nonzero()[0].tolist())

"""Why a figure is not to be relied on yet, or any more."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from connectors.schema.messages import Status
from connectors.streams import InputFault
from filters.arrays import Flags, Integers, Vector
from monitor.engine.forecasting.runner import ModelRunner
from monitor.engine.forecasting.window import Window
from monitor.interval import Interval

_SETTLED = 30
"""Closes with a price, after which a symbol's variance is known well enough."""
_MOST_NAMED = 10


@dataclass(frozen=True)
class Reasons:
    faults: tuple[str, ...] = ()
    waits: tuple[str, ...] = ()

    def __add__(self, other: "Reasons") -> "Reasons":
        return Reasons(self.faults + other.faults, self.waits + other.waits)

    @property
    def status(self) -> Status:
        """A fault outranks warming up."""
        return "degraded" if self.faults else "warming_up" if self.waits else "ok"

    @property
    def texts(self) -> list[str]:
        return [*self.faults, *self.waits]


def informative(held: Flags, interval: Interval, symbols: Sequence[str]) -> Flags:
    """Whether the P&L of each of the (P, k) portfolios says anything of the market."""
    flags = (held @ (interval.ticks > 0) | bool(interval.ticks.all())) & (not interval.lacks_returns)
    if distorted := {symbol for symbol, verdict in interval.verdicts.items() if verdict.distorts_pnl}:
        flags &= ~(held @ np.array([symbol in distorted for symbol in symbols]))
    return flags


def model_reasons(runners: Iterable[ModelRunner], window: Window, excluded: Mapping[str, str]) -> Reasons:
    """`excluded` has the models kept out for want of a covariate, each with the reason."""
    faults, waits = [], []
    for runner in runners:
        name, saved = runner.name, runner.saved
        if name in excluded:
            faults.append(f"model {name} is out of the pool: {excluded[name]}")
        elif saved.failure:
            faults.append(f"model {name} failed: {saved.failure}")
        elif saved.state is not None or runner.dormant(window):
            continue
        elif runner.spec.needs_measurements and window.end and not window.measured:
            faults.append(f"model {name} needs realized covariances, and the intervals have no ticks inside them")
        else:
            have, need = window.end - window.usable_from(runner.spec), runner.minimum_history(window)
            waits.append(f"model {name} has {have} of {need} closes" if have < need else f"model {name} is fitting")
    return Reasons(tuple(faults), tuple(waits))


class DataQuality:
    """What is wrong with a book's prices at one time."""

    def __init__(
        self,
        symbols: Sequence[str],
        *,
        prices: Vector,
        fresh: Flags,
        seen: Integers,
        suspect: Mapping[str, str],
        faults: Sequence[InputFault],
    ) -> None:
        """`seen` counts the closes in which each symbol had a price."""
        self._symbols, self._suspect, self._faults = symbols, suspect, faults
        self._stale, self._new = _places(~fresh), _places(seen < _SETTLED)
        self._unseen, self._unpriced = _places((seen == 0) & ~fresh), _places(np.isnan(prices))

    def of(self, held: Sequence[int], marked: Flags) -> Reasons:
        """For a portfolio that holds these symbols. Where it is `marked`, a return will not do in place of a price."""
        faults, unpriced = [], []
        if self._unpriced or self._unseen:
            unpriced = [at for at in held if at in (self._unpriced if marked[at] else self._unseen)]
            faults += self._listed("no price yet for", unpriced)
        if self._stale:
            faults += self._listed("stale price for", [at for at in held if at in self._stale and at not in unpriced])
        if self._suspect:
            faults += self._doubts(held)
        for fault in self._faults:
            places = [at for at in held if self._symbols[at] in fault.symbols]
            faults += self._listed(f"{fault.reason}:", places) if fault.symbols else [fault.reason]
        new = [at for at in held if at in self._new] if self._new else []
        return Reasons(tuple(faults), tuple(self._listed(f"fewer than {_SETTLED} closes for", new)))

    def _doubts(self, held: Sequence[int]) -> list[str]:
        doubted = defaultdict(list)
        for place in held:
            if doubt := self._suspect.get(self._symbols[place]):
                doubted[doubt].append(place)
        return [f"{self._listed('suspect price for', places)[0]}: {doubt}" for doubt, places in doubted.items()]

    def _listed(self, what: str, places: Sequence[int]) -> list[str]:
        if not places:
            return []
        more = f" and {len(places) - _MOST_NAMED} more" if len(places) > _MOST_NAMED else ""
        return [f"{what} {', '.join(self._symbols[place] for place in places[:_MOST_NAMED])}{more}"]


def _places(flags: Flags) -> set[int]:
    return set(flags.nonzero()[0].tolist())

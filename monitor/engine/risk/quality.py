"""Why a figure is not to be relied on yet, or any more."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from connectors.schema.messages import Status
from connectors.streams import InputFault
from filters.arrays import Flags, Integers
from monitor.engine.forecasting.runner import ModelRunner
from monitor.engine.forecasting.window import Window
from monitor.engine.instruments.marks import Marks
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
        self, marks: Marks, fresh: Flags, seen: Integers, suspect: Mapping[str, str], faults: Sequence[InputFault]
    ) -> None:
        """`fresh` and `seen`, the closes in which each had a price, are of the factors."""
        self._marks, self._symbols, self._suspect, self._faults = marks, marks.universe.factors.names, suspect, faults
        self._stale, self._new = _places(~fresh), _places(seen < _SETTLED)
        self._unseen, self._unpriced = _places((seen == 0) & ~fresh), _places(np.isnan(marks.state.factor_prices))
        self._unquoted = _places(marks.universe.quoted & np.isnan(marks.state.prices))

    def of(self, held: Flags, marked: Flags) -> list[Reasons]:
        """For portfolios with these (P, N) instruments. Where one is `marked`, a return will not do for a price."""
        marks = self._marks
        doubts = self._stale, self._new, self._unpriced, self._unquoted, self._suspect, self._faults, marks.faults
        if not any(doubts):
            return [Reasons()] * len(held)
        rows = zip(held, marked, marks.factors_held(held), marks.factors_held(marked), strict=True)
        return [
            self._of_instruments(own.nonzero()[0].tolist(), units)
            + self._of_factors(factors.nonzero()[0].tolist(), priced, own)
            for own, units, factors, priced in rows
        ]

    def _of_instruments(self, held: Sequence[int], marked: Flags) -> Reasons:
        symbols, faults = self._marks.universe.symbols, self._marks.faults
        found = list(dict.fromkeys(faults[at] for at in held if at in faults))
        if len(found) > _MOST_NAMED:
            found[_MOST_NAMED:] = [f"{len(found) - _MOST_NAMED} more positions cannot be valued"]
        return Reasons(
            (*_listed("no price yet for", [symbols[at] for at in held if at in self._unquoted and marked[at]]), *found)
        )

    def _of_factors(self, held: Sequence[int], marked: Flags, instruments: Flags) -> Reasons:
        unpriced = [at for at in held if at in (self._unpriced if marked[at] else self._unseen)]
        faults = self._named("no price yet for", unpriced)
        stale = [at for at in held if at in self._stale and at not in unpriced]
        if stale and (doubts := self._marks.state.doubts):
            # A future whose quote is not used gives its factor no move, and has been named with the reason.
            universe = self._marks.universe
            named = [at for at in map(universe.index.get, doubts) if at is not None and instruments[at]]
            explained = {self._marks.factor[at] for at in named if universe.margined[at]}
            stale = [at for at in stale if at not in explained]
        faults += self._named("stale price for", stale)
        faults += self._doubts(held)
        if self._faults:
            names = {*(self._symbols[at] for at in held), *compress(self._marks.universe.symbols, instruments)}
            for fault in self._faults:
                hit = [symbol for symbol in fault.symbols if symbol in names]
                faults += _listed(f"{fault.reason}:", hit) if fault.symbols else [fault.reason]
        new = [at for at in held if at in self._new]
        return Reasons(tuple(faults), tuple(self._named(f"fewer than {_SETTLED} closes for", new)))

    def _doubts(self, held: Sequence[int]) -> list[str]:
        doubted = defaultdict(list)
        for place in held:
            if doubt := self._suspect.get(self._symbols[place]):
                doubted[doubt].append(place)
        return [f"{self._named('suspect price for', places)[0]}: {doubt}" for doubt, places in doubted.items()]

    def _named(self, what: str, factors: Sequence[int]) -> list[str]:
        return _listed(what, [self._symbols[at] for at in factors])


def _listed(what: str, names: Sequence[str]) -> list[str]:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return [f"{what} {', '.join(names[:_MOST_NAMED])}{more}"] if names else []


def _places(flags: Flags) -> set[int]:
    return set(flags.nonzero()[0].tolist())

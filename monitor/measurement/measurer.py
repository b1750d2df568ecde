"""Turns ticks and events, in any order and any batches, into closed intervals.

screen -> wait, in order of time -> clean -> record on the tape -> estimate -> pass the gate
"""

from bisect import insort
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from connectors.schema.events import BadFill, Confirmation, Dividend, Event, Fill, LateSplit, Split, Trade
from connectors.schema.messages import Rejection
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME, InputFault
from connectors.times import MINUTE, duration, iso
from filters.arrays import Vector
from filters.cleaning.outcomes import OUTCOMES, Outcome
from filters.cleaning.tracks import NEVER
from filters.realized.paths import Paths
from filters.state import Tree, pack, unpack
from monitor.interval import Interval, OpenInterval, Slot
from monitor.measurement.calendar import Calendar, Span
from monitor.measurement.covariance import CovarianceMeter
from monitor.measurement.gate import Gate
from monitor.measurement.pending import PendingTicks
from monitor.measurement.refusals import RefusedQuotes
from monitor.measurement.screening import Screen
from monitor.measurement.settings import MeasurementSettings
from monitor.measurement.shut_days import ShutDays
from monitor.measurement.signals import Signals
from monitor.measurement.tape import UNCONFIRMED, Tape

Watcher: TypeAlias = Callable[[Paths, int, int], None]
"""Shown the cleaned log prices of each span of trading as it ends, with its start and end."""

_GRACE = MINUTE
"""Inside an interval ticks wait this much longer than `allowed_lateness`, since no close waits for them."""
_MOST_WAITING = 200_000
"""Beyond so many waiting ticks there is no grace."""
_MOST_FAULTS = 20


class Measurer:
    def __init__(
        self, settings: MeasurementSettings, signals: Collection[str] = (), watcher: Watcher | None = None
    ) -> None:
        """`signals` names the series wanted in `Interval.signals`."""
        self.settings, self._watcher = settings, watcher
        self.calendar = Calendar(settings.calendar, duration(settings.interval))
        self.closed_until: int | None = None
        """The end of the last closed interval."""
        self._size, self._lateness = len(settings.symbols), duration(settings.allowed_lateness)
        self._counts = np.zeros(len(Outcome), np.int64)
        self._signals = Signals(signals, settings, self.calendar)
        symbols = self._signals.symbols
        self._refused = RefusedQuotes(symbols, self.calendar)
        self._shut_days = ShutDays(settings.calendar, self.calendar)
        self._screen = Screen(settings, symbols, self._counts, self._refused)
        self._pending = PendingTicks(symbols)
        self._tape = Tape(symbols, duration(settings.interval), settings.clean, self._counts, not settings.accumulates)
        self._covariance = CovarianceMeter(settings, self.calendar, self._tape)
        self._gate = Gate(settings.symbols, settings.exempt_from_gate, settings.volatility_symbols)
        self._judged = self._gate.memory
        """The gate's memory after the last interval that it has judged."""
        self._coming: list[Event] = []
        self._written = NEVER
        """Ticks up to this time are on the tape, so any more of them are late."""
        self._span: Span | None = None
        self._span_end: int | None = None
        """Where the span before the open one ended."""
        self._doubts: dict[str, str] = {}
        self._faults: list[InputFault] = []
        self._events: list[Event] = []
        self._event_prices: list[tuple[int, Vector]] = []
        self._notes: list[str] = []

    @property
    def counts(self) -> dict[str, int]:
        """Ticks by outcome since this object was made. Those that still wait are not yet among them."""
        return dict(zip(OUTCOMES, self._counts.tolist(), strict=True))

    def add(self, ticks: Ticks, events: Sequence[Event] = (), faults: Sequence[InputFault] = ()) -> list[Rejection]:
        """Take in ticks of any symbols, in any order. An event that comes late takes effect at once."""
        rejections: list[Rejection] = []
        if faults:
            self._faults = list(dict.fromkeys([*self._faults, *faults]))
            if len(self._faults) > _MOST_FAULTS:
                self._faults[_MOST_FAULTS:] = [InputFault("the input had further faults")]
        if len(ticks):
            ticks, rejections = self._screen.admit(ticks, self._written)
            self._pending.add(ticks)
        for event in events:
            late = self._is_adjustment(event) and self.closed_until is not None and event.timestamp <= self.closed_until
            if late and (split := self._late_split(event)):
                insort(self._coming, split, key=_order)
            elif late:
                detail = f"the {event.type} belongs to an interval that has closed, and is not applied"
                detail += ": it explains no move that was booked there" * isinstance(event, Split)
                record = f"{event.type} of {getattr(event, 'symbol', '')} at {iso(event.timestamp)}"
                rejections.append(Rejection(reason="late_event", detail=detail, record=record))
            else:
                insort(self._coming, event, key=_order)
        return rejections

    def advance(self, watermark: int) -> Iterator[Interval]:
        """Close the intervals that ended more than `allowed_lateness` before `watermark` and have a tick."""
        horizon = watermark - self._lateness
        while self._span or self._pending.earliest < horizon:
            span = self._span or self.calendar.span_at(self._pending.earliest)
            if span.end >= horizon:
                self._work_ahead(span, horizon)
                return
            self._write(span, span.end)
            if self._span and (interval := self._finish(span)):
                yield interval

    def running(self) -> OpenInterval:
        """The open interval as it stands, with the ticks that still wait. It changes nothing."""
        tape, size, ticks = self._tape, self._size, self._pending.peek(END_OF_TIME)
        span = self._span or (self.calendar.span_at(int(ticks.time[0])) if len(ticks) else None)
        averages, doubts = None, self._doubts
        base, _ = tape.last()
        growths = {time: np.nan_to_num(then / base, nan=1.0)[:size] for time, then in self._event_prices}
        with tape.tentatively():
            if span:
                adjustments = [one for one in self._coming if self._is_adjustment(one)]
                until = min([span.end, *map(_last_before, adjustments)])
                if not self._span:
                    tape.begin(span.start, span.end, self._reopens(span))
                tape.write(_between(ticks, span.start, until))
                (move_times, moves), averages = self._covariance.moves(span), self._covariance.averages(span)
                doubts = self._run_ahead(span, _between(ticks, until, END_OF_TIME), adjustments)
            else:
                move_times, moves = self._covariance.moves(None)
            doubts = self._refused.doubts(tape.tracks, END_OF_TIME) | doubts
            returns, prices, (base, times) = tape.returns(), tape.prices(), tape.last()
            counts = tape.tracks["ticks"][:size]
        latest = max(int(times.max(initial=NEVER)), self.closed_until or 0)
        events = [event for event in self.open_events if event.timestamp <= latest]
        variances = (moves**2).sum(axis=0)
        judgement = self._gate.judge(latest, returns[:size], variances, prices[:size], counts, events)
        doubts = _unconfirmed(doubts, events) | judgement.suspect
        return OpenInterval(
            returns=returns[:size],
            prices=prices[:size],
            base=base[:size],
            times=times[:size],
            suspect={symbol: doubt for symbol, doubt in doubts.items() if symbol in self.settings.symbols},
            faults=self._open_faults(),
            growths=growths,
            slot=span.slot if span else None,
            moves=moves,
            move_times=move_times,
            averages=averages,
            verdicts=judgement.verdicts,
            late_splits=tuple(event for event in events if isinstance(event, LateSplit)),
        )

    @property
    def open_events(self) -> list[Event]:
        """Those that no closed interval holds, in order of time."""
        return [*self._events, *self._coming]

    @property
    def paths(self) -> Paths:
        """A view of the cleaned log prices of the open span or, just after a close, of the one that closed."""
        return self._tape.paths.first(self._size)

    @property
    def keeps_earlier_default(self) -> bool:
        """Whether it was restored from a state that was measured before `rolling` became the default."""
        return self._covariance.keeps_earlier_default

    def save(self) -> Tree:
        """As of the last close. Ticks and events stamped after it must be added again after `restore`."""
        return {
            "closed_until": self.closed_until,
            "tape": self._tape.save(),
            "signals": self._signals.save(),
            "faults": pack(list(self._open_faults())),
            "gate": pack(self._gate.memory),
            "covered_until": self._screen.covered_until,
            "covariance": self._covariance.save(),
        }

    def restore(self, tree: Tree, by_default: bool = True) -> None:
        """Take up saved state, before anything is added. Symbols are matched by name.

        `by_default` says that the settings under which it was saved left the choice of estimator open.
        """
        self.closed_until = self._span_end = tree["closed_until"]
        self._written = NEVER if self.closed_until is None else self.closed_until
        self._tape.restore(tree["tape"])
        self._signals.restore(tree["signals"])
        self._covariance.restore(
            tree.get("covariance", {"earlier_default": by_default and self.closed_until is not None})
        )
        self._faults = unpack(tree.get("faults", []))
        self._screen.covered_until = tree.get("covered_until", NEVER)
        if "gate" in tree:
            self._judged = self._gate.memory = unpack(tree["gate"]).for_symbols(self.settings.symbols)

    def end_history(self) -> None:
        """The ticks so far came from files, and a live feed may bring them again."""
        self._screen.covered_until = int(self._tape.last()[1].max())

    def judged(self, interval: Interval) -> Interval:
        """An interval with what the gate makes of it. For one that was closed elsewhere, `adopt` must follow."""
        variances = None if interval.realized is None else interval.realized.diagonal()
        judgement = self._gate.judge(
            interval.slot.end, interval.returns, variances, interval.prices, interval.ticks, interval.events
        )
        self._judged = judgement.memory
        if not (judgement.verdicts or interval.suspect):
            return interval
        suspect = _unconfirmed(interval.suspect, interval.events) | judgement.suspect
        return replace(interval, suspect=suspect, verdicts=judgement.verdicts)

    def afterthoughts(self, events: Sequence[Event]) -> list[Event]:
        """Of events in closed intervals, the splits and confirmations that still have a move to explain."""
        splits = {split.symbol: split for split in map(self._late_split, events) if split}
        return [*splits.values(), *(one for one in events if isinstance(one, Confirmation) and self._gate.awaits(one))]

    def adopt(self, interval: Interval) -> None:
        """Go on from an interval that was closed elsewhere, such as a row of a daily table."""
        self.closed_until = self._span_end = self._written = interval.slot.end
        self._tape.adopt(interval.prices, interval.slot.end)
        self._covariance.forget()
        self._gate.memory = self._judged

    def _late_split(self, event: Event) -> LateSplit | None:
        if not isinstance(event, Split):
            return None
        waiting = any(isinstance(one, LateSplit) and one.symbol == event.symbol for one in self.open_events)
        return None if waiting else self._gate.late_split(event)

    def _run_ahead(self, span: Span, ticks: Ticks, adjustments: list[Event]) -> dict[str, str]:
        """For `running`: follow prices past splits and into later spans. Gives the doubts about the last ones."""
        tape = self._tape
        tape.drop_paths()
        while len(ticks):
            if (time := int(ticks.time[0])) > span.end:
                earlier, span = span, self.calendar.span_at(time)
                tape.begin(span.start, span.end, self.calendar.shut_between(earlier.end, span.start) > 0)
            while adjustments and adjustments[0].timestamp <= time:
                self._adjust(adjustments.pop(0))
            until = min([span.end, *map(_last_before, adjustments[:1])])
            tape.write(_between(ticks, span.start, until))
            ticks = _between(ticks, until, END_OF_TIME)
        return tape.doubts(self._pending.latest)

    def _open_faults(self) -> tuple[InputFault, ...]:
        late = sorted(self._screen.late_symbols)
        return (*self._faults, *([InputFault("ticks came too late to be used", tuple(late))] if late else ()))

    def _work_ahead(self, span: Span, horizon: int) -> None:
        """Clean and sample what is surely complete, which bounds both memory and the work left for the close."""
        grace = _GRACE if len(self._pending) < _MOST_WAITING else 0
        # In a silence the watermark runs on by the wall clock, and says nothing of the ticks to come.
        until = min(horizon, self._pending.latest) - grace - 1
        if self._pending.earliest <= until and self._pending.worth_ordering:
            self._write(span, until)
            if self._span:
                self._covariance.advance(span, self._written)

    def _write(self, span: Span, until: int) -> None:
        """Put the ticks up to a time on the tape, and apply each event at its place among them."""
        if self._pending.earliest <= span.start:
            outside = self._take(min(span.start, until))
            self._counts[Outcome.OUTSIDE_HOURS] += len(outside)
            self._shut_days.note(outside.time)
            self._signals.observe(outside, None)
        if not self._span:
            if self._pending.earliest > until:
                return
            self._begin(span)
        while self._coming and self._coming[0].timestamp <= until:
            self._events.append(event := self._coming.pop(0))
            # A fill has its own price.
            if not isinstance(event, Fill | BadFill):
                self._write_ticks(span, _last_before(event))
                self._written = max(self._written, _last_before(event))
                self._apply(event)
        self._write_ticks(span, until)

    def _write_ticks(self, span: Span, until: int) -> None:
        if self._pending.earliest <= until:
            for written in self._covariance.write(span, self._take(until)):
                self._signals.observe(written, span.slot)

    def _take(self, until: int) -> Ticks:
        ticks = self._pending.take(until)
        self._written = int(ticks.time[-1])
        return ticks

    def _apply(self, event: Event) -> None:
        if isinstance(event, Split | Dividend) and self._is_adjustment(event):
            symbol = self._signals.symbols.index(event.symbol)
            if factor := self._adjust(event):
                for _, prices in self._event_prices:
                    prices[symbol] *= factor
            elif not np.isnan(self._tape.prices()[symbol]):
                self._notes.append(f"a {event.type} of {event.symbol} would leave no positive price, and was ignored")
        self._event_prices.append((event.timestamp, self._tape.prices()))

    def _adjust(self, event: Event) -> float | None:
        """Restate the tape's earlier prices for a split or dividend. Gives the factor, if there is a sound one."""
        assert isinstance(event, Split | Dividend)
        symbol = self._signals.symbols.index(event.symbol)
        factor = 1 / event.ratio if isinstance(event, Split) else 1 - event.amount / self._tape.prices()[symbol]
        if not 0 < factor < np.inf:
            return None
        self._tape.rescale(symbol, event.timestamp, factor)
        return factor

    def _is_adjustment(self, event: Event) -> bool:
        return isinstance(event, Split | Dividend) and event.symbol in self._signals.symbols

    def _reopens(self, span: Span) -> bool:
        return self._span_end is not None and self.calendar.shut_between(self._span_end, span.start) > 0

    def _begin(self, span: Span) -> None:
        self._tape.begin(span.start, span.end, self._reopens(span))
        self._span = span

    def _finish(self, span: Span) -> Interval | None:
        """End the span, and the interval too unless it goes on after a break."""
        self._doubts = doubts = self._tape.finish()
        if self._watcher:
            self._watcher(self.paths, span.start, span.end)
        self._covariance.finish(span)
        self._span, self._span_end, self._written = None, span.end, span.end
        if span.end < span.slot.end:
            self._begin(self.calendar.span_at(span.end + 1))
            return None
        suspect = {symbol: reason for symbol, reason in doubts.items() if symbol in self.settings.symbols}
        tracks = self._tape.tracks[: self._size]
        if np.count_nonzero(tracks["ticks"]) or (suspect and (tracks["price"] > 0).any()):
            return self._close(span.slot, suspect)
        return None

    def _close(self, slot: Slot, suspect: dict[str, str]) -> Interval:
        size, (realized, estimator, notes) = self._size, self._covariance.close()
        refused = self._refused.doubts(self._tape.tracks, slot.end)
        suspect = {symbol: why for symbol, why in refused.items() if symbol in self.settings.symbols} | suspect
        self._refused.forget(slot.end)
        returns, prices, ticks = self._tape.close()
        if self.closed_until is not None and self.closed_until != slot.start - slot.gap:
            slot = replace(slot, gap=max(self.calendar.shut_between(self.closed_until, slot.start), 0))
        events = tuple(self._events)
        interval = Interval(
            slot,
            returns=returns[:size],
            prices=prices[:size],
            ticks=ticks[:size],
            realized=realized,
            estimator=estimator,
            notes=tuple(dict.fromkeys([*notes, *self._notes])),
            suspect=suspect,
            events=events,
            event_prices=np.array([then[:size] for _, then in self._event_prices]) if self._event_prices else None,
            faults=self._open_faults(),
        )
        self.closed_until, self._notes, self._faults = slot.end, [], []
        self._events, self._event_prices = [], []
        self._screen.late_symbols.clear()
        interval = self.judged(interval)
        self._gate.memory = self._judged
        if self._signals.wanted:
            return replace(interval, signals=self._signals.close(interval, prices, ticks, self.paths))
        return interval


def _unconfirmed(doubts: Mapping[str, str], events: Sequence[Event]) -> dict[str, str]:
    """A user's confirmation stands in for the tick that would confirm a jump."""
    confirmed = {event.symbol for event in events if isinstance(event, Confirmation)}
    return {name: why for name, why in doubts.items() if not (name in confirmed and why.startswith(UNCONFIRMED))}


def _last_before(event: Event) -> int:
    """The last time stamp whose ticks precede an event. A tick at the time of a split is in the new shares."""
    return event.timestamp - 1 if isinstance(event, Split | Dividend) else event.timestamp


def _order(event: Event) -> tuple[int, int, str]:
    """Trades with one stamp stay in the order in which they came."""
    return event.timestamp, _last_before(event), "positions" if isinstance(event, Trade) else event.type


def _between(ticks: Ticks, after: int, until: int) -> Ticks:
    return ticks.take(slice(*ticks.time.searchsorted([after, until], "right")))

"""Series measured beside the returns. A signal is named `kind:subject`, like `price:VIX` or `order_flow:SPY`."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from connectors.errors import InputError
from connectors.schema.events import Announcement, Event
from connectors.schema.ticks import Ticks
from connectors.times import DAY, duration
from filters.arrays import Integers, Vector
from filters.order_flow.measures import standardised_surprise
from filters.order_flow.spline_garch import TIME_OF_DAY
from filters.realized.paths import Paths
from filters.state import Tree
from monitor.interval import Interval, Slot
from monitor.measurement.calendar import Calendar
from monitor.measurement.flow import FLOW_KINDS, FlowMeter
from monitor.measurement.liquidity import LIQUIDITY_KINDS, LiquidityMeter
from monitor.measurement.phases import PhaseMeter
from monitor.measurement.settings import MeasurementSettings

_OF_TRADES = (*FLOW_KINDS, *LIQUIDITY_KINDS)
_KINDS = ("price", *_OF_TRADES, "surprise", "phase")
_WHOLE_BOOK = "*"


class Signals:
    def __init__(self, names: Collection[str], settings: MeasurementSettings, calendar: Calendar) -> None:
        symbols, subjects = settings.symbols, _subjects(set(names) - {TIME_OF_DAY})
        named = [subject for kind in ("price", *_OF_TRADES) for subject in subjects[kind] if subject != _WHOLE_BOOK]
        self.symbols = tuple(dict.fromkeys([*symbols, *named]))
        """The book's, then those that only signals need."""
        self.wanted = bool(names)
        self._priced = {f"price:{symbol}": self.symbols.index(symbol) for symbol in subjects["price"]}
        self._prices: dict[str, float] = {}
        """From outside trading hours, of which the tape knows nothing."""
        self._flowing = {
            (kind, subject): list(range(len(symbols))) if subject == _WHOLE_BOOK else [self.symbols.index(subject)]
            for kind in _OF_TRADES
            for subject in subjects[kind]
        }
        wanted = [symbol for members in self._flowing.values() for symbol in members]
        self._liquidity = LiquidityMeter(self.symbols) if any(map(subjects.get, LIQUIDITY_KINDS)) else None
        self._meter = FlowMeter(self.symbols, wanted, self._liquidity) if wanted else None
        self._releases = {name: {"count": 0, "size": 0.0, "carried": 0.0} for name in subjects["surprise"]}
        # One meter gives all the phases of a pair of markets.
        pairs = {subject.partition(":")[2]: subject for subject in subjects["phase"]}
        self._phases = [PhaseMeter(subject, settings) for subject in pairs.values()]
        self._calendar, self._timed = calendar, TIME_OF_DAY in names
        self._daily = duration(settings.interval) >= DAY

    def observe(self, ticks: Ticks, slot: Slot | None) -> None:
        """Take in ticks in order of time: of an interval, or from outside trading hours, when an index may print."""
        for name, symbol in () if slot else self._priced.items():
            prices = ticks.price
            if ticks.bid is not None and ticks.ask is not None:
                prices = np.where(np.isnan(prices), ticks.bid / 2 + ticks.ask / 2, prices)
            rows = np.flatnonzero((ticks.symbol == symbol) & (prices > 0))
            if len(rows):
                self._prices[name] = float(np.median(prices[rows[ticks.time[rows] == ticks.time[rows[-1]]]]))
        if self._meter and slot:
            self._meter.observe(ticks, slot)

    def close(self, interval: Interval, prices: Vector, ticks: Integers, paths: Paths) -> dict[str, float]:
        """The signals of an interval that has passed the gate, given the cleaned prices and counts of all `symbols`.

        A price that had no tick in it is left out, so that it can go stale. So is whatever rests on doubted prices.
        """
        slot, events = interval.slot, interval.events
        doubted = [self.symbols.index(symbol) for symbol, verdict in interval.verdicts.items() if verdict.distorts_pnl]
        values, self._prices = self._prices, {}
        for name, symbol in self._priced.items():
            if symbol in doubted:
                values.pop(name, None)
            elif ticks[symbol]:
                values[name] = prices.item(symbol)
        measures = self._meter.close() if self._meter else {}
        if self._liquidity:
            ends_day = self._daily or self._calendar.following(slot, 1)[0].phase <= slot.phase
            measures |= self._liquidity.close(slot.phase, ends_day, doubted)
        for (kind, subject), members in self._flowing.items():
            if not np.isnan(measures[kind][members]).all():
                values[f"{kind}:{subject}"] = float(np.nanmean(measures[kind][members]))
        for name in self._releases:
            values[f"surprise:{name}"] = self._surprise(name, slot, events)
        # The phases are measured from the ticks, so a jump or bad prints in trading hours are in them.
        spoilt = any(verdict.distorts_pnl and verdict.variance is not None for verdict in interval.verdicts.values())
        for meter in () if spoilt else self._phases:
            values |= meter.close(slot, paths)
        if self._timed:
            values[TIME_OF_DAY] = self._calendar.following(slot, 1)[0].phase
        return values

    def save(self) -> Tree:
        """As of the last close."""
        releases = {name: dict(record) for name, record in self._releases.items()}
        liquidity = self._liquidity.save() if self._liquidity else []
        return {"flow": self._meter.save() if self._meter else None, "releases": releases, "liquidity": liquidity}

    def restore(self, tree: Tree) -> None:
        if self._meter and tree["flow"]:
            self._meter.restore(tree["flow"])
        if self._liquidity:
            self._liquidity.restore(tree.get("liquidity", []))
        self._releases = {name: dict(tree["releases"].get(name, new)) for name, new in self._releases.items()}

    def _surprise(self, name: str, slot: Slot, events: Sequence[Event]) -> float:
        """A release on the stroke of the close moves the next interval's prices, and is carried into that."""
        record = self._releases[name]
        total, record["carried"] = record["carried"], 0.0
        for event in events:
            if not isinstance(event, Announcement) or event.name != name:
                continue
            if event.expected is not None:
                record["expected"] = event.expected
            if event.actual is None or not math.isfinite(miss := event.actual - record.pop("expected", math.nan)):
                continue
            record["size"], surprise = standardised_surprise(int(record["count"]), record["size"], miss)
            record["count"] += 1
            if event.timestamp == slot.end:
                record["carried"] += surprise
            else:
                total += surprise
        return total


def _subjects(names: Collection[str]) -> dict[str, list[str]]:
    subjects: dict[str, list[str]] = {kind: [] for kind in _KINDS}
    for name in sorted(names):
        kind, _, subject = name.partition(":")
        if kind not in _KINDS or not subject or (subject == _WHOLE_BOOK and kind not in _OF_TRADES):
            raise InputError(f"unknown signal {name!r}: write one of {', '.join(_KINDS)}, a colon, and its subject")
        subjects[kind].append(subject)
    return subjects

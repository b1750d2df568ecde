"""The last quotes of futures and options. They may be negative and come by the thousand, so they skip the tape."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from connectors.schema.events import Declaration, Event, Positions
from connectors.schema.messages import Rejection
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME, InputFault
from connectors.times import MINUTE, duration
from monitor.interval import PULSE, Interval, OpenInterval, Quotes
from monitor.measurement.measurer import Measurer
from monitor.measurement.settings import MeasurementSettings

_MOST_WAITING = 50_000


class QuoteMeasurer(Measurer):
    """A measurer whose intervals have `quotes` too. Where it has a pulse, that is their last column."""

    def __init__(
        self, settings: MeasurementSettings, signals: Collection[str], quoted: Collection[str], pulse: bool
    ) -> None:
        super().__init__(
            settings.model_copy(update={"symbols": (*settings.symbols, PULSE)}) if pulse else settings, signals
        )
        self.quoted, self.has_pulse = set(quoted), pulse
        self.declared: set[str] = set()
        """The symbols that events have declared, or are about to."""
        self._measured = set(settings.symbols)
        self._quotes: list[Ticks] = []
        """With the price to use, the number of quotes that each stands for as `size`, and a crossed one's `side` 1."""
        self._waiting = self._kept = 0

    def declare(self, symbols: Collection[str]) -> None:
        self.declared.update(symbols)
        self.quoted.update(set(symbols) - self._measured)

    def add(self, ticks: Ticks, events: Sequence[Event] = (), faults: Sequence[InputFault] = ()) -> list[Rejection]:
        self.declare([event.symbol for event in events if isinstance(event, Declaration)])
        if self.quoted and len(ticks):
            # The event that declares a symbol may be read a moment after its first quotes, so unknown ones wait too.
            quotes = _as_quotes(ticks.take(~_among(ticks, self._measured)))
            late = quotes.time <= (self.closed_until or -END_OF_TIME)
            lost = quotes.take(late & (quotes.time > self._screen.covered_until) & _among(quotes, self.quoted))
            if len(lost):
                names = tuple(sorted({lost.names[symbol] for symbol in lost.symbol.tolist()}))
                faults = [*faults, InputFault("quotes came too late to be used", names)]
            self._quotes.append(quotes.take(~late))
            self._waiting += len(quotes)
            known = _among(ticks, self.quoted)
            times = ticks.time[known & self.has_pulse]
            pulse = Ticks((PULSE,), times, np.zeros(len(times), np.int32), np.ones(len(times)))
            ticks = Ticks.concatenate([ticks.take(~known), pulse])
        return super().add(ticks, events, faults)

    def advance(self, watermark: int) -> Iterator[Interval]:
        for interval in super().advance(watermark):
            yield replace(interval, quotes=self._take_quotes(interval)) if self.quoted else interval
        if self._waiting > 2 * self._kept + _MOST_WAITING:
            settled = watermark - duration(self.settings.allowed_lateness) - MINUTE
            old, new = self._divided(settled)
            self._keep([self._thinned(old, self.open_events), new])

    def running(self) -> OpenInterval:
        market = super().running()
        if not self.quoted:
            return market
        return replace(market, quotes=self._named(self._thinned(self._divided(END_OF_TIME)[0], self.open_events)))

    def _take_quotes(self, interval: Interval) -> Quotes:
        closed, later = self._divided(interval.slot.end)
        self._keep([later])
        # Those of an interval that never closed are as old as any from before the last close.
        return self._named(self._thinned(closed.take(closed.time > interval.slot.start), interval.events))

    def _divided(self, time: int) -> tuple[Ticks, Ticks]:
        self._quotes = [quotes := Ticks.concatenate(self._quotes or [_as_quotes(Ticks.empty())])]
        return quotes.take(quotes.time <= time), quotes.take(quotes.time > time)

    def _keep(self, quotes: list[Ticks]) -> None:
        used = Ticks.concatenate(quotes)
        self._quotes = [used.indexed_by(tuple(used.names[symbol] for symbol in np.unique(used.symbol).tolist()))]
        self._waiting = self._kept = len(used)

    def _thinned(self, quotes: Ticks, events: Sequence[Event]) -> Ticks:
        """In order of time, the last of each symbol in trading hours before each `positions` event, and after them."""
        quotes = quotes.take(np.lexsort((quotes.price, quotes.time)))
        trading, row = np.ones(len(quotes), bool), 0
        while row < len(quotes):
            span = self.calendar.span_at(int(quotes.time[row]))
            opens, closes = quotes.time.searchsorted([span.start, span.end], "right")
            trading[row:opens], row = False, closes
        quotes, cuts = quotes.take(trading), sorted(event.timestamp for event in events if isinstance(event, Positions))
        keys = np.searchsorted(cuts, quotes.time) * len(quotes.names) + quotes.symbol
        _, first, which = np.unique(keys[::-1], return_index=True, return_inverse=True)
        assert quotes.size is not None
        counts, last = np.bincount(which, quotes.size[::-1]), len(quotes) - 1 - first
        return replace(quotes.take(last), size=counts.astype(float)).take(np.argsort(last))

    def _named(self, quotes: Ticks) -> Quotes:
        quotes = quotes.take(_among(quotes, self.quoted))
        assert quotes.size is not None
        symbols = tuple(quotes.names[symbol] for symbol in quotes.symbol.tolist())
        return Quotes(symbols, quotes.time, quotes.price, np.asarray(quotes.side) > 0, quotes.size.astype(np.int64))


def _among(ticks: Ticks, symbols: Collection[str]) -> np.ndarray:
    return np.array([name in symbols for name in ticks.names], bool)[ticks.symbol]


def _as_quotes(ticks: Ticks) -> Ticks:
    """The middle of a quote with two sides, or else the trade. A bid and ask of zero are no quote."""
    prices, crossed = ticks.price, np.zeros(len(ticks), bool)
    if ticks.bid is not None and ticks.ask is not None:
        middle = (ticks.bid + ticks.ask) / 2
        quoted = ~np.isnan(middle) & ((ticks.bid != 0) | (ticks.ask != 0))
        prices, crossed = np.where(quoted, middle, prices), ticks.bid > ticks.ask
    usable = ~np.isnan(prices) & (True if ticks.correction is None else ticks.correction == 0)
    return Ticks(ticks.names, ticks.time, ticks.symbol, prices, np.ones(len(ticks)), side=crossed.astype(np.int8)).take(
        usable
    )

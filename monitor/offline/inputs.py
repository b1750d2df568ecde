"""The files that a command is given, as batches of ticks or as the closed intervals of daily tables."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from connectors.files.daily import read_prices, read_realized, read_returns, symbols_in
from connectors.files.description import describe, unused_options
from connectors.files.event_file import read_events
from connectors.files.frequency import DAILY, Frequency
from connectors.files.layout import Layout, read_layout
from connectors.files.ordering import SortedTicks
from connectors.files.spelling import match_symbols
from connectors.files.tick_file import Batch, TickFile
from connectors.input_settings import InputSettings
from connectors.schema.events import Declaration, Event, Positions
from connectors.schema.instruments import Instrument
from connectors.streams import InputBatch
from connectors.times import iso
from monitor.interval import PULSE, Interval
from monitor.measurement.settings import MeasurementSettings
from monitor.offline.daily_rows import daily_rows
from monitor.offline.progress import progress_bar
from monitor.offline.quoted_rows import with_pulse, with_quotes

log = logging.getLogger(__name__)

_POSITION_OPTIONS = ("decimal", "encoding", "sheet")
_EVENT_OPTIONS = ("timezone", "day_first", *_POSITION_OPTIONS)


@dataclass(frozen=True)
class Inputs:
    """Tick files are parsed once, when first needed, however often they are then gone through."""

    files: Sequence[Path] = ()
    """Ticks and bars, or daily prices."""
    returns: Path | None = None
    realized: Path | None = None
    events: Sequence[Path] = ()
    settings: InputSettings = field(default_factory=InputSettings)

    def expect(self, symbols: Iterable[str], instruments: Iterable[Mapping[str, Instrument]] = ()) -> None:
        """From now on, ticks and events that spell one of these symbols another way count for it.

        Each book's `instruments` must be told before ticks are read, since an option's bid of 0 is a price.
        """
        self._wanted.update(symbols)
        self._options.update(symbol for own in instruments for symbol, one in own.items() if one.kind == "option")

    def account(self) -> list[str]:
        """How the files were read, in lines for a person. Ask once they have been gone through."""
        return describe(self._read_layouts())

    def warn_of_unused_options(self, positions: bool = False) -> None:
        """`positions` says that a file of them was read too."""
        effective = {key for layout in self._read_layouts() for key in layout.account.options}
        effective.update(_EVENT_OPTIONS if self.events else (), _POSITION_OPTIONS if positions else ())
        for warning in unused_options(self.settings, effective):
            self._warn(warning)

    @property
    def tabular(self) -> bool:
        """Whether these are daily tables, and not ticks."""
        tables = [*(layout.path for layout in self._layouts if layout.daily), self.returns, self.realized]
        table = next((path for path in tables if path), None)
        ticks = next((layout.path for layout in self._layouts if not layout.daily), None)
        if table and ticks:
            raise InputError(f"{table} is a daily table and {ticks} holds ticks; they cannot be read together")
        if not table and not ticks:
            raise InputError("there is no input; give files of ticks or daily prices, --returns or --realized")
        return ticks is None

    @property
    def frequency(self) -> Frequency:
        """Of the tables that decide the dates, once their rows have been asked for."""
        leading = [self._tables["returns"]] if self.returns else self._layouts or self._tables.values()
        found = [layout.account.frequency for layout in leading if layout.account.frequency]
        return max(found, key=lambda frequency: frequency.a_year, default=DAILY)

    def symbols(self) -> tuple[str, ...]:
        """Those of ticks in alphabetical order; those of a table in its own, if it has realized covariances too."""
        if not self.tabular:
            return tuple(sorted(self._ticks.names))
        if self.returns:
            names = symbols_in(self._tables["returns"], "returns")
        else:
            names = [name for layout in self._layouts for name in symbols_in(layout, "price")]
        if self.realized:
            measured = symbols_in(self._tables["realized"], "realized")
            names = [name for name in names if name in measured] or names or measured
        if not names:
            raise InputError(f"{self.returns or self.realized or self.files[0]} has no column of numbers")
        return tuple(dict.fromkeys(names))

    def batches(self) -> Iterator[InputBatch]:
        """Ticks and events in order of time. The last watermark is `END_OF_TIME`."""
        if self.tabular:
            raise InputError(f"{self.returns or self.realized or self.files[0]} is a daily table, and has no ticks")
        ticks = self._ticks
        ticks.rename(self._matches(ticks.names, self._wanted, "the ticks"))
        events = self._events(self._wanted, ticks.names)
        with progress_bar("Ticks", ticks.count) as advance:
            for batch in ticks.batches(events):
                yield batch
                advance(len(batch.ticks))

    def rows(self, symbols: Sequence[str], quoted: Collection[str] = ()) -> Iterator[Interval]:
        """The rows of daily tables. One that has nothing for any of these symbols is left out.

        They have the `quotes` of those that are `quoted` or that the events declare, where the tables have any.
        """
        if not self.tabular:
            raise InputError(f"{self.files[0]} holds ticks, and is no daily table")
        events, measured = self._events({*symbols, *quoted, *self._wanted}), [name for name in symbols if name != PULSE]
        wanted = {*quoted, *(event.symbol for event in events if isinstance(event, Declaration))}.difference(symbols)
        names = (
            sorted(wanted & {name for layout in self._layouts for name in symbols_in(layout, "price")})
            if wanted
            else []
        )
        quotes = read_prices(self._layouts, names, any_sign=True) if names else None
        prices = read_prices(self._layouts, measured) if self.files and measured else None
        if PULSE in symbols:
            if quotes is None or self.returns or self.realized:
                raise InputError(
                    f"the book needs the prices of {', '.join(sorted(wanted)[:8])}, and no other kind of table"
                )
            prices = with_pulse(prices, quotes)
        returns = read_returns(self._tables["returns"], symbols) if self.returns else None
        realized = read_realized(self._tables["realized"], symbols) if self.realized else None
        rows = daily_rows(symbols, prices, returns, realized, events)
        with progress_bar("Days", len(next(filter(None, (returns, prices, realized))).times)) as advance:
            for interval in with_quotes(rows, names, quotes) if quotes else rows:
                yield interval
                advance(1)

    def intervals(self, settings: MeasurementSettings, signals: Collection[str] = ()) -> Iterator[Interval]:
        """Either kind of input, for commands that have no book."""
        from monitor.measurement.measurer import Measurer

        measurer = Measurer(settings, signals)
        if self.tabular:
            for row in map(measurer.judged, self.rows(settings.symbols)):
                measurer.adopt(row)
                yield row
            return
        for batch in self.batches():
            measurer.add(batch.ticks, batch.events)
            if batch.watermark is not None:
                yield from measurer.advance(batch.watermark)

    @cached_property
    def _wanted(self) -> set[str]:
        return set()

    @cached_property
    def _options(self) -> set[str]:
        return set()

    @cached_property
    def _said(self) -> set[str]:
        return set()

    def _read_layouts(self) -> list[Layout]:
        return [*self._layouts, *self._tables.values()]

    @cached_property
    def _layouts(self) -> list[Layout]:
        # A file that two shell patterns both match must not count twice.
        paths = {Path(path).resolve(): Path(path) for path in self.files}.values()
        return [read_layout(path, self.settings, alone=len(paths) == 1) for path in paths]

    @cached_property
    def _tables(self) -> dict[str, Layout]:
        paths = {"returns": self.returns, "realized": self.realized}
        return {kind: read_layout(Path(path), self.settings) for kind, path in paths.items() if path}

    @cached_property
    def _ticks(self) -> SortedTicks:
        declared = (event for event in self._written_events if isinstance(event, Declaration))
        options = self._options | {event.symbol for event in declared if event.terms.get("kind") == "option"}
        files, ticks = [TickFile(layout, options) for layout in self._layouts], SortedTicks(self.settings)
        sizes = [layout.source.file.stat().st_size for layout in self._layouts]
        with progress_bar("Reading", sum(sizes)) as advance:
            for file, layout, size in zip(files, self._layouts, sizes, strict=True):
                ticks.add_file(_reported(file.batches(), size, advance), layout.account)
        ticks.count_unpaired()
        return ticks

    @cached_property
    def _written_events(self) -> list[Event]:
        events = [event for path in self.events for event in read_events(Path(path), self.settings)]
        return sorted(events, key=lambda event: event.timestamp)

    def _events(self, wanted: Collection[str], traded: Collection[str] = ()) -> list[Event]:
        """A symbol that has ticks of its own is no other spelling. Events may spell one symbol in several ways."""
        names = {name for event in self._written_events for name in _symbols_of(event)}.difference(traded, wanted)
        matches = {
            old: new for name in sorted(names) for old, new in self._matches([name], wanted, "the events").items()
        }
        return [_renamed(event, matches) for event in self._written_events]

    def _matches(self, found: Collection[str], wanted: Collection[str], where: str) -> dict[str, str]:
        matches, remarks = match_symbols(found, sorted(wanted))
        for remark in remarks:
            self._warn(f"in {where}, {remark}")
        return matches

    def _warn(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            log.warning(text)


def warn_of_doubts(interval: Interval) -> None:
    """For a command that learns from an interval as the gate believes it, and has no status to say so."""
    for symbol, verdict in interval.verdicts.items():
        if verdict.distorts_pnl and (verdict.withheld or verdict.variance is not None):
            reason = interval.suspect.get(symbol) or "its move is very large"
            log.warning("%s on %s is in doubt and kept from the fit: %s", symbol, iso(interval.slot.end)[:10], reason)


def _symbols_of(event: Event) -> Collection[str]:
    if isinstance(event, Positions):
        return event.exposures or event.quantities or ()
    return [symbol] if (symbol := getattr(event, "symbol", None)) else []


def _renamed(event: Event, matches: dict[str, str]) -> Event:
    old = list(_symbols_of(event))
    new = [matches.get(name, name) for name in old]
    if new == old or len(set(new)) < len(new):
        return event
    changes: dict[str, Any] = {"symbol": new[0]}
    if isinstance(event, Positions):
        key = "exposures" if event.exposures else "quantities"
        changes = {key: dict(zip(new, getattr(event, key).values(), strict=True))}
    return replace(event, **changes)


def _reported(batches: Iterator[Batch], size: int, advance: Callable[[float], None]) -> Iterator[Batch]:
    done = 0.0
    for batch in batches:
        yield batch
        advance(size * (batch.share - done))
        done = batch.share

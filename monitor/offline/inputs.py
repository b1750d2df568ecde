"""The files that a command is given, as batches of ticks or as the closed intervals of daily tables."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from connectors.errors import InputError
from connectors.files.daily import read_prices, read_realized, read_returns, symbols_in
from connectors.files.event_file import read_events
from connectors.files.layout import Layout, read_layout
from connectors.files.ordering import SortedTicks
from connectors.files.tick_file import Batch, TickFile
from connectors.input_settings import InputSettings
from connectors.schema.events import Event
from connectors.streams import InputBatch
from monitor.interval import Interval
from monitor.measurement.settings import MeasurementSettings
from monitor.offline.daily_rows import daily_rows
from monitor.offline.progress import progress_bar


@dataclass(frozen=True)
class Inputs:
    """Tick files are parsed once, when first needed, however often they are then gone through."""

    files: Sequence[Path] = ()
    """Ticks and bars, or daily prices."""
    returns: Path | None = None
    realized: Path | None = None
    events: Sequence[Path] = ()
    settings: InputSettings = field(default_factory=InputSettings)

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

    def symbols(self) -> tuple[str, ...]:
        """Those of ticks in alphabetical order; those of a table in its own, if it has realized covariances too."""
        if not self.tabular:
            return tuple(sorted(self._ticks.names))
        if self.returns:
            names = symbols_in(self._layout(self.returns), "returns")
        else:
            names = [name for layout in self._layouts for name in symbols_in(layout, "price")]
        if self.realized:
            measured = symbols_in(self._layout(self.realized), "realized")
            names = [name for name in names if name in measured] or names or measured
        if not names:
            raise InputError(f"{self.returns or self.realized or self.files[0]} has no column of numbers")
        return tuple(dict.fromkeys(names))

    def batches(self) -> Iterator[InputBatch]:
        """Ticks and events in order of time. The last watermark is `END_OF_TIME`."""
        if self.tabular:
            raise InputError(f"{self.returns or self.realized or self.files[0]} is a daily table, and has no ticks")
        events, ticks = self._events(), self._ticks
        with progress_bar("Ticks", ticks.count) as advance:
            for batch in ticks.batches(events):
                yield batch
                advance(len(batch.ticks))

    def rows(self, symbols: Sequence[str]) -> Iterator[Interval]:
        """The rows of daily tables. One that has nothing for any of these symbols is left out."""
        if not self.tabular:
            raise InputError(f"{self.files[0]} holds ticks, and is no daily table")
        prices = read_prices(self._layouts, symbols) if self.files else None
        returns = read_returns(self._layout(self.returns), symbols) if self.returns else None
        realized = read_realized(self._layout(self.realized), symbols) if self.realized else None
        with progress_bar("Days", len(next(filter(None, (returns, prices, realized))).times)) as advance:
            for interval in daily_rows(symbols, prices, returns, realized, self._events()):
                yield interval
                advance(1)

    def intervals(self, settings: MeasurementSettings, signals: Collection[str] = ()) -> Iterator[Interval]:
        """Either kind of input, for commands that have no book."""
        if self.tabular:
            yield from self.rows(settings.symbols)
            return
        from monitor.measurement.measurer import Measurer

        measurer = Measurer(settings, signals)
        for batch in self.batches():
            measurer.add(batch.ticks, batch.events)
            if batch.watermark is not None:
                yield from measurer.advance(batch.watermark)

    def _layout(self, path: Path) -> Layout:
        return read_layout(Path(path), self.settings)

    @cached_property
    def _layouts(self) -> list[Layout]:
        # A file that two shell patterns both match must not count twice.
        return [self._layout(path) for path in {Path(path).resolve(): path for path in self.files}.values()]

    @cached_property
    def _ticks(self) -> SortedTicks:
        files, ticks = [TickFile(layout) for layout in self._layouts], SortedTicks(self.settings)
        sizes = [layout.path.stat().st_size for layout in self._layouts]
        with progress_bar("Reading", sum(sizes)) as advance:
            for file, size in zip(files, sizes, strict=True):
                ticks.add_file(_reported(file.batches(), size, advance))
        return ticks

    def _events(self) -> list[Event]:
        events = [event for path in self.events for event in read_events(Path(path), self.settings)]
        return sorted(events, key=lambda event: event.timestamp)


def _reported(batches: Iterator[Batch], size: int, advance: Callable[[float], None]) -> Iterator[Batch]:
    done = 0.0
    for batch in batches:
        yield batch
        advance(size * (batch.share - done))
        done = batch.share

"""The realized covariance of the open interval: which estimator measures it, and what that keeps from span to span."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from connectors.schema.ticks import Ticks
from connectors.times import DAY, duration
from filters.arrays import Integers, Matrix
from filters.realized import rolling
from filters.realized.choices import OUTER_PRODUCT
from filters.realized.cholcov import CHUNK
from filters.realized.estimation import FALLBACK, Estimation, Measurement, are_bars, rolling_step
from filters.realized.paths import Paths
from filters.realized.sampling import CalendarGrid
from filters.realized.synchronised import SUBGRIDS
from filters.state import Tree, pack, unpack
from monitor.interval import Averages
from monitor.measurement.calendar import Calendar, Span
from monitor.measurement.settings import MeasurementSettings
from monitor.measurement.tape import Tape

_MOST_NAMED = 10


class CovarianceMeter:
    def __init__(self, settings: MeasurementSettings, calendar: Calendar, tape: Tape) -> None:
        self._settings, self._calendar, self._tape = settings, calendar, tape
        self._size, self._sampling, self._step = len(settings.symbols), settings.sampling_scheme, settings.calendar_step
        self._accumulates, self._rolls_by_default = settings.accumulates, settings.rolls_by_default
        self._rolling_step = rolling_step(self._sampling, self._step)
        self._daily = duration(settings.interval) == DAY
        self.keeps_earlier_default = False
        """Whether it measures as before `rolling` was the default, since a book's models have learned on that."""
        self._estimation: Estimation | None = None
        self._untaken = 0
        """The ticks of the open span since the accumulator last took any."""
        self._measurements: list[Measurement] = []
        self._moves: list[tuple[Integers, Matrix]] = []
        """The sampled returns of the open interval's finished spans."""
        self._window = self._window_at_close = rolling.Window.blank(self._size)

    def write(self, span: Span, ticks: Ticks) -> Iterator[Ticks]:
        """Put ticks on the tape, and give back in parts what `Tape.write` does.

        An accumulator takes them after a fixed count and not after each batch, so that batches change no bit.
        """
        while self._accumulates and self._untaken + len(ticks) >= CHUNK:
            count = int(ticks.time.searchsorted(ticks.time[CHUNK - self._untaken - 1], "right"))
            yield self._tape.write(ticks.take(slice(count)))
            self._estimate(span).accumulate(self._paths)
            self._tape.paths.thin(span.start, self._step // SUBGRIDS)
            ticks, self._untaken = ticks.take(slice(count, None)), 0
        self._untaken += len(ticks)
        if len(ticks):
            yield self._tape.write(ticks)

    def advance(self, span: Span, written: int) -> None:
        """Sample what can no longer change, now that all ticks up to a time are on the tape."""
        if not (self._accumulates or self._may_roll):
            self._estimate(span).advance(self._paths, self._tape.final_until(written))

    def finish(self, span: Span) -> None:
        """Measure a span that has ended."""
        if self._rolls():
            goes_on = self._calendar.is_open(span.end + 1) and not self._has_bars()
            estimation = Estimation("rolling", self._sampling, self._step, span.start, span.end, self._window)
            self._measurements.append(estimation.finish(self._paths, goes_on))
            self._window = self._measurements[-1].window or self._window
        elif self._has_returns() or (self._estimation and self._estimation.has_accumulated):
            self._measurements.append(self._estimate(span).finish(self._paths))
        self._estimation, self._untaken = None, 0
        self._moves = [*self._moves, self._sampled(span)] if span.end < span.slot.end else []

    def close(self) -> tuple[Matrix | None, str, list[str]]:
        """The interval's realized covariance, the estimator that gave it, and notes on fallbacks and repairs."""
        parts, self._measurements, self._window_at_close = self._measurements, [], self._window
        if not parts:
            return None, OUTER_PRODUCT, []
        notes = [note for part in parts for note in part.notes]
        if borrowed := sorted({symbol for part in parts for symbol in part.borrowed}):
            names = ", ".join(self._settings.symbols[symbol] for symbol in borrowed[:_MOST_NAMED])
            names += f" and {len(borrowed) - _MOST_NAMED} more" * (len(borrowed) > _MOST_NAMED)
            notes.append(f"too few common ticks for cholcov in the rows of {names}; used {FALLBACK} there")
        return reduce(np.add, (part.covariance for part in parts)), parts[-1].estimator, notes

    def moves(self, span: Span | None) -> tuple[Integers, Matrix]:
        """The open interval's (n, k) returns on a grid of the clock, after the times at which they end."""
        parts = [(np.empty(0, np.int64), np.empty((0, self._size))), *self._moves]
        parts += [self._sampled(span)] if span else []
        return np.concatenate([times for times, _ in parts]), np.concatenate([moves for _, moves in parts])

    def averages(self, span: Span) -> Averages | None:
        """Those of the open span, if `rolling` is to measure it and it is a whole interval."""
        if self._daily or not self._rolls():
            return None
        step, latest = self._rolling_step, int(self._tape.last()[1].max())
        rows, pace = self._window.averages(self._paths, span.start, min(max(latest, span.start + 1), span.end), step)
        lag = 0.0 if self._window.carried is None else rolling.WINDOW / 2 * step / self._window.pace
        return Averages(rows, len(rows) - rolling.CARRIED, lag, rolling.INDEPENDENT * step / pace)

    def forget(self) -> None:
        """An interval has been closed elsewhere."""
        self._window = self._window_at_close = rolling.Window.blank(self._size)

    def save(self) -> Tree:
        """As of the last close."""
        tree: Tree = {"earlier_default": self.keeps_earlier_default}
        if self._may_roll:
            tree |= {"symbols": list(self._settings.symbols), "window": pack(self._window_at_close)}
        return tree

    def restore(self, tree: Tree) -> None:
        self.keeps_earlier_default = self._rolls_by_default and tree["earlier_default"]
        self._rolls_by_default &= not self.keeps_earlier_default
        if "window" in tree and self._may_roll:
            saved = {symbol: place for place, symbol in enumerate(tree["symbols"])}
            places = [saved.get(symbol, -1) for symbol in self._settings.symbols]
            self._window = self._window_at_close = unpack(tree["window"]).for_symbols(np.array(places))

    @property
    def _may_roll(self) -> bool:
        return self._rolls_by_default or self._settings.estimator == "rolling"

    @property
    def _paths(self) -> Paths:
        return self._tape.paths.first(self._size)

    def _has_returns(self) -> bool:
        """One return is no more than its own outer product."""
        return max(self._tape.paths.lengths[: self._size].tolist()) > 2

    def _has_bars(self) -> bool:
        """They have too little noise to be worth the lag of `rolling`, unless that was asked for."""
        return self._rolls_by_default and are_bars(self._paths)

    def _rolls(self) -> bool:
        return self._may_roll and (self._window.carried is not None or (self._has_returns() and not self._has_bars()))

    def _estimate(self, span: Span) -> Estimation:
        if self._estimation is None:
            self._estimation = Estimation(self._settings.estimator, self._sampling, self._step, span.start, span.end)
        return self._estimation

    def _sampled(self, span: Span) -> tuple[Integers, Matrix]:
        times, prices = CalendarGrid(span.start, span.end, self._step).finish(self._paths)
        return times[1:], np.diff(prices, axis=0)

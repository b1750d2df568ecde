"""The rules that judge a tick by itself, as it arrives."""

import json
import logging
from dataclasses import replace

import numpy as np

from connectors.schema.messages import Rejection
from connectors.schema.ticks import Ticks, condition_bits
from connectors.times import iso
from filters.arrays import Flags, Integers, Vector
from filters.cleaning.codes import integer_limits
from filters.cleaning.outcomes import Outcome
from filters.cleaning.tracks import NEVER
from monitor.measurement.refusals import RefusedQuotes
from monitor.measurement.settings import MeasurementSettings

log = logging.getLogger(__name__)

_DETAILS = {
    Outcome.BAD_PRICE: "a price must be positive and finite, from 1e-30 to 1e30, and no code for a missing value",
    Outcome.CROSSED_QUOTE: "the bid is above the ask",
}


class Screen:
    def __init__(
        self, settings: MeasurementSettings, symbols: tuple[str, ...], counts: Integers, refused: RefusedQuotes
    ) -> None:
        self._refused = refused
        self._symbols, self._counts, self._clean = symbols, counts, settings.clean
        self._excluded = condition_bits(settings.excluded_conditions)
        self._positions = {name: index for index, name in enumerate(symbols)}
        self._unwarned = {_letters(name): name for name in symbols}
        self.late_symbols: set[str] = set()
        """Those that have had a late tick. Its owner empties it."""
        self.covered_until = NEVER
        """A late tick up to this time is no loss, since the book has had it from a file."""
        self._names: tuple[str, ...] = ()
        self._strangers: set[str] = set()
        """The last batch's names, which need no second look."""
        self._lookup = np.array([-1], np.int32)

    def admit(self, ticks: Ticks, after: int) -> tuple[Ticks, list[Rejection]]:
        """The ticks worth keeping, indexed by our symbols, and a rejection for each that is no price at all.

        A trade at such a price stays, at 0 or below, since it puts its symbol's last price in doubt.
        """
        ticks = self._indexed(ticks)
        ticks = self._without(ticks, ticks.symbol < 0, Outcome.UNKNOWN_SYMBOL)
        if (late := ticks.time <= after).any():
            lost = late & (ticks.time > self.covered_until)
            self.late_symbols.update(self._symbols[symbol] for symbol in np.unique(ticks.symbol[lost]))
            ticks = self._without(ticks, late, Outcome.LATE)
        if self._clean and ticks.correction is not None:
            ticks = self._without(ticks, ticks.correction != 0, Outcome.CORRECTED)
        if self._clean and ticks.conditions is not None:
            ticks = self._without(ticks, ticks.conditions & self._excluded != 0, Outcome.SALE_CONDITION)
        ticks, rejections = self._sound_quotes(ticks)
        bad = ~possible(ticks.price)
        if ticks.bid is not None:
            bad &= ~np.isnan(ticks.price) | np.isnan(ticks.bid)
        if bad.any():
            rejections += _rejections(ticks, bad, Outcome.BAD_PRICE)
            ticks = replace(ticks, price=np.where(bad & ~(ticks.price < 0), 0.0, ticks.price))
        return ticks, rejections

    def _indexed(self, ticks: Ticks) -> Ticks:
        # `Ticks.indexed_by` would build its table anew for every small batch.
        if ticks.names != self._names:
            self._names = ticks.names
            self._lookup = np.array([*(self._positions.get(name, -1) for name in ticks.names), -1], np.int32)
            self._point_out_lookalikes(ticks.names)
        return Ticks(**{**vars(ticks), "names": self._symbols, "symbol": self._lookup.take(ticks.symbol)})

    def _point_out_lookalikes(self, names: tuple[str, ...]) -> None:
        """They are not matched, since some are other securities: BCpC is not BCPC, nor ABC.L ABCL."""
        for name in set(names) - self._strangers - self._positions.keys():
            if (ours := self._unwarned.pop(_letters(name), None)) is not None:
                log.warning(
                    f"ticks of {name!r} are left out, as the book's symbol is {ours!r}. If the two are one, "
                    "spell it in the book as the feed does"
                )
        self._strangers = set(names)

    def _without(self, ticks: Ticks, dropped: Flags, outcome: Outcome) -> Ticks:
        count = np.count_nonzero(dropped)
        if not count:
            return ticks
        self._counts[outcome] += count
        return ticks.take(np.flatnonzero(~dropped))

    def _sound_quotes(self, ticks: Ticks) -> tuple[Ticks, list[Rejection]]:
        if ticks.bid is None or ticks.ask is None:
            return (ticks if ticks.bid is ticks.ask else replace(ticks, bid=None, ask=None)), []
        priced = possible(ticks.bid) & possible(ticks.ask)
        sound = priced & (ticks.bid <= ticks.ask) if self._clean else priced
        if sound.all():
            return ticks, []
        alone = np.isnan(ticks.price)
        faults = {Outcome.BAD_PRICE: alone & ~priced, Outcome.CROSSED_QUOTE: alone & priced & ~sound}
        rejections = []
        for outcome, rows in faults.items():
            self._counts[outcome] += np.count_nonzero(rows)
            rejections += _rejections(ticks, rows, outcome)
        self._refused.note(ticks.time[alone & ~sound], ticks.symbol[alone & ~sound])
        # A trade that comes with an unsound quote is still a trade.
        ticks = replace(ticks, bid=np.where(sound, ticks.bid, np.nan), ask=np.where(sound, ticks.ask, np.nan))
        return ticks.take(np.flatnonzero(sound | ~alone)), rejections


def possible(prices: Vector) -> Flags:
    """Within these bounds no return, P&L or variance can overflow."""
    coded = integer_limits(np.ascontiguousarray(prices).ravel()).reshape(prices.shape)
    return (prices >= 1e-30) & (prices <= 1e30) & ~coded


def _letters(symbol: str) -> str:
    return "".join(filter(str.isalnum, symbol)).casefold()


def _rejections(ticks: Ticks, rows: Flags, outcome: Outcome) -> list[Rejection]:
    columns = {name: column for name, column in ticks.columns().items() if name in ("price", "bid", "ask")}
    rejections = []
    for row in np.flatnonzero(rows):
        prices = {name: float(column[row]) for name, column in columns.items() if not np.isnan(column[row])}
        record = {"timestamp": iso(ticks.time[row]), "symbol": ticks.names[ticks.symbol[row]], **prices}
        rejections.append(Rejection(reason=outcome.name.lower(), detail=_DETAILS[outcome], record=json.dumps(record)))
    return rejections

"""Trades, quotes and bars from one file, in the file's order."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from connectors.codecs.records import CODED_FIELDS, PROBLEMS, rejection, settle_prices, symbol_places
from connectors.codecs.stamps import UNKNOWN, Times, explain_times, read_times
from connectors.errors import InputError
from connectors.event_time import LEAP
from connectors.files.ahead import ahead
from connectors.files.clock import no_clock
from connectors.files.layout import Layout
from connectors.files.names import plain, says_utc
from connectors.files.numbers import read_numbers
from connectors.files.sheet import Block
from connectors.input_settings import option
from connectors.schema.messages import Rejection
from connectors.schema.ticks import Ticks
from connectors.times import MINUTE, duration

_PRICES = ("price", "bid", "ask")
_LOOKS_SCALED = 10_000


@dataclass(frozen=True)
class Batch:
    ticks: Ticks
    """A quote of one side only has NaN for the other."""
    rejections: list[Rejection]
    share: float


class TickFile:
    """Making one raises every question that the file leaves open."""

    def __init__(self, layout: Layout, options: Collection[str] = ()) -> None:
        """`options` are the symbols for which nothing may be bid."""
        self._layout, self._settings = layout, layout.settings
        self._fields = {field: at for field, at in layout.fields.items() if field not in ("returns", "realized")}
        if layout.clock.form == "numbered":
            raise no_clock(layout.sheet)
        self._wide = self._symbol_columns()
        if self._wide:
            self._fields = {}
        self._columns = [*self._fields.values(), *self._wide]
        numbers = [self._fields[field] for field in (*_PRICES, "size") if field in self._fields]
        self._decimal = layout.decimal([*numbers, *self._wide])
        sample = layout.sample(self._columns)
        prices = {field: self._numbers(sample, at) for field, at in self._fields.items() if field in _PRICES}
        if questions := list(self._questions(sample, prices)):
            raise InputError(f"{layout.path}: " + ". Also, ".join(questions))
        self._shift = self._bar_shift(sample)
        self._quoted = "bid" in prices and "ask" in prices
        # Among the quotes of several venues, 0 is one venue's want of a bid, unless that is how all are written.
        venues = any(plain(name) in ("ex", "venue") for name in layout.header)
        self._zero_is_unchanged = self._quoted and (not venues or _one_sided(prices["bid"], prices["ask"]).mean() > 0.5)
        # A file that writes 0 for the side that has not changed does so for asks too.
        self._options = options if self._quoted and _zero_asks(prices["bid"], prices["ask"]) < 0.1 else ()
        self._record(sample)

    def batches(self) -> Iterator[Batch]:
        read, refused, first, account = 0, 0, None, self._layout.account
        for batch in ahead(map(self._batch, ahead(self._layout.blocks(self._columns)))):
            read, refused = read + len(batch.ticks), refused + len(batch.rejections)
            first = first or next(iter(batch.rejections), None)
            if len(batch.ticks):
                times = [int(batch.ticks.time.min()), int(batch.ticks.time.max()), *(account.span or ())]
                account.span = min(times), max(times)
            yield batch
        account.used, account.left_out["unreadable"] = read, refused
        if first and not read:
            raise InputError(f"no row can be read. The first is at {first.origin}: {first.detail}")
        if first:
            self._layout.account.warn(
                f"{refused} of {read + refused} rows are set aside. The first is at {first.origin}: {first.detail}"
            )

    def _record(self, sample: Block) -> None:
        layout, settings, account = self._layout, self._settings, self._layout.account
        account.columns |= dict.fromkeys(self._wide, "price")
        account.zone = "times in the zones that they name"
        stamps = layout.clock.stamps(sample)
        if (stamps.offset[stamps.clock != UNKNOWN] == UNKNOWN).any() and settings.timezone:
            account.zone = f"times in {settings.timezone}"
            if not says_utc(layout.header[layout.clock.columns[-1]]):
                account.options.add("timezone")
        elif not stamps.offset[stamps.clock != UNKNOWN].any():
            account.zone = "times in UTC"
        account.options |= {"price_scale", "max_closure"}
        if "symbol" not in self._fields and not self._wide:
            account.options.add("symbol")
            account.note(f"its symbol is {settings.symbol}")
        if self._shift or (settings.bar_shift and not duration(settings.bar_shift)):
            account.options.add("bar_shift")
            account.note(f"each row counts {settings.bar_shift} after its stamp")
        elif layout.unnamed_bars and settings.bar_shift is None:
            account.warn(f"{layout.path} seems to hold bars; if they are stamped at their start, give --bar-shift")
        if self._quoted and {"price", "bid"} <= set(account.columns.values()):
            taken = "quote, as named" if layout.quotes_first else "price, unless that is 0"
            account.note(f"a row with both a price and a quote counts as its {taken}")

    def _symbol_columns(self) -> tuple[int, ...]:
        """The columns of prices, in a file that has one for each symbol."""
        layout, fields = self._layout, self._fields.keys()
        if "price" in fields or {"bid", "ask"} <= fields:
            return ()
        named = sum(map(bool, layout.header)) - sum(bool(layout.header[at]) for at in layout.clock.columns)
        if {"symbol", "size", "bid", "ask"} & fields or layout.bars or not 0 < len(layout.numeric) == named:
            raise layout.missing("price")
        return layout.numeric

    def _bar_shift(self, sample: Block) -> int:
        """Closes alone are known for bars by their round stamps, so that ticks under the same settings stay put."""
        shift = duration(self._settings.bar_shift or "0s")
        if not shift or self._layout.stamped_at_end:
            return 0
        clock = self._layout.clock.stamps(sample).clock
        return shift if self._layout.bars or not (clock[clock != UNKNOWN] % min(shift, MINUTE)).any() else 0

    def _questions(self, sample: Block, prices: dict[str, NDArray[np.float64]]) -> Iterator[str]:
        layout, settings = self._layout, self._settings
        stamps = layout.clock.stamps(sample)
        unzoned = stamps.offset[stamps.clock != UNKNOWN] == UNKNOWN
        if settings.timezone is None and unzoned.sum() > len(unzoned) / 2:
            yield f"its times name no zone; give {option('timezone', 'America/New_York')}"
        if "symbol" not in self._fields and not self._wide and settings.symbol is None:
            yield layout.symbol_question()
        if layout.bars and not self._layout.stamped_at_end and settings.bar_shift is None:
            yield (
                f"it holds bars, and a bar counts at its end; give their length as {option('bar_shift', '1m')} "
                "if they are stamped at their start, or 0s if at their end"
            )
        values = np.concatenate([[], *prices.values()])
        values = values[np.isfinite(values) & (values > 0)]
        if settings.price_scale is None and len(values) and values.min() >= _LOOKS_SCALED and not (values % 1).any():
            doubt = f"prices such as {values[0]:.0f} may be scaled; give {option('price_scale', '10000')}, or 1 if not"
            if not layout.sheet.labelled:
                yield doubt
            elif len(values) > 20 and not (values % 100).any():
                self._layout.account.warn(f"{layout.path}: {doubt}")

    def _batch(self, block: Block) -> Batch:
        written = self._layout.clock.written(block)
        time = read_times(written, self._settings)
        names, columns = self._values(block)
        stray = _strays(time) if self._wide else _strays(time) & ~_ends_of_groups(columns["symbol"], len(names))
        rows = np.arange(len(block))
        if self._wide:
            rows = rows.repeat(len(self._wide))[filled := ~np.isnan(columns["price"])]
            time, stray, columns = time[rows], stray[rows], {name: each[filled] for name, each in columns.items()}
        priced = self._settle_quotes(names, columns) if self._quoted else settle_prices(columns)
        ticks = Ticks(names, time + self._shift, **columns)
        refused = [(fault.line, "malformed", fault.detail, fault.text) for fault in block.faults]
        good = priced & (time != UNKNOWN) & (ticks.symbol >= 0) & ~stray
        if not good.all():
            untimed = rows[time == UNKNOWN]
            why = dict(zip(untimed, explain_times(written.take(untimed), self._settings), strict=True))
            for at in np.flatnonzero(~good):
                row = rows[at]
                reason = "symbol" if ticks.symbol[at] < 0 else "out_of_time" if stray[at] else "price"
                problem = ("timestamp", why[row]) if row in why else (reason, PROBLEMS[reason])
                if text := block.text(row):
                    refused.append((block.lines[row], *problem, text))
            ticks = ticks.take(good)
        path = self._layout.path
        rejections = [rejection(kind, why, text, f"{path}, line {line}") for line, kind, why, text in sorted(refused)]
        return Batch(ticks, rejections, block.share)

    def _settle_quotes(self, names: tuple[str, ...], columns: dict[str, NDArray]) -> NDArray[np.bool_]:
        """As `settle_prices`, but one side is enough: the other becomes NaN, and is later carried forward."""
        bid, ask, price = columns["bid"], columns["ask"], columns["price"]
        quoted = (bid > 0) | (ask > 0)
        columns["price"] = np.where(quoted & (self._layout.quotes_first | (price == 0)), np.nan, price)
        if self._zero_is_unchanged:
            option = np.array([*(name in self._options for name in names), False])[columns["symbol"]]
            columns["bid"] = np.where(quoted & (bid == 0) & ~option, np.nan, bid)
            columns["ask"] = np.where(quoted & (ask == 0), np.nan, ask)
        return settle_prices(columns) | (quoted & ~np.isinf(bid) & ~np.isinf(ask))

    def _values(self, block: Block) -> tuple[tuple[str, ...], dict[str, NDArray]]:
        if self._wide:
            price = np.column_stack([self._numbers(block, at) for at in self._wide]).ravel()
            symbol = np.tile(np.arange(len(self._wide), dtype=np.int32), len(block))
            names = tuple(self._layout.header[at] for at in self._wide)
            return names, {"symbol": symbol, "price": price / (self._settings.price_scale or 1)}
        names = (self._settings.symbol or "",)
        columns: dict[str, NDArray] = {"symbol": np.zeros(len(block), np.int32), "price": np.full(len(block), np.nan)}
        for field, at in self._fields.items():
            if field == "symbol":
                values, indices = distinct(block.cells[at].cast(pa.string()))
                names, places = symbol_places(values)
                columns[field] = places.take(indices)
            elif field in CODED_FIELDS:
                code, kind = CODED_FIELDS[field]
                values, indices = distinct(block.cells[at])
                columns[field] = np.fromiter(map(code, values), kind, len(values))[indices]
            elif field == "size":
                columns[field] = self._numbers(block, at)
            else:
                columns[field] = self._numbers(block, at) / (self._settings.price_scale or 1)
        return names, columns

    def _numbers(self, block: Block, column: int) -> NDArray[np.float64]:
        return read_numbers(block.cells[column], self._decimal)


def distinct(column: pa.Array) -> tuple[list, NDArray[np.int32]]:
    """A column's different values, None among them, and each cell's place in that list."""
    encoded = column.dictionary_encode(null_encoding="encode")
    return encoded.dictionary.tolist(), encoded.indices.to_numpy()


def _one_sided(bid: NDArray[np.float64], ask: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (bid > 0) != (ask > 0)


def _zero_asks(bid: NDArray[np.float64], ask: NDArray[np.float64]) -> float:
    """Their share of the quotes that have a bid."""
    return float(np.mean(ask[bid > 0] == 0)) if (bid > 0).any() else 0.0


def _ends_of_groups(symbol: NDArray[np.int32], count: int) -> NDArray[np.bool_]:
    """Where rows come one symbol after another, each symbol's first and last: time starts anew between them."""
    ends = np.zeros(len(symbol), bool)
    changes = np.flatnonzero(symbol[1:] != symbol[:-1])
    if len(changes) < count:
        ends[changes] = ends[changes + 1] = True
    return ends


def _strays(time: Times) -> NDArray[np.bool_]:
    """Lone ticks more than a day from two neighbours that agree, in a block that is otherwise in order.

    Sorting would hide them, by moving them to where their stamps say.
    """
    stray = np.zeros(len(time), bool)
    if not len(time) or int(time.max()) - int(time.min()) <= LEAP:
        return stray
    known = np.flatnonzero(time != UNKNOWN)
    steps = np.diff(time[known])
    if len(steps) < 2 or max(steps.max(), -steps.min()) <= LEAP:
        return stray
    if min((steps > MINUTE).sum(), (steps < -MINUTE).sum()) <= max(2, len(steps) // 100):
        out, back = np.abs(steps[:-1]), np.abs(steps[1:])
        stray[known[1:-1]] = np.minimum(out, back) > LEAP + 10.0 * np.abs(steps[:-1] + steps[1:])
    return stray

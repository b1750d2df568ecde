"""What a file's columns mean. What the file cannot say, and the settings do not, is asked for."""

import datetime
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from connectors.codecs.stamps import UNKNOWN, Stamps, day_comes_first
from connectors.errors import InputError
from connectors.files.account import Account
from connectors.files.clock import Clock, find_clock
from connectors.files.dates import Dating, all_dates
from connectors.files.formats import open_sheet
from connectors.files.names import candidates, find, listed, named, plain
from connectors.files.numbers import decimal_evidence, is_numeric
from connectors.files.prices import Paths, choose_price, is_close
from connectors.files.row_kinds import mixed_rows
from connectors.files.selection import selected
from connectors.files.sheet import Block, Sheet
from connectors.files.source import Source, open_source
from connectors.input_settings import RECORD_KEY, RECORD_TIMESTAMP, TICK_FIELDS, InputSettings, option
from connectors.times import DAY, duration

MAX_ROWS = 20_000_000
MAX_DATES = 200_000
"""The rows of a table that has one for each date."""
MAX_CELLS = 100_000_000

_INDEX_NAMES = ("", "Unnamed: 0", "__index_level_0__")
_EXTENSIONS = "csv|tsv|txt|jsonl?|parquet|xls[xmb]?|ods|gz|bz2|zst|xz|zip"


@dataclass(frozen=True)
class Layout:
    source: Source
    sheet: Sheet
    clock: Clock
    fields: dict[str, int]
    """The column of each field that has one, the time aside."""
    numeric: tuple[int, ...]
    """The named columns of numbers, the time aside."""
    daily: bool
    """Whether its rows are dates, and not moments."""
    dating: Dating
    account: Account
    unnamed_bars: bool = False
    """Whether the values are those of bars, under names that are not known."""

    @property
    def path(self) -> Path:
        return self.sheet.path

    @property
    def header(self) -> tuple[str, ...]:
        return self.sheet.header

    @property
    def settings(self) -> InputSettings:
        """With what the file and its name show filled in."""
        return self.clock.settings

    @property
    def bars(self) -> bool:
        named_so = all(find(field, self.header) is not None for field in ("open", "high"))
        return named_so or (self.unnamed_bars and "price" not in self.settings.fields)

    @property
    def stamped_at_end(self) -> bool:
        return any(plain(self.header[at]) in ("closetime", "endtime") for at in self.clock.columns[-1:])

    @property
    def quotes_first(self) -> bool:
        """Whether the user named the quote and not the price."""
        given = self.settings.fields.keys()
        return {"bid", "ask"} <= self.fields.keys() and bool({"bid", "ask"} & given) and "price" not in given

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        """With the columns of the time."""
        return self.sheet.blocks(sorted({*self.clock.columns, *columns}))

    def sample(self, columns: Sequence[int]) -> Block:
        return next(filter(len, self.blocks(columns)))

    def column(self, name: str) -> int | None:
        return _only(self.sheet, [place for place in named(name, self.header) if place not in self.clock.columns])

    def symbol_question(self) -> str:
        if "{symbol}" in (self.settings.name_pattern or ""):
            return f"its name does not fit `name_pattern`, {self.settings.name_pattern!r}"
        return (
            f"it does not say which symbol it holds; give {option('symbol', 'NAME')}, or for several files "
            f"--name-pattern '{{symbol}}.csv', or name the column with --field symbol=NAME"
        )

    def missing(self, field: str) -> InputError:
        given = f", and none is called {self.settings.fields[field]}" if field in self.settings.fields else ""
        return InputError(
            f"{self.path}: which of its columns ({listed(self.header)}) holds the {field} is not known{given}; "
            f"name it with --field {field}=NAME (or `fields` under [input])"
        )

    def decimal(self, columns: Sequence[int]) -> str:
        """The decimal mark of these columns. Reads on while every number is like 1,234."""
        if self.settings.decimal:
            self.account.options.add("decimal")
            return self.settings.decimal
        doubtful = None
        for block in self.sheet.blocks(columns):
            counts, either = decimal_evidence(cells[:2000] for cells in block.cells.values())
            if min(counts.values()) > max(counts.values()) / 10 + 1:
                raise InputError(f"{self.path} has both decimal points and decimal commas; use one of them throughout")
            if any(counts.values()):
                if counts["comma"] > counts["point"]:
                    self.account.note("its numbers have a decimal comma")
                return max(counts, key=counts.__getitem__)
            doubtful = doubtful or either
            if len(block) and self.sheet.separator != ";" and "," not in (doubtful or ""):
                return "point"
        if doubtful:
            raise InputError(
                f"{self.path}: the mark in numbers such as {doubtful!r} may part decimals or thousands; "
                f"give {option('decimal', 'point or --decimal comma')}"
            )
        return "point"


def read_layout(path: Path, settings: InputSettings, alone: bool = False) -> Layout:
    """If the file is `alone`, `symbol` can be meant for no other."""
    source, account = open_source(path), Account()
    own = {field: name for field, name in settings.fields.items() if name not in (RECORD_KEY, RECORD_TIMESTAMP)}
    settings = _with_name(source.file if source.sheet else path, settings.model_copy(update={"fields": own}), account)
    sheet = selected(open_sheet(source, settings, account), settings.where, account)
    sample = next(filter(len, sheet.blocks(range(len(sheet.header)))), None)
    if sample is None:
        raise InputError(f"{sheet.path} has no rows that fit its header ({listed(sheet.header)})")
    clock = find_clock(sheet, sample, settings)
    others = [at for at, name in enumerate(sheet.header) if name not in _INDEX_NAMES and at not in clock.columns]
    numeric = tuple(column for column in others if is_numeric(sample.cells[column]))
    found = _candidates(sheet, sample, others, numeric, settings)
    fields = {field: at for field, columns in found.items() if (at := _only(sheet, columns)) is not None}
    stamps = clock.stamps(sample)
    dating = Dating.of(stamps, settings.timezone)
    layout = Layout(source, sheet, clock, fields, numeric, False, dating, account)
    layout = replace(layout, daily=_is_daily(layout, sample, stamps))
    if layout.daily:
        layout = replace(layout, dating=_dating(layout, stamps))
    paths = Paths(sample, stamps.clock, fields.get("symbol"))
    if "symbol" not in fields:
        layout = replace(layout, unnamed_bars=not layout.bars and paths.look_like_bars(numeric))
    _settle_price(layout, found["price"], paths, alone)
    if not layout.daily and "price" in fields and not layout.quotes_first:
        unused = [at for at in others if at not in fields.values() and at not in account.columns]
        if question := mixed_rows(sheet.header, sample, paths, fields["price"], unused):
            raise InputError(f"{sheet.path}: {question}")
    _record(layout, sample, found, settings)
    return layout


def _candidates(
    sheet: Sheet, sample: Block, others: list[int], numeric: tuple[int, ...], settings: InputSettings
) -> dict[str, list[int]]:
    """The columns that could fill each field, the likeliest first."""
    found: dict[str, list[int]] = {}
    for field in (*TICK_FIELDS[1:], "returns", "realized"):
        if field in settings.fields:
            columns = named(settings.fields[field], sheet.header) or named(field, sheet.header)
        else:
            taken = {at for name in settings.fields.values() for at in named(name, sheet.header)}
            columns = [
                at
                for at in candidates(field, sheet.header)
                if at not in taken and _fits(field, at, sheet, sample, numeric, bool(found.get("symbol")))
            ]
        found[field] = [at for at in columns if at in others]
    return found


def _settle_price(layout: Layout, found: list[int], paths: Paths, alone: bool) -> None:
    fields, header, settings = layout.fields, layout.header, layout.settings
    if "price" in settings.fields:
        return
    quotes = [fields["bid"], fields["ask"]] if {"bid", "ask"} <= fields.keys() else []
    if layout.quotes_first:
        found = [at for at in found if not is_close(header[at])]
    price, choice = choose_price(header, found, quotes, paths, layout.daily)
    if choice:
        layout.account.note(choice)
    fields.pop("price", None)
    if price is not None:
        fields["price"] = price
    elif alone and settings.symbol and len(layout.numeric) == 1 and not fields:
        fields["price"] = layout.numeric[0]
    if price is not None and is_close(header[price]) and not layout.daily and not layout.bars:
        moving = [at for at in layout.numeric if at not in fields.values() and paths.near(at, price)]
        if paths.stands_still(price, moving):
            name = header[max(moving, key=paths.moves)]
            raise InputError(
                f"{layout.path}: {header[price]} stands still all day while {name} moves, as an earlier close would; "
                f"name the price with --field price={name} (or `fields` under [input])"
            )


def _record(layout: Layout, sample: Block, found: dict[str, list[int]], given: InputSettings) -> None:
    """Enters what is known so far in the account."""
    account, header, clock = layout.account, layout.header, layout.clock
    roles = {at: field for field, at in layout.fields.items() if sample.cells[at].null_count < len(sample)}
    roles |= {at: "date" if layout.daily or at == clock.date_column else "time" for at in clock.columns}
    if layout.daily:
        # Of a table's fields only one is read, and which depends on how the table is given.
        roles = {at: role for at, role in roles.items() if role in ("date", "symbol")}
    account.columns |= roles
    for field, name in given.fields.items():
        columns = clock.columns if field in ("timestamp", "date") else [layout.fields.get(field, -1)]
        if set(columns) & set(named(name, header)) and name not in account.absent:
            account.options.add(f"fields.{field}")
    rivals = {"symbol": found["symbol"], "timestamp": [*clock.columns[-1:], *candidates("timestamp", header)]}
    for field, columns in rivals.items():
        passed = [header[at] for at in columns if at not in account.columns and (field == "symbol" or not layout.daily)]
        if passed and columns[0] in account.columns and field not in given.fields:
            account.note(
                f"the {field} is {header[columns[0]]}, and not {' or '.join(passed)}; "
                f"--field {field}=NAME picks another"
            )
    if clock.form in ("time_of_day", "from_midnight") and clock.date_column is None:
        account.options.add("date")
    if clock.form == "from_midnight":
        account.options.add("time_unit")
    if clock.columns and day_comes_first(sample.cells[clock.columns[0]][:200]):
        account.options.add("day_first")
        account.note(f"its dates have the {'day' if layout.settings.day_first else 'month'} first")


def _only(sheet: Sheet, columns: list[int]) -> int | None:
    """The first, unless another has the same name."""
    if len(columns) > 1 and plain(sheet.header[columns[0]]) == plain(sheet.header[columns[1]]):
        raise InputError(
            f"{sheet.path}: columns {columns[0] + 1} and {columns[1] + 1} are both called "
            f"{sheet.header[columns[0]]}; rename or remove one"
        )
    return columns[0] if columns else None


def _fits(field: str, column: int, sheet: Sheet, sample: Block, numeric: tuple[int, ...], long: bool) -> bool:
    """Whether a column holds what its name suggests: SYM, PX and ID are also symbols, and `id` may be anything."""
    name, cells = sheet.header[column], sample.cells[column]
    if field == "symbol":
        return column not in numeric or plain(name) in ("symbol", "ticker", "instrument", "code")
    if field == "trade_id" and plain(name) == "id":
        return bool(pc.count_distinct(cells).as_py() > 0.9 * len(cells))
    if field == "price" and name in ("PX", "PRC", "MID", "LTP"):
        return len(numeric) <= 2 or long or (name == "LTP" and find("size", sheet.header) is not None)
    return True


def _is_daily(layout: Layout, sample: Block, stamps: Stamps) -> bool:
    clock, fields = layout.clock, layout.fields
    read = stamps.clock != UNKNOWN
    written, within = np.divmod(stamps.clock[read], DAY)
    offsets = stamps.offset[read]
    if clock.form not in ("time_of_day", "from_midnight"):
        if not within.any() and ("symbol" not in fields or (offsets == UNKNOWN).all()):
            return True
        symbols = sample.cells[fields["symbol"]] if "symbol" in fields else None
        # One stamp at five in the morning does not show that it is New York's midnight.
        telling = not within.any() or len(np.unique(written)) > 1
        if telling and all_dates(*layout.dating.days(stamps), symbols) and not _meant_as_ticks(layout, within, offsets):
            return True
    return not {"symbol", "price", "bid"} & fields.keys() and len(np.unique(written)) == len(written) > 2


def _meant_as_ticks(layout: Layout, within: np.ndarray, offsets: np.ndarray) -> bool:
    """Whether midnights are moments after all: the ends of bars, or starts that `bar_shift` takes to a close."""
    shift = layout.settings.bar_shift
    if layout.stamped_at_end or ("price" not in layout.fields and "bid" in layout.fields):
        return True
    if not within.any() and not offsets.any():
        return shift is not None or layout.clock.column not in candidates("date", layout.header)
    return shift is not None and duration(shift) != DAY and bool((offsets != UNKNOWN).all())


def _dating(layout: Layout, first: Stamps) -> Dating:
    """From all the rows, if the first are in UTC and no midnights: a later symbol may be of another zone."""
    dating, account = layout.dating, layout.account
    if ((first.offset == 0) & (first.clock != UNKNOWN) & (first.clock % DAY != 0)).any():
        check_size(layout, 1)
        parts = [layout.clock.stamps(block) for block in layout.blocks([])]
        first = Stamps(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("clock", "offset")))
        dating = Dating.of(first, dating.timezone)
    known = first.clock != UNKNOWN
    days, midnight = dating.days(first)
    account.zone = "dates as written"
    if (midnight != replace(dating, timezone=None, eves=()).days(first)[1]).any():
        if (midnight != replace(dating, eves=()).days(first)[1]).any():
            account.zone = "dates of local midnights"
            account.note(
                "its stamps fall late on Sundays and never on Fridays, in UTC, so each is taken for the midnight that "
                "begins the next date"
            )
        else:
            account.zone = f"dates in {dating.timezone}"
            account.options.add("timezone")
    elif (first.offset[known] == 0).all() and (first.clock - days)[known & ~midnight].min(initial=DAY) % DAY >= DAY / 2:
        account.note(f"if its stamps are midnights of a zone east of UTC, give {option('timezone', 'ZONE')}")
    return dating


def check_size(layout: Layout, columns: int) -> None:
    """Of a table of which so many columns are to be read whole."""
    long = "symbol" in layout.fields or not layout.daily or bool(layout.settings.where)
    most = min(MAX_ROWS if long else MAX_DATES, MAX_CELLS // columns)
    if layout.sheet.longer_than(most):
        raise InputError(
            f"{layout.path} has over {most:,} rows, and a table is read whole. It may have {MAX_ROWS:,} rows if they "
            f"name their symbols, else {MAX_DATES:,}, and {MAX_CELLS:,} cells that are read; keep only what you need"
        )


def _with_name(path: Path, settings: InputSettings, account: Account) -> InputSettings:
    """The settings with the symbol and date that the file's name gives."""
    if settings.name_pattern is None:
        return settings
    parts = {"{symbol}": r"(?P<symbol>.+?)", "{date}": r"(?P<date>\d{4}-?\d\d-?\d\d)", "*": ".*"}
    pieces = re.split(r"(\{symbol\}|\{date\}|\*)", settings.name_pattern)
    pattern = "".join(parts.get(piece, re.escape(piece)) for piece in pieces)
    # The pattern may name directories above the file, and may leave out its extensions.
    name = "/".join(path.absolute().parts[-1 - settings.name_pattern.count("/") :])
    match = re.fullmatch(pattern + rf"(?:\.(?:{_EXTENSIONS}))*", name, re.IGNORECASE)
    if not match:
        return settings
    account.options.add("name_pattern")
    found: dict[str, object] = {}
    if symbol := match.groupdict().get("symbol"):
        found["symbol"] = symbol.upper()
    if date := match.groupdict().get("date"):
        try:
            found["date"] = datetime.date.fromisoformat(date.replace("-", ""))
        except ValueError:
            raise InputError(f"{path}: {date} in its name is not a year, a month and a day") from None
    return settings.model_copy(update=found)

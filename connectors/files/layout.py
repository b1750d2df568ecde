"""What a file's columns mean. What the file cannot say, and the settings do not, is asked for."""

import datetime
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from connectors.codecs.stamps import UNKNOWN
from connectors.errors import InputError
from connectors.files.clock import Clock, find_clock
from connectors.files.formats import open_sheet
from connectors.files.names import candidates, find, listed, named, plain
from connectors.files.numbers import decimal_evidence, is_numeric
from connectors.files.sheet import Block, Sheet
from connectors.input_settings import TICK_FIELDS, InputSettings, option
from connectors.times import DAY

_INDEX_NAMES = ("", "Unnamed: 0", "__index_level_0__")


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    clock: Clock
    fields: dict[str, int]
    """The column of each field that has one, the time aside."""
    numeric: tuple[int, ...]
    """The named columns of numbers, the time aside."""
    daily: bool
    """Whether its rows are dates, and not moments."""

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
        return all(find(field, self.header) is not None for field in ("open", "high"))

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
            return self.settings.decimal
        doubtful = None
        for block in self.sheet.blocks(columns):
            counts, either = decimal_evidence(cells[:2000] for cells in block.cells.values())
            if min(counts.values()) > max(counts.values()) / 10 + 1:
                raise InputError(f"{self.path} has both decimal points and decimal commas; use one of them throughout")
            if any(counts.values()):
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


def read_layout(path: Path, settings: InputSettings) -> Layout:
    settings = _with_name(path, settings)
    sheet = open_sheet(path, settings)
    sample = next(filter(len, sheet.blocks(range(len(sheet.header)))), None)
    if sample is None:
        raise InputError(f"{path} has no rows that fit its header ({listed(sheet.header)})")
    clock = find_clock(sheet, sample, settings)
    others = [at for at, name in enumerate(sheet.header) if name not in _INDEX_NAMES and at not in clock.columns]
    numeric = tuple(column for column in others if is_numeric(sample.cells[column]))
    fields: dict[str, int] = {}
    for field in (*TICK_FIELDS[1:], "returns", "realized"):
        if field in settings.fields:
            found = named(settings.fields[field], sheet.header) or named(field, sheet.header)
        else:
            found = [
                each for each in candidates(field, sheet.header) if _fits(field, each, sheet, sample, numeric, fields)
            ]
            found = [each for each in found if sheet.header[each] not in settings.fields.values()]
        if (column := _only(sheet, [each for each in found if each in others])) is not None:
            fields[field] = column
    return Layout(sheet, clock, fields, numeric, _is_daily(clock, sample, fields))


def _only(sheet: Sheet, columns: list[int]) -> int | None:
    """The first, unless another has the same name."""
    if len(columns) > 1 and plain(sheet.header[columns[0]]) == plain(sheet.header[columns[1]]):
        raise InputError(
            f"{sheet.path}: columns {columns[0] + 1} and {columns[1] + 1} are both called "
            f"{sheet.header[columns[0]]}; rename or remove one"
        )
    return columns[0] if columns else None


def _fits(
    field: str, column: int, sheet: Sheet, sample: Block, numeric: tuple[int, ...], fields: dict[str, int]
) -> bool:
    """Whether a column holds what its name suggests: SYM, PX and ID are also symbols, and `id` may be anything."""
    name, cells = sheet.header[column], sample.cells[column]
    if field == "symbol":
        return column not in numeric or plain(name) in ("symbol", "ticker", "instrument", "code")
    if field == "trade_id" and plain(name) == "id":
        return bool(pc.count_distinct(cells).as_py() > 0.9 * len(cells))
    if field == "price" and name in ("PX", "PRC", "MID"):
        return len(numeric) <= 2 or "symbol" in fields
    return True


def _is_daily(clock: Clock, sample: Block, fields: dict[str, int]) -> bool:
    stamps = clock.stamps(sample)
    read = stamps.clock != UNKNOWN
    days, within = np.divmod(stamps.clock[read], DAY)
    if not within.any() and clock.form not in ("time_of_day", "from_midnight"):
        # Midnight in a named zone, beside a symbol, is how a tick that ends a day's bar is stamped.
        return "symbol" not in fields or bool((stamps.offset[read] == UNKNOWN).all())
    return not {"symbol", "price", "bid"} & fields.keys() and len(np.unique(days)) == len(days) > 2


def _with_name(path: Path, settings: InputSettings) -> InputSettings:
    """The settings with the symbol and date that the file's name gives."""
    if settings.name_pattern is None:
        return settings
    parts = {"{symbol}": r"(?P<symbol>.+?)", "{date}": r"(?P<date>\d{4}-?\d\d-?\d\d)", "*": ".*"}
    pieces = re.split(r"(\{symbol\}|\{date\}|\*)", settings.name_pattern)
    pattern = "".join(parts.get(piece, re.escape(piece)) for piece in pieces)
    # The pattern may name directories above the file, and may leave out its extensions.
    name = "/".join(path.absolute().parts[-1 - settings.name_pattern.count("/") :])
    match = re.fullmatch(pattern + r"(?:\.(?:csv|tsv|txt|jsonl?|parquet|gz|bz2|zst|xz|zip))*", name, re.IGNORECASE)
    if not match:
        return settings
    found: dict[str, object] = {}
    if symbol := match.groupdict().get("symbol"):
        found["symbol"] = symbol.upper()
    if date := match.groupdict().get("date"):
        try:
            found["date"] = datetime.date.fromisoformat(date.replace("-", ""))
        except ValueError:
            raise InputError(f"{path}: {date} in its name is not a year, a month and a day") from None
    return settings.model_copy(update=found)

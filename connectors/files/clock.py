"""Finds where a file keeps its times, and in what form."""

from dataclasses import dataclass, replace
from typing import Literal, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from connectors.codecs.stamps import UNITS, UNKNOWN, Stamps, day_comes_first, read_stamps
from connectors.errors import InputError
from connectors.files.names import candidates, listed, named, plain, says_utc
from connectors.files.numbers import is_numeric, read_numbers
from connectors.files.sheet import Block, Sheet, as_text
from connectors.input_settings import InputSettings, option
from connectors.times import DAY

SPREADSHEET_1970 = 25569
_SERIAL = r"^[1-6]\d{4}([.,]\d+)?$"
_MONTH = r"(?i)^(?:((?:18|19|20)\d\d)[-/m]?(0[1-9]|1[0-2])|(0?[1-9]|1[0-2]|[a-z]{3,9})[-/. ]((?:18|19|20)\d\d))$"
_COUNTERS = ("", "obs", "observation", "index", "n", "t", "no", "row", "day", "period", "time", "unnamed0")


@dataclass(frozen=True)
class Clock:
    form: Literal["stamp", "time_of_day", "from_midnight", "spreadsheet", "month", "numbered"]
    column: int | None
    """None where rows are numbered only by their order."""
    settings: InputSettings
    """With what the file itself shows: the order of day and month, and perhaps the zone."""
    date_column: int | None = None

    @property
    def columns(self) -> list[int]:
        return [column for column in (self.date_column, self.column) if column is not None]

    def written(self, block: Block) -> pa.Array:
        """The block's times in one column that `connectors.codecs.stamps` reads."""
        cells = pa.array(block.lines - 1) if self.column is None else block.cells[self.column]
        if self.form == "stamp":
            return cells
        if self.form == "time_of_day":
            return pc.binary_join_element_wise(self._dates(block), as_text(cells), " ")
        if self.form == "month":
            return _month_ends(cells)
        numbers = read_numbers(pc.replace_substring(as_text(cells), ",", "."), "point")
        if self.form == "from_midnight":
            counted = numbers * UNITS[self.settings.time_unit or "s"]
            midnight = read_stamps(self._dates(block), self.settings.day_first).clock
            valid = (counted >= 0) & (counted < 2 * DAY) & (midnight != UNKNOWN)
            return pa.array(midnight + np.where(valid, counted, 0).round().astype(np.int64), pa.timestamp("ns"), ~valid)
        days = numbers - (SPREADSHEET_1970 if self.form == "spreadsheet" else 1)
        valid = np.abs(days) < 1e5
        return pa.array((np.where(valid, days, 0) * 86_400_000).round().astype(np.int64), pa.timestamp("ms"), ~valid)

    def stamps(self, block: Block) -> Stamps:
        return read_stamps(self.written(block), self.settings.day_first)

    def _dates(self, block: Block) -> pa.Array:
        if self.date_column is None:
            return pa.repeat(str(self.settings.date), len(block))
        return as_text(block.cells[self.date_column])


def find_clock(sheet: Sheet, sample: Block, settings: InputSettings) -> Clock:
    clock = _locate(sheet, sample, settings)
    if clock.column is not None and says_utc(sheet.header[clock.column]):
        settings = settings.model_copy(update={"timezone": "UTC"})
    if settings.day_first is None and clock.columns:
        settings = settings.model_copy(update={"day_first": _day_first(sheet, clock.columns[0])})
    return replace(clock, settings=settings)


def _locate(sheet: Sheet, sample: Block, settings: InputSettings) -> Clock:
    def columns(field: str) -> list[int]:
        return named(settings.fields.get(field, "\0"), sheet.header) or candidates(field, sheet.header)

    cells = sample.cells
    dated = next((column for column in columns("date") if _holds_stamps(cells[column])), None)
    months = [at for at, name in enumerate(sheet.header) if plain(name) in ("month", "period", "yyyymm")]
    for column in (*columns("date"), *months, 0) if dated is None and not settings.time_unit else ():
        if _mostly(cells[column], _MONTH, 0.8) and not any(_holds_stamps(cells[at]) for at in columns("timestamp")):
            return Clock("month", column, settings)
    for column in columns("timestamp"):
        if _holds_stamps(cells[column]):
            return Clock("stamp", column, settings)
        if form := _form_within_day(sheet, cells[column], column, dated, settings):
            return Clock(form, column, settings, dated)
    # A column that the user named is not passed over for another.
    given = [at for field in ("timestamp", "date") for at in named(settings.fields.get(field, "\0"), sheet.header)]
    if given and dated not in given:
        if not _mostly(cells[given[0]], _SERIAL):
            return _numbered(sample, given[0], settings) or _refuse(sheet, sample, given[0])
        return Clock("spreadsheet", given[0], settings)
    if dated is not None:
        return Clock("stamp", dated, settings)
    for column in (*columns("timestamp"), *columns("date")):
        if _mostly(cells[column], _SERIAL):
            return Clock("spreadsheet", column, settings)
    for column, values in cells.items():
        if (column == 0 or not is_numeric(values)) and _holds_stamps(values):
            return Clock("stamp", column, settings)
    if plain(sheet.header[0]) in _COUNTERS and (clock := _numbered(sample, 0, settings)):
        return clock
    for column in (*columns("timestamp"), *columns("date")):
        _refuse(sheet, sample, column)
    if all(map(is_numeric, cells.values())):
        return Clock("numbered", None, settings)
    raise no_clock(sheet)


def _numbered(sample: Block, column: int, settings: InputSettings) -> Clock | None:
    numbers = read_numbers(sample.cells[column], "point")
    return Clock("numbered", column, settings) if numbers[0] in (0, 1) and (np.diff(numbers) == 1).all() else None


def _refuse(sheet: Sheet, sample: Block, column: int) -> NoReturn:
    raise InputError(
        f"{sheet.path}, line {sample.lines[0]}: {str(sample.cells[column][0])!r} under {sheet.header[column]} is "
        "not a date or time; write it like 2013-10-07T13:30:00Z, or as an epoch number in full"
    )


def no_clock(sheet: Sheet) -> InputError:
    return InputError(
        f"{sheet.path}: none of the columns ({listed(sheet.header)}) holds dates or times that can be read; "
        "name it with --field timestamp=NAME (or `fields` under [input])"
    )


def _form_within_day(
    sheet: Sheet, values: pa.Array, column: int, dated: int | None, settings: InputSettings
) -> Literal["time_of_day", "from_midnight"] | None:
    """Raises the question that times without a date leave open."""
    where = f"{sheet.path}: times such as {str(values[0])!r}"
    if _mostly(values, r"^\d\d?:\d\d") or (
        dated is not None and not settings.time_unit and _mostly(values, r"^([01]\d|2[0-3])[0-5]\d[0-5]\d$", 1)
    ):
        form: Literal["time_of_day", "from_midnight"] = "time_of_day"
    elif plain(sheet.header[column]) in ("time", "timestamp") or "timestamp" in settings.fields:
        numbers = read_numbers(values, "point")
        serial = _mostly(values, r"^[2-5]\d{4}([.,]\d+)?$", 1) and dated is None and settings.date is None
        if serial or not _mostly(values, r"^\d+([.,]\d+)?$") or (len(values) > 2 and (np.diff(numbers) == 1).all()):
            return None
        form = "from_midnight"
    else:
        return None
    questions = []
    if dated is None and settings.date is None:
        questions.append(f"{option('date', 'YYYY-MM-DD')} or {option('name_pattern', 'PATTERN')} with {{date}}")
    if form == "from_midnight" and settings.time_unit is None:
        questions.append(option("time_unit", "ms"))
    if questions:
        kind = "have no date" if form == "time_of_day" else "are no epoch numbers. If they count from midnight"
        raise InputError(f"{where} {kind}, give {', and '.join(questions)}")
    return form


def _day_first(sheet: Sheet, column: int) -> bool | None:
    """Reads on until a day above 12 settles it."""
    example = None
    for block in filter(len, sheet.blocks([column])):
        cells = block.cells[column]
        answers = day_comes_first(cells) if pa.types.is_string(cells.type) else set()
        if len(answers) < 2:
            return next(iter(answers), None)
        example = example or f"line {block.lines[0]}: {str(cells[0])!r}"
    raise InputError(
        f"{sheet.path}, {example} may have the day or the month first, and the other dates do not settle it; "
        f"give {option('day_first', 'or --month-first')}"
    )


def _month_ends(cells: pa.Array) -> pa.Array:
    """2020-01, 202001 or Jan 2020 as 2020-01-31."""
    text = as_text(cells)
    firsts = pc.replace_substring_regex(text, _MONTH, r"\1\4-\2\3-01")
    clock = read_stamps(pc.if_else(pc.match_substring_regex(text, _MONTH), firsts, None)).clock
    ends = (clock.astype("datetime64[ns]").astype("datetime64[M]") + 1).astype("datetime64[D]") - 1
    return pa.array(ends, mask=clock == UNKNOWN)


def _holds_stamps(values: pa.Array) -> bool:
    values = values.drop_null()[:200]
    return any((read_stamps(values, first).clock != UNKNOWN).sum() > len(values) / 4 for first in (True, False))


def _mostly(values: pa.Array, pattern: str, share: float = 0.5) -> bool:
    text = as_text(values).drop_null()
    return len(text) > 0 and bool(pc.match_substring_regex(text, pattern).true_count >= share * len(text))

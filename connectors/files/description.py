"""Says how files were read, and which options had no effect on any of them."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence

from connectors.files.layout import Layout
from connectors.files.names import listed, plain
from connectors.input_settings import InputSettings
from connectors.times import iso

_MOST_KINDS = 10
_WHY_UNUSED = {
    "fields": "no column that is read has that name",
    "where": "no file has that column, so no row is left out",
    "columns": "the files have headers of their own",
    "symbol": "the files name their symbols",
    "date": "the files have dates of their own",
    "name_pattern": "no file's name fits it",
    "timezone": "the stamps are dates, or name their own zone",
    "day_first": "no date has a day and a month that could change places",
    "time_unit": "no time counts from midnight",
    "bar_shift": "no file holds bars within a day that are stamped at their start",
    "price_scale": "no prices are read",
    "units": "it is for --returns and --realized",
    "simple_returns": "it is for --returns",
    "sheet": "no workbook has that sheet",
    "decimal": "no numbers are read",
    "encoding": "no file is text that leaves its encoding open",
    "max_closure": "it is for ticks",
}


def describe(layouts: Sequence[Layout]) -> list[str]:
    """A few lines for each file. Files that were read alike are told of together."""
    kinds: dict[tuple, list[Layout]] = defaultdict(list)
    for layout in layouts:
        account = layout.account
        kinds[account.form, account.zone, _pace(layout), _columns(layout)].append(layout)
    lines = [line for alike in list(kinds.values())[:_MOST_KINDS] for line in _lines(alike)]
    if more := sum(map(len, list(kinds.values())[_MOST_KINDS:])):
        lines.append(f"And {more:,} more files.")
    return ["".join(letter if letter.isprintable() else "?" for letter in line) for line in lines]


def unused_options(settings: InputSettings, effective: Collection[str]) -> Iterator[str]:
    for key, value in settings.model_dump(exclude_defaults=True).items():
        flag = "--field" if key == "fields" else f"--{key.replace('_', '-')}"
        if value is False:
            flag = {"day_first": "--month-first", "simple_returns": "--log-returns"}[key]
        given = (
            {f"{key}.{name}": f"{flag} {name}={each}" for name, each in value.items()} if type(value) is dict else {}
        )
        for name, words in (given or {key: flag}).items():
            if name not in effective:
                yield f"{words} (or `{key}` under [input]) had no effect: {_WHY_UNUSED[key]}"


def _lines(alike: list[Layout]) -> Iterator[str]:
    first, accounts = alike[0].account, [layout.account for layout in alike]
    files = listed([str(layout.path) for layout in alike], 3)
    yield f"Read {files}: {'; '.join(filter(None, (first.form, _pace(alike[0]), first.zone)))}"
    yield f"  columns: {_columns(alike[0])}"
    rows = f"  rows: {sum(account.used for account in accounts):,} used"
    if ends := [time for account in accounts for time in account.span or ()]:
        rows += ", from {} to {}".format(
            *(iso(time)[: 10 if alike[0].daily else None] for time in (min(ends), max(ends)))
        )
    left_out = sum((account.left_out for account in accounts), Counter[str]())
    yield f"{rows}; left out: {', '.join(f'{count:,} {cause}' for cause, count in left_out.items()) or 'none'}"
    notes = list({note: None for account in accounts for note in account.notes})
    symbols = [note.removeprefix("its symbol is ") for note in notes if note.startswith("its symbol is ")]
    if len(symbols) > 1:
        notes = [f"their symbols are {listed(symbols)}", *(note for note in notes if not note.startswith("its symbol"))]
    yield from (f"  {note}" for note in notes)


def _pace(layout: Layout) -> str:
    if frequency := layout.account.frequency:
        rows = "" if frequency.period == "day" else f", so a horizon of 1 is one {frequency.period}"
        return frequency.name + rows
    return "a table" if layout.daily else "bars" if layout.bars else "ticks"


def _columns(layout: Layout) -> str:
    roles: dict[str, list[str]] = defaultdict(list)
    for at, role in sorted(layout.account.columns.items()):
        roles[role].append(layout.header[at] or f"column {at + 1}")
    read = "; ".join(
        names[0] if [role] == list(map(plain, names)) else f"{listed(names, 6)} ({role})"
        for role, names in roles.items()
    )
    others = [name for at, name in enumerate(layout.header) if name and at not in layout.account.columns]
    others = [name for name in others if name not in layout.account.absent]
    return f"{read}; not read: {listed(others, 8)}" if others else read

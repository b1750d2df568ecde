"""The files that stand for keys of a book. Their content takes their place, so that saved state knows what they held.

pyarrow is slow to load and most books have no such file, so the readers are imported when they are needed.
"""

import difflib
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from connectors.errors import InputError
from connectors.input_settings import InputSettings
from connectors.schema.instruments import instant
from connectors.times import DAY
from monitor.config.factors import Factors
from monitor.config.instruments import ScenarioConfig
from monitor.config.sections import BookConfig, Config

if TYPE_CHECKING:
    from connectors.files.positions import PositionsFile

_LONGEST_CLOSURE = 7 * DAY


def with_files(config: Config) -> Config:
    files: list[PositionsFile] = []
    books = {name: _book_with_files(name, config, files) for name in config.books}
    if files and "*" not in config.ignored_portfolios:
        _refuse_unread_rows(files, config)
    return config.model_copy(update={"books": books})


def _refuse_unread_rows(files: Sequence["PositionsFile"], config: Config) -> None:
    """Their risk would be missing from every total."""
    from connectors.files.spelling import bare

    rows = [each for file in files for each in file.rows()]
    taken = {identity for identity, table, row in rows if row.line in table.taken}
    ignored = set(map(bare, config.ignored_portfolios))
    for identity, table, row in rows:
        if identity not in taken and bare(owner := table.owner(row)) not in ignored and table.holds(row):
            known = {bare(name): name for book in config.books.values() for name in book.portfolios}
            near = "".join(f" (is it {known[one]}?)" for one in difflib.get_close_matches(bare(owner), known, 1))
            raise table.cells.error(
                row,
                f"no portfolio reads the rows of {owner}{near}, so their risk would be left out. Mend the name, or "
                f'give it a section with this `positions_file`; or put `ignored_portfolios = ["{owner}"]` at the top '
                "of the configuration",
            )


def _book_with_files(name: str, config: Config, files: list["PositionsFile"]) -> BookConfig:
    """Adds the files of positions that it reads to `files`."""
    book, settings = config.books[name], config.input
    if not (
        book.instruments_file
        or any(one.positions_file for one in book.portfolios.values())
        or any(one.file for one in book.scenarios.values())
    ):
        return book
    try:
        book = _with_instruments(book, settings)
        factors = book.factors
        scenarios = {key: _with_period(one, factors, settings) for key, one in book.scenarios.items()}
        book = _with_positions(book, factors, settings, files).model_copy(update={"scenarios": scenarios})
        book.check_positions(factors)
    except ValueError as error:
        raise InputError(f"book {name}: {error}") from None
    return book


def _with_instruments(book: BookConfig, settings: InputSettings) -> BookConfig:
    """Terms in the configuration itself go before the file's."""
    if book.instruments_file is None:
        return book
    from connectors.files.instruments import read_instruments

    instruments = read_instruments(book.instruments_file, settings) | book.instruments
    return book.model_copy(update={"instruments": instruments, "instruments_file": None})


def _with_positions(
    book: BookConfig, factors: Factors, settings: InputSettings, files: list["PositionsFile"]
) -> BookConfig:
    from connectors.files.positions import PositionsFile

    @functools.cache
    def opened(path: Path) -> PositionsFile:
        files.append(PositionsFile(path, factors.tradable, settings))
        return files[-1]

    portfolios = dict(book.portfolios)
    for owner, one in book.portfolios.items():
        if one.positions_file:
            kind, positions = opened(one.positions_file).read(owner)
            portfolios[owner] = one.model_copy(update={kind: positions, "positions_file": None})
    return book.model_copy(update={"portfolios": portfolios})


def _with_period(scenario: ScenarioConfig, factors: Factors, settings: InputSettings) -> ScenarioConfig:
    """The shocks of the factors that the file has a price for at both ends, or in the week before each."""
    if not (scenario.file and scenario.start and scenario.end):
        return scenario
    from connectors.files.daily import read_prices, symbols_in
    from connectors.files.layout import read_layout

    layout, shocks = read_layout(scenario.file, settings), {}
    names = [name for name in symbols_in(layout, "price") if name in factors.index] if layout.daily else []
    if names:
        table, ends = read_prices([layout], names), np.array([instant(scenario.start), instant(scenario.end)])
        for name, prices in zip(names, table.values.T, strict=True):
            times, prices = table.times[~np.isnan(prices)], prices[~np.isnan(prices)]
            rows = times.searchsorted(ends, "right") - 1
            if rows[0] >= 0 and (ends - times[rows] <= _LONGEST_CLOSURE).all():
                first, last = prices[rows].tolist()
                if factors.index[name] in factors.differences:
                    shocks[name] = last - first
                elif min(first, last) > 0:
                    shocks[name] = last / first - 1
    if not shocks:
        raise InputError(
            f"{scenario.file} has no daily prices of the book's factors on {scenario.start} and {scenario.end}"
        )
    return ScenarioConfig(shocks=shocks)

"""The files that stand for keys of a book. Their content takes their place, so that saved state knows what they held.

pyarrow is slow to load and most books have no such file, so the readers are imported when they are needed.
"""

import functools

import numpy as np

from connectors.errors import InputError
from connectors.input_settings import InputSettings
from connectors.schema.instruments import instant
from connectors.times import DAY
from monitor.config.factors import Factors
from monitor.config.instruments import ScenarioConfig
from monitor.config.sections import BookConfig, Config

_LONGEST_CLOSURE = 7 * DAY


def with_files(name: str, config: Config) -> BookConfig:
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
        book = _with_positions(book, factors, settings).model_copy(update={"scenarios": scenarios})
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


def _with_positions(book: BookConfig, factors: Factors, settings: InputSettings) -> BookConfig:
    from connectors.files.positions import PositionsFile

    portfolios = dict(book.portfolios)
    opened = functools.cache(lambda path: PositionsFile(path, factors.tradable, settings))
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

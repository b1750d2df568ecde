"""Brings a saved book back, under the same configuration or a changed one."""

import logging
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from itertools import compress

from pydantic import ValidationError

from connectors.errors import InputError
from connectors.schema.instruments import Instrument
from connectors.times import duration
from filters.state import StateError, Tree, unpack
from monitor.config import BookConfig, Config
from monitor.config.factors import Factors
from monitor.engine.book import Book
from monitor.engine.forecasting.covariates import read_covariates
from monitor.engine.forecasting.defaults import FIRST_EDITION, LATEST_EDITION
from monitor.engine.instruments.marks import Marks, MarkState
from monitor.engine.instruments.universe import Universe
from monitor.engine.state.carry_over import carry_factors, carry_instruments, carry_models
from monitor.engine.state.snapshot import Snapshot
from monitor.interval import Interval
from monitor.measurement.hours import regular_calendar

log = logging.getLogger(__name__)


def resume_book(
    config: Config,
    name: str,
    snapshot: Tree,
    journal: Iterable[Interval] = (),
    measurer: Tree | None = None,
    executor: Executor | None = None,
) -> Book:
    """The book as it was after `journal`, the intervals closed since `snapshot`; `measurer` is that of the last.

    The journal is closed under the configuration that was in force, since its results have been published.
    """
    try:
        saved: Snapshot = unpack(snapshot["book"])
        earlier = BookConfig.model_validate({"models_edition": FIRST_EDITION, **saved.config})
    except (StateError, ValidationError) as error:
        raise InputError(f"the saved state of book {name} is from a newer version of Tailwatch: {error}") from None
    current = _with_edition(name, config.books[name], earlier)
    config = config.model_copy(update={"books": {**config.books, name: current}})
    _refuse_another_book(name, earlier, current)
    _refuse_other_intervals(name, earlier, current)
    series = read_covariates(current.covariates, config.input)

    in_force = config.model_copy(update={"seed": saved.seed, "books": {**config.books, name: earlier}})
    book = _restore(Book(name, in_force, series, executor), saved, earlier)
    for interval in journal:
        book.close(interval)
    # The journal's events never passed through the measurer.
    book.measurer.declare(book.marks.universe.declared)
    if (earlier.model_dump(), saved.seed) != (current.model_dump(), config.seed):
        last_close = book.last_close if earlier.factors.names == current.factors.names else None
        book = _restore(Book(name, config, series, executor), unpack(book.save()["book"]), earlier)
        book.reconfigured, book.last_close = True, last_close
    if book.forecaster.history is None:
        log.info("book %s has no past forecasts of its present models, and works them out from its saved window", name)
        book.forecaster.rebuild_history()
        book.reconfigured = True
    book.reconfigured |= book.relearn_moved()
    book.measurer.restore(snapshot["measurer"] if measurer is None else measurer, earlier.rolls_by_default)
    if book.measurer.keeps_earlier_default:
        log.warning(
            "book %s keeps the estimator that its models have learned on, `kernel` or else `subsampled`, which at "
            "this `interval` overstates variances and understates correlations. A new book takes `rolling`. To change "
            'over, rename the book and warm it up with `history`; or set `estimator` = "rolling", after which its VaR '
            "may be too low until the models have adjusted",
            name,
        )
    return book


def _with_edition(name: str, current: BookConfig, earlier: BookConfig) -> BookConfig:
    """A book keeps the edition that it has learned on, until its configuration names one."""
    if current.models_edition:
        return current
    if earlier.models_edition != LATEST_EDITION:
        log.warning(
            "book %s keeps the pool and any default models that it has learned on. To change over to today's, set "
            "`models_edition = %d` in the book; `models_edition = %d` keeps these and ends this message",
            name,
            LATEST_EDITION,
            earlier.models_edition,
        )
    return current.model_copy(update={"models_edition": earlier.models_edition})


def _refuse_another_book(name: str, earlier: BookConfig, current: BookConfig) -> None:
    """Nothing that it has learned would carry over, and its positions would be lost."""
    saved = earlier.factors.names
    if not set(saved).isdisjoint(current.factors.names):
        return
    complaint = (
        f"the saved state of book {name} is of {', '.join(saved[:3])}{' and more' * (len(saved) > 3)}, and shares "
        "no symbol with the configuration: it seems to be another book of the same name. Rename this book, or on "
        "Kafka give it a `topic_prefix` of its own under [kafka]."
    )
    if earlier.models_edition != FIRST_EDITION:
        raise InputError(complaint)
    # Release 0.1.0 let a book replace all its symbols.
    log.warning("%s", complaint)


def _refuse_other_intervals(name: str, earlier: BookConfig, current: BookConfig) -> None:
    for key, changed in (
        ("interval", duration(earlier.interval) != duration(current.interval)),
        ("calendar", regular_calendar(earlier.calendar) != regular_calendar(current.calendar)),
    ):
        if changed:
            raise InputError(
                f'book {name} has learned from `{key}` = "{getattr(earlier, key)}", which cannot be carried over to '
                f'"{getattr(current, key)}". Set it back, or rename the book to start afresh beside the old state.'
            )


def _restore(book: Book, saved: Snapshot, earlier: BookConfig) -> Book:
    """Fill a new book from `saved`, which is used up. What is new to it is fitted on the saved window."""
    config, plan = book.config, book.plan
    saved = replace(
        saved, portfolios={name: one for name, one in saved.portfolios.items() if name in config.portfolios}
    )
    repositioned = {name for name in saved.portfolios if not _same_positions(earlier, config, name)}
    marks = _saved_marks(saved, earlier)
    factors = marks.universe.factors
    if factors.names != plan.factors.names:
        saved = carry_factors(
            saved, factors.names, plan.factors.names, book.streams.under("symbols").at(saved.sequence)
        )
    if any(
        getattr(earlier, key) != getattr(config, key)
        for key in ("symbols", "currency", "fx", "rate", "instruments", "curves")
    ):
        _refuse_other_units(book, earlier, factors)
        universe = _carried_universe(book, marks.universe)
        _refuse_lost_positions(book, saved, marks.universe, universe, repositioned)
        saved, marks = carry_instruments(saved, marks, universe)
    if not list(saved.models) == saved.unchanged_models(plan) == list(plan.columns) or saved.horizons != plan.horizons:
        saved, book.reconfigured = carry_models(saved, plan), True
    book.restore(saved, marks, repositioned)
    return book


def _same_positions(earlier: BookConfig, current: BookConfig, name: str) -> bool:
    """If so, the saved positions stand, with whatever events have made of them."""
    before, now = earlier.portfolios[name], current.portfolios[name]
    return (before.exposures, before.quantities) == (now.exposures, now.quantities)


def _saved_marks(saved: Snapshot, earlier: BookConfig) -> Marks:
    declared = {symbol: Instrument(**terms) for symbol, terms in saved.declared.items()}
    universe = Universe(earlier.factors, earlier.rate, declared)
    state = saved.marks or MarkState.unknown(universe)
    if saved.marks is None and (last := saved.last_interval):
        state = replace(state, time=last.slot.end, factor_prices=last.prices, prices=last.prices)
    return Marks(universe, state)


def _carried_universe(book: Book, before: Universe) -> Universe:
    """With those of the declared instruments that the new configuration can still value."""
    configured, kept = book.marks.universe, dict[str, Instrument]()
    for symbol, one in before.declared.items():
        if configured.refusal(symbol, one, kept) is None:
            kept[symbol] = one
    return configured.changed(kept)


def _refuse_other_units(book: Book, earlier: BookConfig, before: Factors) -> None:
    now, remedy = book.plan.factors, "Set it back, or rename the book to start afresh beside the old state."
    if earlier.currency and earlier.currency != book.config.currency:
        raise InputError(
            f"book {book.name} has kept its positions and P&L in the `currency` {earlier.currency}. {remedy}"
        )
    for name, at in now.index.items():
        if name in before.index and (at in now.differences) != (before.index[name] in before.differences):
            raise InputError(
                f"book {book.name} has learned {name} with other `moves`, which cannot be carried over. {remedy}"
            )


def _refuse_lost_positions(
    book: Book, saved: Snapshot, before: Universe, now: Universe, repositioned: set[str]
) -> None:
    for name, portfolio in saved.portfolios.items():
        held = compress(before.symbols, (portfolio.holdings.amounts != 0) | (portfolio.holdings.units != 0))
        if name not in repositioned and (lost := [symbol for symbol in held if symbol not in now.index]):
            raise InputError(
                f"portfolio {name} of book {book.name} holds {', '.join(lost)} through an event. Keep that among the "
                "`symbols` until an event has closed the position, or change the portfolio's configured positions."
            )

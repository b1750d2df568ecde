"""Brings a saved book back, under the same configuration or a changed one."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor

from pydantic import ValidationError

from connectors.errors import InputError
from connectors.times import duration
from filters.arrays import Vector
from filters.state import StateError, Tree, unpack
from monitor.config import BookConfig, Config
from monitor.engine.book import Book
from monitor.engine.carry_over import carry_models, carry_symbols
from monitor.engine.covariates import read_covariates
from monitor.engine.holdings import Holdings
from monitor.engine.learner import Learner, Learning
from monitor.engine.portfolio import Portfolio
from monitor.engine.risk_pool import PoolMemory, RiskPools
from monitor.engine.snapshot import PortfolioSnapshot, Snapshot
from monitor.engine.track_record import TrackRecord, TrackRecords
from monitor.interval import Interval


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
        earlier = BookConfig.model_validate(saved.config)
    except (StateError, ValidationError) as error:
        raise InputError(f"the saved state of book {name} is from a newer version of Tailwatch: {error}") from None
    current = config.books[name]
    _refuse_other_intervals(name, earlier, current)
    series = read_covariates(current.covariates, config.input)

    in_force = config.model_copy(update={"seed": saved.seed, "books": {**config.books, name: earlier}})
    book = _restore(Book(name, in_force, series, executor), saved, earlier)
    for interval in journal:
        book.close(interval)
    if (earlier.model_dump(), saved.seed) != (current.model_dump(), config.seed):
        last_close = book.last_close if earlier.symbols == current.symbols else None
        book = _restore(Book(name, config, series, executor), unpack(book.save()["book"]), earlier)
        book.reconfigured, book.last_close = True, last_close
    book.measurer.restore(snapshot["measurer"] if measurer is None else measurer)
    return book


def _refuse_other_intervals(name: str, earlier: BookConfig, current: BookConfig) -> None:
    for key, changed in (
        ("interval", duration(earlier.interval) != duration(current.interval)),
        ("calendar", earlier.calendar != current.calendar),
    ):
        if changed:
            raise InputError(
                f'book {name} has learned from `{key}` = "{getattr(earlier, key)}", which cannot be carried over to '
                f'"{getattr(current, key)}". Set it back, or rename the book to start afresh beside the old state.'
            )


def _restore(book: Book, saved: Snapshot, earlier: BookConfig) -> Book:
    """Fill a new book from `saved`, which is used up. What is new to it is fitted on the saved window."""
    config, plan = book.config, book.plan
    for name in [name for name in saved.portfolios if name not in config.portfolios]:
        del saved.portfolios[name]
    repositioned = {name for name in saved.portfolios if not _same_positions(earlier, config, name)}
    if earlier.symbols != config.symbols:
        _refuse_lost_positions(book, saved, earlier, repositioned)
        carry_symbols(saved, earlier.symbols, config.symbols, book.streams.under("symbols").at(saved.sequence))
    if not list(saved.models) == saved.unchanged_models(plan) == list(plan.columns) or saved.horizons != plan.horizons:
        book.reconfigured = True
        carry_models(saved, plan)

    book.sequence, book.last_interval = saved.sequence, saved.last_interval
    book.covariates.publications = saved.publications
    book.standardiser, book.window = saved.standardiser, saved.window
    book.forecaster.pools, book.desk.recent = saved.pools, saved.recent
    _restore_learners(book, book.forecaster.learners, saved.learners, None)
    for name, portfolio in book.desk.portfolios.items():
        _restore_portfolio(book, portfolio, saved.portfolios.get(name), name in repositioned)
    kept = [saved.portfolios.get(name) for name in config.portfolios]
    book.desk.pools = RiskPools(plan, config, [one.pool if one else PoolMemory.blank(plan) for one in kept])
    book.desk.records = TrackRecords(config, [one.record if one else TrackRecord() for one in kept])
    return book


def _restore_portfolio(book: Book, portfolio: Portfolio, saved: PortfolioSnapshot | None, repositioned: bool) -> None:
    if saved:
        portfolio.holdings, portfolio.series = saved.holdings, saved.series
        for learner in portfolio.learners:
            learner.learning = saved.learners.get(learner.name, learner.learning)
    if book.last_interval and (repositioned or not saved):
        settings = book.config.portfolios[portfolio.name]
        portfolio.holdings = Holdings.configured(settings, book.config.symbols, book.last_interval.prices)
    kept = saved.learners if saved else {}
    if book.standardiser and portfolio.learners and (repositioned or not kept):
        portfolio.rebuild(book.window, portfolio.holdings.exposures * book.standardiser.scale, book.window.end)
    if portfolio.series.weights is not None:
        _restore_learners(book, portfolio.learners, kept, portfolio.series.weights)


def _restore_learners(
    book: Book, learners: Sequence[Learner], kept: dict[str, Learning], weights: Vector | None
) -> None:
    for learner in learners:
        if learner.name in kept:
            learner.learning = kept[learner.name]
        else:
            learner.refit_now(book.window, weights)


def _same_positions(earlier: BookConfig, current: BookConfig, name: str) -> bool:
    """If so, the saved positions stand, with whatever events have made of them."""
    before, now = earlier.portfolios[name], current.portfolios[name]
    return (before.exposures, before.quantities) == (now.exposures, now.quantities)


def _refuse_lost_positions(book: Book, saved: Snapshot, earlier: BookConfig, repositioned: set[str]) -> None:
    for name, portfolio in saved.portfolios.items():
        held = [symbol for symbol, amount in zip(earlier.symbols, portfolio.holdings.amounts, strict=True) if amount]
        if name not in repositioned and (lost := [symbol for symbol in held if symbol not in book.config.symbols]):
            raise InputError(
                f"portfolio {name} of book {book.name} holds {', '.join(lost)} through an event. Keep that among the "
                "`symbols` until an event has closed the position, or change the portfolio's configured positions."
            )

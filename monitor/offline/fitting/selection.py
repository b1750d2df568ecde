"""From closed intervals to the observations that a model is fitted on, in the data's own units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from connectors.errors import InputError
from connectors.times import SECOND
from filters.model import Model
from filters.observation import History, Observation
from monitor.interval import Interval
from monitor.offline.daily_rows import NO_RETURNS

_LONGEST_HOLIDAY = 7
"""Rows of a table. A return across more is that of a halt or a relisting, and no day's."""


@dataclass(frozen=True)
class Selection:
    history: History
    times: list[int]
    notes: list[str]


def select(
    model: Model[Any],
    intervals: Sequence[tuple[Interval, Mapping[str, float]]],
    positions: list[int],
    span: tuple[date, date],
    from_prices: bool,
) -> Selection:
    """The symbols at `positions`, from intervals that each come with the covariates known at their close.

    A row of a table in which a symbol has no price is joined to the next complete one: its zero is no calm day.
    """
    times, observations, waiting = [], [], list[Interval]()
    begun, joined, uncovered = not from_prices, 0, 0
    for interval, covariates in intervals:
        if not begun:
            # The return into a symbol's first price is unknown.
            begun = bool(np.isfinite(interval.prices[positions]).all())
            continue
        waiting.append(interval)
        if interval.tabular and not interval.ticks[positions].all():
            continue
        parts, waiting = waiting, []
        if not span[0] <= _day(interval) <= span[1] or len(parts) > _LONGEST_HOLIDAY:
            continue
        if len(covariates) < len(model.covariates()):
            uncovered += 1
            continue
        joined += len(parts) - 1
        measured = [part.realized[np.ix_(positions, positions)] for part in parts if part.realized is not None]
        returns = np.sum([part.returns[positions] for part in parts], axis=0)
        observations.append(Observation(returns, np.sum(measured, axis=0) if measured else None, covariates))
        times.append(interval.slot.end)

    notes = [f"{joined:,} rows with an empty cell were joined to the next complete row"] if joined else []
    if uncovered:
        notes.append(f"{uncovered:,} intervals before {' and '.join(model.covariates())} had a value were left out")
    selection = Selection(History(observations), times, notes)
    _check(model, selection, intervals[0][0] if intervals else None)
    return selection


def _day(interval: Interval) -> date:
    """In UTC. An interval that ends at midnight belongs to the day before."""
    return datetime.fromtimestamp((interval.slot.end - 1) // SECOND, UTC).date()


def _check(model: Model[Any], selection: Selection, first: Interval | None) -> None:
    history, needed = selection.history, max(model.minimum_history, 2)
    if len(history) < needed:
        advice = ["a shorter --interval gives more"] if first and not first.tabular else []
        raise InputError("; ".join([f"it needs {needed} intervals and has {len(history)}", *selection.notes, *advice]))
    if model.target == "returns" and first and NO_RETURNS in first.suspect.values():
        raise InputError("it models returns; give prices or --returns beside --realized")
    if model.needs_measurements() and history.measured.mean() <= 0.5:
        raise InputError("it needs realized covariances; give --realized, or ticks that are finer than the interval")

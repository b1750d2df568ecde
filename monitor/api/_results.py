"""What the functions return."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from msgspec.structs import astuple

from connectors.errors import InputError
from connectors.files.message_files import find_topic, read_messages
from connectors.http.documents import WhatIfAnswer
from connectors.schema.messages import Contribution, LimitMessage, LimitUse, LiveMessage, Record
from filters.matrices import from_lower_triangle
from monitor.api._frames import stacked, utc_index
from monitor.offline.evaluation.matrices import Forecast
from monitor.offline.evaluation.messages import check_written, nanoseconds


@dataclass(frozen=True, eq=False)
class Replay:
    directory: Path
    """Holds the messages, `summary.json` and `report.html`. Unless `out` named it, it goes when this object does."""
    closes: pd.DataFrame = field(repr=False)
    """A row for each close and portfolio: book, as_of, portfolio, sequence, status, pnl, gross_exposure."""
    risk: pd.DataFrame = field(repr=False)
    """book, as_of, portfolio, model, horizon, confidence, var, es, gross_exposure, and the P&L that came: outcome."""

    @cached_property
    def live(self) -> pd.DataFrame:
        """A row for each live figure, with the message's fields, and for each limit a column such as `gross_use`."""
        messages = list(read_messages(self._with(LiveMessage.topic), LiveMessage.topic, LiveMessage))
        uses = pd.DataFrame([{f"{use.name}_use": use.use for use in message.limits} for message in messages])
        return _figures(messages).join(uses)

    @cached_property
    def limits(self) -> pd.DataFrame:
        """A row for each change of a limit's state."""
        return _table(LimitMessage, read_messages(self._with(LimitMessage.topic), LimitMessage.topic, LimitMessage))

    def _with(self, live_topic: str) -> Path:
        check_written(self.directory, live_topic)
        if not find_topic(self.directory, live_topic):
            raise InputError('this replay has no live figures; give it `live`, like "5m"')
        return self.directory

    def covariance(self, horizon: int = 1, *, model: str = "pool", book: str | None = None) -> pd.DataFrame:
        """Every forecast, indexed by `as_of` and symbol. `book` is needed where there are several."""
        check_written(self.directory, "covariance")
        books = self.closes["book"].unique()
        if book is None and len(books) > 1:
            raise InputError(f"say which `book`: {', '.join(books)}")
        wanted = (book or books[0], model, horizon)
        messages = read_messages(self.directory, "covariance", Forecast)
        times, triangles, symbols = [], [], []
        for message in (each for each in messages if (each.book, each.model, each.horizon) == wanted):
            times.append(message.as_of)
            triangles.append(np.array(message.covariance))
            symbols = message.symbols
        if not times:
            hint = "check the book's `horizons`" + ("" if model == "pool" else " and `publish_models`")
            raise InputError(f"book {wanted[0]} has no covariance of {model} at horizon {horizon}; {hint}")
        return stacked(from_lower_triangle(np.array(triangles)), utc_index(nanoseconds(times).tolist()), symbols)


@dataclass(frozen=True, eq=False)
class WhatIf:
    """Each frame is indexed first by `portfolio`, the one asked about and then its parents, and by `when`."""

    figures: pd.DataFrame
    """`when` is "before" or "after". The columns are the fields of a live message: var, es, status and so on."""
    limits: pd.DataFrame
    """Then by name: limit, use, state."""
    contributions: pd.DataFrame
    """Then by symbol: exposure, var, es."""

    @classmethod
    def of(cls, answer: WhatIfAnswer) -> Self:
        messages = {
            (pair.portfolio, when): getattr(pair, when) for pair in answer.pairs for when in ("before", "after")
        }
        names = ["portfolio", "when"]

        def rows(kind: type[Record], attribute: str, index: str) -> pd.DataFrame:
            found = [(key, row) for key, message in messages.items() for row in getattr(message, attribute) or ()]
            keys = pd.DataFrame([key for key, _ in found], columns=names)
            return keys.join(_table(kind, (row for _, row in found))).set_index([*names, index])

        figures = _figures(messages.values()).assign(when=[when for _, when in messages]).set_index(names)
        return cls(figures, rows(LimitUse, "limits", "name"), rows(Contribution, "contributions", "symbol"))


@dataclass(frozen=True, eq=False)
class Realized:
    returns: pd.DataFrame
    """Log returns: a row for each interval, by its end, and a column for each symbol."""
    covariance: pd.DataFrame
    """Indexed by `as_of` and symbol."""
    ticks: pd.DataFrame
    """How many passed cleaning, laid out like `returns`."""
    estimator: pd.Series
    """The one that each interval's ticks could carry."""


@dataclass(frozen=True, eq=False)
class Fit:
    """`sample` names the symbols fitted together: all of them, or for a model of one series, each in turn."""

    parameters: pd.DataFrame
    """Indexed by sample and name: value, error, and for a posterior, interval and numerical_error."""
    statistics: pd.DataFrame
    """A row for each sample: observations, log_likelihood, and the model's own, such as bic."""
    diagnostics: pd.DataFrame
    """Tests of the residuals: sample, test, symbols, statistic, p_value, lags."""
    series: pd.DataFrame
    """A row for each interval, and columns such as `volatility[IBM]`."""
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Comparison:
    backtests: pd.DataFrame
    """A row for each book, portfolio, model, horizon and confidence."""
    rankings: pd.DataFrame
    """A row for each criterion and model, best first. `portfolio` is empty for the losses of whole matrices."""
    strategies: pd.DataFrame
    """How portfolios chosen with each model's covariance would have done."""


def _figures(messages: Iterable[LiveMessage]) -> pd.DataFrame:
    return _table(LiveMessage, messages).drop(columns=["limits", "contributions"]).astype({"var": float, "es": float})


def _table(kind: type[Record], records: Iterable[Record]) -> pd.DataFrame:
    frame = pd.DataFrame(map(astuple, records), columns=list(kind.__struct_fields__))
    return frame.assign(as_of=utc_index(nanoseconds(list(frame["as_of"])).tolist())) if "as_of" in frame else frame

"""What the functions return."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from connectors.errors import InputError
from filters.matrices import from_lower_triangle
from monitor.api._frames import stacked, utc_index
from monitor.offline.evaluation.messages import Stamped, nanoseconds, read_messages


class _Forecast(Stamped, gc=False):
    model: str
    horizon: int
    symbols: list[str]
    covariance: list[float]


@dataclass(frozen=True, eq=False)
class Replay:
    directory: Path
    """Holds the messages, `summary.json` and `report.html`. Unless `out` named it, it goes when this object does."""
    closes: pd.DataFrame = field(repr=False)
    """A row for each close and portfolio: book, as_of, portfolio, sequence, status, pnl, gross_exposure."""
    risk: pd.DataFrame = field(repr=False)
    """book, as_of, portfolio, model, horizon, confidence, var, es, gross_exposure, and the P&L that came: outcome."""

    def covariance(self, horizon: int = 1, *, model: str = "pool", book: str | None = None) -> pd.DataFrame:
        """Every forecast, indexed by `as_of` and symbol. `book` is needed where there are several."""
        books = self.closes["book"].unique()
        if book is None and len(books) > 1:
            raise InputError(f"say which `book`: {', '.join(books)}")
        wanted = (book or books[0], model, horizon)
        messages = read_messages(self.directory, "covariance", _Forecast)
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

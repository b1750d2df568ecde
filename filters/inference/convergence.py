"""A search that failed, and the fault in the data that is likely to blame. An optimiser's own words name none."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from filters.matrices import correlation
from filters.model import FitError, Model
from filters.observation import History

Method = TypeVar("Method", bound=Callable[..., Any])


class ConvergenceError(FitError):
    diagnosis: str | None = None

    def __str__(self) -> str:
        return super().__str__() + (f"; {self.diagnosis}" if self.diagnosis else "")


def diagnosed(method: Method) -> Method:
    """For a model's `fit` or `estimate`: if it does not converge on singular data, the error says so.

    The outermost call has the last word, since an inner one may have been given transformed data.
    """

    @wraps(method)
    def run(model: Model[Any], history: History, *arguments: Any, **named: Any) -> Any:
        try:
            return method(model, history, *arguments, **named)
        except ConvergenceError as error:
            error.diagnosis = _singularity(history, model.target == "realized")
            raise

    return cast(Method, run)


def _singularity(history: History, realized: bool) -> str | None:
    moments = history.realized.mean(axis=0) if realized else history.returns.T @ history.returns
    if not moments.diagonal().all():
        return f"the price of series {moments.diagonal().argmin() + 1} never moved"
    if len(history) > history.symbols and np.linalg.eigvalsh(correlation(moments))[0] < 1e-8:
        return "the series are collinear, as when two symbols are the same"
    return None

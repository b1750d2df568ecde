"""Short runs on made-up numbers. numba compiles a kernel for the types that it is called with, so it must be called.

As a program, this runs the rehearsals that are pickled on its standard input. It imports no more than they need.
"""

import gc
import pickle
import sys
import warnings
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

import numpy as np

from filters.kernel_cache import watching_misses
from filters.model import FitError, Model
from filters.observation import History

_STEPS = 3


def rehearse_model(name: str, model: Model[Any], symbols: int, measured: bool) -> None:
    """What a book asks of it: a fit, steps and forecasts."""
    random, count = np.random.default_rng(1), model.minimum_history + 20
    width = symbols if model.scope == "book" else 1
    shocks = random.standard_normal((count + _STEPS, 40, 1 + width))
    volatility = 0.002 * np.exp(0.4 * np.sin(np.arange(len(shocks)) / 8))
    moves = (shocks[..., :1] + shocks[..., 1:]) * volatility[:, None, None]
    covariates = {key: random.uniform(0.5, 1.5, len(moves)) for key in model.covariates()}
    history = History.of(moves.sum(axis=1), moves.transpose(0, 2, 1) @ moves if measured else None, covariates)
    with np.errstate(all="ignore"):
        try:
            state = model.fit(history[:count], None, random)
        except Exception as error:  # Its options may suit only the real book.
            raise FitError(f"{name} could not be fitted to made-up returns: {error}") from None
        model.forecast(state, 2)
        model.quantiles(state, 2, random)
        state = model.update_through(state, history.observations[count:-1], [random] * (_STEPS - 1))
        (state,) = model.update_each([state], history.observations[-1:], [random])
        model.forecast_each([state], 1)
        model.predictive(state, np.ones((1, width)))


def rehearse_backtests() -> None:
    from filters.evaluation.backtests import backtest

    pnl = np.random.default_rng(1).standard_normal(200)
    backtest(pnl, np.full(200, 1.6), np.full(200, 2.0), 0.95, 1)


class _Taken(BaseException):
    """Another process is compiling what a rehearsal needs. No model may take this for a failure of its own."""


def rehearse(rehearsals: Iterable[Callable[[], None]]) -> None:
    """In a process that ends afterwards. It passes over what others are at, and comes back to that last."""

    def refuse_to_wait(taken: bool) -> AbstractContextManager[None]:
        if taken:
            raise _Taken
        return nullcontext()

    gc.disable()
    warnings.simplefilter("ignore")
    passed_over = []
    for rehearsal in rehearsals:
        try:
            # After an error the replay compiles what is missing, and reports what is wrong.
            with watching_misses(refuse_to_wait), suppress(Exception):
                rehearsal()
        except _Taken:
            passed_over.append(rehearsal)
    for rehearsal in passed_over:
        with suppress(Exception):
            rehearsal()


if __name__ == "__main__":
    rehearse(pickle.load(sys.stdin.buffer))

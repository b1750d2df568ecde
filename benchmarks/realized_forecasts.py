"""Forecasts of realized covariance, out of sample: the tables of docs/evidence/covariance.md.

python -m benchmarks.realized_forecasts [pool ranking nested]
"""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

from filters.arrays import Array, Vector
from filters.covariance.autoregressive.caw import Caw
from filters.evaluation import losses
from filters.evaluation.comparison import model_confidence_set
from filters.matrices import from_lower_triangle
from filters.model import FitError, Model
from filters.observation import History, Observation
from filters.registry import MODELS
from monitor.config import parse_config
from monitor.offline.inputs import Inputs
from monitor.offline.replay import replay
from tests.support import SHARED

DJIA, KERNELS = "rcov_djia10_2001-2009", "rkernel_us10_2006-2012"
WINDOWS = {DJIA: [("2007-07", "2008-06"), ("2008-07", "2009-06")], KERNELS: [("2008-01", "2012-04")]}
HORIZONS = (1, 5, 10)
FIRST_FIT, REFIT_EVERY, WINDOW = {DJIA: 1000, KERNELS: 500}, 250, 2000


def inputs(name: str) -> Inputs:
    return Inputs((), SHARED / "data" / f"{name}_returns_open_to_close.csv", SHARED / "data" / f"{name}.csv")


def read(name: str) -> tuple[pd.DatetimeIndex, History]:
    rows = list(inputs(name).rows(inputs(name).symbols()))
    days = pd.DatetimeIndex([row.slot.end - 1 for row in rows])
    return days, History([Observation(row.returns, row.realized) for row in rows])


def frobenius_and_qlike(forecasts: Array, outcomes: Array) -> Array:
    """(2, T). QLIKE is zero for a perfect forecast."""
    best = losses.qlike(outcomes, outcomes)
    return np.array([losses.frobenius(forecasts, outcomes), losses.qlike(forecasts, outcomes) - best])


def ewma(realized: Array) -> Array:
    """The forecast made at each close."""
    smoothed = pd.DataFrame(realized.reshape(len(realized), -1)).ewm(alpha=0.06).mean()
    return smoothed.to_numpy().reshape(realized.shape)


def pool() -> Iterator[str]:
    """The default settings through `replay`."""
    yield "| Data | Days | Frobenius | QLIKE |\n|---|---|---|---|"
    for name, windows in WINDOWS.items():
        (days, history), symbols = read(name), inputs(name).symbols()
        book = {"symbols": symbols, "portfolios": {"equal": {"exposures": dict.fromkeys(symbols, 1e5)}}}
        with tempfile.TemporaryDirectory() as directory:
            replay(parse_config({"books": {"book": book}}), inputs(name), Path(directory))
            messages = map(json.loads, Path(directory, "covariance.jsonl").read_text().splitlines())
            published = {message["sequence"]: message.get("expected_realized") for message in messages}
        for first, last in windows:
            rows = np.arange(len(days))[days.slice_indexer(first, last)]
            # The close before row t is the t-th.
            forecasts, outcomes = from_lower_triangle(np.array([published[t] for t in rows])), history.realized[rows]
            baseline = frobenius_and_qlike(ewma(history.realized)[rows - 1], outcomes).mean(axis=1)
            ratios = frobenius_and_qlike(forecasts, outcomes).mean(axis=1) / baseline
            yield f"| `{name}` | {first} to {last} | {ratios[0]:.3f} | {ratios[1]:.3f} |"


def driven(model: Model[Any], history: History, first: int) -> Array:
    """(days, horizons, k, k) the sums forecast before each day from `first` on. A failed refit changes nothing."""
    random, forecasts = np.random.default_rng(1), []
    state = model.fit(history[:first], None, random)
    for t, observation in enumerate(history[first:], first):
        if t > first and (t - first) % REFIT_EVERY == 0:
            try:
                state = model.fit(history[max(t - WINDOW, 0) : t], state, random)
            except FitError as error:
                print(f"{model}, day {t}: {error}", file=sys.stderr)
        forecasts.append(model.forecast(state, HORIZONS[-1]).cumsum(axis=0)[np.subtract(HORIZONS, 1)])
        state = model.update(state, observation, random)
    return np.array(forecasts)


def ranked(name: str) -> Iterator[str]:
    """Mean losses over those of `ewma`. A tick marks the 90% model confidence set."""
    (days, history), first = read(name), FIRST_FIT[name]
    models = {
        key: model
        for key, model in MODELS.items()
        if model.scope == "book" and not model.refusal(history.symbols)
        if model.target == "realized" or model.needs_measurements() or key == "dcc"
    }
    models["caw, diagonal"] = Caw(form="diagonal")
    models["caw, order (2, 2)"] = Caw(order=(2, 2))
    forecasts = np.array([driven(model, history, first) for model in models.values()])

    columns: dict[str, tuple[Vector, Vector]] = {}
    for number, horizon in enumerate(HORIZONS):
        sums = np.lib.stride_tricks.sliding_window_view(history.realized[first:], horizon, axis=0).sum(axis=-1)
        scores = np.array([frobenius_and_qlike(each[: len(sums), number], sums) for each in forecasts])
        for loss, table in zip(("Frobenius", "QLIKE"), scores.swapaxes(0, 1), strict=True):
            ratios = table.mean(axis=1) / table[list(models).index("ewma")].mean()
            columns[f"{loss} {horizon}"] = ratios, model_confidence_set(table.T, horizon)
    headings = sorted(columns, key=lambda heading: heading[0])
    yield f"`{name}`, {days[first]:%Y-%m} to {days[-1]:%Y-%m}\n"
    yield f"| Model | {' | '.join(headings)} |\n|---|{'---|' * len(headings)}"
    for row in np.argsort(sum(ratios for ratios, _ in columns.values())):
        cells = [f"{columns[key][0][row]:.3f}{' ✓' if columns[key][1][row] >= 0.1 else ''}" for key in headings]
        yield f"| {list(models)[row]} | {' | '.join(cells)} |"
    yield ""


def ranking() -> Iterator[str]:
    """Every model that reads realized covariances, and `dcc`, driven directly."""
    for name in WINDOWS:
        yield from ranked(name)


def nested() -> Iterator[str]:
    """The full CAW(2, 2) on five stocks, and the recursions it nests, each fitted on its own."""
    _, whole = read(DJIA)
    history = History.of(whole.returns[:, :5], whole.realized[:, :5, :5])
    orders = [(0, 1), (0, 2), (1, 1), (1, 2), (2, 1), (2, 2)]
    yield f"| Form | {' | '.join(map(str, orders))} |\n|---|{'---|' * len(orders)}"
    for model in (Caw(form="scalar"), Caw(form="diagonal"), Caw(form="full")):
        fits = [
            replace(model, order=order, targeting=False).estimate(history, np.random.default_rng(1), lambda share: None)
            for order in orders
        ]
        yield f"| {model.form} | {' | '.join(f'{fit.log_likelihood:,.1f} ({len(fit.parameters)})' for fit in fits)} |"


if __name__ == "__main__":
    studies = {"pool": pool, "ranking": ranking, "nested": nested}
    for study in sys.argv[1:] or studies:
        for line in studies[study]():
            print(line, flush=True)
        print()

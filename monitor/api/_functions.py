"""The commands `replay`, `realized`, `fit`, `compare` and `what-if` as functions. Bad input raises `InputError`."""

import shutil
import tempfile
import weakref
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from pydantic import BaseModel, ValidationError

from connectors.errors import InputError
from connectors.files.directory_sink import Output
from connectors.http.client import ask_daemon
from connectors.http.documents import WhatIfRequest
from connectors.http.settings import HttpSettings
from connectors.input_settings import InputSettings
from connectors.times import DAY, duration
from filters.matrices import outer
from monitor.api._frames import File, Table, as_inputs, stacked, utc_index
from monitor.api._results import Comparison, Fit, Realized, Replay, WhatIf
from monitor.config import Config, load_config, parse_config
from monitor.config.sections import CovariateConfig
from monitor.measurement.settings import MeasurementSettings
from monitor.offline import replay as engine
from monitor.offline.evaluation import comparison
from monitor.offline.evaluation.frames import load_replay
from monitor.offline.evaluation.period import Period
from monitor.offline.fitting.study import fit_model
from monitor.offline.what_if import ask_files

Section = TypeVar("Section", bound=BaseModel)


def replay(
    config: Mapping[str, Any] | File,
    data: Table | Sequence[Table] | None = None,
    *,
    returns: Table | None = None,
    realized: Table | None = None,
    events: Table | None = None,
    out: File | None = None,
    live: str | None = None,
    format: str = "jsonl",
    topics: Iterable[str] | None = None,
) -> Replay:
    """What the live system would have said. `config` is a TOML file, or the same keys as a dictionary.

    With `live`, a length like "5m", there are live figures too: so often, and after each trade. The files are
    "jsonl", "parquet" or "parquet-float32", of all the topics or of `topics` beside `risk` and `rejected`.
    """
    settings, every = _configuration(config), None if live is None else _length(live)
    output = Output.of(format, topics, bool(every))
    with ExitStack() as cleanup, as_inputs(data, returns, realized, events, settings.input) as inputs:
        directory = Path(tempfile.mkdtemp(prefix="tailwatch-") if out is None else out)
        if out is None:
            cleanup.callback(shutil.rmtree, directory, ignore_errors=True)
        engine.replay(settings, inputs, directory, live=every, output=output)
        frames = load_replay(directory)
        result = Replay(directory, frames.closes, frames.risk)
        weakref.finalize(result, cleanup.pop_all().close)
    return result


def what_if(
    config: Mapping[str, Any] | File | None = None,
    data: Table | Sequence[Table] | None = None,
    *,
    portfolio: str,
    trades: Mapping[str, float] | pd.Series,
    book: str | None = None,
    returns: Table | None = None,
    realized: Table | None = None,
    events: Table | None = None,
    state: File | None = None,
    url: str | None = None,
    token: str | None = None,
) -> WhatIf:
    """The figures of a portfolio and its parents, before and after `trades` in its own unit. It changes nothing.

    It is as of the end of a saved `state` and the data, or with `url`, of a running daemon's present.
    """
    settings = None if config is None else _configuration(config)
    question = WhatIfRequest(book=book, portfolio=portfolio, trades=_amounts(trades))
    if url is not None:
        if any(given is not None for given in (data, returns, realized, events, state)):
            raise InputError("a daemon has its own input, so `url` takes no data, `events` or `state`")
        http = settings.http if settings else HttpSettings()
        return WhatIf.of(ask_daemon(url, question, http, token))
    if settings is None:
        raise InputError("give `config` with data or a `state`, or the `url` of a running daemon")
    with as_inputs(data, returns, realized, events, settings.input) as inputs:
        return WhatIf.of(ask_files(settings, question, inputs, None if state is None else Path(state)))


def realized(
    data: Table | Sequence[Table],
    *,
    events: Table | None = None,
    input: Mapping[str, Any] | None = None,
    **measurement: Any,
) -> Realized:
    """Each interval's returns and realized covariance. `measurement` is a book's `calendar`, `interval` and so on."""
    with as_inputs(data, None, None, events, _section(InputSettings, input or {})) as inputs:
        settings = _section(MeasurementSettings, {"symbols": inputs.symbols(), **measurement})
        if not (intervals := list(inputs.intervals(settings))):
            raise InputError("no tick could be used; check `symbols`, `calendar` and the time zone")
    times, symbols = utc_index([each.slot.end for each in intervals]), list(settings.symbols)
    matrices = np.array([outer(each.returns) if each.realized is None else each.realized for each in intervals])
    return Realized(
        pd.DataFrame([each.returns for each in intervals], times, symbols),
        stacked(matrices, times, symbols),
        pd.DataFrame([each.ticks for each in intervals], times, symbols),
        pd.Series([each.estimator for each in intervals], times, name="estimator"),
    )


def fit(
    model: str,
    data: Table | Sequence[Table] | None = None,
    *,
    returns: Table | None = None,
    realized: Table | None = None,
    events: Table | None = None,
    options: Mapping[str, Any] | None = None,
    covariates: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int = 1,
    input: Mapping[str, Any] | None = None,
    symbols: Sequence[str] | None = None,
    **measurement: Any,
) -> Fit:
    """Estimate one model on all of the data. `options` and `covariates` are as in a book's configuration."""
    outside = {name: _section(CovariateConfig, keys) for name, keys in (covariates or {}).items()}
    with as_inputs(data, returns, realized, events, _section(InputSettings, input or {})) as inputs:
        study = fit_model(
            model, inputs, options=options, symbols=symbols, measurement=measurement, covariates=outside, seed=seed
        )
    fits = {",".join(each["symbols"]): each for each in study.as_dict()["fits"]}
    parameters = pd.DataFrame([{"sample": sample, **row} for sample in fits for row in fits[sample]["parameters"]])
    statistics = [
        {"sample": sample, "observations": each["observations"], "log_likelihood": each["log_likelihood"]}
        | each["statistics"]
        for sample, each in fits.items()
    ]
    return Fit(
        parameters.set_index(["sample", "name"]).dropna(axis="columns", how="all") if len(parameters) else parameters,
        pd.DataFrame(statistics).set_index("sample"),
        pd.DataFrame([{"sample": sample, **row} for sample in fits for row in fits[sample]["diagnostics"]]),
        study.series(),
        tuple(dict.fromkeys(note for each in fits.values() for note in each["notes"])),
    )


def compare(replay: Replay | File, *, start: str | None = None, end: str | None = None) -> Comparison:
    """Backtests, and tests between the models. `start` and `end` are a day, month or year, and both are included."""
    directory = replay.directory if isinstance(replay, Replay) else Path(replay)
    backtests, rankings, strategies = [], [], []
    for name, book in comparison.compare(directory, Period.between(start, end))["books"].items():
        for portfolio, found in book["portfolios"].items():
            backtests += [{"book": name, "portfolio": portfolio, **row} for row in found["backtests"]]
            rankings += _by_model(found["rankings"], book=name, portfolio=portfolio)
        rankings += _by_model(book["rankings"], book=name, portfolio=None)
        strategies += _by_model((book.get("economics") or {}).get("strategies", ()), book=name)
    return Comparison(*map(pd.json_normalize, (backtests, rankings, strategies)))


def _configuration(config: Mapping[str, Any] | File) -> Config:
    return parse_config(config) if isinstance(config, Mapping) else load_config(Path(config))


def _length(text: str) -> int:
    try:
        length = duration(str(text))
    except ValueError as error:
        raise InputError(f"`live`: {error}") from None
    if not 0 < length <= DAY:
        raise InputError(f'`live` takes a length above zero and up to "1d", not {text!r}')
    return length


def _amounts(trades: Mapping[str, float] | pd.Series) -> dict[str, float]:
    amounts: dict[str, float] = {}
    try:
        for symbol, amount in trades.items():
            amounts[str(symbol)] = amounts.get(str(symbol), 0.0) + float(amount)
    except (AttributeError, TypeError, ValueError):
        raise InputError('`trades` has a number for each symbol, like {"SPY": 1000}') from None
    return amounts


def _by_model(groups: Iterable[Mapping[str, Any]], **labels: str | None) -> list[dict[str, Any]]:
    return [
        labels | {key: value for key, value in group.items() if not isinstance(value, list)} | row
        for group in groups
        for row in group["models"]
    ]


def _section(kind: type[Section], keys: Mapping[str, Any]) -> Section:
    try:
        return kind.model_validate(keys)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(": ".join([*map(str, problem["loc"]), problem["msg"].removeprefix("Value error, ")])) from None

"""The commands `replay`, `realized`, `fit` and `compare` as functions. Bad input raises `InputError`."""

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
from connectors.input_settings import InputSettings
from filters.matrices import outer
from monitor.api._frames import File, Table, as_inputs, stacked, utc_index
from monitor.api._results import Comparison, Fit, Realized, Replay
from monitor.config import load_config, parse_config
from monitor.config.sections import CovariateConfig
from monitor.measurement.settings import MeasurementSettings
from monitor.offline import replay as engine
from monitor.offline.evaluation import comparison
from monitor.offline.evaluation.frames import load_replay
from monitor.offline.evaluation.period import Period
from monitor.offline.fitting.study import fit_model

Section = TypeVar("Section", bound=BaseModel)


def replay(
    config: Mapping[str, Any] | File,
    data: Table | Sequence[Table] | None = None,
    *,
    returns: Table | None = None,
    realized: Table | None = None,
    events: Table | None = None,
    out: File | None = None,
) -> Replay:
    """What the live system would have said. `config` is a TOML file, or the same keys as a dictionary."""
    settings = parse_config(config) if isinstance(config, Mapping) else load_config(Path(config))
    with ExitStack() as cleanup, as_inputs(data, returns, realized, events, settings.input) as inputs:
        directory = Path(tempfile.mkdtemp(prefix="tailwatch-") if out is None else out)
        if out is None:
            cleanup.callback(shutil.rmtree, directory, ignore_errors=True)
        engine.replay(settings, inputs, directory)
        frames = load_replay(directory)
        result = Replay(directory, frames.closes, frames.risk)
        weakref.finalize(result, cleanup.pop_all().close)
    return result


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

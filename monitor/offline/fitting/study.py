"""Fits a registered model to files, thoroughly, and tests its residuals."""

import dataclasses
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.random import Generator
from pydantic import ValidationError

from connectors.errors import InputError
from connectors.files.names import listed
from filters.evaluation import diagnostics
from filters.matrices import diagonal
from filters.model import FitError, Model
from monitor.config.sections import CovariateConfig
from monitor.engine.forecasting.covariates import Covariates, read_covariates
from monitor.engine.forecasting.plan import build_model
from monitor.engine.forecasting.randomness import RandomStreams
from monitor.measurement.settings import MeasurementSettings
from monitor.offline.fitting.result import Fit, Study
from monitor.offline.fitting.selection import Selection, select
from monitor.offline.inputs import Inputs, warn_of_doubts
from monitor.offline.progress import progress_bar

_FEW_DRAWS = 50


def fit_model(
    name: str,
    inputs: Inputs,
    *,
    options: Mapping[str, Any] | None = None,
    symbols: Sequence[str] | None = None,
    start: date | None = None,
    end: date | None = None,
    measurement: Mapping[str, Any] | None = None,
    covariates: Mapping[str, CovariateConfig] | None = None,
    seed: int = 1,
) -> Study:
    """Study the model `name` on the intervals from `start` to `end`, both included, or raise `InputError`.

    `measurement` holds the keys of a book that turn ticks into intervals, such as `calendar` and `interval`.
    """
    covariates = covariates or {}
    model = _model(name, options or {}, covariates, inputs)
    settings = _settings(inputs, symbols, measurement or {})
    symbols, span = settings.symbols, (start or date.min, end or date.max)
    if span[0] > span[1]:
        raise InputError(f"the sample cannot run from {start} back to {end}")
    if model.scope == "book" and (refusal := model.refusal(len(symbols))):
        raise InputError(f"model {name} cannot serve {len(symbols)} symbols: {refusal}")

    outside = Covariates(model.covariates(), covariates, read_covariates(covariates, inputs.settings))
    intervals = []
    for each in inputs.intervals(settings, set(outside.signals.values())):
        if inputs.returns:
            intervals.append((each, outside.known_at(each)))
        else:
            intervals.append((each.believed(symbols), outside.known_at(each)))
            warn_of_doubts(each)
    everything, fits = list(range(len(symbols))), []
    for positions in [everything] if model.scope == "book" else [[position] for position in everything]:
        chosen = tuple(symbols[position] for position in positions)
        try:
            selection = select(model, intervals, positions, span, from_prices=bool(inputs.files) and not inputs.returns)
            fits.append(_study(name, model, chosen, selection, RandomStreams(seed, name, *chosen).at(0)))
        except (InputError, FitError) as error:
            raise InputError(f"{name} cannot be fitted to {listed(chosen)}: {error}") from None
    return Study(name, {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}, fits)


def _model(
    name: str, options: Mapping[str, Any], covariates: Mapping[str, CovariateConfig], inputs: Inputs
) -> Model[Any]:
    """The covariates given are the model's, unless its options say otherwise."""
    if covariates and "covariate" not in options and hasattr(build_model(name, {}), "covariate"):
        options = {**options, "covariate": next(iter(covariates)) if len(covariates) == 1 else tuple(covariates)}
    model = build_model(name, options)
    if unused := [key for key in covariates if key not in model.covariates()]:
        raise InputError(f"model {name} does not read a covariate `{unused[0]}`")
    for key in model.covariates():
        if key not in covariates and ":" not in key and not inputs.events:
            raise InputError(f"model {name} needs a covariate; give it like --covariate {key}=FILE")
    return model


def _settings(inputs: Inputs, symbols: Sequence[str] | None, measurement: Mapping[str, Any]) -> MeasurementSettings:
    present = inputs.symbols()
    if unknown := [symbol for symbol in symbols or () if symbol not in present]:
        raise InputError(f"the input has no symbol {unknown[0]}; it has {listed(present)}")
    if measurement and inputs.tabular:
        raise InputError(f"`{next(iter(measurement))}` applies to ticks; each row of a daily table is one interval")
    try:
        return MeasurementSettings(symbols=tuple(dict.fromkeys(symbols or present)), **measurement)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(": ".join([*map(str, problem["loc"]), problem["msg"].removeprefix("Value error, ")])) from None


def _study(name: str, model: Model[Any], symbols: tuple[str, ...], selection: Selection, random: Generator) -> Fit:
    history, notes = selection.history, selection.notes
    with np.errstate(all="ignore"), progress_bar(f"Fitting {name}", 1) as advance:
        shown = 0.0

        def show(share: float) -> None:
            nonlocal shown
            advance(max(share - shown, 0))
            shown = max(share, shown)

        try:
            estimate = model.estimate(history, random, lambda share: show(0.85 * share))
            found = diagnostics.residuals(model, estimate.state, history, random, lambda done: show(0.85 + 0.15 * done))
        except np.linalg.LinAlgError:
            raise FitError("it met a singular matrix; are two symbols the same, or is one constant?") from None
    # A model whose returns are a mixture of its own knows their normal scores better than its covariance tells.
    scores = estimate.series.get("transformed_return", found.scores)
    tests = [*diagnostics.ljung_box(found.products), *diagnostics.predictability(found), *diagnostics.normality(scores)]
    if len(symbols) > diagnostics.MOST_SYMBOLS:
        notes = [*notes, f"the residuals are those of the first {diagnostics.MOST_SYMBOLS} symbols"]
    sizes = [value for key, value in estimate.statistics.items() if key.endswith("effective_sample_size")]
    if sizes and min(sizes) < _FEW_DRAWS:
        more = "sweeps" if "sweeps" in estimate.statistics else "draws"
        notes = [*notes, f"the draws are worth as few as {min(sizes):.0f} independent ones; raise the option {more}"]
    series = {**estimate.series, "forecast_volatility": np.sqrt(diagonal(found.forecasts))}
    if history.returns.any():
        series["residual"] = found.scores
    return Fit(symbols, selection.times, estimate, tests, series, notes)

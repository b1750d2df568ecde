"""Which models a book runs, with which options, and on what schedule."""

import dataclasses
import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias, get_args, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from connectors.errors import InputError
from connectors.schema.messages import POOL
from connectors.times import DAY, duration
from filters.model import Model
from filters.parametric import ParametricModel
from filters.registry import MODELS
from monitor.config import BookConfig
from monitor.config.factors import Factors
from monitor.config.pool import PoolConfig
from monitor.engine.forecasting.defaults import FIRST_EDITION, LATEST_EDITION, WIDE, Default, default_models

TailSource: TypeAlias = Literal["empirical", "normal", "predictive"]

_LARGEST_PATH = 25_000_000
"""Numbers in one model's forecast, which is a matrix for each step of the longest horizon."""


@dataclass(frozen=True)
class ModelSpec:
    """A model under its name in one book."""

    name: str
    registered: str
    """Its name in the registry, which differs from `name` where a book runs it twice."""
    model: Model[Any]
    tails: TailSource | None
    """None takes the model's own distribution if it gives one, and otherwise `empirical`."""
    optional: bool = False
    """A default that is left out, without complaint, while there are no realized covariances."""

    @cached_property
    def needs_measurements(self) -> bool:
        return self.optional or self.model.needs_measurements()

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        return self.model.covariates()


@dataclass(frozen=True)
class Plan:
    factors: Factors
    specs: tuple[ModelSpec, ...]
    horizons: tuple[int, ...]
    """Those configured, and 1, on which the pools learn."""
    published: slice
    """The configured ones among `horizons`."""
    confidences: tuple[float, ...]
    headline: tuple[int, int]
    """The places of the headline figure among the published horizons and the confidences."""
    pool: PoolConfig
    window: int
    refit_every: int
    refit_delay: int
    edition: int
    """Of the default models."""

    @cached_property
    def columns(self) -> dict[str, int]:
        """Each model's place in the pools."""
        return {spec.name: column for column, spec in enumerate(self.specs)}

    @property
    def wide(self) -> bool:
        """Whether the pooled covariance is guarded for optimisers."""
        return self.edition > FIRST_EDITION and len(self.factors.names) >= WIDE

    @property
    def refines_pool(self) -> bool:
        """Whether figures have each horizon's own weights, and corrections beyond that for coverage."""
        return self.edition > FIRST_EDITION

    def of_scope(self, scope: str) -> list[ModelSpec]:
        return [spec for spec in self.specs if spec.model.scope == scope]


def plan_book(name: str, config: BookConfig) -> Plan:
    """Resolve the defaults, and refuse what cannot run."""
    factors = config.factors
    symbols, daily = len(factors.names), duration(config.interval) >= DAY
    edition = config.models_edition or LATEST_EDITION
    try:
        specs = _specs(config, symbols, edition)
        if symbols**2 * config.horizons[-1] > _LARGEST_PATH:
            raise InputError(f"with {symbols} symbols the longest horizon is {_LARGEST_PATH // symbols**2}")
        neediest = max(specs, key=lambda spec: spec.model.minimum_history)
        if config.window and config.window < neediest.model.minimum_history:
            raise InputError(f"{neediest.name} needs a `window` of at least {neediest.model.minimum_history}")
    except InputError as error:
        raise InputError(f"book {name}: {error}") from None
    # The window holds a matrix a close: about 64 MB of them, but never too few to fit on.
    affordable = min(max(8_000_000 // symbols**2, 500 if daily else 150), 2000)
    horizons, (horizon, confidence) = tuple(sorted({1, *config.horizons})), config.headline
    return Plan(
        factors,
        specs,
        horizons,
        slice(len(horizons) - len(config.horizons), None),
        config.confidence,
        (config.horizons.index(horizon), config.confidence.index(confidence)),
        config.pool,
        config.window or max(affordable, neediest.model.minimum_history),
        config.refit_every or (125 if daily else 500),
        config.refit_delay,
        edition,
    )


def build_model(name: str, options: Mapping[str, Any]) -> Model[Any]:
    """The registered model `name`, with `options` in place of its defaults."""
    if name not in MODELS:
        close = difflib.get_close_matches(name, MODELS, n=1)
        hint = f"did you mean {close[0]}?" if close else f"the models are {', '.join(sorted(MODELS))}"
        raise InputError(f"unknown model `{name}`; {hint}")
    model: Any = MODELS[name]
    known, values = [field.name for field in dataclasses.fields(model)], {}
    for key, value in options.items():
        if key not in known:
            raise InputError(f"unknown option `{key}` of model {name}; it takes {', '.join(known)}")
        try:
            adapter: TypeAdapter[Any] = TypeAdapter(
                get_type_hints(type(model))[key], config=ConfigDict(allow_inf_nan=False)
            )
            values[key] = adapter.validate_python(value)
        except ValidationError as error:
            raise InputError(f"option `{key}` of model {name}: {error.errors()[0]['msg']}") from None
    try:
        return dataclasses.replace(model, **values)
    except ValueError as error:
        raise InputError(f"model {name}: {error}") from None


def _specs(config: BookConfig, symbols: int, edition: int) -> tuple[ModelSpec, ...]:
    names = dict.fromkeys(config.models or (), Default()) or default_models(edition, symbols, config.options)
    if unused := [name for name in config.options if name not in names]:
        raise InputError(f"there are options for {unused[0]}, which is not among the models ({', '.join(names)})")
    specs = []
    for name, default in names.items():
        if name == POOL:
            raise InputError(f"`{POOL}` is always published, and cannot be the name of a model")
        options = {**default.options, **config.options.get(name, {})}
        registered, tails = str(options.pop("model", name)), options.pop("tails", None)
        if tails not in (None, *get_args(TailSource)):
            raise InputError(f"option `tails` of model {name} is one of {', '.join(get_args(TailSource))}")
        model = build_model(registered, options)
        if edition > FIRST_EDITION and isinstance(model, ParametricModel) and model.inference == "mitisem":
            model = build_model(registered, {"renew_at_once": True, **options})
        if tails == "predictive" and type(model).predictive is Model.predictive:
            raise InputError(f"model {name} has no predictive distribution of its own; leave out `tails`")
        refusal = model.refusal(symbols) if model.scope == "book" else None
        if refusal and config.models:
            raise InputError(f"model {name} cannot serve {symbols} symbols: {refusal}")
        if not refusal:
            specs.append(ModelSpec(name, registered, model, tails, default.measured_only))
    if not any(spec.model.scope == "book" for spec in specs):
        # Contributions, stale prices and the covariance topic all need a matrix.
        specs.append(ModelSpec("ewma", "ewma", MODELS["ewma"], None))
    return tuple(specs)

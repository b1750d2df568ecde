"""The keys of the configuration, with their defaults and limits."""

import difflib
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from connectors.http.settings import HttpSettings
from connectors.input_settings import InputSettings
from connectors.kafka.settings import KafkaSettings
from connectors.schema.messages import headline_level
from connectors.settings import Duration, Settings
from monitor.config.factors import Factors
from monitor.config.instruments import InstrumentSettings
from monitor.config.pool import PoolConfig
from monitor.config.streaming import StreamingSettings
from monitor.measurement.settings import MeasurementSettings

MAX_SYMBOLS = 1000
MAX_PORTFOLIOS = 10_000
MAX_HORIZON = 250
MAX_POSITION = 1e18
_ONE_KIND = "give either `exposures` or `quantities`, or else a `positions_file`"


def _checked_name(name: str) -> str:
    """Names become parts of Kafka keys, file names and saved state."""
    if not 1 <= len(name) <= 128 or not name.isprintable() or "/" in name or name.startswith("$"):
        raise ValueError("a name has 1 to 128 printable characters, no `/`, and does not start with `$`")
    return name


Name = Annotated[str, AfterValidator(_checked_name)]
Positions = dict[str, Annotated[float, Field(ge=-MAX_POSITION, le=MAX_POSITION)]]


class LimitsConfig(Settings):
    """Each is in money."""

    var: float | None = Field(None, gt=0)
    """On the pool's VaR, at the shortest horizon and highest confidence."""
    es: float | None = Field(None, gt=0)
    """On the expected shortfall that goes with that VaR."""
    daily_loss: float | None = Field(None, gt=0)
    """On the loss since the last close of the trading day."""
    gross: float | None = Field(None, gt=0)
    """On the sum of the absolute exposures."""
    net: float | None = Field(None, gt=0)
    """On the net exposure, long or short."""
    position: float | None = Field(None, gt=0)
    """On the largest single exposure."""
    stress: float | None = Field(None, gt=0)
    """On the loss in the worst of the book's scenarios."""
    warn_at: float = Field(0.8, gt=0, le=1)
    """The share of a limit from which its state is `warning`."""


class PortfolioConfig(Settings):
    exposures: Positions | None = None
    """Money by symbol, held constant."""
    quantities: Positions | None = None
    """Units by symbol, marked to the last price. They follow splits. An empty table starts flat."""
    positions_file: Path | None = None
    """A table of symbols with their quantities or exposures. It is read with the configuration."""
    parent: str | None = None
    """A portfolio of the same book, which holds the sum of its children."""
    var_limit: float | None = Field(None, gt=0)
    """Another name for `limits.var`."""
    limits: LimitsConfig | None = None
    """What the portfolio may not exceed."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(each is not None for each in (self.exposures, self.quantities, self.positions_file)) > 1:
            raise ValueError(_ONE_KIND)
        if self.var_limit and self.limits and self.limits.var not in (None, self.var_limit):
            raise ValueError("`var_limit` is another name for `limits.var`; give one of them")
        return self

    @property
    def positions(self) -> dict[str, float]:
        return self.exposures or self.quantities or {}

    @property
    def all_limits(self) -> LimitsConfig:
        limits = self.limits or LimitsConfig()
        return limits.model_copy(update={"var": self.var_limit}) if self.var_limit else limits


class CovariateConfig(Settings):
    """With neither `file` nor `symbol`, the values arrive as events."""

    file: Path | None = None
    """A dated series, read at each start. A date counts from the end of that day, UTC."""
    column: str | None = None
    """The column of `file` to read."""
    symbol: str | None = None
    """Take the last price of this symbol in the tick stream."""
    lag: Duration = "0s"
    """From a value's time stamp to its publication."""
    max_age: Duration = "10d"
    """After this long without a new value, the models that use it leave the pool."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file and self.symbol:
            raise ValueError("give `file` or `symbol`, not both")
        if self.column and not self.file:
            raise ValueError("`column` needs a `file`")
        return self


class BookConfig(StreamingSettings, InstrumentSettings, MeasurementSettings):
    symbols: tuple[str, ...] = ()
    """What the models forecast: up to 1,000, with any other risk factors."""
    portfolios: dict[Name, PortfolioConfig] = Field(min_length=1, max_length=MAX_PORTFOLIOS)
    """By name."""
    models: tuple[str, ...] | None = Field(None, min_length=1)
    """By default a set that suits the book's size and data. If none is a matrix model, `ewma` is added."""
    models_edition: Literal[1, 2] | None = None
    """Which edition of the default models and the pool to run; 1 is that of release 0.1.0. Left out, a new book takes
    the latest and a resumed book keeps its own."""
    options: dict[str, dict[str, Any]] = {}
    """By model: its own options, and `model`, `minimum_history` and `tails`."""
    horizons: tuple[Annotated[int, Field(ge=1, le=MAX_HORIZON)], ...] = Field((1,), min_length=1)
    """How far ahead to forecast, in intervals. At most 25 million over the square of the number of symbols."""
    confidence: tuple[Annotated[float, Field(gt=0.5, le=0.9999)], ...] = Field((0.95, 0.975, 0.99), min_length=1)
    """The levels of VaR and expected shortfall. Limits apply to the highest."""
    history: tuple[Path, ...] = ()
    """Files of ticks, bars or daily prices, replayed at first start so that the models begin trained."""
    initial_state: Path | None = None
    """A directory written by `replay --state`, taken up at first start, before `history`."""
    publish_models: bool = False
    """Whether each model's covariance is published beside the pool's."""
    covariance_factors: int | None = Field(None, ge=1, le=100)
    """Publish each forecast covariance as so many factors and a specific variance a symbol, in place of the matrix."""
    window: int | None = Field(None, ge=50, le=20_000)
    """Closes that models are fitted on. By default 2,000, or fewer in a book of over 63 symbols."""
    refit_every: int | None = Field(None, ge=1)
    """Closes between scheduled refits: by default 125 daily or 500 intraday."""
    refit_delay: int = Field(2, ge=1, le=50)
    """Closes from the start of a refit to its adoption. Raise it if refits take longer, since the close waits."""
    live_every: Duration = "1s"
    """How often the daemon works out live figures when nothing is traded. "0s" turns them off."""
    backtest_window: int = Field(250, ge=20, le=10_000)
    """Outcomes in the rolling backtests."""
    pool: PoolConfig = PoolConfig()
    """How the models are combined into the published figure."""
    covariates: dict[Name, CovariateConfig] = {}
    """Outside series that models name in their options."""

    @property
    def factors(self) -> Factors:
        """Worked out at each call."""
        return Factors(self.symbols, self)

    @property
    def input_symbols(self) -> tuple[str, ...]:
        """Those whose ticks it values, but for any that events declare."""
        factors = self.factors
        return (*factors.measured, *factors.quoted)

    @property
    def tick_symbols(self) -> set[str]:
        """With those of its covariates."""
        return {*self.input_symbols, *(covariate.symbol for covariate in self.covariates.values() if covariate.symbol)}

    @property
    def volatility_symbols(self) -> tuple[str, ...]:
        return tuple({one.volatility: None for one in self.instruments.values() if one.volatility})

    def measurement(self, factors: Factors) -> MeasurementSettings:
        return self.model_copy(update={"symbols": factors.measured})

    @property
    def headline(self) -> tuple[int, float]:
        return headline_level(self.horizons, self.confidence)

    @field_validator("horizons", "confidence")
    @classmethod
    def _ascending(cls, values: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(sorted(set(values)))

    @model_validator(mode="after")
    def _known_symbols(self) -> Self:
        for key, names in (("symbols", self.symbols), ("models", self.models or ())):
            if repeated := [name for name, count in Counter(names).items() if count > 1]:
                raise ValueError(f"`{key}` lists {', '.join(repeated)} more than once")
        # A file of instruments is read after this, and the book is then checked again.
        if self.instruments_file is None:
            self.check_positions(self.factors)
        return self

    def check_positions(self, factors: Factors) -> None:
        if not 1 <= len(factors.names) <= MAX_SYMBOLS:
            raise ValueError(
                f"a book holds from 1 to {MAX_SYMBOLS} symbols, not {len(factors.names)}, other risk factors included"
            )
        for name, portfolio in self.portfolios.items():
            if unknown := [symbol for symbol in portfolio.positions if symbol not in factors.tradable]:
                raise ValueError(f"portfolio {name} holds {', '.join(unknown)}, not among the book's `symbols`")
            if units := [symbol for symbol in portfolio.exposures or () if factors.tradable[symbol].is_derivative]:
                raise ValueError(
                    f"portfolio {name} holds {units[0]} as money; keep futures and options in `quantities`"
                )
            if (
                portfolio.limits
                and portfolio.limits.stress
                and all(one.loss or one.worst_year for one in self.scenarios.values())
            ):
                raise ValueError(f"portfolio {name} has a `stress` limit, and the book has no scenario for it")

    @model_validator(mode="after")
    def _sound_hierarchy(self) -> Self:
        for name in self.portfolios:
            line = [name]
            while (parent := self.portfolios[line[-1]].parent) is not None:
                if parent not in self.portfolios:
                    raise ValueError(f"the `parent` of portfolio {line[-1]} is {parent}, which the book does not have")
                if parent in line:
                    raise ValueError(f"portfolios are each other's parents: {' -> '.join([*line, parent])}")
                line.append(parent)
        parents = {portfolio.parent for portfolio in self.portfolios.values()}
        for name, one in self.portfolios.items():
            if name not in parents and (one.exposures, one.quantities, one.positions_file) == (None, None, None):
                others = {other.casefold(): other for other in self.portfolios if other != name}
                close = difflib.get_close_matches(name.casefold(), others, 1, 0.8)
                hint = f"; or did you mean {others[close[0]]}?" if close else ""
                raise ValueError(f"portfolio {name}: {_ONE_KIND}{hint}")
        return self


class Config(Settings):
    seed: int = Field(1, ge=0)
    """Of every random draw. The same input, keys and seed give the same output."""
    ignored_portfolios: tuple[str, ...] = ()
    """Those whose rows in a `positions_file` are left out on purpose; `["*"]` for any that no portfolio reads."""
    kafka: KafkaSettings = KafkaSettings()
    """The connection to Kafka, and its topics."""
    http: HttpSettings = HttpSettings()
    """The server of the page, the metrics and what-ifs."""
    input: InputSettings = InputSettings()
    """What ticks and files cannot say about themselves."""
    books: dict[Name, BookConfig] = Field(min_length=1)
    """By name. A book is a list of symbols with one calendar, one interval, its models and its portfolios."""

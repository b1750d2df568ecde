"""The keys of a book that say what its symbols are, and which scenarios stress them."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from connectors.schema.instruments import Currency, Instant, Instrument, instant
from connectors.settings import Settings

MAX_INSTRUMENTS = 20_000
_MOST_SCENARIOS, _MOST_STEPS = 100, 21

Shock = Annotated[float, Field(ge=-1e9, le=1e9)]
Steps = Annotated[tuple[Shock, ...], Field(max_length=_MOST_STEPS)]


class CurveConfig(Settings):
    places: int = Field(ge=1, le=60)
    """How many of the nearest contracts are factors. By default six, or as many as there are."""


class ScenarioConfig(Settings):
    """Give `shocks`; or `start` and `end`; or `underlying` with `spot`; or `loss`; or `worst_year`."""

    shocks: dict[str, Shock] = {}
    """By factor or curve: a simple return, or the change in price of one that moves in differences."""
    propagate: bool = True
    """Whether the other factors follow by the forecast covariance."""
    start: Instant | None = None
    """The date from whose close a past period's moves are taken."""
    end: Instant | None = None
    """The date at whose close that period ends."""
    file: Path | None = None
    """Daily prices to take that period from, in place of the book's own past. It is read with the configuration."""
    underlying: str | None = None
    """What a grid of scenarios shocks."""
    spot: Steps = ()
    """The grid's shocks to `underlying`."""
    volatility: Steps = ()
    """The grid's relative changes in the volatility of its options."""
    loss: float | None = Field(None, gt=0)
    """Find the likeliest move that loses this much."""
    worst_year: bool = False
    """The ES of today's positions on the returns of the worst year in the stored past."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = self.shocks, self.start or self.end or self.file, self.underlying or self.spot or self.volatility
        if sum(map(bool, (*kinds, self.loss, self.worst_year))) != 1:
            raise ValueError("give one of: `shocks`; `start` and `end`; `underlying` and `spot`; `loss`; `worst_year`")
        if kinds[1] and not (self.start and self.end and instant(self.start) < instant(self.end)):
            raise ValueError("a past period needs a `start` and a later `end`")
        if kinds[2] and not (self.underlying and (self.spot or self.volatility)):
            raise ValueError("a grid needs `underlying`, and `spot` or `volatility`")
        if any(step <= -1 for step in self.volatility):
            raise ValueError("`volatility` holds relative changes above -1, such as 0.5 for half as much again")
        return self


class InstrumentSettings(Settings):
    currency: Currency | None = None
    """The one that the book reports in."""
    fx: tuple[str, ...] = ()
    """Symbols of exchange rates: BASEQUOTE is QUOTE for one BASE."""
    rate: float = Field(0.0, ge=-0.5, le=1)
    """For options: a year, continuous. 0.05 is 5%."""
    instruments: dict[str, Instrument] = Field({}, max_length=MAX_INSTRUMENTS)
    """By symbol: the terms of whatever is not a share in the book's currency."""
    instruments_file: Path | None = None
    """A table with a column `symbol`, and one for each key. It is read with the configuration."""
    curves: dict[str, CurveConfig] = {}
    """By name: the curves that futures belong to."""
    scenarios: dict[str, ScenarioConfig] = Field({}, max_length=_MOST_SCENARIOS)
    """By name: the stress tests."""

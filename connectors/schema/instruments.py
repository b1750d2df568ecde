"""The terms of an instrument, which are the same in a configuration, a file and an event."""

import difflib
from collections.abc import Mapping
from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from connectors.settings import Settings
from connectors.times import DAY, SECOND

Kind = Literal["share", "cash", "future", "yield", "option"]

_OWN_KEYS: dict[Kind, tuple[str, ...]] = {
    "share": ("multiplier", "proxy", "beta", "dividend_yield"),
    "cash": (),
    "future": ("multiplier", "expiry", "curve", "moves"),
    "yield": (),
    "option": ("multiplier", "expiry", "underlying", "right", "strike", "style", "volatility", "dividend_yield"),
}
_REQUIRED: dict[Kind, tuple[str, ...]] = {"option": ("underlying", "right", "strike", "expiry")}
NEVER_EXPIRES = 2**62


def instant(text: str) -> int:
    """UTC nanoseconds of a time with a zone. A date alone is its last second in UTC, as a row of a daily table is."""
    try:
        moment, is_date = datetime.fromisoformat(text), len(text) <= len("2020-04-21")
    except ValueError:
        raise ValueError(f'{text!r} is not a date like "2020-04-21" or a time like "2018-02-28T21:00:00Z"') from None
    if not 1900 <= moment.year <= 2100:
        raise ValueError(f"{text!r} is not between 1900 and 2100")
    if moment.tzinfo is None and not is_date:
        raise ValueError(f"{text!r} needs a zone, such as Z")
    time = int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()) * SECOND
    return time + DAY - SECOND if is_date else time


def _checked_instant(value: Any) -> Any:
    text = value.isoformat() if isinstance(value, date) else str(value)
    instant(text)
    return text


Instant = Annotated[str, BeforeValidator(_checked_instant)]
Currency = Annotated[str, Field(pattern="^[A-Z]{3,5}$")]


class Instrument(Settings):
    kind: Kind = "share"
    """A share is anything that is paid for in full and moves in per cent, an index or a coin too."""
    currency: Currency | None = None
    """That of its price. By default the book's; for an option, its underlying's."""
    multiplier: float = Field(1.0, gt=0, le=1e9)
    """Money for one point of its price."""
    expiry: Instant | None = None
    """A date, which means the end of that day in UTC, or a time with its zone."""
    curve: str | None = None
    """Contracts of one curve share their history, by their place on it."""
    moves: Literal["differences", "returns"] = "differences"
    """How a future's price is modelled. Only differences allow a price at or below zero."""
    underlying: str | None = None
    """The share or future that an option is on."""
    right: Literal["call", "put"] | None = None
    """Of an option."""
    strike: float | None = Field(None, gt=0, le=1e18)
    """Of an option."""
    style: Literal["european", "american"] = "european"
    """When an option can be exercised: at expiry only, or at any time."""
    volatility: str | None = None
    """A symbol in per cent a year. Without one, an option needs quotes of its own or of its chain."""
    dividend_yield: float | None = Field(None, ge=-1, le=1)
    """A year, continuous: 0.02 is 2%. By default an option has its underlying's."""
    proxy: str | None = None
    """The symbol whose moves, times `beta`, stand for its own."""
    beta: float = Field(1.0, ge=-100, le=100)
    """How far it moves for each move of its `proxy`."""
    tags: dict[str, str] = {}
    """Labels to group risk by, such as `{ sector = "Energy" }`."""

    @field_validator("kind", "right", "style", "moves", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return {"c": "call", "p": "put"}.get(value.lower(), value.lower()) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        # A key that is passed over would leave an option or a future valued as a share.
        for key, value in self.terms.items():
            if key not in ("kind", "currency", "tags", *_OWN_KEYS[self.kind]) and value is not None:
                kinds = [kind for kind, keys in _OWN_KEYS.items() if key in keys]
                raise ValueError(f"`{key}` is for the `kind` {' or '.join(kinds)}, and this is a {self.kind}")
        required = _REQUIRED.get(self.kind, ("expiry",) if self.curve else ())
        if missing := [key for key in required if getattr(self, key) is None]:
            raise ValueError(f"`{missing[0]}` is required")
        if self.beta != 1 and self.proxy is None:
            raise ValueError("`beta` needs a `proxy`")
        return self

    @property
    def terms(self) -> dict[str, Any]:
        """The keys that differ from their defaults."""
        return self.model_dump(mode="json", exclude_defaults=True)

    @property
    def expires_at(self) -> int:
        return instant(self.expiry) if self.expiry else NEVER_EXPIRES

    @property
    def is_derivative(self) -> bool:
        """Whether it is held in units alone, having no price that money could be divided by."""
        return self.kind in ("future", "yield", "option")

    @property
    def is_quoted(self) -> bool:
        """Whether its last quote is all that is kept of its ticks, since it is not itself a measured factor."""
        return self.is_derivative or self.proxy is not None


def instrument_from(record: Mapping[str, Any]) -> Instrument:
    """Raises ValueError with the cause. Other keys are passed over, unless one looks like a misspelling."""
    known = Instrument.model_fields.keys()
    for key in record.keys() - known:
        if close := difflib.get_close_matches(key[:40], known - record.keys(), 1, 0.8):
            raise ValueError(f"unknown key `{key}`; did you mean `{close[0]}`?")
    try:
        return Instrument.model_validate({key: value for key, value in record.items() if key in known})
    except ValidationError as error:
        problem = error.errors()[0]
        where = "".join(f"`{key}`: " for key in problem["loc"][:1])
        raise ValueError(where + problem["msg"].removeprefix("Value error, ")) from None

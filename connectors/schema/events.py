"""What changes during a run. Each event takes effect at its `timestamp`, in UTC nanoseconds."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias


@dataclass(frozen=True, kw_only=True)
class Positions:
    """Sets the named positions of a portfolio, in the way (`exposures` or `quantities`) that it is kept."""

    type: Literal["positions"] = "positions"
    timestamp: int
    portfolio: str
    book: str | None = None
    """None means every book that has a portfolio of this name."""
    exposures: dict[str, float] | None = None
    quantities: dict[str, float] | None = None
    replace: bool = False
    """Whether it restates the whole portfolio, so that what it does not name is zero."""


@dataclass(frozen=True, kw_only=True)
class Fill:
    """Adds units to a position, at their own price. With `cancel`, it takes back the fill that has its `id`."""

    type: Literal["fill"] = "fill"
    timestamp: int
    portfolio: str
    id: str
    """Unique within the portfolio."""
    book: str | None = None
    symbol: str | None = None
    quantity: float | None = None
    """Negative for a sale."""
    price: float | None = None
    fee: float = 0.0
    cancel: bool = False
    currency: str | None = None
    """That of `price`, where the sender says. It must be the instrument's."""


@dataclass(frozen=True, kw_only=True)
class BadFill:
    """A fill that cannot be booked. Its portfolio is known, and so is known to be wrong."""

    type: Literal["bad-fill"] = "bad-fill"
    timestamp: int
    """0 if it had none that could be read."""
    portfolio: str
    id: str
    """Empty if it had none."""
    book: str | None = None
    cause: str
    record: str
    """As it came; empty once its rejection has been published."""


@dataclass(frozen=True, kw_only=True)
class Split:
    """From `timestamp` on, one old share is `ratio` new ones."""

    type: Literal["split"] = "split"
    timestamp: int
    symbol: str
    ratio: float


@dataclass(frozen=True, kw_only=True)
class LateSplit:
    """A split that was declared after its interval had closed. Prices are in the new shares, and positions not yet."""

    type: Literal["late-split"] = "late-split"
    timestamp: int
    symbol: str
    ratio: float
    move: float
    """The log return that was booked in that interval."""


@dataclass(frozen=True, kw_only=True)
class Confirmation:
    """The symbol's move is real: the one that is in doubt at `timestamp`, or the one of that interval."""

    type: Literal["confirm"] = "confirm"
    timestamp: int
    symbol: str


@dataclass(frozen=True, kw_only=True)
class Dividend:
    """From `timestamp` on, the symbol trades without a dividend of `amount` a share."""

    type: Literal["dividend"] = "dividend"
    timestamp: int
    symbol: str
    amount: float


@dataclass(frozen=True, kw_only=True)
class Covariate:
    """A value of an outside series, published at `timestamp`."""

    type: Literal["covariate"] = "covariate"
    timestamp: int
    name: str
    value: float


@dataclass(frozen=True, kw_only=True)
class Announcement:
    """With `scheduled`, notice that a release is due at that time. With `actual`, the release itself."""

    type: Literal["announcement"] = "announcement"
    timestamp: int
    name: str
    scheduled: int | None = None
    expected: float | None = None
    actual: float | None = None


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """Adds an instrument to a book."""

    type: Literal["instrument"] = "instrument"
    timestamp: int
    symbol: str
    book: str | None = None
    """None means every book."""
    terms: dict[str, Any]
    """The keys of an `Instrument` that are not at their defaults."""


Trade: TypeAlias = Positions | Fill | BadFill
Event: TypeAlias = Trade | Declaration | Split | LateSplit | Confirmation | Dividend | Covariate | Announcement

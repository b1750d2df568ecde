"""What a close leaves for live figures to rest on."""

from collections.abc import Sequence
from dataclasses import dataclass

from filters.arrays import Integers
from monitor.engine.positions.ledger import Ledger
from monitor.engine.risk.evaluation import RiskForecast
from monitor.engine.risk.portfolio_models import PortfolioModels
from monitor.engine.risk.quality import Reasons
from monitor.engine.risk.relearning import Past
from monitor.interval import Interval, Slot


@dataclass(frozen=True)
class Coming:
    """One of the intervals after a close."""

    slot: Slot
    factor: float
    """Its time-of-day factor."""
    gap_share: float
    """The share of its variance that comes while the market is shut before it."""


@dataclass(frozen=True)
class Basis:
    """Later closes change none of it, so another thread may read it."""

    sequence: int
    interval: Interval | None
    """The last that closed."""
    ledger: Ledger
    forecast: RiskForecast
    past: Past | None
    models: Sequence[PortfolioModels]
    of_book_models: Reasons
    seen: Integers
    """(k,) the closes in which each symbol had a price."""
    coming: Sequence[Coming]
    """One more than the shortest published horizon; none before any price has moved."""

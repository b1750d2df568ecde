"""What a book gives out when an interval closes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from connectors.schema.messages import CovarianceMessage, Message, RealizedMessage, Rejection, RiskMessage
from monitor.interval import Interval


@dataclass(frozen=True)
class ModelHealth:
    status: Literal["warming_up", "live", "failed"]
    refits: int
    failed_refits: int
    indicators: Mapping[str, float]


@dataclass(frozen=True)
class Close:
    interval: Interval
    """The input. Closing it again on the earlier state gives the same result."""
    realized: RealizedMessage
    covariance: Sequence[CovarianceMessage]
    risk: Sequence[RiskMessage]
    models: Mapping[str, ModelHealth]
    rejections: Sequence[Rejection] = ()
    """Events that could not be applied."""
    late_fills: int = 0

    @property
    def messages(self) -> list[Message]:
        return [self.realized, *self.covariance, *self.risk, *self.rejections]

"""The names of the estimators and the ways to sample. Nothing slow is imported here: settings are checked with it."""

from dataclasses import dataclass
from typing import Literal

ESTIMATORS = (
    "sampled",
    "subsampled",
    "two-scale",
    "pre-averaged",
    "kernel",
    "hayashi-yoshida",
    "bipower",
    "cholcov",
)

OUTER_PRODUCT = "outer-product"
"""What stands in for an estimator where no ticks fell inside an interval."""


@dataclass(frozen=True)
class Sampling:
    clock: Literal["calendar", "tick", "refresh"]
    step: int = 1
    """Nanoseconds on the calendar clock; ticks, of all symbols together, on the tick clock."""

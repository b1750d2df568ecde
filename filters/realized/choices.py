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
    "rolling",
)

OUTER_PRODUCT = "outer-product"
"""What stands in for an estimator where no ticks fell inside an interval."""

LEAST_RETURNS = 20
"""An estimator that averages noise away needs so many on common times."""
LEAST_COVERAGE = 0.9
"""The share of the trading that refresh times must span."""


@dataclass(frozen=True)
class Sampling:
    clock: Literal["calendar", "tick", "refresh", "business"]
    step: int = 1
    """Nanoseconds on the calendar clock, and on average on the business clock; ticks of any symbol on the tick one."""

"""The keys of a book's pool."""

from typing import Literal

from pydantic import Field

from connectors.settings import Settings


class PoolConfig(Settings):
    score: Literal["censored", "log", "equal"] = "censored"
    """What the models' weights maximise: the likelihood of the left tail, the whole likelihood, or nothing."""
    window: int = Field(1500, ge=20, le=10_000)
    """Closes that the weights are chosen on."""
    tail: float = Field(0.15, gt=0, lt=1)
    """The share of outcomes that the censored likelihood looks at."""
    tail_window: int | None = Field(None, ge=20, le=10_000)
    """If set, the tail lies below that quantile of so many past returns, whatever the models forecast."""
    correct_coverage: bool = True
    """Whether the pool's figures are corrected for their breaches, aftershocks, own hours and lagging markets."""
    history: int = Field(5000, ge=50, le=20_000)
    """Closes of past forecasts that are kept, from which a portfolio learns anew when it has changed its character."""

"""The keys of a book that decide how its ticks become intervals."""

import re
from typing import Self

from pydantic import Field, field_validator, model_validator

from connectors.settings import Duration, Settings
from connectors.times import DAY, MINUTE, SECOND, duration
from filters.realized.choices import ESTIMATORS, Sampling
from monitor.measurement.hours import trading_hours

_STEPS = tuple(seconds * SECOND for seconds in (5, 10, 15, 30, 60, 120, 300))
_MOST_CHOLCOV_SYMBOLS = 100
_LONGEST_ROLLED = 5 * MINUTE


class MeasurementSettings(Settings):
    symbols: tuple[str, ...]
    calendar: str = "24/7"
    """An exchange such as "XNYS", "24/7", "24/5", "FX", or hours such as "Mon-Fri 09:00-17:30 Europe/Berlin"."""
    interval: Duration = "1d"
    """The time between closes, from "1m" to "1d"."""
    estimator: str | None = None
    """Of realized covariance. By default `rolling` up to "5m", and otherwise the best that the ticks can carry."""
    sampling: str | None = None
    """A length of time, ticks such as "50t", "5m business", or "refresh". By default what suits the estimator."""
    allowed_lateness: Duration = "2s"
    """How long, in event time, a close waits for ticks."""
    clean: bool = True
    """False keeps every tick that has a positive price."""
    unchecked_symbols: tuple[str, ...] = ()
    """Those whose moves are never doubted, however large."""
    excluded_conditions: str = Field("479BCGHLMNPQRUVWZ", pattern="^[0-9A-Za-z]*$")
    """Sale conditions whose trades are left out; by default the US codes for prices that are not the market's now."""

    @field_validator("calendar")
    @classmethod
    def _known_calendar(cls, name: str) -> str:
        trading_hours(name)
        return name

    @field_validator("interval")
    @classmethod
    def _supported_interval(cls, text: str) -> str:
        if not MINUTE <= duration(text) <= DAY or duration(text) % SECOND:
            raise ValueError(f'an interval is a whole number of seconds from "1m" to "1d", not {text!r}')
        return text

    @field_validator("estimator")
    @classmethod
    def _known_estimator(cls, name: str | None) -> str | None:
        if name is not None and name not in ESTIMATORS:
            raise ValueError(f"unknown estimator {name!r}; choose from {', '.join(ESTIMATORS)}")
        return name

    @field_validator("sampling")
    @classmethod
    def _readable_sampling(cls, text: str | None) -> str | None:
        if text is not None:
            _sampling(text)
        return text

    @model_validator(mode="after")
    def _workable(self) -> Self:
        scheme = self.sampling_scheme
        if scheme and scheme.clock in ("calendar", "business") and scheme.step > duration(self.interval):
            raise ValueError(f"`sampling` of {self.sampling} is longer than the `interval` of {self.interval}")
        if scheme and scheme.clock != "calendar" and self.estimator == "rolling":
            raise ValueError(
                f'`rolling` follows the clock: its `sampling` is a length like "2s", not {self.sampling!r}'
            )
        if self.estimator == "cholcov" and len(self.symbols) > _MOST_CHOLCOV_SYMBOLS:
            raise ValueError(
                f"cholcov needs a grid for each pair of symbols, and serves up to {_MOST_CHOLCOV_SYMBOLS}, "
                f"not {len(self.symbols)}: leave `estimator` out"
            )
        if unknown := [symbol for symbol in self.unchecked_symbols if symbol not in self.symbols]:
            raise ValueError(f"`unchecked_symbols` has {', '.join(unknown)}, which is not among the `symbols`")
        return self

    @property
    def exempt_from_gate(self) -> tuple[str, ...]:
        return self.unchecked_symbols if self.clean else self.symbols

    @property
    def volatility_symbols(self) -> tuple[str, ...]:
        """Those that are indices of volatility. Only a book with options has any."""
        return ()

    @property
    def sampling_scheme(self) -> Sampling | None:
        return None if self.sampling is None else _sampling(self.sampling)

    @property
    def rolls_by_default(self) -> bool:
        """Whether the choice of estimator is left open, and intervals are too short to be measured each alone."""
        return self.estimator is None and self.sampling is None and duration(self.interval) <= _LONGEST_ROLLED

    @property
    def accumulates(self) -> bool:
        """Whether the estimator takes in ticks as they come, so that they need not be kept."""
        return self.estimator == "cholcov" and self.sampling in (None, "refresh")

    @property
    def calendar_step(self) -> int:
        """Nanoseconds between samples where `sampling` does not say: about thirty an interval, from 5s to 5m."""
        return max(step for step in _STEPS if step <= max(duration(self.interval) // 30, _STEPS[0]))


def _sampling(text: str) -> Sampling:
    if text == "refresh":
        return Sampling("refresh")
    if ticks := re.fullmatch(r"([1-9]\d{0,8})\s*t(icks?)?", text):
        return Sampling("tick", int(ticks[1]))
    length = text.removesuffix("business")
    try:
        step = duration(length.strip())
    except ValueError:
        step = 0
    if step < SECOND:
        raise ValueError(
            f'{text!r} is no sampling: write a length of a second or more like "5m", ticks like "50t", '
            'a mean length in business time like "5m business", or "refresh"'
        )
    return Sampling("calendar" if length == text else "business", step)

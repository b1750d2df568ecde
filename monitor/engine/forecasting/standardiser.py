"""Between the market's units and the models'.

A model sees returns divided by a scale for each symbol and by a factor for the interval's place in the day. Everything
here is learned from earlier intervals only, and the scales never change once set.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from connectors.times import DAY, HOUR
from filters.arrays import Integers, Matrix, Vector
from filters.covariance.imputation import impute
from filters.matrices import correlation, definite, diagonal, outer
from filters.observation import Observation
from filters.risk.lead_lag import MOST_SYMBOLS, LeadLag
from filters.risk.standardisation import follow_levels, overnight_link, unknown_covariance
from filters.state import saved
from filters.variance.slot_effects import SlotEffects
from filters.variance.time_of_day import TimeOfDay
from monitor.engine.forecasting.announcements import Announcements
from monitor.engine.forecasting.clocks import CLOCKS, day_of, places_of
from monitor.engine.forecasting.reindex import Reindex
from monitor.engine.forecasting.silences import Silences
from monitor.interval import Interval, Slot

_TRADING_DAY = 13 * HOUR // 2
"""Only priors and lengths of memory rest on this."""


@saved("standardiser")
@dataclass
class Standardiser:
    scale: Vector
    levels: Matrix
    """(2, k) the recent variance of standardised returns, and their realized variance."""
    level_memory: float
    link_sums: Matrix
    """(2, k) faded sums of squared returns and of realized variances, each over the level of its time."""
    seen: Integers
    """(k,) the closes in which each symbol had a price."""
    silent: Integers
    """(k,) the closes since each last had one."""
    expected: Matrix
    """The covariance of the next standardised returns, from which those of stale symbols are drawn."""
    seasons: tuple[TimeOfDay, TimeOfDay] | None
    """For returns, which carry the overnight gap, and for realized covariances, which do not."""
    announcements: Announcements
    lead_lag: LeadLag | None = None
    slot_effects: SlotEffects | None = None
    """What the `seasons` miss, in returns and realized covariances alike."""
    silences: Silences = field(default_factory=Silences)

    @classmethod
    def starting_with(cls, interval: Interval, length: int) -> "Standardiser | None":
        """None until some price has moved."""
        squares = interval.returns**2 if interval.realized is None else diagonal(interval.realized)
        if not squares.any():
            return None
        # A difference of price is set beside log returns as a share of that price.
        units, at = np.ones(len(squares)), list(interval.differences)
        units[at] = np.fmax(np.abs(interval.prices[at]), 1.0)
        squares = squares / units**2
        size, daily = len(squares), interval.tabular or length >= DAY
        per_day = 1.0 if daily else max(_TRADING_DAY / length, 1.0)
        return cls(
            # One interval says little of one symbol, so each is pulled halfway to the others.
            scale=units * np.sqrt((squares + squares[squares > 0].mean()) / 2),
            levels=np.ones((2, size)),
            level_memory=max(20.0, 3 * per_day),
            link_sums=np.zeros((2, size)),
            seen=np.zeros(size, np.int64),
            silent=np.zeros(size, np.int64),
            expected=unknown_covariance(size),
            seasons=None if daily else _seasons(per_day),
            announcements=Announcements(prior=per_day * HOUR / _TRADING_DAY),
        )

    @property
    def link(self) -> Vector:
        """(k,) from a standardised realized volatility to that of the whole return (Hansen and Lunde 2005)."""
        return overnight_link(self.link_sums)

    @property
    def drift(self) -> Vector:
        """(k,) the mean of the next standardised returns."""
        return self.lead_lag.drift if self.lead_lag else np.zeros(len(self.scale))

    def factors(self, slots: Sequence[Slot]) -> Matrix:
        """(2, steps) what multiplies the variance of each slot's return, and its realized variance."""
        return np.array([self._factors(slot) for slot in slots]).T

    def gap_share(self, slot: Slot, measured: bool) -> float:
        """The share of a slot's variance that comes from the time before it, while the market was shut."""
        if slot.gap <= 0 or not measured:
            return 0.0
        whole, traded = self._factors(slot)
        return min(max(1 - traded / (whole * float(np.mean(self.link**2))), 0.0), 0.9)

    def observe(self, interval: Interval, covariates: Mapping[str, float], random: Generator) -> Observation:
        self.announcements.note(interval.events)
        factors, fresh = self._factors(interval.slot), interval.ticks > 0
        # The first return after a silence spans all of it, and the silent intervals have been filled in already.
        returns = interval.returns / (self.scale * np.sqrt(factors[0] * (1 + self.silent)))
        measurement = None if interval.realized is None else interval.realized / (factors[1] * outer(self.scale))
        if measurement is not None and interval.lacks_returns:
            returns = np.linalg.cholesky(definite(measurement)) @ random.standard_normal(len(returns))
        observation = Observation(returns, measurement, covariates)
        if self.seasons:
            self.silences = self.silences.after(interval.slot)
        self.seen = self.seen + fresh
        self.silent = np.where(fresh | (self.seen == 0), 0, self.silent + 1)
        if count := np.count_nonzero(fresh):
            self._learn(interval, observation, factors)
        if count < len(fresh):
            observation = impute(observation, ~fresh, self.expected, self.link, random)
        if len(fresh) <= MOST_SYMBOLS and not interval.lacks_returns:
            earlier = self.lead_lag or LeadLag.unlearned(len(fresh))
            self.lead_lag = earlier.after(observation.returns, self.expected, fresh)
        return observation

    def expect(self, covariance: Matrix) -> None:
        """Note the next forecast. A stale symbol keeps its variance, which on invented returns would wander off."""
        stale = (self.silent > 0) | (self.seen == 0)
        if np.count_nonzero(stale):
            variances = np.where(stale, diagonal(self.expected), diagonal(covariance))
            covariance = correlation(covariance) * outer(np.sqrt(variances))
        self.expected = covariance

    def for_symbols(self, moved: Reindex) -> "Standardiser":
        """A symbol that is added starts as the median of the others."""
        levels = moved(self.levels, np.median(self.levels, axis=1))
        return replace(
            self,
            scale=moved(self.scale, np.median(self.scale)),
            levels=levels,
            link_sums=moved(self.link_sums),
            seen=moved(self.seen),
            silent=moved(self.silent),
            expected=moved(self.expected, axes=(0, 1)) + np.diag(moved.added * np.median(levels[0])),
            lead_lag=None,
        )

    def invented(self, observation: Observation, moved: Reindex, random: Generator) -> Observation:
        """A past observation of the earlier symbols, with draws for those that have been added."""
        kept = Observation(moved(observation.returns), moved.optional(observation.measurement, (0, 1)))
        if moved.added.any():
            prior = unknown_covariance(len(self.scale)) * np.median(self.levels[0])
            kept = impute(kept, moved.added, prior, self.link, random)
        return replace(kept, covariates=observation.covariates)

    def _factors(self, slot: Slot) -> list[float]:
        announced = self.announcements.factor(slot) if self.announcements.scheduled else 1.0
        if self.seasons is None:
            return [announced, announced]
        besides = announced * self._slot_effect(slot)
        return [season.factor(slot.phase, slot.length, _closure(slot)) * besides for season in self.seasons]

    def _slot_effect(self, slot: Slot) -> float:
        return self.slot_effects.factor(places_of(slot)) if self.slot_effects and slot.gap <= 0 else 1.0

    def _learn(self, interval: Interval, observation: Observation, factors: Sequence[float]) -> None:
        slot, measured = interval.slot, observation.measurement is not None
        squares = observation.returns**2
        variances = np.array([squares, diagonal(observation.realized) if measured else squares])
        before = self.levels[1]
        self.levels, sums, surprise = follow_levels(
            variances, interval.ticks, self.seen, self.levels, self.link_sums, self.level_memory
        )
        self.link_sums = sums if measured else self.link_sums
        announced = self.announcements.factor(slot)
        self.announcements.learn(slot, float(surprise[1]) * announced)
        if self.seasons is None:
            return
        besides = announced * self._slot_effect(slot)
        for row, season in enumerate(self.seasons[: 1 + measured]):
            season.learn(slot.phase, slot.length, _closure(slot), float(surprise[row] * factors[row]) / besides)
        if slot.gap <= 0:
            effects = (self.slot_effects or SlotEffects.unlearned(CLOCKS)).on_day(day_of(slot), CLOCKS)
            variance = float(surprise[1]) * math.exp(np.log(before).sum() / len(before))
            self.slot_effects = effects.after(places_of(slot), variance, self.seasons[0].per_day)


def _seasons(per_day: float) -> tuple[TimeOfDay, TimeOfDay]:
    """An opening starts as twice an ordinary interval, and a night as a quarter of a day on top of that."""
    night = 2 + per_day / 4
    return (
        TimeOfDay(per_day, {"break": 2.0, "night": night, "weekend": night}),
        TimeOfDay(per_day, {"break": 1.5, "night": 2.0, "weekend": 2.0}),
    )


def _closure(slot: Slot) -> str | None:
    if slot.gap <= 0:
        return None
    return "break" if slot.gap < 4 * HOUR else "night" if slot.gap < 30 * HOUR else "weekend"

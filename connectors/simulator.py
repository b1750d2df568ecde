"""A simulated market: clustered volatility, noisy prices, uneven trading, and a crash once in every cycle.

It is a function of the seed and the time alone, so a feed that is restarted goes on where it would have been.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from connectors.schema.ticks import Ticks
from connectors.streams import InputBatch
from connectors.times import DAY

CYCLE = 480
"""Intervals from one crash to the next."""
CRASH = 340
"""The interval of each cycle in which the market falls."""
PAUSE_SECONDS = 0.1
"""Between batches, once a feed has caught up."""

_STEPS = 120
"""Moves of the true price in an interval; a symbol trades at most once in each."""
_DAILY_VOLATILITY = 0.012
_CRASH_DEVIATIONS = 10
_PANIC = 3.0
"""How many times its usual size the market's volatility gains in a crash."""
_PANIC_INTERVALS = 40
_NOISE = 1e-4
_BAD_PRINTS = 2e-4

# Price, sensitivity to the market, own volatility over the market's, and chance of a trade in a step.
_TRAITS = np.array(
    [
        (450.0, 1.0, 0.3, 0.8),
        (62.0, 1.3, 0.9, 0.6),
        (180.0, 1.2, 1.1, 0.7),
        (85.0, 0.7, 1.3, 0.35),
        (190.0, -0.3, 0.8, 0.25),
    ]
)


class SimulatedMarket:
    def __init__(self, symbols: tuple[str, ...], interval: int, seed: int) -> None:
        self.symbols, self.interval, self._seed = symbols, interval, seed
        self._traits = _TRAITS[np.arange(len(symbols)) % len(_TRAITS)].T
        self._latest: tuple[int, Ticks] | None = None

    def ticks(self, start: int, end: int) -> Ticks:
        """The trades stamped in (start, end], in order of time."""
        length = CYCLE * self.interval
        parts = []
        for number in range(start // length, end // length + 1):
            if self._latest is None or self._latest[0] != number:
                self._latest = number, self._cycle(number)
            ticks = self._latest[1]
            parts.append(ticks.take(slice(*np.searchsorted(ticks.time, (start, end), side="right"))))
        return Ticks.concatenate(parts)

    def _cycle(self, number: int) -> Ticks:
        random = np.random.default_rng([self._seed, number])
        levels, betas, own, liquidity = self._traits
        mood = np.repeat(_volatility_factors(random), _STEPS)
        deviation = _DAILY_VOLATILITY * np.sqrt(self.interval / DAY)
        step_deviations = mood * deviation / np.sqrt(_STEPS)

        market = step_deviations * random.standard_normal(len(mood))
        fall = market[CRASH * _STEPS : (CRASH + 1) * _STEPS]
        fall -= fall.mean() + _CRASH_DEVIATIONS * deviation / _STEPS
        # A symbol's own volatility rises less than the market's, so correlations rise in a crash.
        own_moves = np.outer(step_deviations / np.sqrt(mood), own) * random.standard_normal((len(mood), len(own)))
        paths = np.cumsum(np.outer(market, betas) + own_moves, axis=0)
        # A Brownian bridge in business time: each cycle ends where the next begins.
        paths -= np.outer(np.cumsum(mood**2) / np.sum(mood**2), paths[-1])

        step, symbol = np.nonzero(random.random(paths.shape) < np.outer(np.sqrt(mood), liquidity))
        errors = _NOISE * random.standard_normal(len(step))
        errors += (random.random(len(step)) < _BAD_PRINTS) * random.choice((-0.2, 0.2), len(step))
        prices = np.round(levels[symbol] * np.exp(paths[step, symbol] + errors), 2)
        milliseconds = ((step + random.random(len(step))) * (self.interval / _STEPS / 1e6)).astype(np.int64)
        times = number * CYCLE * self.interval + milliseconds * 1_000_000
        sizes = (100 * random.geometric(0.4, len(step))).astype(np.float64)
        return Ticks(self.symbols, times, symbol.astype(np.int32), prices, sizes).take(np.argsort(times, kind="stable"))


def _volatility_factors(random: np.random.Generator) -> NDArray[np.float64]:
    """(CYCLE,) near 1, with a logarithm that is a slow autoregression, and a panic that dies away after the crash."""
    memory = 0.97 ** np.arange(CYCLE)
    logarithms = np.convolve(0.06 * random.standard_normal(CYCLE), memory)[:CYCLE]
    since = np.arange(CYCLE) - CRASH
    return np.exp(logarithms) + _PANIC * np.exp(-np.abs(since) / _PANIC_INTERVALS) * (since >= 0)


@dataclass(frozen=True)
class SimulatedFeed:
    """A `Source` that never ends. From `start` it hurries, an interval a batch, until it has caught up."""

    market: SimulatedMarket
    start: int
    present: Callable[[int], int]
    """The market's present time, given the time that the feed has reached."""

    def __iter__(self) -> Iterator[InputBatch]:
        position = self.start
        while True:
            end = max(position, min(self.present(position), position + self.market.interval))
            yield InputBatch(self.market.ticks(position, end), end)
            if end < position + self.market.interval:
                time.sleep(PAUSE_SECONDS)
            position = end

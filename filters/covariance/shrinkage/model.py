"""The model. It has no parameters to search for, so a fit is one pass over the window and a refit costs nothing."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.covariance.shrinkage.spectrum import BLOCK, Spectrum
from filters.covariance.shrinkage.variances import MarketVariance, ResidualVariances
from filters.matrices import floor_variances, outer
from filters.model import Estimate, FitError, Model, Parameter, Progress
from filters.observation import History, Observation
from filters.state import saved

_OPENING, _OPENING_WORTH = 100, 20
"""Start values come from so many intervals, and count for so many."""
_SCALE_MEMORY = 500
_LARGEST = 4.0
"""In standard deviations: what a move of the market, or a residual, counts for in a beta."""
_LEAST_SHARE = 1e-8
"""Of a symbol's variance: what is added to keep the matrix definite where symbols are collinear."""


@saved("factor-shrinkage")
@dataclass(frozen=True)
class ShrinkageState:
    scales: Vector
    """(k,) each symbol's slow variance, which weights it in the market."""
    betas: Vector
    evidence: float
    """The faded sum of the market's squares, on which the betas rest."""
    market: MarketVariance
    residuals: ResidualVariances
    spectrum: Spectrum


@dataclass(frozen=True, kw_only=True)
class FactorShrinkage(Model[ShrinkageState]):
    """A market factor with dynamic variances and non-linear shrinkage, after De Nard, Ledoit and Wolf (2021).

        H[t] = h[t] beta[t] beta[t]' + D[t] C[t] D[t]

    The market is the average of the symbols at equal volatilities, and h its variance. The betas are moving regressions
    on it. D holds the deviations of what they leave, and C is the covariance of those residuals over D, with shrunk
    eigenvalues.
    """

    beta_memory: int = 150
    correlation_memory: int = 500
    """Both in intervals: an observation's weight falls by one part in so many at each close."""

    def __post_init__(self) -> None:
        if min(self.beta_memory, self.correlation_memory) < BLOCK:
            raise ValueError(f"beta_memory and correlation_memory must be at least {BLOCK}")

    def fit(self, history: History, previous: ShrinkageState | None, random: Generator) -> ShrinkageState:
        if previous is not None:
            return previous
        # A market that stood still at first gives no start values.
        moving = np.flatnonzero(history.returns.any(axis=1))
        if not len(moving):
            raise FitError("the prices never moved")
        state = _opening(history.returns[moving[0] :][:_OPENING])
        for observation in history[moving[0] :]:
            state = self.update(state, observation, random)
        return state

    def update(self, state: ShrinkageState, observation: Observation, random: Generator) -> ShrinkageState:
        returns, count = observation.returns, state.spectrum.count + _OPENING_WORTH + 1
        scales = floor_variances(state.scales + (returns**2 - state.scales) / min(count, _SCALE_MEMORY))
        move = float(returns @ _market_weights(scales))
        residuals, deviations = returns - state.betas * move, np.sqrt(state.residuals.coming)
        shocks = residuals / deviations
        weight = 1 / max(move**2 / (_LARGEST**2 * state.market.coming), 1.0)
        evidence = (1 - 1 / self.beta_memory) * state.evidence + weight * move**2
        return ShrinkageState(
            scales,
            state.betas + weight * move / evidence * deviations * shocks.clip(-_LARGEST, _LARGEST),
            evidence,
            state.market.after(move, count),
            state.residuals.after(residuals, count),
            state.spectrum.after(shocks, self.correlation_memory),
        )

    def forecast(self, state: ShrinkageState, steps: int) -> Array:
        path = outer(np.sqrt(state.residuals.forecast(steps)))
        path *= state.spectrum.shrunk
        path += outer(np.sqrt(state.market.forecast(steps))[:, None] * state.betas)
        symbols = np.arange(len(state.betas))
        path[:, symbols, symbols] *= 1 + _LEAST_SHARE
        return path

    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[ShrinkageState]:
        state = self.fit(history, None, random)
        betas = (state.betas / (np.abs(state.betas).mean() or 1.0)).tolist()
        return Estimate(state, [Parameter(f"market_beta[{place}]", beta) for place, beta in enumerate(betas, 1)])


def _market_weights(scales: Vector) -> Vector:
    deviations = np.sqrt(scales)
    return deviations.sum() / len(scales) ** 2 / deviations


def _opening(returns: Matrix) -> ShrinkageState:
    scales = floor_variances((returns**2).mean(axis=0))
    moves = returns @ _market_weights(scales)
    variance = float((moves**2).mean() + _LEAST_SHARE * scales.mean())
    betas = moves @ returns / (len(moves) * variance)
    own = ((returns - np.outer(moves, betas)) ** 2).mean(axis=0) + _LEAST_SHARE * scales
    market, residuals = MarketVariance(variance, variance), ResidualVariances(own, own)
    return ShrinkageState(scales, betas, _OPENING_WORTH * variance, market, residuals, Spectrum.unknown(len(scales)))

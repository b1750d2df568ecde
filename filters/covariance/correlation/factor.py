"""A market factor and its residuals, under one correlation model."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.covariance.correlation.model import CorrelationContext, CorrelationState
from filters.covariance.correlation.returns import Cdcc
from filters.inference.convergence import diagnosed
from filters.matrices import floor_variances
from filters.model import Estimate, FitError, Parameter, Progress
from filters.observation import History, Observation
from filters.state import saved


@saved("factor_correlation")
@dataclass(frozen=True)
class FactorContext(CorrelationContext):
    unmixing: Matrix
    """From the returns to their residuals, with the market in the place of one of them."""
    mixing: Matrix


@dataclass(frozen=True, kw_only=True)
class FactorSplineGarch(Cdcc):
    """The Factor-Spline-GARCH of Rangel and Engle (2012), as Opschoor (2013) adapts it.

        return_i[t] = beta_i market[t] + residual_i[t]

    The market and the residuals are a `Cdcc`, whose margins may have a covariate, and the covariance of the returns
    follows from theirs.
    """

    market: int | None = None
    """The position, from 1, of the symbol that is the market. None takes the average of all, at equal volatilities."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.market is not None and self.market < 1:
            raise ValueError("market is a position among the symbols, counted from 1")

    def refusal(self, symbols: int) -> str | None:
        if self.market and self.market > symbols:
            return f"market = {self.market} is not a position among them"
        return super().refusal(symbols)

    @diagnosed
    def fit(self, history: History, previous: CorrelationState | None, random: Generator) -> CorrelationState:
        unmixing, _ = self._regress(history.returns)
        return _mixed(super().fit(_unmixed(history, unmixing), previous, random), unmixing)

    def update(self, state: CorrelationState, observation: Observation, random: Generator) -> CorrelationState:
        returns = _context(state).unmixing @ observation.returns
        return super().update(state, Observation(returns, None, observation.covariates), random)

    def forecast(self, state: CorrelationState, steps: int) -> Array:
        mixing = _context(state).mixing
        return mixing @ super().forecast(state, steps) @ mixing.T

    def means(self, state: CorrelationState) -> Vector:
        return _context(state).mixing @ super().means(state)

    @diagnosed
    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[CorrelationState]:
        unmixing, betas = self._regress(history.returns)
        inner = super().estimate(_unmixed(history, unmixing), random, progress)
        statistics, log_likelihood = dict(inner.statistics), inner.log_likelihood
        if log_likelihood is not None:
            jacobian = len(history) * float(np.linalg.slogdet(unmixing)[1])
            log_likelihood += jacobian
            statistics["bic"] += (history.symbols - 1) * float(np.log(len(history))) - 2 * jacobian
        return Estimate(_mixed(inner.state, unmixing), [*inner.parameters, *betas], log_likelihood, statistics)

    def _regress(self, returns: Matrix) -> tuple[Matrix, list[Parameter]]:
        """The unmixing matrix, and the betas with White's standard errors.

        The market takes the place of its own symbol, or else of the last, whose residual the others then imply.
        """
        size, centred = returns.shape[1], returns - returns.mean(axis=0)
        if self.market is None:
            place, weights = size - 1, floor_variances(centred.var(axis=0)) ** -0.5
        else:
            place, weights = self.market - 1, np.eye(size)[self.market - 1]
        weights = weights / weights.sum()
        market = centred @ weights
        if not market.any():
            raise FitError("the market factor does not vary")
        betas = market @ centred / (market @ market)
        errors = np.sqrt(market**2 @ (centred - np.outer(market, betas)) ** 2) / (market @ market)
        unmixing = np.eye(size) - np.outer(betas, weights)
        unmixing[place] = weights
        pairs = enumerate(zip(betas.tolist(), errors.tolist(), strict=True), 1)
        return unmixing, [Parameter(f"market_beta[{position}]", *pair) for position, pair in pairs]


def _unmixed(history: History, unmixing: Matrix) -> History:
    rows = history.returns @ unmixing.T
    return History([Observation(row, None, original.covariates) for row, original in zip(rows, history, strict=True)])


def _mixed(state: CorrelationState, unmixing: Matrix) -> CorrelationState:
    context = FactorContext(**vars(state.context), unmixing=unmixing, mixing=np.linalg.inv(unmixing).astype(float))
    return replace(state, context=context)


def _context(state: CorrelationState) -> FactorContext:
    assert isinstance(state.context, FactorContext)
    return state.context

"""What each model's covariance forecasts would have been worth to an investor who rebalanced at every close."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from connectors.files.frequency import frequency_of
from connectors.schema.messages import POOL
from connectors.times import DAY
from filters.arrays import Array, Integers, Vector
from filters.evaluation.dominance import second_order_dominance
from filters.evaluation.portfolios import efficient_frontier, least_variance
from filters.matrices import from_lower_triangle
from monitor.offline.evaluation.matrices import Market, Step, steps
from monitor.offline.evaluation.period import Period
from monitor.offline.evaluation.ranking import FEWEST_FOR_BOOTSTRAP, Result, common_sample

STRATEGIES = [(goal, short_sales) for goal in ("minimum_variance", "target_return") for short_sales in (True, False)]
_FRONTIER_POINTS = 7
_FEWEST_CLOSES = 20
# A symbol whose price never moves leaves a volatility that is only rounding, and no Sharpe ratio.
_RISKLESS = 1e-5
_NUMBERS_A_BATCH = 2**17


@dataclass(frozen=True)
class Investor:
    """Annual rates, as fractions. The defaults are those of Chiriac and Voev (2011)."""

    target_return: float = 0.10
    risk_free: float = 0.03


class _Trial:
    """Holds each strategy's and frontier point's weights over the interval after each forecast."""

    def __init__(self, market: Market, period: Period, investor: Investor) -> None:
        self.per_year = _closes_a_year(market.times)
        self.cash = investor.risk_free / self.per_year
        self._returns = np.expm1(market.believed)
        # As in the papers, every model is given the same expected returns: the means of the whole period.
        self._means = self._returns[period.holds(market.times)].mean(axis=0)
        self._premium = (self._means - self.cash) / (investor.target_return / self.per_year - self.cash)
        spread = np.ptp(self._means) > 1e-6 * np.abs(self._means).max()
        self.targets = np.linspace(self._means.min(), self._means.max(), _FRONTIER_POINTS if spread else 0)

    def outcomes(self, intervals: Iterable[Step]) -> dict[str, Array]:
        """By model: (2, portfolios, T) returns and realized variances, NaN where it made no forecast."""
        shape = (2, len(STRATEGIES) + len(self.targets), len(self._returns))
        outcomes: dict[str, Array] = defaultdict(lambda: np.full(shape, np.nan))
        batches: dict[str, list[tuple[int, list[float], Vector]]] = defaultdict(list)

        def settle(model: str) -> None:
            rows, forecasts, realized = map(np.array, zip(*batches.pop(model), strict=True))
            outcomes[model][:, :, rows] = self._hold(
                rows, from_lower_triangle(forecasts), from_lower_triangle(realized)
            )

        for step in intervals:
            shortest = min((forecast.horizon for forecast in step.forecasts), default=0)
            for forecast in (forecast for forecast in step.forecasts if forecast.horizon == shortest):
                batches[forecast.model].append((step.row, forecast.covariance, step.realized))
                if len(batches[forecast.model]) * len(step.realized) > _NUMBERS_A_BATCH:
                    settle(forecast.model)
        for model in list(batches):
            settle(model)
        return dict(outcomes)

    def _hold(self, rows: Integers, forecasts: Array, realized: Array) -> Array:
        # Two identical symbols leave a forecast definite only to rounding.
        forecasts = forecasts * (1 + 1e-10 * np.eye(len(self._means)))
        payoffs = {"minimum_variance": np.ones(len(self._means)), "target_return": self._premium}
        weights = np.stack([least_variance(forecasts, payoffs[goal], short) for goal, short in STRATEGIES], axis=1)
        if len(self.targets):
            weights = np.concatenate([weights, efficient_frontier(forecasts, self._means, self.targets)], axis=1)
        returns = (weights * (self._returns[rows, None] - self.cash)).sum(axis=2) + self.cash
        return np.array([returns.T, (weights @ realized * weights).sum(axis=2).T])


def evaluate_economics(directory: Path, market: Market, period: Period, investor: Investor) -> Result | None:
    """None where there is no choice to make, or too little to judge it by."""
    inside = period.holds(market.times)
    if len(market.symbols) < 2 or inside.sum() < _FEWEST_CLOSES or not market.returns[inside].any():
        return None
    trial = _Trial(market, period, investor)
    outcomes = trial.outcomes(steps(directory, market, period))
    names, shared = common_sample({model: outcome[0, 0] for model, outcome in outcomes.items()})
    if shared.sum() < _FEWEST_CLOSES:
        return None
    strategies, frontier = [], []
    for place, (goal, short_sales) in enumerate(STRATEGIES):
        held = {model: outcomes[model][:, place, shared] for model in names}
        # Without short sales the target is out of reach when no symbol beat cash.
        if all(np.isfinite(outcome).all() for outcome in held.values()):
            models = [_performance(model, held[model], trial) | _dominance(model, held) for model in names]
            models.sort(key=lambda row: row["volatility"])
            strategies.append({"strategy": goal, "short_sales": short_sales, "models": models})
    for place, target in enumerate(trial.targets.tolist(), len(STRATEGIES)):
        models = [_performance(model, outcomes[model][:, place, shared], trial) for model in names]
        frontier.append({"target_return": target * trial.per_year, "models": models})
    return {
        "observations": int(shared.sum()),
        "closes_a_year": trial.per_year,
        **vars(investor),
        "strategies": strategies,
        "frontier": frontier,
        "left_out": [model for model in outcomes if model not in names],
    }


def _performance(model: str, outcome: Array, trial: _Trial) -> Result:
    returns, variances = outcome
    volatility = float(returns.std(ddof=1) * trial.per_year**0.5)
    figures = {
        "model": model,
        "return": float(returns.mean() * trial.per_year),
        "volatility": volatility,
        "realized_volatility": float(max(variances.mean(), 0) * trial.per_year) ** 0.5,
    }
    if volatility > _RISKLESS:
        figures["sharpe"] = float((returns.mean() - trial.cash) * trial.per_year / volatility)
    return figures


def _dominance(model: str, held: dict[str, Array]) -> Result:
    if model == POOL or POOL not in held or held[model].shape[1] < FEWEST_FOR_BOOTSTRAP:
        return {}
    own, pool = held[model][0], held[POOL][0]
    return {
        "pool_dominates": vars(second_order_dominance(pool, own)),
        "dominates_pool": vars(second_order_dominance(own, pool)),
    }


def _closes_a_year(times: Integers) -> int:
    """The closes of a usual day, times the days of a year that have any: 252, 365, or fewer in a weekly table."""
    counts = np.unique((times - 1) // DAY, return_counts=True)[1]
    return int(np.quantile(counts, 0.5, method="higher")) * frequency_of(times).a_year

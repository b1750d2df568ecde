"""A book's covariance forecast: intervals are standardised, the matrix models updated, and their forecasts pooled."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from connectors.schema.messages import POOL, MatrixLosses
from connectors.times import HOUR
from filters.arrays import Array, Matrix, Vector
from filters.covariance.pooling import MatrixPool
from filters.evaluation.losses import frobenius, qlike, qlike_of_returns
from filters.matrices import outer
from filters.observation import Observation
from filters.risk.own_hours import NO_HOUR
from filters.state import saved
from monitor.engine.forecasting.clocks import hour_of_week
from monitor.engine.forecasting.covariates import Covariates, Publications
from monitor.engine.forecasting.history import ForecastHistory, HistoryKeeper, Outcome
from monitor.engine.forecasting.plan import Plan
from monitor.engine.forecasting.randomness import RandomStreams
from monitor.engine.forecasting.runner import ModelRunner, RunnerState
from monitor.engine.forecasting.standardiser import Standardiser
from monitor.engine.forecasting.window import Window
from monitor.interval import Interval, Slot

_MOST_REBUILT = 1000


@dataclass(frozen=True)
class CovarianceForecast:
    """What the matrix models expect at one close. Each array is (H, k, k): a sum over each horizon."""

    covariances: Mapping[str, Array]
    """Of returns, in the market's units: by live model, and for the pool. Empty while no model is live."""
    realized: Mapping[str, Array]
    """Of realized covariances, where they are modelled."""
    weights: Mapping[str, float]
    predictive: Mapping[str, Callable[[Matrix], Matrix | None]]
    """`Model.predictive` of those that have `tails = "predictive"`."""
    spans: Matrix
    """(H, steps) sums a path of standardised variances over each horizon, each step with its time-of-day factor."""
    lengths: Sequence[int]
    """(H,) nanoseconds from the close to the end of each horizon."""
    scale: Vector
    """(k,) the return that one standardised return stands for."""
    drift: Vector
    """(k,) the mean of the coming interval's returns."""
    hour: int
    """Of New York's day, in which that interval begins; `NO_HOUR` in a daily book."""
    excluded: Mapping[str, str]
    """The models that are kept out for want of a covariate."""


@saved("matrix-pools")
@dataclass
class MatrixPools:
    returns: MatrixPool = field(default_factory=MatrixPool)
    realized: MatrixPool = field(default_factory=MatrixPool)
    published: dict[str, Matrix] = field(default_factory=dict)
    """The forecasts of the coming interval, kept to report their losses."""

    def without_forecasts(self) -> "MatrixPools":
        return MatrixPools(self.returns.without_forecasts(), self.realized.without_forecasts())

    def following(self, plan: Plan) -> "MatrixPools":
        symbols = len(plan.factors.names)
        return replace(self, returns=self.returns.for_optimisers(symbols) if plan.wide else self.returns.plain())


class Forecaster:
    def __init__(self, plan: Plan, symbols: int, length: int, covariates: Covariates, streams: RandomStreams) -> None:
        """`length` is an interval's, in nanoseconds."""
        self.runners = [ModelRunner(spec, plan, streams.under(spec.name)) for spec in plan.of_scope("book")]
        self.covariates, self.window, self.pools = covariates, Window(), MatrixPools().following(plan)
        self.standardiser: Standardiser | None = None
        """None until some price has moved."""
        self.history: HistoryKeeper | None = HistoryKeeper(plan, symbols)
        """None while a state that has none is being resumed."""
        self._plan, self._length, self._streams = plan, length, streams
        self._within = np.arange(plan.horizons[-1]) < np.array(plan.horizons)[:, None]

    def restore(
        self,
        publications: Publications,
        standardiser: Standardiser | None,
        window: Window,
        runners: Mapping[str, RunnerState],
        pools: MatrixPools,
        history: ForecastHistory | None,
    ) -> None:
        if standardiser:
            self.history = HistoryKeeper(self._plan, len(standardiser.scale), history) if history else None
        self.covariates.restore(publications)
        self.standardiser, self.window, self.pools = standardiser, window, pools.following(self._plan)
        for runner in self.runners:
            runner.restore(runners.get(runner.name), window)
            runner.predict()

    def losses(self, interval: Interval) -> dict[str, MatrixLosses]:
        """How the last close's forecasts did."""
        if not self.pools.published:
            return {}
        outcome = outer(interval.returns) if interval.realized is None else interval.realized
        forecasts = np.array(list(self.pools.published.values()))
        measured = interval.realized is not None
        qlikes = qlike(forecasts, outcome).tolist() if measured else qlike_of_returns(forecasts, interval.returns)
        pairs = zip(frobenius(forecasts, outcome).tolist(), qlikes, strict=True)
        return {
            name: MatrixLosses(frobenius=pair[0], qlike=pair[1])
            for name, pair in zip(self.pools.published, pairs, strict=True)
            if math.isfinite(sum(pair))
        }

    def standardise(self, interval: Interval, sequence: int) -> Observation | None:
        """Take the interval into the models' units and into the window. None until some price has moved."""
        covariates = self.covariates.known_at(interval)
        self.standardiser = self.standardiser or Standardiser.starting_with(interval, self._length)
        if self.standardiser is None:
            return None
        observation = self.standardiser.observe(interval, covariates, self._streams.at(sequence))
        self.window.append(observation, self._plan.window + self._plan.refit_delay)
        return observation

    def learn(self, observation: Observation | None) -> None:
        if observation is None:
            return
        self.pools.returns.learn(outer(observation.returns))
        self.pools.realized.learn(observation.realized)
        for runner in self.runners:
            runner.step(self.window, observation)
            runner.predict()

    def forecast(self, now: int, slots: Sequence[Slot]) -> CovarianceForecast | None:
        """Of the `slots` that follow the close at `now`. It changes nothing."""
        if self.standardiser is None:
            return None
        excluded = self.excluded(now)
        returns, realized = self._paths(self.standardiser, [one for one in self.runners if one.name not in excluded])
        spans, scale = self._within * self.standardiser.factors(slots)[:, None, :], self.standardiser.scale
        return CovarianceForecast(
            covariances=_pooled_sums(self.pools.returns, returns, spans[0], scale),
            realized=_pooled_sums(self.pools.realized, realized, spans[1], scale),
            weights=self.pools.returns.weigh(returns),
            predictive={
                runner.name: partial(runner.model.predictive, runner.saved.state)
                for runner in self.runners
                if runner.spec.tails == "predictive" and runner.name in returns
            },
            spans=spans[0],
            lengths=[slots[horizon - 1].end - now for horizon in self._plan.horizons],
            scale=scale,
            drift=self.standardiser.drift * scale * math.sqrt(spans[0, 0, 0]),
            hour=hour_of_week(slots[0].start // HOUR) % 24 if self.standardiser.seasons else NO_HOUR,
            excluded=excluded,
        )

    def record(self, forecast: CovarianceForecast | None, interval: Interval) -> None:
        """Keep the forecast, to be scored when the coming interval closes and for portfolios to learn anew from."""
        if forecast is None or self.standardiser is None:
            return
        if self.history:
            seen = self.window.observations[-1].returns
            outcome = Outcome(interval.slot.end, interval.returns, seen, self.standardiser.expected)
            self.history.append(
                outcome, forecast.covariances, forecast.spans.sum(axis=1), forecast.drift, forecast.hour
            )
        returns, realized = self._paths(
            self.standardiser, [one for one in self.runners if one.name in forecast.weights], 1
        )
        self.pools.returns.record(returns, self.standardiser.scale)
        self.pools.realized.record(realized, self.standardiser.scale)
        self.pools.published = {name: sums[0] for name, sums in {**forecast.covariances, **forecast.realized}.items()}
        if returns:
            self.standardiser.expect(self.pools.returns.combine(returns, self.standardiser.scale)[0])

    def rebuild_history(self) -> None:
        """Run today's parameters over the saved window, for a state that has no past forecasts of these models."""
        assert self.standardiser is not None
        window, scale = self.window, self.standardiser.scale
        self.history = HistoryKeeper(self._plan, len(scale))
        runners, expected = [runner.clone() for runner in self.runners], self.standardiser.expected
        for position in range(max(window.start, window.end - _MOST_REBUILT), window.end):
            observation = window.observations[position - window.start]
            for runner in runners:
                runner.rerun(window, observation, position)
            paths, _ = self._paths(self.standardiser, runners)
            sums = _pooled_sums(self.pools.returns, paths, self._within.astype(float), scale)
            outcome = Outcome(0, observation.returns * scale, observation.returns, expected)
            self.history.append(outcome, sums, self._within.sum(axis=1), np.zeros(len(scale)), NO_HOUR)
            expected = sums[POOL][0] / outer(scale) if sums else expected

    def excluded(self, now: int) -> dict[str, str]:
        """The models whose covariates are stale or missing, each with the reason."""
        problems = self.covariates.problems(now)
        return {spec.name: problems[name] for spec in self._plan.specs for name in spec.covariates if name in problems}

    def _paths(
        self, standardiser: Standardiser, runners: Sequence[ModelRunner], steps: int | None = None
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The live models' standardised (steps, k, k): of returns, and of realized covariances."""
        link = outer(standardiser.link) if self.window.measured else 1.0
        returns, realized = {}, {}
        for runner in runners:
            if runner.path is None:
                continue
            path, of_realized = runner.path[:steps], runner.model.target == "realized"
            returns[runner.name] = path * link if of_realized else path
            if of_realized and self.window.measured:
                realized[runner.name] = path
        return returns, realized


def _pooled_sums(pool: MatrixPool, paths: Mapping[str, Array], spans: Matrix, scale: Vector) -> dict[str, Array]:
    """Each path and their pool, summed over each horizon, in the market's units."""
    if not paths:
        return {}
    paths, units = {**paths, POOL: pool.combine(paths, scale)}, outer(scale)
    if spans.size == 1:
        factors = spans * units
        return {name: path * factors for name, path in paths.items()}
    shape = (len(spans), *units.shape)
    return {name: spans.dot(path.reshape(len(path), -1)).reshape(shape) * units for name, path in paths.items()}

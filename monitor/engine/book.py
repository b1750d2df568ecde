"""A book: the unit of state, of recovery and of scale-out. The same engine runs live and on files."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from itertools import chain
from typing import Any

import numpy as np

from connectors.messages import CovarianceMessage, MatrixLosses, Rejection
from connectors.streams import Delivery
from connectors.times import DAY, duration
from filters.arrays import Integers, Vector
from filters.matrices import lower_triangle
from filters.state import Tree, pack
from monitor.close import Close, ModelHealth
from monitor.config import Config
from monitor.engine.concerns import Concerns
from monitor.engine.covariates import Covariates, read_covariates
from monitor.engine.desk import Desk, Market
from monitor.engine.forecaster import Forecaster, Outlook
from monitor.engine.identity import describe
from monitor.engine.learner import Learner, Learning
from monitor.engine.models import POOL, plan_book
from monitor.engine.portfolio import Portfolio
from monitor.engine.randomness import Streams
from monitor.engine.snapshot import PortfolioSnapshot, Snapshot
from monitor.engine.standardiser import Standardiser
from monitor.engine.window import Window
from monitor.interval import Interval, Slot
from monitor.measurement.measurer import Measurer
from monitor.measurement.message import realized_message


class Book:
    def __init__(
        self,
        name: str,
        settings: Config,
        series: Mapping[str, tuple[Integers, Vector]] | None = None,
        executor: Executor | None = None,
    ) -> None:
        """`series` are the covariates that come from files. Without an executor, a refit runs when it falls due."""
        config = settings.books[name]
        self.name, self.config, self.seed = name, config, settings.seed
        self.plan = plan = plan_book(name, config)
        self.streams, self._executor = Streams(self.seed, name), executor

        def learners(scope: str, *owner: str) -> list[Learner]:
            members = plan.of_scope(scope)
            return [Learner(member, plan, self.streams.under(member.name, *owner)) for member in members]

        needed = dict.fromkeys(covariate for member in plan.members for covariate in member.covariates)
        self.covariates = Covariates(needed, config.covariates, series or {})
        self.measurer = Measurer(config, tuple(self.covariates.signals.values()))
        self.standardiser: Standardiser | None = None
        self.window = Window()
        self.forecaster = Forecaster(learners("book"), plan.horizons)
        portfolios = [Portfolio(owner, config, learners("portfolio", owner)) for owner in config.portfolios]
        self.desk = Desk(name, settings.books, plan, portfolios)
        self.sequence = 0
        self.last_interval: Interval | None = None
        self.last_close: Close | None = None
        """None after a restart, until the next close."""
        self.reconfigured = False
        """Whether it was resumed from a state saved under another configuration."""
        self._rejections: list[Rejection] = []

    def process(self, delivery: Delivery) -> Iterator[Close]:
        self._rejections += self.measurer.add(delivery.ticks, delivery.events)
        if delivery.frontier is not None:
            for interval in self.measurer.advance(delivery.frontier):
                yield self.close(interval)
                # Only now, when the caller has published the close, which a running fit would slow.
                self.start_refits()

    @np.errstate(all="ignore")
    def close(self, interval: Interval) -> Close:
        """The same state and interval give the same result. It waits for a refit that falls due and is not done."""
        self.sequence += 1
        realized = realized_message(self.name, self.sequence, self.config.symbols, interval)
        stamp = {"book": self.name, "as_of": realized.as_of, "sequence": self.sequence}
        settlement = self.desk.settle(interval)
        losses = self.forecaster.losses(interval)
        covariates = self.covariates.known_at(interval)
        barred = self._barred(interval)

        outlook, seen = None, np.minimum(interval.ticks, 1)
        self.standardiser = self.standardiser or Standardiser.starting_with(interval, duration(self.config.interval))
        if self.standardiser:
            observation = self.standardiser.observe(interval, covariates, self.streams.at(self.sequence))
            self.window.append(observation, self.plan.window + self.plan.refit_delay)
            self.forecaster.update(self.window, observation)
            outlook = self.forecaster.outlook(self.standardiser, self._coming(interval), self.window.measured, barred)
            seen = self.standardiser.seen

        concerns = Concerns(self.config.symbols, interval, seen, self.window, barred, self.forecaster.learners)
        risk = self.desk.risk(Market(stamp, self.window, outlook, self.forecaster.learners, concerns), settlement)

        health = self._health()
        covariance = list(self._covariances(stamp, outlook, losses, health)) if outlook else []
        self.last_interval = interval
        self.last_close = Close(interval, realized, covariance, risk, health, settlement.rejections)
        return self.last_close

    def start_refits(self) -> None:
        if self._executor:
            for learner in chain(self.forecaster.learners, *(one.learners for one in self.desk.portfolios.values())):
                learner.start_refit(self.window, self._executor)

    @property
    def closed_until(self) -> int | None:
        return self.last_interval.slot.end if self.last_interval else None

    def take_rejections(self) -> list[Rejection]:
        """The ticks and events that the measurer has set aside since the last call."""
        rejections, self._rejections = self._rejections, []
        return rejections

    def running_pnl(self) -> dict[str, float]:
        """By portfolio, since the last close, on the positions held then."""
        return self.desk.running_pnl(self.measurer.running()[0])

    def save(self) -> Tree:
        """What `resume_book` takes. It shares its arrays with the book, which never changes them."""
        pools, records = self.desk.pools, self.desk.records
        portfolios = {
            name: PortfolioSnapshot(
                one.holdings, one.series, _learnings(one.learners), pools.memory(row), records.record(row)
            )
            for row, (name, one) in enumerate(self.desk.portfolios.items())
        }
        snapshot = Snapshot(
            config=self.config.model_dump(mode="json"),
            seed=self.seed,
            models={member.name: describe(member) for member in self.plan.members},
            horizons=self.plan.horizons,
            sequence=self.sequence,
            last_interval=self.last_interval,
            publications=self.covariates.publications,
            standardiser=self.standardiser,
            window=self.window,
            learners=_learnings(self.forecaster.learners),
            pools=self.forecaster.pools,
            recent=self.desk.recent,
            portfolios=portfolios,
        )
        return {"book": pack(snapshot), "measurer": self.measurer.save()}

    def _coming(self, interval: Interval) -> list[Slot]:
        slot, steps = interval.slot, self.plan.horizons[-1]
        if interval.tabular:
            return [Slot(slot.end + step * DAY, slot.end + (step + 1) * DAY) for step in range(steps)]
        return self.measurer.calendar.following(slot, steps)

    def _barred(self, interval: Interval) -> dict[str, str]:
        """The models whose covariates are stale or missing, each with the reason."""
        if not (problems := self.covariates.problems(interval.slot.end)):
            return {}
        members = self.plan.members
        return {m.name: problems[name] for m in members for name in m.covariates if name in problems}

    def _health(self) -> dict[str, ModelHealth]:
        """A portfolio model is as healthy as its worst instance, and counts the refits of all."""
        health = {
            learner.name: learner.health() for learner in self.forecaster.learners if not learner.dormant(self.window)
        }
        active = [one.learners for one in self.desk.portfolios.values() if one.series.weights is not None]
        for instances in zip(*active, strict=True):
            if not instances[0].dormant(self.window):
                worst = max(instances, key=lambda one: (one.learning.failure is not None, one.learning.state is None))
                refits = sum(one.learning.refits for one in instances)
                failed, own = sum(one.learning.failed_refits for one in instances), worst.health()
                health[worst.name] = ModelHealth(own.status, refits, failed, own.indicators)
        return health

    def _covariances(
        self, stamp: dict[str, Any], outlook: Outlook, losses: dict[str, MatrixLosses], health: dict[str, ModelHealth]
    ) -> Iterator[CovarianceMessage]:
        if not outlook.covariances:
            return
        review: dict[str, Any] = {
            "losses": losses,
            "indicators": {name: one.indicators for name, one in health.items() if one.indicators},
        }
        for name in [POOL, *(outlook.weights if self.config.publish_models else ())]:
            for horizon in self.config.horizons:
                row, realized = self.plan.horizons.index(horizon), outlook.realized.get(name)
                yield CovarianceMessage(
                    **stamp,
                    model=name,
                    horizon=horizon,
                    symbols=list(self.config.symbols),
                    covariance=lower_triangle(outlook.covariances[name][row]).tolist(),
                    expected_realized=None if realized is None else lower_triangle(realized[row]).tolist(),
                    weights=dict(outlook.weights) if name == POOL else None,
                    **(review if name == POOL and horizon == self.config.horizons[0] else {}),
                )


def _learnings(learners: Iterable[Learner]) -> dict[str, Learning]:
    return {learner.name: learner.learning for learner in learners}


def open_book(config: Config, name: str, executor: Executor | None = None) -> Book:
    """A book that has seen nothing yet."""
    return Book(name, config, read_covariates(config.books[name].covariates, config.input), executor)
